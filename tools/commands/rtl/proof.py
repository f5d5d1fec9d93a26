"""`eegtwin rtl prove`: formally prove the rules of the core and of the features' circuit."""

from pathlib import Path

from eegtwin.hdl.core import describe_parameters
from eegtwin.hdl.formal.proof import FEATURE_RULES, RULES, prove, prove_features
from eegtwin.tools.commands.rtl.core_setup import load_core_setup, rtl_inputs
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Result


class ProofResult(Result):
    """What `prove_rtl` returns: one check for each rule, at these Verilog parameters."""

    parameters: dict[str, int]
    feature_parameters: dict[str, int] | None = None  # None if the features were not checked


def prove_rtl(
    *,
    knob: str | Path | None = None,
    rtl_dir: str | Path | None = None,
    out: str | Path | None = None,
) -> ProofResult:
    """Formally prove that the knob's Verilog obeys its handshakes, and never hangs.

    For the circuit that calculates the knob's inputs, it also proves that each segment gives one
    result, and that no sum overflows. The Verilog's size parameters are those in `rtl_dir`, or else
    the smallest that hold the knob.

    Args:
        knob: The knob's model: a `knob.json` from `train_knob`. Default: the tables in `rtl_dir`,
            or else the built-in model.
        rtl_dir: The folder of Verilog to use: one from `export_rtl`, or your own. Default: the
            built-in Verilog.
        out: A folder for `result.json` and `report.html`. Default: no files are written.

    Returns:
        The proofs, as checks.
    """
    folder = claim(out, "rtl prove", rtl_inputs(knob, rtl_dir))
    core = load_core_setup(knob, rtl_dir)
    proved, rules, proofs = prove(core.sources, core.sizes), RULES | FEATURE_RULES, []
    if core.has_features:
        proved |= prove_features(core.sources, core.feature_parameters)
    for rule, holds in proved.items():
        message = rules[rule] if holds else f"cannot prove that {rules[rule]}"
        proofs.append(Check(name=rule, passed=holds, message=message))
    result = ProofResult(
        parameters=core.sizes.parameters,
        feature_parameters=core.feature_parameters if core.has_features else None,
        checks=proofs,
        warnings=[*core.notes, *core.feature_notes],
        unjudged=[*core.unjudged, *core.feature_notes],
    )
    if folder:
        write_result(folder, result, proof_document(result), [])
    return result


def proof_document(result: ProofResult) -> Document:
    """Return the report's text."""
    sizes = describe_parameters(result.parameters, result.feature_parameters)
    return Document(
        title="The knob's proofs",
        lead=f"Proved by induction in Yosys, for all inputs and all table contents, at {sizes}.",
        tables=[],
        warnings=result.warnings,
        checks=result.checks,
    )
