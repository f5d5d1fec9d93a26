"""The loads of a scenario: sensors, LEDs and whatever else draws a current of its own."""

from collections.abc import Mapping
from dataclasses import dataclass

from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.power.settings import LoadSettings
from eegtwin.traces.base.errors import SettingError

# Every result lists these loads, in this order. A scenario's own come after them.
STANDARD_NAMES = "front_end", "cpu", "memory", "radio", "sleep", "regulator"
RESERVED_NAMES = *STANDARD_NAMES, "sync"
_LONGEST_PULSE_S = 2  # as in Murata's rating of a coin cell


@dataclass(frozen=True, slots=True, kw_only=True)
class Load:
    """A load that draws `on_a` for the first `duty` of each `period_s`, and `off_a` otherwise."""

    name: str
    rail: str
    part: Part | None
    on_a: float
    off_a: float
    duty: float
    period_s: float
    bytes_per_s: float

    @property
    def mean_a(self) -> float:
        """The mean current while the board records."""
        return self.duty * self.on_a + (1 - self.duty) * self.off_a

    def lasting_a(self, on_s: float) -> float:
        """Return the highest current that is no pulse to the cell, when it is on for `on_s`."""
        if on_s <= _LONGEST_PULSE_S:
            return self.off_a
        return self.peak_a if self.duty * self.period_s > _LONGEST_PULSE_S else self.mean_a

    @property
    def is_pulsed(self) -> bool:
        """Whether it switches on and off during a recording."""
        return 0 < self.duty < 1

    @property
    def peak_a(self) -> float:
        """The highest current."""
        return max(self.on_a, self.off_a) if self.is_pulsed else self.mean_a


def new_loads(tables: Mapping[str, LoadSettings], parts: Mapping[str, Part]) -> list[Load]:
    """Return a scenario's loads, or raise InputError. `parts` has their parts, as `loads.NAME`."""
    return [_new_load(name, table, parts.get(f"loads.{name}")) for name, table in tables.items()]


def _new_load(name: str, settings: LoadSettings, part: Part | None) -> Load:
    key, on_ms, period_ms = f"loads.{name}", settings.on_ms, settings.period_ms
    current_ma, standby_ua = settings.current_ma, settings.standby_ua
    timing = f"{key}.on_ms", f"{key}.period_ms"
    if name.casefold() in RESERVED_NAMES:
        taken = ", ".join(RESERVED_NAMES)
        raise SettingError(
            f"{key}: the results already use the names {taken}; choose another name for this load",
            key,
        )
    if (on_ms is None) != (period_ms is None):
        missing_first = timing if on_ms is None else timing[::-1]
        raise SettingError(
            f"{key} needs both on_ms and period_ms; set both for a pulsed load, or neither for a "
            "continuous load",
            *missing_first,
        )
    if on_ms and period_ms and on_ms > period_ms:
        raise SettingError(
            f"{key}.on_ms is longer than its period_ms ({on_ms:g} ms against {period_ms:g} ms). "
            "The period is the time on plus the time off; lower on_ms or raise period_ms",
            *timing,
        )
    if current_ma is None and not part:
        raise SettingError(
            f"{key} needs a part or a current_ma; set current_ma to the current that it draws, or "
            "set part to a load from `eegtwin parts`",
            f"{key}.current_ma",
            f"{key}.part",
        )
    if part:
        current_ma = part["current_ma"] if current_ma is None else current_ma
        standby_ua = part.get("standby_ua") if standby_ua is None else standby_ua
    return Load(
        name=name,
        rail=settings.rail,
        part=part,
        on_a=1e-3 * (current_ma or 0),
        off_a=1e-6 * (standby_ua or 0),
        duty=(on_ms or 0) / period_ms if period_ms else 1.0,
        period_s=1e-3 * (period_ms or 0),
        bytes_per_s=settings.bytes_per_s,
    )
