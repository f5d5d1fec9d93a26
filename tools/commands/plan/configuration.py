"""Convert between plans and scenario settings, and from a buffer's size to a capacity."""

import bisect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eegtwin.firmware_model.acquisition.rate_table import by_channel
from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.find import short_name
from eegtwin.tools.commands.plan.planners import LEVELS, Rates, maximise_fidelity, merge_rates
from eegtwin.tools.commands.plan.study import PlanningStudy, RecordingFold
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.corpus import UNDECIMATED
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError

_PLANNED_STEP_DOWN = 0.75  # each link-aware step's capacity, as a share of the one before
_MIN_PLANNED_CAPACITY = 0.04
_MAX_FRAMED_ROWS = 1 << 16  # encoded to measure a data rate


def good_link_plan(scenario: Scenario, study: PlanningStudy) -> tuple[Rates, dict[str, Method]]:
    """Return the rates and methods that the scenario already has for a good link.

    Only EEG channels that are switched on and that an application reads are included.
    """
    table, channels = scenario.decimation, study.samplers[0].channels
    if not table.rates and table.default_rate == 1:
        return {}, {}
    rates = by_channel("decimation.rates", table.rates, table.default_rate, channels)
    methods = by_channel("decimation.methods", table.methods, table.method, channels)
    kept = [(n, name) for n, name in enumerate(channels) if name in study.channels and rates[n]]
    kept_methods = {name: methods[n] for n, name in kept if rates[n] < 1}
    return {name: rates[n] for n, name in kept}, kept_methods


def unkept_settings(
    scenario: Scenario, applications: Sequence[str], fold: RecordingFold, kept: Mapping[str, Method]
) -> list[str]:
    """Return a warning for each part of the scenario that the plan cannot keep.

    `kept` holds the methods that `good_link_plan` found.
    """
    notes = [
        f"The rates for a good link were not planned for {trained.method}, which {name} now uses, "
        "so their fidelity no longer holds. Run `plan energy` with this method first."
        for name, trained in fold.applications.items()
        if any(kept.get(channel, trained.method) != trained.method for channel in trained.channels)
    ]
    dropped = set(map(short_name, scenario.applications)) - set(map(short_name, applications))
    return notes + [
        f"The plan leaves out {name}, because --app does not name it." for name in sorted(dropped)
    ]


def decimation_table(fold: RecordingFold, rates: Rates) -> dict[str, Any]:
    """Return the scenario's `[decimation]` table. EEG channels not in `rates` are switched off."""
    methods = {
        channel: trained.method
        for trained in fold.applications.values()
        for channel in trained.channels
    }
    usual = max(methods.values(), key=list(methods.values()).count)
    others = {channel: method for channel, method in methods.items() if method != usual}
    return {"method": usual, "methods": others, "default_rate": 0.0, "rates": rates}


def link_aware_table(
    fold: RecordingFold, weights: Mapping[str, float], capacity: float, rates: Rates
) -> dict[str, Any]:
    """Return the scenario's `[link_aware]` table, with `rates` as the first step.

    Lower steps are planned too, for an outage that is too long for `capacity`.
    """
    steps = []
    while (capacity := capacity * _PLANNED_STEP_DOWN) >= _MIN_PLANNED_CAPACITY:
        steps.append(maximise_fidelity(fold.demands, weights, capacity))
    # Thinning cannot bring a sample back, so each step keeps what the later ones need.
    nested = [merge_rates(steps[step:]) for step in range(len(steps))]
    rate_table = {
        channel: [rate, *(min(rate, step[channel]) for step in nested)]
        for channel, rate in rates.items()
    }
    return {"enabled": True, "rates": rate_table}


def budget(scenario: Scenario, recording: str | Path, **tables: Mapping[str, Any]) -> RunResult:
    """Simulate the scenario on one recording, with `tables` replaced and no applications."""
    chosen: dict[str, Any] = {"applications": [], "recording.path": recording, **tables}
    return simulate(prepare(load_scenario(scenario, chosen)))


def capacity_for_outage(
    scenario: Scenario, recording: str | Path, fold: RecordingFold, outage_s: float
) -> float:
    """Return the highest level at which `outage_s` of frames fit the scenario's buffer.

    All EEG channels get the same rate, and the size comes from encoding `recording`.
    """

    def kib_for(level: float) -> float:
        rates = merge_rates(demand.evenly(level) for demand in fold.demands.values())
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
