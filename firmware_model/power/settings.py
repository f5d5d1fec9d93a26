"""The tables of a scenario that describe the board's power: cell, rails, loads and usage."""

from typing import Literal, Self

from pydantic import Field, model_validator

from eegtwin.traces.base.errors import SettingError
from eegtwin.traces.base.settings import Settings

BATTERY = "battery"  # the name of the cell's terminals, as a load's rail or a rail's source
MAIN = "main"  # the rail of the radio chip and the memory
_YEAR_S = 366 * 86_400


class BatterySettings(Settings):
    """The battery, and the converter between it and the main rail."""

    cell: str = Field(
        "lipo",
        description="The type of battery cell. Give a name from `eegtwin parts cell`, or a part "
        "file.",
    )
    capacity_mah: float | None = Field(
        None,
        gt=0,
        le=1e12,
        examples=[250.0],
        description="The battery's capacity, in mAh. Default: the capacity of the part named in "
        "cell.",
    )
    converter: str = Field(
        "buck",
        description="The converter that makes the main rail. Give a name from `eegtwin parts "
        "converter`, or a part file.",
    )
    temperature_c: float = Field(
        20.0,
        ge=-60,
        le=100,
        description="The battery's temperature, in °C. A cold cell has less capacity and more "
        "internal resistance.",
    )


class RailSettings(Settings):
    """A supply rail, and the converter that makes it.

    Add one [rails.NAME] table for each rail. The rail called main always exists, and feeds the
    radio chip and the memory.
    """

    voltage_v: float | None = Field(
        None,
        ge=-100,
        le=100,
        examples=[5.0],
        description="The converter's output voltage, in V. It may be negative. Leave it out for "
        "`direct` and for a charge pump, which follow their input. For the main rail, this is "
        "another name for radio.supply_v.",
    )
    converter: str | None = Field(
        None,
        examples=["boost"],
        description="The converter that makes this rail. For the main rail, this is another name "
        "for battery.converter. Give a name from `eegtwin parts converter`, or a part file.",
    )
    source: str = Field(
        BATTERY, description="What feeds the converter: battery, or the name of another rail."
    )
    efficiency: float | None = Field(
        None,
        ge=0.01,
        le=1,
        examples=[0.9],
        description="The converter's efficiency at every load, as a fraction of 1. Default: the "
        "figures of the converter's part.",
    )
    quiescent_ua: float | None = Field(
        None,
        ge=0,
        le=1e6,
        examples=[1.0],
        description="The converter's quiescent current, in µA. Default: the figure of the "
        "converter's part.",
    )
    off_in_standby: bool = Field(
        False,
        description="Whether this rail, and everything that it feeds, is switched off between "
        "recordings. It needs [usage].",
    )


class LoadSettings(Settings):
    """Anything else on the board that draws current, such as a sensor or an LED.

    Add one [loads.NAME] table for each load, with a `part` or a `current_ma`.
    """

    part: str | None = Field(
        None,
        examples=["bmi270"],
        description="The part that supplies this load's currents. Give a name from `eegtwin parts "
        "load`, or a part file.",
    )
    current_ma: float | None = Field(
        None,
        ge=0,
        le=1e5,
        examples=[0.7],
        description="The current while the load is on, in mA. Default: the figure of its part.",
    )
    rail: str = Field(
        MAIN, description="The rail that feeds the load: main, battery, or a [rails.NAME] table."
    )
    on_ms: float | None = Field(
        None,
        ge=0,
        examples=[50.0],
        description="For a pulsed load: how long it is on in each period_ms, in ms. Default: "
        "always on.",
    )
    period_ms: float | None = Field(
        None,
        ge=0.01,
        le=1e3 * _YEAR_S,
        examples=[1000.0],
        description="For a pulsed load: the time from the start of one pulse to the start of the "
        "next, in ms. Set on_ms too.",
    )
    standby_ua: float | None = Field(
        None,
        ge=0,
        le=1e8,
        examples=[3.5],
        description="The current while the load is off, and between recordings, in µA. Default: "
        "the figure of its part, or 0.",
    )
    bytes_per_s: float = Field(
        0.0,
        ge=0,
        le=1e7,
        description="The data that this load produces, in bytes a second. It is sent with the EEG "
        "frames, so it costs radio energy and buffer space.",
    )


class UsageSettings(Settings):
    """For a board that records for only part of the time, such as three hours a day.

    Set both active_s and period_s. Without them, the board records all the time.
    """

    active_s: float | None = Field(
        None,
        ge=1e-3,
        examples=[10800.0],
        description="How long each recording lasts, in seconds. 10800 is three hours.",
    )
    period_s: float | None = Field(
        None,
        gt=0,
        le=_YEAR_S,
        examples=[86400.0],
        description="The time from the start of one recording to the start of the next, in "
        "seconds. 86400 is one day.",
    )
    standby: Literal["off", "advertising", "connected"] = Field(
        "off",
        description="What the radio chip does between recordings. With `off` it is switched off. "
        "With `advertising` it sleeps, and advertises every radio.slow_advertising_ms. With "
        "`connected` it sleeps, and keeps an idle connection.",
    )
    startup_s: float = Field(
        0.3,
        ge=0,
        le=3600,
        description="How long the front end and the loads are on before each recording starts, in "
        "seconds.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = "usage.active_s", "usage.period_s"
        if (self.active_s is None) != (self.period_s is None):
            missing_first = keys[::-1] if self.active_s else keys
            raise SettingError(
                "usage.active_s and usage.period_s go together; set both, or neither",
                *missing_first,
            )
        if self.active_s and self.period_s and self.active_s > self.period_s:
            raise SettingError(
                f"usage.active_s = {self.active_s:g} is longer than usage.period_s = "
                f"{self.period_s:g}. The period is the time from the start of one recording to "
                "the start of the next; lower active_s or raise period_s",
                *keys,
            )
        return self

    @property
    def active_fraction(self) -> float:
        """The share of calendar time in which the board records."""
        return self.active_s / self.period_s if self.active_s and self.period_s else 1.0

    def recorded_s(self, calendar_s: float) -> float:
        """Return how much of `calendar_s` is spent recording, if it starts with a recording."""
        if not (self.active_s and self.period_s):
            return calendar_s
        periods, rest_s = divmod(calendar_s, self.period_s)
        return periods * self.active_s + min(rest_s, self.active_s)
