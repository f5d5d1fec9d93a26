"""Convert between plans and scenario settings, and from a buffer's size to a capacity."""

import bisect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import by_channel
from eegtwin.firmware_model.codecs.transform_codec import channel_limits
from eegtwin.firmware_model.settings import MAX_ERROR_FACTOR, Method
from eegtwin.host.applications.find import short_name
from eegtwin.tools.commands.plan.evaluation import curve_level
from eegtwin.tools.commands.plan.planners import (
    LEVELS,
    Rates,
    even_split,
    maximise_fidelity,
    merge_rates,
)
from eegtwin.tools.commands.plan.qualities import Qualities, QualityCurve
from eegtwin.tools.commands.plan.result import ChannelQuality
from eegtwin.tools.commands.plan.study import FoldPlan, PlanningStudy, RecordingFold
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError

_PLANNED_STEP_DOWN = 0.75  # each link-aware step's capacity, as a share of the one before
_MIN_PLANNED_CAPACITY = 0.04
# Each key of `[codec]` that has values by EEG channel, and the `ChannelQuality` field for it.
_QUALITY_KEYS = {
    "targets_prd_percent": "target_prd_percent",
    "max_errors_uv": "max_error_uv",
    "bands_hz": "band_hz",
}


class OutageTooLongError(InputError):
    """The buffer cannot hold the outage at any level of one codec."""


@dataclass(frozen=True, slots=True)
class GoodLink:
    """The plan that a scenario already has for a good link, by EEG channel. It may have none."""

    rates: Rates = field(default_factory=dict)
    methods: dict[str, Method] = field(default_factory=dict)
    qualities: Qualities = field(default_factory=dict)

    def levels(self, fold: RecordingFold) -> Rates:
        """Return the rates that give this plan in `fold`, for the EEG channels that it has."""
        given = (name for curve in fold.curves if curve.is_given for name in curve.channels)
        return self.rates | dict.fromkeys(given, 1.0)


def good_link_plan(scenario: Scenario, study: PlanningStudy) -> GoodLink:
    """Return the scenario's plan for the EEG channels that an application reads.

    It has none for those that are switched off.
    """
    table, channels = scenario.decimation, study.samplers[0].channels
    rates = by_channel("decimation.rates", table.rates, table.default_rate, channels)
    kept = [(n, name) for n, name in enumerate(channels) if name in study.channels and rates[n]]
    if scenario.codec.kind == "transform":
        qualities = [
            ChannelQuality(target_prd_percent=prd, max_error_uv=error, band_hz=band)
            for prd, error, band in channel_limits(scenario.codec, channels)
        ]
        return GoodLink(qualities={name: qualities[n] for n, name in kept})
    if not table.rates and table.default_rate == 1:
        return GoodLink()
    methods = by_channel("decimation.methods", table.methods, table.method, channels)
    kept_methods = {name: methods[n] for n, name in kept if rates[n] < 1}
    return GoodLink({name: rates[n] for n, name in kept}, kept_methods)


def changed_methods(fold: RecordingFold, kept: Mapping[str, Method]) -> list[str]:
    """Return a warning for each application whose method is not the one that was `kept`."""
    return [
        f"The rates for a good link were not planned for {trained.method}, which {name} now uses, "
        "so their fidelity no longer holds. Run `plan energy` with this method first."
        for name, trained in fold.applications.items()
        if any(kept.get(channel, trained.method) != trained.method for channel in trained.channels)
    ]


def dropped_applications(scenario: Scenario, applications: Sequence[str]) -> list[str]:
    """Return a warning for each of the scenario's applications that the plan is not for."""
    dropped = set(map(short_name, scenario.applications)) - set(map(short_name, applications))
    return [
        f"The plan leaves out {name}, because --app does not name it." for name in sorted(dropped)
    ]


def with_lossless(scenario: Scenario) -> Scenario:
    """Return the scenario with `lossless`, and without what it set for any other codec."""
    kept = scenario.codec.model_dump(include={"cycles", "frame_ms"}, exclude_unset=True)
    return load_scenario(scenario, {"codec": {"kind": "lossless", **kept}})


def full_rate_table(channels: Iterable[str]) -> dict[str, Any]:
    """Return the `[decimation]` table that sends all of these EEG channels, and no others."""
    return {"default_rate": 0.0, "rates": dict.fromkeys(channels, 1.0)}


def planned_qualities(fold: RecordingFold, rates: Rates) -> Qualities:
    """Return each EEG channel's quality at these rates, if the fold uses `transform`."""
    return {
        name: quality
        for curve in fold.curves
        for name, quality in curve.qualities(_level_of(curve, rates)).items()
    }


