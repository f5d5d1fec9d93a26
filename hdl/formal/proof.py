"""Prove the assertions in knob_rules.sv and feature_rules.sv with Yosys's SAT solver."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from eegtwin.hdl.core import FEATURES_MODULE, TOP, Sizes
from eegtwin.hdl.toolchain import read_design, run_yosys
from eegtwin.traces.base.errors import InputError

RULES = {
    "handshakes": "no beat moves in reset, each beat of features gets one result, and a result "
    "holds until it is taken",
    "ending": "every decision ends, whatever the tables hold",
}
FEATURE_RULES = {
    "feature_handshakes": "no sample or features move in reset, and features hold until they are "
    "taken",
    "feature_count": "each SEGMENT samples give exactly one beat of features",
    "feature_ending": "the circuit always comes to want a sample or to offer its features",
    "feature_overflow": "no sum overflows while the samples are added up",
}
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
    return _prove(sources, TOP, "knob_rules", sizes.parameters, RULES)


def prove_features(sources: Sequence[Path], parameters: Mapping[str, int]) -> dict[str, bool]:
    """Return the same for `FEATURE_RULES`, at these parameters of knob_features."""
    return _prove(sources, FEATURES_MODULE, "feature_rules", parameters, FEATURE_RULES)


def _prove(
    sources: Sequence[Path],
    module: str,
    harness: str,
    parameters: Mapping[str, int],
    rules: Mapping[str, str],
) -> dict[str, bool]:
    sources = [*sources, Path(__file__).with_name(f"{harness}.sv")]
    script = "".join(
        read_design(sources, harness, parameters, f"-formal -D{rule.upper()}") + _SCRIPT
        for rule in rules
    )
    with tempfile.TemporaryDirectory() as folder:
        try:
            log = run_yosys(Path(folder), sources, script)
        except InputError as error:
            if found := _MISSING_SIGNAL.search(str(error)):
                raise InputError(
                    f"the proofs need the signal {found[1]} of {module}, which is missing, too "
                    "narrow or undriven. Keep its name and width, or use `eegtwin rtl verify`, "
                    "which does not need this signal."
                ) from None
            raise
    proofs = log.split("Executing SAT pass")[1:]
    return {
        rule: "Induction step proven: SUCCESS!" in proof
        for rule, proof in zip(rules, proofs, strict=True)
    }
