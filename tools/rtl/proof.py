"""`eegtwin rtl prove` as a Python call."""

from pathlib import Path

from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.hdl.core import Sizes, source_files
from eegtwin.hdl.formal.proof import RULES, prove
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Result
from eegtwin.tools.rtl.workload import rtl_inputs


class ProofResult(Result):
    parameters: dict[str, int]


def prove_rtl(
    *,
    knob: str | Path | None = None,
    rtl_dir: str | Path | None = None,
    out: str | Path | None = None,
) -> ProofResult:
    """Prove the handshake rules, and that every decision ends, at sizes that hold `knob`."""
    folder = claim(out, "rtl prove", rtl_inputs(knob, rtl_dir))
    sizes = Sizes.to_hold(load_knob(knob).cascade)
    proofs = [
        Check(
            name=rule, passed=holds, message=f"{'' if holds else 'cannot prove that '}{RULES[rule]}"
        )
        for rule, holds in prove(source_files(rtl_dir), sizes).items()
    ]
    result = ProofResult(parameters=sizes.parameters, checks=proofs)
    if folder:
        write_result(folder, result, proof_document(result), [])
    return result


def proof_document(result: ProofResult) -> Document:
    sizes = Sizes(*result.parameters.values())
    return Document(
        title="The knob's proofs",
        lead=f"By induction in Yosys, for any inputs and any words in the tables, at {sizes}.",
        tables=[],
        checks=result.checks,
    )
