"""`eegtwin rtl synth`: report the core's size and clock rate on an iCE40 UP5K FPGA."""

from functools import partial
from pathlib import Path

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
    """How many of one kind of the FPGA's blocks the core uses."""

    used: int
    available: int


class SynthesisResult(Result):
    """What `synthesise_rtl` returns. `cells` counts logic cells; `clock_mhz` is the maximum."""

    parameters: dict[str, int]
    cells: int
    luts: int
    flip_flops: int
    memory_bits: int
    clock_mhz: float
    latches: int
    multipliers: int
    resources: dict[str, ResourceUse]


def synthesise_rtl(
    *,
    knob: str | Path | None = None,
    rtl_dir: str | Path | None = None,
    out: str | Path | None = None,
) -> SynthesisResult:
    """Place and route the core for an iCE40 UP5K.

    The core's parameters are those in `rtl_dir`, or else those that the knob needs.
    """
    folder = claim(out, "rtl synth", rtl_inputs(knob, rtl_dir))
    core = load_core_setup(knob, rtl_dir)
    fit = place_and_route(core.sources, core.sizes)
    resources = {
        name: ResourceUse(used=fit.resources[kind][0], available=fit.resources[kind][1])
        for name, kind in _RESOURCES.items()
    }
    no_latch = Check(name="no latch", passed=not fit.latches, message=f"{fit.latches} inferred")
    result = SynthesisResult(
        parameters=core.sizes.parameters,
        cells=resources["logic_cells"].used,
        luts=fit.cells.get("SB_LUT4", 0),
        flip_flops=sum(n for kind, n in fit.cells.items() if kind.startswith("SB_DFF")),
        memory_bits=resources["block_rams"].used * _BLOCK_RAM_BITS,
        clock_mhz=fit.clock_mhz,
        latches=fit.latches,
        multipliers=fit.multipliers,
        resources=resources,
        warnings=[*core.notes],
        unjudged=[*core.unjudged],
        checks=[no_latch],
    )
    if folder:
        plot = Plot("Share of the chip", "", partial(_draw_use, result=result), height_in=1.8)
        write_result(folder, result, synthesis_document(result), [plot])
    return result


def synthesis_document(result: SynthesisResult) -> Document:
    """Return the report's text and tables."""
    resources = [
        (_label(name), f"{use.used:,}", f"{use.available:,}", share(use.used / use.available))
        for name, use in result.resources.items()
    ]
    counts = [
        ("Look-up tables", f"{result.luts:,}"),
        ("Flip-flops", f"{result.flip_flops:,}"),
        ("Multipliers", str(result.multipliers)),
        *((name, str(size)) for name, size in result.parameters.items()),
    ]
    return Document(
        title="The knob on an iCE40 UP5K",
        lead=(
            "Placed and routed, not run on a chip. The clock rate is from register to register, "
            "and nextpnr takes a DSP block to have no delay."
        ),
        headlines=[
            ("Logic cells", f"{result.cells:,}"),
            ("Memory", f"{result.memory_bits // 1024} Kibit"),
            ("Clock", figure(result.clock_mhz, "MHz")),
        ],
        tables=[
            Table("The chip", ("", "Used", "Of", "Share"), resources, (1, 2, 3)),
            Table("The design", (), counts, (1,)),
        ],
        warnings=result.warnings,
        checks=result.checks,
    )


def _label(resource: str) -> str:
    return resource.replace("_", " ").capitalize().replace("rams", "RAMs").replace("Dsp", "DSP")


def _draw_use(canvas: Canvas, result: SynthesisResult) -> None:
    axes = canvas.subplots()
    percents = [100 * use.used / use.available for use in result.resources.values()]
    axes.barh([_label(name) for name in result.resources], percents)
    axes.set(xlim=(0, 100), xlabel="Used, %")
    axes.invert_yaxis()
