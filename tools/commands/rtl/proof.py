"""`eegtwin rtl prove`: formally prove the core's handshake rules, and that every decision ends."""

from pathlib import Path

from eegtwin.hdl.core import Sizes
from eegtwin.hdl.formal.proof import RULES, prove
from eegtwin.tools.commands.rtl.core_setup import load_core_setup, rtl_inputs
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Result


class ProofResult(Result):
    """What `prove_rtl` returns: one check for each rule, at these Verilog parameters."""

    parameters: dict[str, int]


def prove_rtl(
    *,
    knob: str | Path | None = None,
    rtl_dir: str | Path | None = None,
    out: str | Path | None = None,
) -> ProofResult:
    """Prove the handshake rules, and that every decision ends.

    The core's parameters are those in `rtl_dir`, or else those that the knob needs.
    """
    folder = claim(out, "rtl prove", rtl_inputs(knob, rtl_dir))
    core = load_core_setup(knob, rtl_dir)
    proofs = []
    for rule, holds in prove(core.sources, core.sizes).items():
        message = RULES[rule] if holds else f"cannot prove that {RULES[rule]}"
        proofs.append(Check(name=rule, passed=holds, message=message))
    result = ProofResult(
        parameters=core.sizes.parameters,
        checks=proofs,
        warnings=[*core.notes],
        unjudged=[*core.unjudged],
    )
    if folder:
        write_result(folder, result, proof_document(result), [])
    return result


def proof_document(result: ProofResult) -> Document:
    """Return the report's text."""
    sizes = Sizes(*result.parameters.values())
    return Document(
        title="The knob's proofs",
        lead=f"By induction in Yosys, for any inputs and any words in the tables, at {sizes}.",
        tables=[],
        warnings=result.warnings,
        checks=result.checks,
    )
