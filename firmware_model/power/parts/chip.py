"""Convert a chip's currents to power on a given supply, and fit them to a measurement.

With the chip's DC/DC converter, the power stays the same when the supply voltage changes. With its
linear regulator (LDO), the current stays the same.
"""

import math
import typing
from collections.abc import Callable

import numpy as np

from eegtwin.firmware_model.power.parts.kinds import TX_LEVEL
from eegtwin.firmware_model.power.parts.part import Figure, Part
from eegtwin.radio.link import RadioChip
from eegtwin.radio.settings import Phy, RadioSettings
from eegtwin.traces.base.errors import SettingError
from eegtwin.traces.base.units import US_NS

_QUOTED_AT_V = 3.0  # the supply at which part files give their currents


def holds_current(chip: Part, radio: RadioSettings) -> bool:
    """Return whether the chip's current stays the same at any supply, and not its power."""
    return radio.regulator == "ldo" or not chip.get("has_dcdc", 1)


def radio_chip(chip: Part, radio: RadioSettings) -> RadioChip:
    """Return the chip's power and timing with these radio settings.

    Raise `SettingError` if the chip does not have the PHY or the TX power.
    """
    sensitivity_dbm = {
        phy: chip[name]
        for phy in typing.get_args(Phy)
        if (name := f"sensitivity_{phy.lower().replace('-', '_')}_dbm") in chip.figures
    }
    if radio.phy not in sensitivity_dbm:
        raise SettingError(
            f"the {chip.name} has no {radio.phy} PHY; set radio.phy to 1M or 2M",
            "radio.phy",
            "radio.chip",
            "radio.central",
        )

    def watts(current_ma: float, reference: str) -> float:
        """Return the power. With the LDO, scale the current by `ldo_<reference> / <reference>`."""
        if not holds_current(chip, radio):
            return current_ma * 1e-3 * _QUOTED_AT_V
        ratio = chip[f"ldo_{reference}"] / chip[reference] if chip.get("has_dcdc", 1) else 1
        return current_ma * 1e-3 * ratio * radio.supply_v

    return RadioChip(
        transmit_w=watts(_transmit_ma(chip, radio.tx_power_dbm), "tx_0_dbm_ma"),
        receive_1m_w=watts(chip["rx_1m_ma"], "rx_1m_ma"),
        receive_2m_w=watts(chip["rx_2m_ma"], "rx_1m_ma"),
        turnaround_w=watts(chip["turnaround_ma"], "rx_1m_ma"),
        overhead_w=watts(chip["overhead_ma"], "cpu_ma"),
        cpu_w=watts(chip["cpu_ma"], "cpu_ma"),
        wake_ns=round(chip["wake_us"] * US_NS),
        ramp_ns=round(chip["ramp_us"] * US_NS),
        wind_down_ns=round(chip["wind_down_us"] * US_NS),
        stack_ns_per_packet=round(chip["stack_cycles_per_packet"] / chip["clock_mhz"] * US_NS),
        guard_ns=round(chip["guard_us"] * US_NS),
        sensitivity_dbm=sensitivity_dbm,
    )


def _transmit_ma(chip: Part, power_dbm: float) -> float:
    """Interpolate the transmit current between the TX powers that the part file gives."""
    levels = sorted(
        (int(match[1]), chip[name]) for name in chip.figures if (match := TX_LEVEL.fullmatch(name))
    )
    levels_dbm, currents_ma = zip(*levels, strict=True)
    if not levels_dbm[0] <= power_dbm <= levels_dbm[-1]:
        known = " to ".join(map(str, sorted({levels_dbm[0], levels_dbm[-1]})))
        needed_dbm = math.ceil(power_dbm) if power_dbm > levels_dbm[-1] else math.floor(power_dbm)
        raise SettingError(
            f"radio.tx_power_dbm = {power_dbm:g} is outside the range of the {chip.name}; "
            f"use {known} dBm. If the chip supports that power, give its current in a part file "
            f"as the figure tx_{needed_dbm:g}_dbm_ma.",
            "radio.tx_power_dbm",
            "radio.chip",
        )
    return float(np.interp(power_dbm, levels_dbm, currents_ma))


def fit_event_charge(
    chip: Part, model: Callable[[Part], float], target: float, source: str
) -> Part:
    """Return a copy of `chip`, adjusted so that `model` gives `target` as the cost of an event.

    BLE stacks differ mostly in what they do around the packets, so `overhead_ma` takes up the
    difference. If the packets alone cost too much, it is set to 0 and the packets' currents are
    scaled down. `source` is recorded as the source of each changed figure.
    """

    def with_overhead(current_ma: float) -> Part:
        value = round(current_ma, 5)
        return chip.with_figures(overhead_ma=Figure(value=value, grade="fitted", source=source))

    packets_only = model(with_overhead(0))
    per_ma = model(with_overhead(1)) - packets_only
    if target >= packets_only and per_ma > 0:
        return with_overhead((target - packets_only) / per_ma)
    chip, factor = with_overhead(0), target / packets_only
    radio = ("rx_1m_ma", "rx_2m_ma", "turnaround_ma", "overhead_ma", "stack_cycles_per_packet")
    names = [name for name in chip.figures if TX_LEVEL.fullmatch(name) or name in radio]
    scaled = {
        name: Figure(value=float(f"{chip[name] * factor:.5g}"), grade="fitted", source=source)
        for name in (*names, "ldo_tx_0_dbm_ma", "ldo_rx_1m_ma")
    }
    return chip.with_figures(**scaled)
