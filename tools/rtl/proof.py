"""`eegtwin rtl prove` as a Python call."""

from pathlib import Path

from eegtwin.hdl.core import Sizes, source_files
from eegtwin.hdl.formal.proof import RULES, prove
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Result


class ProofResult(Result):
    proofs: list[Check]


def prove_rtl(*, rtl_dir: str | Path | None = None, out: str | Path | None = None) -> ProofResult:
    """Prove the core's handshake rules, and that every decision ends."""
    proofs = [
        Check(
            name=rule, passed=holds, message=f"{'' if holds else 'cannot prove that '}{RULES[rule]}"
        )
        for rule, holds in prove(source_files(rtl_dir), Sizes()).items()
    ]
    result = ProofResult(proofs=proofs)
    if out is not None:
        write_result(out, result, proof_document(result), [])
    return result


def proof_document(result: ProofResult) -> Document:
    return Document(
        title="The knob's proofs",
        lead="By induction in Yosys, for any inputs and any words in the tables.",
        tables=[],
        checks=result.proofs,
    )
