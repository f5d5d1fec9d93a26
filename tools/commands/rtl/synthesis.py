"""`eegtwin rtl synth`: report the knob's size and clock rate on an iCE40 UP5K FPGA."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.hdl.core import FEATURES_MODULE, TOP, describe_parameters
from eegtwin.hdl.ice40 import place_and_route
from eegtwin.tools.commands.rtl.core_setup import load_core_setup, rtl_inputs
from eegtwin.tools.report.document import Document, Table, figure, share
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import Canvas, Plot, write_result
from eegtwin.tools.results import Check, Figures, Result

_RESOURCES = {
    "logic_cells": "ICESTORM_LC",
    "block_rams": "ICESTORM_RAM",
    "dsp_blocks": "ICESTORM_DSP",
}
_BLOCK_RAM_BITS = 4096


class ResourceUse(Figures):
    """How many of one kind of the FPGA's blocks a module uses."""

    used: int
    available: int


class FpgaFigures(Figures):
    """What one module uses. `cells` counts logic cells; `clock_mhz` is the maximum."""

    parameters: dict[str, int]
    cells: int
    luts: int
    flip_flops: int
    memory_bits: int
    clock_mhz: float
    latches: int
    multipliers: int
    resources: dict[str, ResourceUse]


class SynthesisResult(FpgaFigures, Result):
    """What `synthesise_rtl` returns: the figures of knob_top, and those of knob_features."""

    feature_circuit: FpgaFigures | None = None  # None if the features were not checked


def synthesise_rtl(
    *,
    knob: str | Path | None = None,
    rtl_dir: str | Path | None = None,
    out: str | Path | None = None,
) -> SynthesisResult:
    """Place and route the knob's Verilog for an iCE40 UP5K FPGA.

    The classifier and the circuit that calculates its inputs are placed separately. The Verilog's
    size parameters are those in `rtl_dir`, or else the smallest that hold the knob.

    Args:
        knob: The knob's model: a `knob.json` from `train_knob`. Default: the tables in `rtl_dir`,
            or else the built-in model.
        rtl_dir: The folder of Verilog to use: one from `export_rtl`, or your own. Default: the
            built-in Verilog.
        out: A folder for `result.json` and `report.html`. Default: no files are written.

    Returns:
        The cells, the memory and the highest clock rate of each circuit.
    """
    folder = claim(out, "rtl synth", rtl_inputs(knob, rtl_dir))
    core = load_core_setup(knob, rtl_dir)
    top, features = _fit(core.sources, TOP, core.sizes.parameters), None
    if core.has_features:
        features = _fit(core.sources, FEATURES_MODULE, core.feature_parameters)
    latches = top.latches + (features.latches if features else 0)
    result = SynthesisResult(
        **dict(top),
        feature_circuit=features,
        warnings=[*core.notes, *core.feature_notes],
        unjudged=[*core.unjudged, *core.feature_notes],
        checks=[Check(name="no latch", passed=not latches, message=f"{latches} inferred")],
    )
    if folder:
        plot = Plot("Share of the chip", "", partial(_draw_use, result=result), height_in=1.8)
        write_result(folder, result, synthesis_document(result), [plot])
    return result


def _fit(sources: Sequence[Path], module: str, parameters: dict[str, int]) -> FpgaFigures:
    fit = place_and_route(sources, module, parameters)
    resources = {
        name: ResourceUse(used=fit.resources[kind][0], available=fit.resources[kind][1])
        for name, kind in _RESOURCES.items()
    }
    return FpgaFigures(
        parameters=parameters,
        cells=resources["logic_cells"].used,
        luts=fit.cells.get("SB_LUT4", 0),
        flip_flops=sum(n for kind, n in fit.cells.items() if kind.startswith("SB_DFF")),
        memory_bits=resources["block_rams"].used * _BLOCK_RAM_BITS,
        clock_mhz=fit.clock_mhz,
        latches=fit.latches,
        multipliers=fit.multipliers,
        resources=resources,
    )


def synthesis_document(result: SynthesisResult) -> Document:
    """Return the report's text and tables."""
    modules = _modules(result)
    fits, resources = modules.values(), []
    for name, use in result.resources.items():
        used = [fit.resources[name].used for fit in fits]
        counts = (f"{count:,}" for count in (*used, use.available))
        resources.append((_label(name), *counts, share(sum(used) / use.available)))
    design = [
        ("Look-up tables", *(f"{fit.luts:,}" for fit in fits)),
        ("Flip-flops", *(f"{fit.flip_flops:,}" for fit in fits)),
        ("Multipliers", *(str(fit.multipliers) for fit in fits)),
        ("Clock, MHz", *(figure(fit.clock_mhz) for fit in fits)),
    ]
    sizes = describe_parameters(*(fit.parameters for fit in fits))
    return Document(
        title="The knob on an iCE40 UP5K",
        lead=(
            f"Each module was placed and routed on its own at {sizes}, and not run on a chip. The "
            "clock rate is from register to register, and nextpnr takes a DSP block to have no "
            "delay."
        ),
        headlines=[
            ("Logic cells", f"{sum(fit.cells for fit in fits):,}"),
            ("Memory", f"{sum(fit.memory_bits for fit in fits) // 1024} Kibit"),
            ("Clock", figure(min(fit.clock_mhz for fit in fits), "MHz")),
        ],
        tables=[
            Table("The chip", ("", *modules, "Of", "Share"), resources, range(1, len(modules) + 3)),
            Table("The design", ("", *modules), design, range(1, len(modules) + 1)),
        ],
        warnings=result.warnings,
        checks=result.checks,
    )


def _modules(result: SynthesisResult) -> dict[str, FpgaFigures]:
    features = result.feature_circuit
    return {"Core": result, "Features": features} if features else {"Core": result}


def _label(resource: str) -> str:
    return resource.replace("_", " ").capitalize().replace("rams", "RAMs").replace("Dsp", "DSP")


def _draw_use(canvas: Canvas, result: SynthesisResult) -> None:
    axes, left = canvas.subplots(), np.zeros(len(result.resources))
    for module, fit in _modules(result).items():
        percents = [100 * use.used / use.available for use in fit.resources.values()]
        axes.barh([_label(name) for name in fit.resources], percents, left=left, label=module)
        left = left + percents
    axes.legend()
    axes.set(xlim=(0, 100), xlabel="Used, %")
    axes.invert_yaxis()
