"""Prove the assertions in knob_rules.sv with Yosys's SAT solver."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from eegtwin.hdl.core import Sizes
from eegtwin.hdl.toolchain import read_design, run_yosys
from eegtwin.traces.base.errors import InputError

RULES = {
    "handshakes": "no beat moves in reset, each beat of features gets one result, and a result "
    "holds until it is taken",
    "ending": "every decision ends, whatever the tables hold",
}
_HARNESS = Path(__file__).with_name("knob_rules.sv")
_MISSING_SIGNAL = re.compile(r"\\knob\.(\S+) .*has no driver")

# The RAM's and the multiplier's outputs are left unconstrained. That proves more, and is quicker.
_SCRIPT = """
proc; flatten
cutpoint t:$memrd* t:$mul
opt_clean; async2sync; chformal -lower; opt_clean
check -assert
sat -tempinduct -prove-asserts -maxsteps 4
design -reset
"""


def prove(sources: Sequence[Path], sizes: Sizes) -> dict[str, bool]:
    """Return, for each of `RULES`, whether it was proved to hold in every clock cycle."""
    sources = [*sources, _HARNESS]
    script = "".join(
        read_design(sources, _HARNESS.stem, sizes.parameters, f"-formal -D{rule.upper()}") + _SCRIPT
        for rule in RULES
    )
    with tempfile.TemporaryDirectory() as folder:
        try:
            log = run_yosys(Path(folder), sources, script)
        except InputError as error:
            if found := _MISSING_SIGNAL.search(str(error)):
                raise InputError(
                    f"the proofs need the signal {found[1]} of knob_top, which is missing, "
                    "narrower or undriven. Keep its name and width; `eegtwin rtl verify` needs "
                    "neither."
                ) from None
            raise
    proofs = log.split("Executing SAT pass")[1:]
    return {
        rule: "Induction step proven: SUCCESS!" in proof
        for rule, proof in zip(RULES, proofs, strict=True)
    }