def _level_of(curve: QualityCurve, rates: Rates) -> float:
    return curve_level([rates[name] for name in curve.channels])


def plan_tables(scenario: Scenario, fold: RecordingFold, rates: Rates) -> dict[str, Any]:
    """Return the tables that make `scenario` send at these rates, and switch other channels off."""
    if not fold.curves:
        return {"decimation": _decimation_table(fold, rates)}
    qualities = planned_qualities(fold, rates)
    codec: dict[str, Any] = {"kind": "transform", "segment": fold.curves[0].segment}
    codec |= scenario.codec.model_dump(include={"cycles"}, exclude_unset=True)
    for key, own_key in _QUALITY_KEYS.items():
        values = {name: getattr(quality, own_key) for name, quality in qualities.items()}
        codec[key] = {name: value for name, value in values.items() if value}
    return {"decimation": full_rate_table(rates), "codec": codec}


def _decimation_table(fold: RecordingFold, rates: Rates) -> dict[str, Any]:
    methods = {
        channel: trained.method
        for trained in fold.applications.values()
        for channel in trained.channels
    }
    usual = max(methods.values(), key=list(methods.values()).count)
    others = {channel: method for channel, method in methods.items() if method != usual}
    return {"method": usual, "methods": others, "default_rate": 0.0, "rates": rates}


def link_aware_table(
    fold: RecordingFold, weights: Mapping[str, float], capacity: float, rates: Rates, good: Rates
) -> dict[str, Any]:
    """Return the scenario's `[link_aware]` table, with `rates` as the first step down from `good`.

    Lower steps are planned too, for an outage that is too long for `capacity`.
    """
    lower = []
    while (capacity := capacity * _PLANNED_STEP_DOWN) >= _MIN_PLANNED_CAPACITY:
        lower.append(maximise_fidelity(fold.demands, weights, capacity))
    # Thinning cannot bring a sample back, so each step keeps what the later ones need.
    nested = [merge_rates(lower[step:]) for step in range(len(lower))]
    steps = [rates, *({name: min(rates[name], step[name]) for name in rates} for step in nested)]
    if not fold.curves:
        return {"enabled": True, "rates": {name: [step[name] for step in steps] for name in rates}}
    factors: dict[str, tuple[float, ...]] = {}
    for curve in fold.curves:
        own, *others = (curve.factor(_level_of(curve, step)) for step in [good, *steps])
        factors |= dict.fromkeys(
            curve.channels, tuple(min(round(one / own, 2), MAX_ERROR_FACTOR) for one in others)
        )
    return {"enabled": True, "error_factors": factors}


def budget(scenario: Scenario, recording: str | Path, **tables: Mapping[str, Any]) -> RunResult:
    """Simulate the scenario on one recording, with `tables` replaced and no applications."""
    chosen: dict[str, Any] = {"applications": [], "recording.path": recording, **tables}
    return simulate(prepare(load_scenario(scenario, chosen)))


def buffered_kib_per_s(
    scenario: Scenario, study: PlanningStudy, plan: FoldPlan, recording: int
) -> float:
    """Return how fast the frames of a plan fill the buffer, on the recording with this number."""
    planned = load_scenario(scenario, plan_tables(scenario, plan.fold, plan.rates))
    data = study.meter.measure(planned, np.arange(len(study.samplers)) == recording)
    return data.frame_bits_per_sample * len(plan.rates) * scenario.sampler.rate_hz / 8 / 1024


def capacity_for_outage(
    scenario: Scenario, study: PlanningStudy, fold: RecordingFold, outage_s: float
) -> float:
    """Return the highest level at which `outage_s` of frames fit the scenario's buffer.

    All EEG channels get the same rate, and the size comes from encoding the first recording.
    """

    def kib_for(level: float) -> float:
        plan = FoldPlan(fold, even_split(fold.demands, level))
        return outage_s * buffered_kib_per_s(scenario, study, plan, 0)

    fitting = bisect.bisect_right(LEVELS, scenario.buffer.size_kib, key=kib_for)
    if not fitting:
        raise OutageTooLongError(
            f"a buffer of {scenario.buffer.size_kib:g} KiB cannot hold {outage_s:g} s of outage: "
            f"the lowest {'quality of transform' if fold.curves else 'rate'} needs "
            f"{kib_for(LEVELS[0]):.0f} KiB. Raise buffer.size_kib, or plan for a shorter outage. "
            "If an outage lasts longer than planned, the firmware reduces the data further."
        )
    return LEVELS[fitting - 1]
