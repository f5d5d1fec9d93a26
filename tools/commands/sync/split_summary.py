"""Collect the figures, checks and warnings of two nodes that have shared a headset's channels."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from eegtwin.tools.commands.sync import result, summary
from eegtwin.tools.commands.sync.split_run import SplitRun
from eegtwin.tools.simulation.requirements import check_requirements, check_signal, unjudged_limits
from eegtwin.tools.simulation.result import RunResult, Samples
from eegtwin.tools.simulation.run_warnings import design_warnings, input_warnings
from eegtwin.tools.simulation.summary import describe_source, signal_figures

_Finding = TypeVar("_Finding")


def summarise_split(run: SplitRun, nodes: Sequence[RunResult]) -> result.SplitResult:
    """Return the result of a finished run. `nodes` are those of each node's own simulation."""
    wired, (primary, secondary) = run.wired, nodes
    signal, limits = signal_figures(run.measured, run.nodes[0].headset), wired.scenario.require
    problems = [
        problem.model_copy(update={"message": f"On {where}: {problem.message}"})
        for where, problem in _by_node(primary.problems, secondary.problems)
    ]
    counts = zip(primary.samples, secondary.samples, strict=True)
    samples = Samples(**{state: first + second for (state, first), (_, second) in counts})
    gap_percent = 100 * (1 - run.merger.whole_rows / max(run.rows, 1))
    battery_life_h, channels = min(node.battery_life_h for node in nodes), wired.sampler.channels
    checks = check_requirements(
        limits,
        problems=problems,
        battery_life_h=battery_life_h,
        mean_current_ma=max(node.mean_current_ma or 0 for node in nodes),
        peak_current_ma=max(node.peak_current_ma or 0 for node in nodes),
        prd_percent=signal.prd_percent,
        samples=samples,
        gap_percent=gap_percent,
    )
    checks += check_signal(limits, signal)
    outcome = result.SplitResult(
        **dict(signal),
        **summary.timing_figures(run.session),
        problems=problems,
        duration_s=primary.duration_s,
        battery_life_h=battery_life_h,
        samples=samples,
        lost_percent=samples.lost_percent,
        gap_percent=gap_percent,
        clipped_samples=wired.sampler.clipped_before(run.rows),
        bits_per_sample=sum(one.bits_per_sample * len(one.channels) for one in nodes)
        / len(channels),
        channels=list(channels),
        nodes=result.SplitNodes(primary=_node_figures(primary), secondary=_node_figures(secondary)),
        recording=describe_source(wired),
        checks=checks,
        unjudged=unjudged_limits(limits, checks),
        scenario=wired.scenario,
    )
    warnings = [
        *design_warnings(wired, outcome.clipped_samples, samples.acquired),
        *input_warnings(primary),
        *_node_warnings(nodes),
        *_idle_warnings(run),
        *(problem.message for problem in problems if problem.only_warns),
        *summary.bandwidth_warnings(outcome),
        *summary.pause_warnings(outcome),
        *summary.length_warnings(outcome, "repeats"),
        *outcome.unjudged,
    ]
    return outcome.model_copy(update={"warnings": warnings})


def _node_figures(node: RunResult) -> result.SplitNodeFigures:
    shared = {key: value for key, value in node if key in result.SplitNodeFigures.model_fields}
    return result.SplitNodeFigures(
        **shared,
        channel=",".join(node.channels),
        battery_emptied=node.battery.emptied,
        sync_energy_percent=summary.sync_energy_percent(node.energy_j),
    )


def _node_warnings(nodes: Sequence[RunResult]) -> Iterator[str]:
    """Yield the warnings that are about a node, and say of each which node has it."""
    own = []
    for node in nodes:
        general = {*input_warnings(node), *node.unjudged, *(one.message for one in node.problems)}
        own.append([warning for warning in node.warnings if warning not in general])
    yield from (f"On {where}: {warning}" for where, warning in _by_node(*own))


def _by_node(
    primary: Sequence[_Finding], secondary: Sequence[_Finding]
) -> Iterator[tuple[str, _Finding]]:
    """Yield each of the nodes' warnings or problems once, after words for who has it."""
    shared = [one for one in primary if one in secondary]
    yield from (("each node", one) for one in shared)
    for name, own in zip(result.NODE_NAMES, (primary, secondary), strict=True):
        yield from ((f"the {name}", one) for one in own if one not in shared)


def _idle_warnings(run: SplitRun) -> Iterator[str]:
    """Yield warnings about a node, and a setting, that do nothing in this run."""
    for name, node in zip(result.NODE_NAMES, run.nodes, strict=True):
        if not node.design.rate_table.rates.any():
            yield f"Every channel of the {name} is off, so it sends only empty frames."
    if run.wired.scenario.is_changed("sync.wait_s"):
        yield "sync.wait_s is not used, because with sync.primary_channels no node waits."
