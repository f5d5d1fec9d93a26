"""From a plan to a scenario that `run` accepts, and from a buffer to a capacity."""

import bisect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eegtwin.firmware_model.acquisition.rate_table import by_channel
from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.find import short_name
from eegtwin.tools.commands.plan.buffer import most_fidelity
from eegtwin.tools.commands.plan.sensitivity import LEVELS, Rates, merge
from eegtwin.tools.commands.plan.study import PlanningStudy, RecordingFold
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.corpus import UNDECIMATED
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError

_PLANNED_STEP_DOWN = 0.75
_LOWEST_PLANNED_CAPACITY = 0.04
_MAX_FRAMED_ROWS = 1 << 16


def good_link_plan(scenario: Scenario, study: PlanningStudy) -> tuple[Rates, dict[str, Method]]:
    """Return the rates and methods that the scenario already has for the channels that are read."""
    table, channels = scenario.decimation, study.samplers[0].channels
    if not table.rates and table.default_rate == 1:
        return {}, {}
    rates = by_channel("decimation.rates", table.rates, table.default_rate, channels)
    methods = by_channel("decimation.methods", table.methods, table.method, channels)
    kept = [
        number for number, name in enumerate(channels) if name in study.channels and rates[number]
    ]
    return {channels[n]: rates[n] for n in kept}, {
        channels[n]: methods[n] for n in kept if rates[n] < 1
    }


def departures(
    scenario: Scenario, applications: Sequence[str], fold: RecordingFold, kept: Mapping[str, Method]
) -> list[str]:
    """Say what of the scenario the plan cannot keep."""
    notes = [
        f"The rates for a good link were not planned for {trial.method}, which {name} now uses, "
        "so their fidelity no longer holds. Run `plan energy` with this method first."
        for name, trial in fold.trials.items()
        if any(kept.get(channel, trial.method) != trial.method for channel in trial.channels)
    ]
    dropped = set(map(short_name, scenario.applications)) - set(map(short_name, applications))
    return notes + [
        f"The plan leaves out {name}, because --app does not name it." for name in sorted(dropped)
    ]


def decimation_table(fold: RecordingFold, rates: Rates) -> dict[str, Any]:
    """Channels that no application reads are switched off."""
    methods = {
        channel: trial.method for trial in fold.trials.values() for channel in trial.channels
    }
    usual = max(methods.values(), key=list(methods.values()).count)
    others = {channel: method for channel, method in methods.items() if method != usual}
    return {"method": usual, "methods": others, "default_rate": 0.0, "rates": rates}


def planned_scenario(
    scenario: Scenario,
    applications: Sequence[str],
    fold: RecordingFold,
    **tables: Mapping[str, Any],
) -> Scenario:
    thresholds = {name: trial.threshold for name, trial in fold.trials.items()}
    return load_scenario(
        scenario, {"applications": list(applications), "thresholds": thresholds, **tables}
    )


def link_aware_table(
    fold: RecordingFold, weights: Mapping[str, float], capacity: float, rates: Rates
) -> dict[str, Any]:
    """Plan the steps below `rates` too, for an outage that outgrows the capacity."""
    steps = []
    while (capacity := capacity * _PLANNED_STEP_DOWN) >= _LOWEST_PLANNED_CAPACITY:
        steps.append(most_fidelity(fold.demands, weights, capacity))
    # Thinning cannot bring a sample back, so each step keeps what the later ones need.
    nested = [merge(steps[step:]) for step in range(len(steps))]
    rate_table = {
        channel: [rate, *(min(rate, step[channel]) for step in nested)]
        for channel, rate in rates.items()
    }
    return {"enabled": True, "rates": rate_table}


def battery_life_h(scenario: Scenario, recording: str | Path, **tables: Mapping[str, Any]) -> float:
    chosen: dict[str, Any] = {"applications": [], "recording.path": recording, **tables}
    return simulate(prepare(load_scenario(scenario, chosen))).battery_life_h


def capacity_for_outage(
    scenario: Scenario, recording: str | Path, fold: RecordingFold, outage_s: float
) -> float:
    """Return the highest even rate whose real frames of `outage_s` fit the scenario's buffer."""

    def kib_for(level: float) -> float:
        rates = merge(demand.evenly(level) for demand in fold.demands.values())
        chosen = {"recording.path": recording, "decimation": decimation_table(fold, rates)}
        design = prepare(load_scenario(scenario, {**UNDECIMATED, **chosen}))
        rows = min(design.sampler.codes.shape[1], _MAX_FRAMED_ROWS)
        frames = design.new_framer().make(0, rows, rows)
        return float(frames.data.size / rows * design.sampler.clock.rate_hz * outage_s / 1024)

    fitting = bisect.bisect_right(LEVELS, scenario.buffer.size_kib, key=kib_for)
    if not fitting:
        raise InputError(
            f"a buffer of {scenario.buffer.size_kib:g} KiB cannot hold {outage_s:g} s of outage: "
            f"the lowest rate needs {kib_for(LEVELS[0]):.0f} KiB. Raise buffer.size_kib, or "
            "plan for a shorter outage; the firmware thins further when one outlasts its plan."
        )
    return LEVELS[fitting - 1]
