"""`eegtwin run` as a Python call."""

from pathlib import Path

from eegtwin.firmware_model.codecs.custom.verdicts import saving_failures_in
from eegtwin.tools.commands.run.current_plot import current_plot
from eegtwin.tools.commands.run.current_trace import OPENING_NS
from eegtwin.tools.commands.run.plots import run_plots
from eegtwin.tools.commands.run.report import run_document
from eegtwin.tools.commands.run.uncertainty import UncertaintyStudy
from eegtwin.tools.commands.run.waveform import (
    BurstTap,
    BurstWindow,
    CellCurrent,
    waveform_window,
    write_window,
)
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_report
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.observers import Excerpt, Timeline
from eegtwin.tools.simulation.received import open_run_output, received_name
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.tools.simulation.summary import simulate, summarise
from eegtwin.traces.base.errors import InputError

_WAVEFORM_FILE = "current.csv"


def run(
    scenario: Scenario,
    *,
    runs: int | None = None,
    waveform_s: tuple[float, float] | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> RunResult:
    """Simulate a scenario. `progress` is called with the fraction of the work that is done.

    `runs` repeats the simulation that many times, to give an interval for the battery life. Each
    repeat has another seed, and the parts' currents and other values vary within their tolerances.

    With `out`, that folder gets `result.json`, `received.edf` and `report.html`, all or none. A
    headset that sends BCI decisions gives `decisions.csv` instead of `received.edf`. `waveform_s`
    is the start and stop of a window whose battery current is written there too, as `current.csv`.
    """
    if waveform_s and out is None:
        raise InputError("a waveform is written to a file, so --waveform-s needs --out DIR")
    writes = [received_name(scenario), *([_WAVEFORM_FILE] if waveform_s else ())]
    folder = claim(out, "run", input_files(scenario), writes)
    design = prepare(scenario)
    study = None if runs is None else UncertaintyStudy(design, runs)
    window = waveform_window(design, *waveform_s) if waveform_s else None
    share = 1 / (1 + study.effort) if study else 1
    run_progress, study_progress = part_of(progress, 0, share), part_of(progress, share, 1)
    if folder is None:
        result = simulate(design, run_progress)
        return result.model_copy(update={"uncertainty": study and study.run(study_progress)})

    sampler = design.sampler
    with (
        saving_failures_in(out),
        open_run_output(folder, design) as (staging, sinks, on_decisions),
    ):
        excerpt, opening = Excerpt(sampler), BurstWindow(0, OPENING_NS)
        tap = BurstTap([one.add for one in (opening, window) if one])
        simulation = Simulation(
            design, sinks=[*sinks, excerpt], on_decisions=on_decisions, meter=tap.meter
        )
        timeline = Timeline(simulation.headset)
        tap.follow(simulation.headset)
        simulation.run(run_progress)
        timeline.take_snapshot()
        tap.drain()
        cell = CellCurrent(simulation.headset)
        extras = {
            "waveform": window and write_window(staging / _WAVEFORM_FILE, window, cell),
            "uncertainty": study and study.run(study_progress),
        }
        result = summarise(simulation).model_copy(update=extras)
        result.save(staging)
        plots = run_plots(result, timeline.snapshots, excerpt, sampler)
        current = current_plot(simulation.headset, cell, opening)
        write_report(staging, run_document(result), [current, *plots])
    return result
