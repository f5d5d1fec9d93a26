"""A front end in one of its modes: its currents, its noise and its step."""

import math

import numpy as np

from eegtwin.firmware_model.power.parts.kinds import MODE_PREFIX
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.traces.base.errors import SettingError

# A part's plain figures are those of `hr`. Another mode's have its name in front, if they differ.
MODES = {"hr": "high-resolution", "lp": "low-power", "vlp": "very-low-power"}
_USUAL_SUPPLY_V = 3.0  # for a part that does not give its own


class FrontEnd:
    """The front-end chips of a board, as `settings` configure them.

    Raise InputError for a mode or a gain that the part does not have.
    """

    def __init__(self, part: Part, settings: SamplerSettings) -> None:
        self.part, self._settings = part, settings
        self.mode = self._choose_mode()
        self._noise = part.tables.get(f"{self.mode}_noise_uv") or part.tables.get("noise_uv")
        self.gains = gains = self._noise.columns if self._noise else ()
        if settings.gain and gains and settings.gain not in gains:
            raise SettingError(
                f"sampler.gain = {settings.gain:g} is not a gain of the {part.name}; "
                f"use one of {', '.join(f'{gain:g}' for gain in gains)}",
                "sampler.gain",
                "sampler.front_end",
                "sampler.mode",
            )
        if settings.gain and not (settings.step_uv or self.figure("reference_v")):
            raise SettingError(
                "sampler.gain cannot set the ADC's step (µV per count), because the part "
                f"{part.name} has no reference_v; add that figure to the part file, or set "
                "sampler.step_uv",
                "sampler.gain",
                "sampler.front_end",
                "sampler.step_uv",
                "packet.format",
                "bci.model",
            )
        self.gain = settings.gain or max(gains, default=None)
        self.supply_v = self.figure("supply_v", _USUAL_SUPPLY_V)

    def figure(self, name: str, default: float = 0.0, mode: str | None = None) -> float:
        """Return a figure in the mode in use, or in `mode`."""
        return self.part.get(f"{mode or self.mode}_{name}", self.part.get(name, default))

    def _choose_mode(self) -> str:
        """Return the mode that is set, or else the first that runs slowly enough."""
        prefixes = map(MODE_PREFIX.match, (*self.part.figures, *self.part.tables))
        found = {"hr", *(prefix[1] for prefix in prefixes if prefix)}
        modes = [mode for mode in MODES if mode in found]
        if typed := self._settings.mode:
            wanted = typed.casefold().replace("_", "-").replace(" ", "-")
            if chosen := [mode for mode in modes if wanted in (mode, MODES[mode])]:
                return chosen[0]
            raise SettingError(
                f"sampler.mode = {typed!r} is not a mode of the {self.part.name}; use "
                + " or ".join(f"{mode} ({MODES[mode]})" for mode in modes),
                "sampler.mode",
                "sampler.front_end",
            )
        rate_hz = self._settings.rate_hz
        slow_enough = (mode for mode in modes if self.figure("lowest_rate_hz", 0, mode) <= rate_hz)
        return next(slow_enough, modes[-1])

    def chips(self, channels: int) -> int:
        """Return the number of chips that this many EEG channels need."""
        return math.ceil(channels / self.figure("channels"))

    def power_w(self, channels: int) -> float:
        """Return the power with this many EEG channels on, at the data sheet's supplies."""
        channel_mw = self.figure("per_channel_mw")
        channel_mw += 1e-6 * self.figure("per_ksps_uw") * self._settings.rate_hz
        return 1e-3 * (self.chips(channels) * self.figure("fixed_mw") + channels * channel_mw)

    def analog_a(self, power_w: float, supply_v: float) -> float:
        """Return the analog current at `supply_v`, given the data sheet's total power."""
        quoted_v = self.figure("supply_v", supply_v)
        growth = max(1 + self.figure("current_rise_per_v") * (supply_v - quoted_v), 0)
        return power_w * (1 - self.figure("digital_fraction")) / quoted_v * growth

    def digital_a(self, power_w: float, supply_v: float) -> float:
        """Return the digital current at `supply_v`. As in all CMOS, it grows with the voltage."""
        quoted_v = self.figure("digital_supply_v", supply_v)
        return power_w * self.figure("digital_fraction") * supply_v / quoted_v**2

    @property
    def noise_row(self) -> tuple[float, float] | None:
        """The nearest rate in the noise table, in Hz, and its noise. None if no table is used."""
        if self._settings.noise_uv is not None or not self._noise:
            return None
        rates_hz, noises_uv = self._noise.curve(self.gain or 0)
        nearest = np.abs(rates_hz - self._settings.rate_hz).argmin()
        return float(rates_hz[nearest]), float(noises_uv[nearest])

    @property
    def noise_uv(self) -> float | None:
        """The RMS noise at the input. None if it is not known."""
        return row[1] if (row := self.noise_row) else self._settings.noise_uv

    @property
    def step_uv(self) -> float | None:
        """The ADC's step: the one that is set, or else the one that a set gain gives."""
        settings = self._settings
        if settings.step_uv or not settings.gain:
            return settings.step_uv
        return 2e6 * self.figure("reference_v") / settings.gain / (1 << settings.bits)
