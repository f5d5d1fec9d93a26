"""The energy ledger and the battery behind it."""

import math
from dataclasses import dataclass

from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.traces.base.units import HOUR_S
from eegtwin.traces.meter import Meter, Phase


@dataclass(frozen=True, slots=True, kw_only=True)
class Parts:
    chip: Part
    front_end: Part
    cycles: Part
    classifier: Part
    memory: Part
    cell: Part
    converter: Part


class Ledger:
    """Steady loads follow from the time. Kernels book all else on `meter`."""

    def __init__(
        self,
        parts: Parts,
        *,
        supply_v: float,
        active_channels: int,
        buffer_kib: float,
        has_knob: bool,
        meter: Meter,
    ) -> None:
        self._front_end, memory, cell = parts.front_end, parts.memory, parts.cell
        self.meter = meter
        self.memories = math.ceil(buffer_kib / memory["capacity_kib"])
        self.battery_v = cell["nominal_v"]
        charge_c = cell["capacity_mah"] * 1e-3 * HOUR_S * cell["usable_fraction"]
        self.battery_j = charge_c * self.battery_v
        self.efficiency = parts.converter["efficiency"]
        if parts.converter["linear"]:
            self.efficiency *= min(supply_v / self.battery_v, 1)
        self._quiescent_w = parts.converter["quiescent_ua"] * 1e-6 * self.battery_v
        self._front_end_w = self.front_end_w(active_channels)
        self.earlier_j = 0.0  # that the front end drew beyond its present power
        self.changes: list[tuple[float, float]] = []  # when `steady_w` fell, and by how much
        self._standby_w = self.memories * memory["standby_ua"] * 1e-6 * supply_v
        self._sleep_w = parts.chip["sleep_ua"] * 1e-6 * supply_v
        leakage = parts.classifier.figures.get("leakage_nw")
        self._leakage_w = leakage.value * 1e-9 if has_knob and leakage else 0.0

    def front_end_w(self, channels: int) -> float:
        part = self._front_end
        front_ends = math.ceil(channels / part["channels"])
        return 1e-3 * (front_ends * part["fixed_mw"] + channels * part["per_channel_mw"])

    def switch_channels(self, channels: int, elapsed_s: float) -> None:
        """Have this many channels on from now."""
        fall_w = self._front_end_w - self.front_end_w(channels)
        self._front_end_w = self.front_end_w(channels)
        self.earlier_j += fall_w * elapsed_s
        self.changes.append((elapsed_s, fall_w / self.efficiency))

    @property
    def steady_w(self) -> float:
        """What the battery gives between bursts."""
        loads_w = self._front_end_w + self._standby_w + self._sleep_w + self._leakage_w
        return loads_w / self.efficiency + self._quiescent_w

    def parts_j(self, elapsed_s: float) -> dict[str, float]:
        loads_j = {
            "front_end": self._front_end_w * elapsed_s + self.earlier_j,
            "cpu": float(self.meter.spent_j[Phase.PROCESSING]) + self._leakage_w * elapsed_s,
            "memory": float(self.meter.spent_j[Phase.STORAGE]) + self._standby_w * elapsed_s,
            "radio": self.meter.radio_j,
            "sleep": self._sleep_w * elapsed_s,
        }
        loss_j = sum(loads_j.values()) * (1 / self.efficiency - 1) + self._quiescent_w * elapsed_s
        return loads_j | {"regulator": loss_j}
