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
    """Simulate a design: its battery life, its energy by part, and the EEG that arrives.

    A broken limit raises no exception. Check `passed` in the result.

    Args:
        scenario: The design, from `load_scenario`.
        runs: Repeat the run this many times, with other seeds and with each part's figures varied
            within their tolerances. The result's `uncertainty` then has a range for the battery
            life.
        waveform_s: A start and a stop time in seconds. The battery current between them is written
            to `current.csv` in `out`.
        out: A folder for `result.json`, `report.html` and the received EEG (`received.edf`, or
            `.bdf` above 16 bits). A headset that sends decisions gives `decisions.csv` in place of
            the EEG. Either all files are written, or none.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The figures of the run.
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
