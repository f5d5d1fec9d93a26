"""Share the current outside the radio's events among sleep, the scenario's loads and a new load."""

import itertools
from dataclasses import dataclass

from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.tools.commands.link.command import main_loads
from eegtwin.tools.report.document import figure
from eegtwin.tools.scenario.schema import Scenario

_NAME = "other"
_MAX_SLEEP_RATIO = 20  # a floor this many times the chip's sleep current is not the chip's
_MIN_LOAD_FLOOR_UA = 50.0  # but any chip may sleep below this
_NEGLIGIBLE = 0.001  # as a share of the mean current
_TOLERANCE = 0.03


@dataclass(frozen=True, slots=True, kw_only=True)
class Shares:
    """Where the current outside the radio's events goes."""

    sleep_ua: float | None  # the chip's own, or None if loads hide it
    added_loads_ua: dict[str, float]
    warnings: list[str]


def share_current(
    scenario: Scenario, chip: Part, *, floor_ua: float, other_ua: float, mean_ua: float
) -> Shares:
    """Give a new load what the chip's sleep and the scenario's loads on `main` do not explain.

    `floor_ua` is the measured sleep current, and `other_ua` the mean of the bursts above it.
    """
    loads = main_loads(scenario)
    loads_ua = 1e6 * sum(load.mean_a for load in loads)
    # A load from an earlier fit is written as steady, but stands for bursts.
    steady_ua = 1e6 * sum(
        load.on_a if load.duty == 1 else load.off_a
        for load in loads
        if load.name.partition("_")[0] != _NAME
    )
    warnings, floor_ua = [], max(floor_ua, 0)
    limit_ua = max(_MAX_SLEEP_RATIO * chip["sleep_ua"], _MIN_LOAD_FLOOR_UA)
    sleep_ua = None
    if floor_ua <= limit_ua:
        sleep_ua = floor_ua - steady_ua if steady_ua < floor_ua else floor_ua
    left_ua = floor_ua + other_ua - loads_ua - (chip["sleep_ua"] if sleep_ua is None else sleep_ua)
    if sleep_ua is None and floor_ua - loads_ua > limit_ua:
        warnings.append(
            f"The sleep current is far above the {chip.name}'s {chip['sleep_ua']:g} µA, so the "
            "chip keeps its figure and the rest becomes a new load. If the capture includes the "
            "front end's current, a run with that load counts the front end twice."
        )
    if left_ua < -_TOLERANCE * mean_ua:
        warnings.append(
            f"The scenario's loads on main ({', '.join(load.name for load in loads)}) draw "
            f"{figure(loads_ua, 'µA')}, which is {figure(-left_ua, 'µA')} more than the capture "
            "shows, so no load is added. If the meter did not see them, calibrate with a scenario "
            "that leaves them out."
        )
    names = itertools.chain([_NAME], (f"{_NAME}_{number}" for number in itertools.count(2)))
    name = next(name for name in names if name not in scenario.loads)
    added = {name: float(f"{left_ua:.5g}")} if left_ua > _NEGLIGIBLE * mean_ua else {}
    return Shares(sleep_ua=sleep_ua, added_loads_ua=added, warnings=warnings)
