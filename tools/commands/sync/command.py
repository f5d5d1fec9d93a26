"""`eegtwin sync` as a Python call."""

from collections.abc import Iterator
from pathlib import Path

from eegtwin.host.edf_sink import EdfSink
from eegtwin.tools.commands.sync import result
from eegtwin.tools.commands.sync.paper import paper_plots, paper_tables
from eegtwin.tools.commands.sync.report import sync_document, sync_plots
from eegtwin.tools.commands.sync.two_node_run import SegmentingSink, TwoNodeRun, prepare_pair
from eegtwin.tools.report.document import span
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_report
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.advice import gap_warnings, missed_target_warnings
from eegtwin.tools.simulation.power_advice import board_warnings
from eegtwin.tools.simulation.power_figures import PowerFigures, power_figures
from eegtwin.tools.simulation.problems import find_problems
from eegtwin.tools.simulation.received import open_received_file, received_name
from eegtwin.tools.simulation.requirements import check_requirements, unjudged_limits
from eegtwin.tools.simulation.simulation import HeadsetAndReceiver
from eegtwin.tools.simulation.summary import count_samples, describe_source, percent_in_gaps
from eegtwin.tools.simulation.unused_settings import unused_settings
from eegtwin.traces.base.units import SECOND_NS, US_NS

_MAX_BLE_BANDWIDTH_MHZ = 2


def sync_nodes(
    scenario: Scenario, *, out: str | Path | None = None, progress: Progress = quietly
) -> result.SyncResult:
    """Simulate two nodes that give one bipolar signal, and segment what the sink receives.

    With `out`, that folder gets `result.json`, `report.html` and the received signal.
    """
    folder = claim(out, "sync", input_files(scenario), [received_name(scenario)])
    pair, rate_hz = prepare_pair(scenario), scenario.sampler.rate_hz
    if folder is None:
        sink = SegmentingSink(rate_hz, lambda at_s: None)
        run = TwoNodeRun(pair, [sink])
        run.run(progress)
        return _summarise(run, sink)

    with open_received_file(folder, pair.design, [pair.name], [pair.zero_uv]) as (scratch, writer):
        sink = SegmentingSink(rate_hz, lambda at_s: writer.annotate(at_s, 0, "boundary"))
        edf = EdfSink(writer, channels=1, rate_hz=rate_hz, bits=scenario.sampler.bits)
        run = TwoNodeRun(pair, [sink, edf])
        run.run(part_of(progress, 0, 0.5))
        outcome = _summarise(run, sink)
        outcome.save(scratch)
        tables = paper_tables(scenario.sync, run.session.propagation_rms_ns, scenario.seed)
        plots = sync_plots(run, outcome, sink) + paper_plots(scenario.sync, scenario.seed)
        write_report(scratch, sync_document(outcome, tables), plots)
    return outcome


def _summarise(run: TwoNodeRun, sink: SegmentingSink) -> result.SyncResult:
    design, session = run.pair.design, run.session
    scenario, medium, names = design.scenario, session.medium, design.sampler.channels
    nodes = [(ends, power_figures(ends.headset)) for ends in (run.primary, run.secondary)]
    primary, secondary = (
        _node_figures(name, *node) for name, node in zip(names, nodes, strict=True)
    )
    first, second = (find_problems(scenario, ends.headset, power) for ends, power in nodes)
    # The nodes are built alike, so the same problem would come twice, with nearly the same figures.
    problems = second + [one for one in first if one.key not in {other.key for other in second}]
    samples, gap_percent = secondary.samples, percent_in_gaps(run.secondary)
    outcome = result.SyncResult(
        problems=problems,
        duration_s=run.secondary.headset.sampled_ns / SECOND_NS,
        offset_error_us=result.OffsetError(
            rms=session.offset_rms_ns / US_NS, max=session.offset_max_ns / US_NS
        ),
        propagation_error_ns=result.PropagationError(
            rms=session.propagation_rms_ns if scenario.sync.method == "two-way" else None,
            bound=medium.baseband.bound_ns,
        ),
        bipolar_prd_percent=run.distortion.prd_percent,
        lost_percent=samples.lost_percent,
        gap_percent=gap_percent,
        exchanges=result.Exchanges(
            begun=session.secondary.exchanges,
            lost=session.secondary.lost,
            rejected=session.secondary.rejected,
        ),
        nodes=result.Nodes(primary=primary, secondary=secondary),
        boundaries_s=sink.boundaries_s,
        recording=describe_source(design),
        checks=check_requirements(
            scenario.require,
            problems=problems,
            battery_life_h=min(primary.battery_life_h, secondary.battery_life_h),
            mean_current_ma=max(power.mean_current_ma for _, power in nodes),
            peak_current_ma=max(power.peak_current_ma for _, power in nodes),
            prd_percent=run.distortion.prd_percent,
            samples=samples,
            gap_percent=gap_percent,
        ),
        scenario=scenario,
    )
    unjudged = unjudged_limits(scenario.require, outcome.checks)
    warnings = [
        *(problem.message for problem in problems if problem.only_warns),
        *design.notes,
        *unjudged,
        *unused_settings(scenario),
        *missed_target_warnings(design, outcome.bipolar_prd_percent),
        *board_warnings(scenario, run.secondary.headset, nodes[1][1]),
        *_advise(outcome),
    ]
    return outcome.model_copy(update={"warnings": warnings, "unjudged": unjudged})


def _node_figures(
    channel: str, ends: HeadsetAndReceiver, power: PowerFigures
) -> result.NodeFigures:
    parts_j = power.energy_j.parts
    loads_j = power.energy_j.total - parts_j["regulator"]  # each load takes its share of that loss
    return result.NodeFigures(
        channel=channel,
        battery_life_h=power.battery_life_h,
        battery_emptied=power.battery.emptied,
        mean_power_mw=power.mean_power_mw,
        mean_current_ma=power.mean_current_ma,
        peak_current_ma=power.peak_current_ma,
        energy_j=power.energy_j,
        sync_energy_percent=100 * parts_j["sync"] / loads_j,
        samples=count_samples(ends),
    )


def _advise(outcome: result.SyncResult) -> Iterator[str]:
    """Yield the warnings that are specific to a run of two nodes."""
    source = outcome.recording
    run_s, recorded_s = outcome.duration_s, source.rows / source.sample_rate_hz
    sync = outcome.scenario.sync
    if sync.method == "two-way" and sync.bandwidth_mhz > _MAX_BLE_BANDWIDTH_MHZ:
        yield (
            f"These timing errors need a radio with {sync.bandwidth_mhz:g} MHz of bandwidth, "
            "which no BLE chip has. --set sync.bandwidth_mhz=1 gives BLE's."
        )
    if source.synthetic:
        yield "This run used built-in synthetic EEG. Give a recording with --eeg FILE --pair A,B."
    elif abs(run_s - recorded_s) > 1:
        effect = "repeats, and a seam can be a boundary" if recorded_s < run_s else "is cut"
        yield (
            f"The run lasts {span(run_s)} and the recording {span(recorded_s)}, so it {effect}. "
            f"--set duration_s={recorded_s:.0f} plays it once."
        )
    yield from gap_warnings(source)
    for node in (outcome.nodes.primary, outcome.nodes.secondary):
        if node.battery_emptied:
            yield f"It ended at {span(outcome.duration_s)}: {node.channel}'s battery emptied."
    if outcome.gap_percent > 1:
        yield (
            f"Nothing reached the sink for {outcome.gap_percent:.3g} % of the time, which the PRD "
            "leaves out. See to the channel, the buffer and sync.wait_s."
        )
