"""`eegtwin run` as a Python call."""

import math
from pathlib import Path

from eegtwin.host.edf_sink import EdfSink
from eegtwin.tools.report.page import write_report
from eegtwin.tools.report.run import run_document
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.tools.simulation.engine import Simulation
from eegtwin.tools.simulation.observers import Excerpt, Timeline
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.summary import summarise
from eegtwin.traces.output import staged
from eegtwin.traces.recordings.edf_writer import EdfWriter, edf_suffix


def run(
    scenario: Scenario, *, out: str | Path | None = None, progress: Progress = quietly
) -> RunResult:
    """Simulate a scenario. `progress` is told the share that is done.

    With `out`, that folder gets `result.json`, `received.edf` and `report.html`, all or none.
    """
    design = prepare(scenario)
    if out is None:
        return simulate(design, progress)
    from eegtwin.tools.report.run_plots import run_plots

    sampler = design.sampler
    with staged(Path(out)) as folder, _open_edf(folder, design) as writer:
        edf = EdfSink(
            writer, channels=len(sampler.channels), rate_hz=sampler.clock.rate_hz, bits=sampler.bits
        )
        excerpt = Excerpt(sampler)
        simulation = Simulation(design, sinks=[edf, excerpt], after_step=progress)
        timeline = Timeline(simulation)
        simulation.run()
        timeline.note()
        result = summarise(simulation)
        result.save(folder)
        plots = run_plots(result, timeline.moments, excerpt, sampler)
        write_report(folder, run_document(result), plots)
    return result


def simulate(design: Design, progress: Progress = quietly) -> RunResult:
    simulation = Simulation(design, after_step=progress)
    simulation.run()
    return summarise(simulation)


def _open_edf(folder: Path, design: Design) -> EdfWriter:
    sampler = design.sampler
    frames_per_s = sampler.clock.rate_hz / design.new_framer().rows_per_frame
    return EdfWriter(
        folder / f"received{edf_suffix(sampler.bits)}",
        channels=sampler.channels,
        rate_hz=sampler.clock.rate_hz,
        bits=sampler.bits,
        step_uv=sampler.step_uv,
        zero_uv=sampler.zero_uv.tolist(),
        annotations_per_record=math.ceil(frames_per_s / 2) + 1,  # every other frame lost
    )
