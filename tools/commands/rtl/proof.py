"""`eegtwin rtl prove` as a Python call."""

from pathlib import Path

from eegtwin.hdl.core import Sizes
from eegtwin.hdl.formal.proof import RULES, prove
from eegtwin.tools.commands.rtl.subject import load_subject, rtl_inputs
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Result


class ProofResult(Result):
    parameters: dict[str, int]


def prove_rtl(
    *,
    knob: str | Path | None = None,
    rtl_dir: str | Path | None = None,
    out: str | Path | None = None,
) -> ProofResult:
    """Prove the handshake rules, and that every decision ends, at the folder's or knob's sizes."""
    folder = claim(out, "rtl prove", rtl_inputs(knob, rtl_dir))
    subject = load_subject(knob, rtl_dir)
    proofs = [
        Check(
            name=rule, passed=holds, message=f"{'' if holds else 'cannot prove that '}{RULES[rule]}"
        )
        for rule, holds in prove(subject.sources, subject.sizes).items()
    ]
    result = ProofResult(
        parameters=subject.sizes.parameters,
        checks=proofs,
        warnings=[*subject.notes],
        unjudged=[*subject.unjudged],
    )
    if folder:
        write_result(folder, result, proof_document(result), [])
    return result


def proof_document(result: ProofResult) -> Document:
    sizes = Sizes(*result.parameters.values())
    return Document(
        title="The knob's proofs",
        lead=f"By induction in Yosys, for any inputs and any words in the tables, at {sizes}.",
        tables=[],
        warnings=result.warnings,
        checks=result.checks,
    )
