"""Synthesise, place and route a module for a Lattice iCE40 UP5K FPGA, with Yosys and nextpnr."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from eegtwin.hdl.toolchain import read_design, run_synthesis, run_yosys, source_inputs, tool_version
from eegtwin.traces.base.builds import cached_build
from eegtwin.traces.base.errors import InputError

# The core has more ports than the package has pins, and in use they meet other logic. So all but
# the clock stop being ports after synthesis, and the clock rate is from register to register.
_SCRIPT = """
proc; flatten; opt -fast
tee -q -o inferred.json stat -json
synth_ice40 -dsp -latches info -top {top}
tee -q -o mapped.json stat -json
delete -port {top}/x:* {top}/w:clk_i %d
delete t:$scopeinfo  # which an older nextpnr would try to place
write_json netlist.json
"""
_NEXTPNR_OPTIONS = (
    *("--up5k", "--package", "sg48", "--json", "netlist.json", "--report", "placed.json"),
    *("--seed", "1", "--pcf-allow-unconstrained", "--timing-allow-fail"),
    "--ignore-loops",  # a latch is a loop, and must be reported rather than stop the run
)
_LATCHES = "$dlatch", "$adlatch", "$dlatchsr", "$sr"


@dataclass(frozen=True, slots=True, kw_only=True)
class FitReport:
    """What a module uses of the FPGA, and its maximum clock rate."""

    latches: int
    multipliers: int
    cells: dict[str, int]  # the count of each type of cell after synthesis
    resources: dict[str, tuple[int, int]]  # used and available, for each resource of the chip
    clock_mhz: float


def place_and_route(sources: Sequence[Path], top: str, parameters: Mapping[str, int]) -> FitReport:
    """Run both tools, or reuse their cached output for the same inputs, and read their reports."""
    script = read_design(sources, top, parameters) + _SCRIPT.format(top=top)

    def build(folder: Path) -> None:
        logging.getLogger(__name__).info("Placing and routing %s. This takes about 20 s.", top)
        run_yosys(folder, sources, script)
        run_synthesis("nextpnr-ice40", folder, _NEXTPNR_OPTIONS)

    tools = tool_version("yosys"), tool_version("nextpnr-ice40")
    folder = cached_build(
        "ice40", [*source_inputs(sources), script, *_NEXTPNR_OPTIONS, *tools], build
    )
    inferred, mapped, placed = (
        json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
        for name in ("inferred", "mapped", "placed")
    )
    if not placed["fmax"]:
        raise InputError(
            f"{top} in {sources[0].parent} has no path from one register to another after "
            "synthesis, so it has no clock rate. Check that clk_i and the outputs are connected."
        )
    inferred = inferred["design"]["num_cells_by_type"]
    return FitReport(
        latches=sum(inferred.get(kind, 0) for kind in _LATCHES),
        multipliers=inferred.get("$mul", 0),
        cells=mapped["design"]["num_cells_by_type"],
        resources={
            name: (use["used"], use["available"]) for name, use in placed["utilization"].items()
        },
        clock_mhz=min(clock["achieved"] for clock in placed["fmax"].values()),
    )
