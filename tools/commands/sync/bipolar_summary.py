"""Collect the figures, checks and warnings of a bipolar pair."""

from collections.abc import Iterator

from eegtwin.tools.commands.sync import result, summary
from eegtwin.tools.commands.sync.bipolar_run import BipolarRun, SegmentingSink
from eegtwin.tools.report.document import span
from eegtwin.tools.simulation.power_figures import PowerFigures, power_figures
from eegtwin.tools.simulation.power_warnings import board_warnings
from eegtwin.tools.simulation.problems import find_problems
from eegtwin.tools.simulation.requirements import check_requirements, unjudged_limits
from eegtwin.tools.simulation.run_warnings import gap_warnings, missed_target_warnings
from eegtwin.tools.simulation.simulation import HeadsetAndReceiver
from eegtwin.tools.simulation.summary import count_samples, describe_source, percent_in_gaps
from eegtwin.tools.simulation.unused_settings import unused_settings
from eegtwin.traces.base.units import SECOND_NS


def summarise_bipolar(run: BipolarRun, sink: SegmentingSink) -> result.SyncResult:
    """Return the result of a finished run."""
    design = run.pair.design
    scenario, names = design.scenario, design.sampler.channels
    nodes = [(ends, power_figures(ends.headset)) for ends in (run.primary, run.secondary)]
    primary, secondary = (
        _node_figures(name, *node) for name, node in zip(names, nodes, strict=True)
    )
    first, second = (find_problems(design, ends.headset, power) for ends, power in nodes)
    # The nodes are built alike, so a problem that both have is given once.
    problems = second + [one for one in first if one.key not in {other.key for other in second}]
    samples, gap_percent = secondary.samples, percent_in_gaps(run.secondary)
    outcome = result.SyncResult(
        **summary.timing_figures(run.session),
        problems=problems,
        duration_s=run.secondary.headset.sampled_ns / SECOND_NS,
        bipolar_prd_percent=run.distortion.prd_percent,
        lost_percent=samples.lost_percent,
        gap_percent=gap_percent,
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
        *_pair_warnings(outcome),
    ]
    return outcome.model_copy(update={"warnings": warnings, "unjudged": unjudged})


def _node_figures(
    channel: str, ends: HeadsetAndReceiver, power: PowerFigures
) -> result.NodeFigures:
    return result.NodeFigures(
        channel=channel,
        battery_life_h=power.battery_life_h,
        battery_emptied=power.battery.emptied,
        mean_power_mw=power.mean_power_mw,
        mean_current_ma=power.mean_current_ma,
        peak_current_ma=power.peak_current_ma,
        energy_j=power.energy_j,
        sync_energy_percent=summary.sync_energy_percent(power.energy_j),
        samples=count_samples(ends),
    )


def _pair_warnings(outcome: result.SyncResult) -> Iterator[str]:
    """Yield the warnings that are specific to a bipolar pair."""
    source = outcome.recording
    yield from summary.bandwidth_warnings(outcome)
    yield from summary.pause_warnings(outcome)
    if source.synthetic:
        yield "This run used built-in synthetic EEG. Give a recording with --eeg FILE --pair A,B."
    yield from summary.length_warnings(
        outcome, "repeats, and the jump where it restarts can count as a boundary"
    )
    yield from gap_warnings(source)
    for node in (outcome.nodes.primary, outcome.nodes.secondary):
        if node.battery_emptied:
            yield (
                f"The run ended at {span(outcome.duration_s)}, because the battery of the "
                f"{node.channel} node ran empty."
            )
    if outcome.gap_percent > 1:
        yield (
            f"Nothing reached the receiver for {outcome.gap_percent:.3g} % of the time, which the "
            "PRD leaves out. Check the radio channel, the buffer and sync.wait_s."
        )
