"""What a result says of link-aware firmware: the time at each level, and the target life."""

from collections.abc import Iterator
from dataclasses import replace

import simpy

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.headset import Headset
from eegtwin.tools.report.document import figure, share
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.power_figures import PowerFigures, power_figures
from eegtwin.tools.simulation.result import LevelUse, LinkAwareUse
from eegtwin.traces.base.units import HOUR_S, SECOND_NS

TYPICAL_KITCHEN_S = 4 * HOUR_S  # one cycle of that radio channel's connections and outages
_TRIAL_S = 600  # of the run at the last level, on a radio channel with no outages


def link_aware_use(design: Design, headset: Headset) -> LinkAwareUse | None:
    """Return each level of a finished headset's link-aware firmware, if it has that."""
    if not (rows := headset.frames.delivered_rows_by_level.tolist()):
        return None
    if design.segment_codec:
        aims = [codec.aims._asdict() for codec in design.codecs_by_level]
    else:
        rates = design.rate_table.rates
        full = FULL_RATE * max(int((rates[0] > 0).sum()), 1)
        aims = [{"data_fraction": int(level_rates.sum()) / full} for level_rates in rates]
    acquired_rows = max(headset.acquired_rows, 1)
    return LinkAwareUse(
        levels=[
            LevelUse(time_fraction=count / acquired_rows, **one)
            for count, one in zip(rows, aims, strict=True)
        ]
    )


def link_aware_warnings(design: Design, headset: Headset, power: PowerFigures) -> Iterator[str]:
    """Yield warnings if the firmware has no level to go to, or misses its target life."""
    settings, levels = design.scenario.link_aware, headset.frames.delivered_rows_by_level.size
    if levels == 1:
        yield "link_aware.enabled changes nothing, because the codec is at its lowest quality."
    if not (levels and settings.target_life_h and power.battery_life_h < settings.target_life_h):
        return
    target = f"link_aware.target_life_h = {settings.target_life_h:g}"
    # A user's policy may save what the levels cannot, and a trial would run its code again.
    last = None if design.policy else _power_at_level(design, levels - 1)
    if last and last.battery_life_h < settings.target_life_h:
        front_end = last.energy_j.parts.get("front_end", 0) / last.energy_j.total
        life = figure(last.battery_life_h, "h")
        about = "just under" if life == figure(settings.target_life_h, "h") else "about"
        yield (
            f"Even the last link-aware level cannot reach {target}: at that level the battery "
            f"lasts {about} {life}. The front end then takes {share(front_end)} of the energy, "
            "and no level lowers that. Lower the target, power fewer channels or use a larger "
            "battery."
        )
    elif power.battery.emptied:
        yield f"The battery falls short of {target}."
    else:
        yield (
            f"The battery falls short of {target} so far. The firmware lowers the quality only "
            "when the battery drains faster than planned, so set duration_s longer than the "
            "battery life."
        )


def _power_at_level(design: Design, level: int) -> PowerFigures:
    """Run the headset alone and no lower than `level`, for long enough to tell its power."""
    scenario = design.scenario
    trial_s = TYPICAL_KITCHEN_S if scenario.channel.kind in ("kitchen", "trace") else _TRIAL_S
    settings = scenario.link_aware.model_copy(update={"target_life_h": None})
    trial = replace(
        design,
        scenario=scenario.model_copy(update={"link_aware": settings}),
        duration_ns=min(design.duration_ns, trial_s * SECOND_NS),
    )
    headset = trial.new_headset(simpy.Environment(), level=level)
    headset.env.run(headset.env.process(headset.run()))
    return power_figures(headset)
