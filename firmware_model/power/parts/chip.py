"""From a chip's currents to its power on a given supply.

Behind the DC/DC converter the power holds as the supply changes. Behind the LDO the current does.
"""

import typing

import numpy as np

from eegtwin.firmware_model.power.parts.part import TX_LEVEL, Part
from eegtwin.radio.link import RadioChip
from eegtwin.radio.settings import Phy, RadioSettings
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import US_NS

_QUOTED_AT_V = 3.0


def radio_chip(chip: Part, radio: RadioSettings) -> RadioChip:
    lowest_v, highest_v = chip["lowest_supply_v"], chip["highest_supply_v"]
    if not lowest_v <= radio.supply_v <= highest_v:
        raise InputError(
            f"radio.supply_v = {radio.supply_v:g} is outside the range of the {chip.name}; "
            f"use {lowest_v:g} to {highest_v:g} V"
        )
    sensitivity_dbm = {
        phy: chip[name]
        for phy in typing.get_args(Phy)
        if (name := f"sensitivity_{phy.lower().replace('-', '_')}_dbm") in chip.figures
    }
    if radio.phy not in sensitivity_dbm:
        raise InputError(f"the {chip.name} has no {radio.phy} PHY; set radio.phy to 1M or 2M")

    def watts(current_ma: float, like: str) -> float:
        """With the LDO, a current rises as the figure `like` does."""
        if radio.regulator == "dcdc":
            return current_ma * 1e-3 * _QUOTED_AT_V
        return current_ma * 1e-3 * chip[f"ldo_{like}"] / chip[like] * radio.supply_v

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
    levels = sorted(
        (int(match[1]), chip[name]) for name in chip.figures if (match := TX_LEVEL.fullmatch(name))
    )
    levels_dbm, currents_ma = zip(*levels, strict=True)
    if not levels_dbm[0] <= power_dbm <= levels_dbm[-1]:
        raise InputError(
            f"radio.tx_power_dbm = {power_dbm:g} is outside the range of the {chip.name}; "
            f"use {levels_dbm[0]} to {levels_dbm[-1]} dBm"
        )
    return float(np.interp(power_dbm, levels_dbm, currents_ma))
