"""`eegtwin sync` as a Python call."""

from pathlib import Path

from eegtwin.firmware_model.codecs.custom.verdicts import saving_failures_in
from eegtwin.host.edf_sink import GAP_TEXT, EdfSink
from eegtwin.tools.commands.sync.bipolar_report import bipolar_document, bipolar_plots
from eegtwin.tools.commands.sync.bipolar_run import BipolarRun, SegmentingSink, prepare_pair
from eegtwin.tools.commands.sync.bipolar_summary import summarise_bipolar
from eegtwin.tools.commands.sync.paper import paper_plots, paper_tables
from eegtwin.tools.commands.sync.result import NODE_NAMES, SplitResult, SyncResult
from eegtwin.tools.commands.sync.split_design import prepare_split
from eegtwin.tools.commands.sync.split_report import split_document, split_plots
from eegtwin.tools.commands.sync.split_run import SplitRun
from eegtwin.tools.commands.sync.split_summary import summarise_split
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.out_folder import OutFolder, claim
from eegtwin.tools.report.page import write_report
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.observers import Excerpt, Timeline
from eegtwin.tools.simulation.received import open_received_file, received_name
from eegtwin.tools.simulation.summary import summarise


def sync_nodes(
    scenario: Scenario, *, out: str | Path | None = None, progress: Progress = quietly
) -> SyncResult | SplitResult:
    """Simulate a headset made of two wireless nodes that must keep their clocks in step.

    By default each node has one of the two electrodes in `sync.pair`, and the difference of their
    signals is sent. If `sync.primary_channels` is set, each node has several EEG channels instead.

    Args:
        scenario: The design of both nodes. Its `[sync]` table describes their clocks.
        out: A folder for `result.json`, `report.html` and the received EEG.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The clock error, the error in the signal and each node's battery life. It is a `SplitResult`
        if `sync.primary_channels` is set, and otherwise a `SyncResult`.
    """
    folder = claim(out, "sync", input_files(scenario), [received_name(scenario)])
    simulate = _simulate_bipolar if scenario.sync.primary_channels is None else _simulate_split
    return simulate(scenario, folder, progress)


def sync_document(result: SyncResult) -> Document:
    """Return the headlines and tables of either kind of result."""
    return split_document(result) if isinstance(result, SplitResult) else bipolar_document(result)


def _simulate_bipolar(
    scenario: Scenario, folder: OutFolder | None, progress: Progress
) -> SyncResult:
    pair, rate_hz = prepare_pair(scenario), scenario.sampler.rate_hz
    if folder is None:
        sink = SegmentingSink(rate_hz, lambda at_s: None)
        run = BipolarRun(pair, [sink])
        run.run(progress)
        return summarise_bipolar(run, sink)

    with open_received_file(folder, pair.design, [pair.name], [pair.zero_uv]) as (scratch, writer):
        sink = SegmentingSink(rate_hz, lambda at_s: writer.annotate(at_s, 0, "boundary"))
        edf = EdfSink(writer, channels=1, rate_hz=rate_hz, bits=scenario.sampler.bits)
        run = BipolarRun(pair, [sink, edf])
        run.run(part_of(progress, 0, 0.5))
        outcome = summarise_bipolar(run, sink)
        outcome.save(scratch)
        tables = paper_tables(scenario.sync, run.session.propagation_rms_ns, scenario.seed)
        plots = bipolar_plots(run, outcome, sink) + paper_plots(scenario.sync, scenario.seed)
        write_report(scratch, bipolar_document(outcome, tables), plots)
    return outcome


def _simulate_split(scenario: Scenario, folder: OutFolder | None, progress: Progress) -> SyncResult:
    split = prepare_split(scenario)
    if folder is None:
        run = SplitRun(split)
        run.run(progress)
        return summarise_split(run, [summarise(node) for node in run.nodes])

    sampler, rate_hz = split.wired.sampler, split.wired.sampler.clock.rate_hz
    channels, zero_uv = sampler.channels, sampler.zero_uv.tolist()
    with (
        saving_failures_in(folder.path),
        open_received_file(folder, split.wired, channels, zero_uv) as (scratch, writer),
    ):

        def mark_gap(node: int, start: int, stop: int) -> None:
            for text in (GAP_TEXT, f"{NODE_NAMES[node]} missing"):
                writer.annotate(start / rate_hz, (stop - start) / rate_hz, text)

        edf = EdfSink(writer, channels=len(channels), rate_hz=rate_hz, bits=sampler.bits)
        excerpt = Excerpt(sampler)
        run = SplitRun(split, [edf, excerpt], mark_gap)
        timelines = [Timeline(node.headset) for node in run.nodes]
        run.run(progress)
        for timeline in timelines:
            timeline.take_snapshot()
        nodes = [summarise(node) for node in run.nodes]
        outcome = summarise_split(run, nodes)
        outcome.save(scratch)
        plots = split_plots(run, outcome, nodes, timelines, excerpt)
        write_report(scratch, split_document(outcome), plots)
    return outcome
