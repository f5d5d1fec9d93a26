"""A whole board: its cell, its rails, and what each part draws from them and needs of them."""

import math
from collections.abc import Iterator, Mapping

from eegtwin.firmware_model.power.cell import Cell
from eegtwin.firmware_model.power.front_end import FrontEnd
from eegtwin.firmware_model.power.loads import new_loads
from eegtwin.firmware_model.power.parts.chip import holds_current, radio_chip
from eegtwin.firmware_model.power.parts.part import Part, Parts
from eegtwin.firmware_model.power.rails import Draw, SupplyRange
from eegtwin.firmware_model.power.settings import (
    BATTERY,
    MAIN,
    BatterySettings,
    LoadSettings,
    RailSettings,
    UsageSettings,
)
from eegtwin.firmware_model.power.wiring import (
    ASSUMED_RAIL,
    assumed_rail,
    check_rail_name,
    wire_rails,
)
from eegtwin.firmware_model.settings import BufferSettings, SamplerSettings
from eegtwin.radio.settings import RadioSettings
from eegtwin.traces.base.errors import SettingError


class Board:
    """The hardware that a scenario describes. Raise InputError if it does not fit together.

    `radio` has the settings that the central grants. `rails` are in order, each after its source.
    """

    def __init__(
        self,
        parts: Parts,
        *,
        sampler: SamplerSettings,
        buffer: BufferSettings,
        radio: RadioSettings,
        battery: BatterySettings,
        rails: Mapping[str, RailSettings],
        loads: Mapping[str, LoadSettings],
        usage: UsageSettings,
    ) -> None:
        self.parts, self.radio, self.usage, self._sampler = parts, radio, usage, sampler
        self.chip = radio_chip(parts.chip, radio)
        self.cell = Cell(parts.cell, battery.temperature_c)
        self.front_end = FrontEnd(parts.front_end, sampler)
        self.loads = new_loads(loads, parts.named)
        self.rails = wire_rails(rails, parts, radio.supply_v)
        self.sensor_bytes_per_s = sum(load.bytes_per_s for load in loads.values())
        self.stored_kib = buffer.size_kib  # the size of the buffer, or of the log
        if radio.kind == "none" and buffer.size_kib == BufferSettings().size_kib:
            self.stored_kib = buffer.size_kib if parts.memory["on_chip"] else self._memory_kib
        self.memories = math.ceil(self.stored_kib / self._memory_kib)

        self._digital_rail = sampler.digital_rail or (MAIN if sampler.rail else None)
        self._check_rail_names()
        if not sampler.rail:
            self.rails[ASSUMED_RAIL] = assumed_rail(self.front_end.supply_v, parts)
        self.off_in_standby = {name for name, rail in rails.items() if rail.off_in_standby}
        for rail in self.rails.values():
            self.off_in_standby |= {rail.name} if rail.source in self.off_in_standby else set()
        if MAIN in self.off_in_standby:
            raise SettingError(
                "rails.main.off_in_standby cannot be true: the main rail powers the chip, which "
                "must wake the board. To switch the chip itself off between recordings, set "
                "usage.standby = off",
                f"rails.{MAIN}.off_in_standby",
            )

    @property
    def _memory_kib(self) -> float:
        return self.parts.memory["capacity_kib"]

    def _check_rail_names(self) -> None:
        sampler, rails = self._sampler, self.rails
        named = {f"loads.{load.name}.rail": load.rail for load in self.loads}
        for key in ("rail", "negative_rail", "digital_rail"):
            named |= {f"sampler.{key}": name} if (name := getattr(sampler, key)) else {}
        for key, name in named.items():
            check_rail_name(key, name, rails)
        if sampler.negative_rail and not sampler.rail:
            raise SettingError(
                "sampler.negative_rail needs sampler.rail; set that to the front end's positive "
                "supply rail",
                "sampler.rail",
                "sampler.negative_rail",
            )
        for key, name in named.items():
            must_be_negative = key == "sampler.negative_rail"
            if key.startswith("sampler") and (self.nominal_v(name) < 0) != must_be_negative:
                raise SettingError(
                    f"{key} = {name!r} is at {self.nominal_v(name):g} V, which has the wrong sign "
                    "for that key. For a bipolar supply such as ±2.5 V, name the positive rail "
                    "in sampler.rail and the negative rail in sampler.negative_rail.",
                    key,
                    "rails",
                )

    def nominal_v(self, rail: str) -> float:
        """Return a rail's voltage with its sign, or the cell's nominal voltage."""
        return self.parts.cell["nominal_v"] if rail == BATTERY else self.rails[rail].nominal_v

    def front_end_draws(self, power_w: float) -> list[Draw]:
        """Return what the front end draws when its data sheet gives `power_w` in all.

        With a supply such as ±2.5 V, the analog current flows through both rails.
        """
        front_end, sampler, digital = self.front_end, self._sampler, self._digital_rail
        if not digital:  # both of its supplies are as in the data sheet
            return [Draw("front_end", ASSUMED_RAIL, power_w / front_end.supply_v)]
        analog = [sampler.rail or ASSUMED_RAIL, *filter(None, [sampler.negative_rail])]
        analog_a = front_end.analog_a(power_w, sum(abs(self.nominal_v(rail)) for rail in analog))
        return [
            *(Draw("front_end", rail, analog_a) for rail in analog),
            Draw("front_end", digital, front_end.digital_a(power_w, self.nominal_v(digital))),
        ]

    def burst_draw(self, name: str, power_w: float) -> Draw:
        """Return the draw of the CPU, the radio or the memory, given its power at `supply_v`."""
        is_ideal = name == "radio" and self.radio.kind == "per-bit"
        if name == "memory" or (holds_current(self.parts.chip, self.radio) and not is_ideal):
            return Draw(name, MAIN, current_a=power_w / self.radio.supply_v)
        return Draw(name, MAIN, power_w=power_w)

    def steady_draws(
        self, active_channels: int, *, uses_classifier: bool, uses_feature_circuit: bool = False
    ) -> list[Draw]:
        """Return what is drawn between bursts while the board records. Loads are at their means."""
        circuit = self.parts.classifier
        features_nw = circuit.get("features_leakage_nw") * uses_feature_circuit
        leakage_w = 1e-9 * (circuit.get("leakage_nw") + features_nw) * uses_classifier
        return [
            *self.front_end_draws(self.front_end.power_w(active_channels)),
            Draw("cpu", MAIN, power_w=leakage_w),
            Draw("memory", MAIN, 1e-6 * self.memories * self.parts.memory["standby_ua"]),
            Draw("sleep", MAIN, 1e-6 * self.parts.chip["sleep_ua"]),
            *(Draw(load.name, load.rail, load.mean_a) for load in self.loads),
        ]

    def peak_burst_w(self) -> dict[str, float]:
        """Return the highest power of the CPU, the memory and the radio, at `supply_v`.

        The chip's own RAM is written by the CPU, and the ideal `per-bit` radio has no peak.
        """
        chip, memory = self.chip, self.parts.memory
        receive_w = chip.receive_2m_w if self.radio.phy == "2M" else chip.receive_1m_w
        radio_w = max(chip.transmit_w, receive_w, chip.turnaround_w, chip.overhead_w)
        is_external = self.memories and not memory["on_chip"]
        memory_ma = max(memory["write_ma"], memory["read_ma"]) if is_external else 0
        return {
            "cpu": chip.cpu_w,
            "memory": 1e-3 * memory_ma * self.radio.supply_v,
            "radio": radio_w if self.radio.kind in ("ble", "epoc") else 0,
        }

    def supply_ranges(self) -> Iterator[SupplyRange]:
        """Yield the voltages that the board's parts and its converters need."""
        sampler, front_end = self._sampler, self.front_end
        main_keys = self.voltage_keys(MAIN)
        yield _range_of(self.parts.chip, "supply", MAIN, (*main_keys, "radio.chip"))
        if self.memories:
            yield _range_of(self.parts.memory, "supply", MAIN, (*main_keys, "buffer.memory"))
        if sampler.rail:
            yield SupplyRange(
                part=f"the analog supply of {front_end.part.name}",
                rail=sampler.rail,
                negative_rail=sampler.negative_rail,
                lowest_v=front_end.figure("lowest_supply_v"),
                highest_v=front_end.figure("highest_supply_v", math.inf),
                keys=("sampler.rail",),
            )
        if self._digital_rail:
            keys = "sampler.digital_rail", *self.voltage_keys(self._digital_rail)
            yield _range_of(front_end.part, "digital", self._digital_rail, keys)
        for load in self.loads:
            if load.part:
                keys = f"loads.{load.name}.rail", f"loads.{load.name}.part"
                yield _range_of(load.part, "supply", load.rail, keys)
        for rail in self.rails.values():
            yield _range_of(rail.converter, "input", rail.source, self.converter_keys(rail.name))

    def voltage_keys(self, rail: str) -> tuple[str, ...]:
        """Return the scenario's keys that set a rail's voltage."""
        if rail == BATTERY:
            return ("battery.cell",)
        if not self.rails[rail].regulates:
            return self.converter_keys(rail)
        return f"rails.{rail}.voltage_v", *(["radio.supply_v"] if rail == MAIN else [])

    def converter_keys(self, rail: str) -> tuple[str, ...]:
        """Return the scenario's keys that choose a rail's converter."""
        return f"rails.{rail}.converter", *(["battery.converter"] if rail == MAIN else [])


def _range_of(part: Part, pin: str, rail: str, keys: tuple[str, ...]) -> SupplyRange:
    """Return the range that a part gives as `lowest_PIN_v` and `highest_PIN_v`."""
    what = {"supply": "the", "digital": "the digital supply of", "input": "the input of"}[pin]
    return SupplyRange(
        part=f"{what} {part.name}",
        rail=rail,
        lowest_v=part.get(f"lowest_{pin}_v"),
        highest_v=part.get(f"highest_{pin}_v", math.inf),
        keys=keys,
    )
