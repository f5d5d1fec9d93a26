"""The energy ledger: what each load has drawn from the battery."""

import math
from collections import defaultdict
from dataclasses import dataclass

from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.traces.base.units import HOUR_S
from eegtwin.traces.meter import Meter, Phase

# Every result lists these loads, in this order. Any other load comes after them.
_STANDARD_NAMES = "front_end", "cpu", "memory", "radio", "sleep", "regulator"


@dataclass(frozen=True, slots=True, kw_only=True)
class Parts:
    """The parts of one headset. `cycles` holds the firmware's cycle counts."""

    chip: Part
    front_end: Part
    cycles: Part
    classifier: Part
    memory: Part
    cell: Part
    converter: Part


class Ledger:
    """The account of the energy that each load has drawn. A load can have any name.

    Energy is recorded in three ways: as a steady power (`set_load`), as one amount (`charge`), or
    as the short bursts of the CPU, the memory and the radio, which kernels record on `meter`. A
    load's power and energy are those at the converter's output. The converter's own loss is listed
    separately, as `regulator`.
    """

    def __init__(
        self,
        parts: Parts,
        *,
        supply_v: float,
        active_channels: int,
        buffer_kib: float,
        uses_classifier: bool,
        meter: Meter,
    ) -> None:
        self.parts, self.meter, memory, cell = parts, meter, parts.memory, parts.cell
        self.memories = math.ceil(buffer_kib / memory["capacity_kib"])
        self.battery_v = cell["nominal_v"]
        charge_c = cell["capacity_mah"] * 1e-3 * HOUR_S * cell["usable_fraction"]
        self.battery_j = charge_c * self.battery_v
        self.efficiency = parts.converter["efficiency"]
        if parts.converter["linear"]:
            self.efficiency *= min(supply_v / self.battery_v, 1)
        self._quiescent_w = parts.converter["quiescent_ua"] * 1e-6 * self.battery_v
        leakage = parts.classifier.figures.get("leakage_nw")
        self._loads_w = {
            "front_end": self.front_end_w(active_channels),
            "memory": self.memories * memory["standby_ua"] * 1e-6 * supply_v,
            "sleep": parts.chip["sleep_ua"] * 1e-6 * supply_v,
            "cpu": leakage.value * 1e-9 if uses_classifier and leakage else 0.0,
        }
        self._extra_j: defaultdict[str, float] = defaultdict(float)
        self.changes: list[tuple[float, float]] = []  # (time in s, reduction of `steady_w` in W)

    def front_end_w(self, channels: int) -> float:
        """Return the power of the front-end chips that this many EEG channels need."""
        part = self.parts.front_end
        front_ends = math.ceil(channels / part["channels"])
        return 1e-3 * (front_ends * part["fixed_mw"] + channels * part["per_channel_mw"])

    def set_load(self, name: str, power_w: float, elapsed_s: float) -> None:
        """Have the load `name` draw `power_w` from `elapsed_s` on."""
        reduction_w = self._loads_w.get(name, 0.0) - power_w
        self._loads_w[name] = power_w
        self._extra_j[name] += reduction_w * elapsed_s  # the past was at the old power
        self.changes.append((elapsed_s, reduction_w / self.efficiency))

    def charge(self, name: str, energy_j: float) -> None:
        """Add `energy_j` to what the load `name` has drawn."""
        self._extra_j[name] += energy_j

    @property
    def steady_w(self) -> float:
        """The power that the battery gives between bursts."""
        return sum(self._loads_w.values()) / self.efficiency + self._quiescent_w

    @property
    def extra_j(self) -> float:
        """The energy that is not on the meter, and not covered by the steady power × the time.

        It is the amounts given to `charge`, plus a correction for each `set_load`.
        """
        return sum(self._extra_j.values())

    def energy_j(self, elapsed_s: float) -> dict[str, float]:
        """Return each load's energy after `elapsed_s`. The sum is what the battery has given."""
        drawn_j = defaultdict(float, dict.fromkeys(_STANDARD_NAMES, 0.0))
        drawn_j["cpu"] = float(self.meter.spent_j[Phase.PROCESSING])
        drawn_j["memory"] = float(self.meter.spent_j[Phase.STORAGE])
        drawn_j["radio"] = self.meter.radio_j
        for name, power_w in self._loads_w.items():
            drawn_j[name] += power_w * elapsed_s
        for name, extra_j in self._extra_j.items():
            drawn_j[name] += extra_j
        loss_j = sum(drawn_j.values()) * (1 / self.efficiency - 1) + self._quiescent_w * elapsed_s
        drawn_j["regulator"] += loss_j
        return dict(drawn_j)
