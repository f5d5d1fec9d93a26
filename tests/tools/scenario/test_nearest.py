"""A suggestion is given for a name that is near, and a list for one that is not."""

import pytest

from eegtwin.tools import load_scenario
from eegtwin.tools.commands.sweep.grid import _check_key
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.nearest import nearest
from tests.support import design_of

HELPED = {
    # typos
    "radio.intervl_ms": "radio.interval_ms",
    "radio.mut": "radio.mtu",
    "radio.MTU": "radio.mtu",
    "raido.phy": "radio.phy",
    "sample.rate_hz": "sampler.rate_hz",
    "batery.capacty_mah": "battery.capacity_mah",
    "sampler.channel": "sampler.channels",
    "link-aware.enabled": "link_aware.enabled",
    "load.imu.current_ma": "loads.imu.current_ma",
    "loads.imu.curent_ma": "current_ma",
    "sead": "seed",
    # units
    "radio.interval": "radio.interval_ms",
    "radio.interval_s": "radio.interval_ms",
    "battery.capacity": "battery.capacity_mah",
    "sampler.rate": "sampler.rate_hz",
    "duration": "duration_s",
    "duration_h": "duration_s",
    "buffer.size_kb": "buffer.size_kib",
    # more or fewer words
    "radio.latency": "radio.peripheral_latency",
    "radio.connection_interval_ms": "radio.interval_ms",
    "sampler.sample_rate": "sampler.rate_hz",
    "battery.temp": "battery.temperature_c",
    "require.battery_life_h": "require.min_battery_life_h",
    # the wrong table
    "mtu": "radio.mtu",
    "ble.mtu": "radio.mtu",
    "ble.interval": "radio.interval_ms",
    "radio.capacity_mah": "battery.capacity_mah",
    "radio.seed": "seed",
    "radio.channels": "sampler.channels",
    "adc.rate_hz": "sampler.rate_hz",
    "led.current_ma": "loads.led.current_ma",
    "analog.voltage": "rails.analog.voltage_v",
}
NOT_NEAR = {
    "led.duty": "goes in [loads.NAME]",
    "wifi.password": "the tables are [recording], ",
    "radio.antenna": "[radio] takes kind, chip, ",
    "battery.kind": "[battery] takes cell, ",
    "battery.weight_g": "[battery] takes cell, ",
    "require.max_cost_eur": "[require] takes ",
    "require.max_jitter_ms": "[require] takes ",
    "loads.led.duty": "its table takes part, current_ma, ",
    "colour": "the keys are format, seed, ",
}


def message_of(call, *arguments):
    with pytest.raises(InputError) as raised:
        call(*arguments)
    return str(raised.value)


@pytest.mark.parametrize(("typed", "meant"), HELPED.items())
def test_a_near_key_is_suggested(typed, meant):
    message = message_of(load_scenario, None, {typed: 1})
    assert meant in message.partition("the nearest")[2].partition(" is ")[2].split(" or ")


@pytest.mark.parametrize(("typed", "way_out"), NOT_NEAR.items())
def test_a_key_with_none_near_gets_a_list(typed, way_out):
    message = message_of(load_scenario, None, {typed: 1})
    assert "nearest" not in message
    assert way_out in message


def test_vary_gives_the_same_advice():
    assert message_of(_check_key, "radio.interval").endswith("is radio.interval_ms")
    assert "[loads.NAME]" in message_of(_check_key, "led.duty")


def test_every_key_is_found_with_a_letter_left_out_or_two_swapped():
    for key in Scenario.dotted_keys():
        table, _, name = key.rpartition(".")
        names = (Scenario.model_fields[table].annotation if table else Scenario).model_fields
        assert nearest(name[0] + name[2] + name[1] + name[3:], names) == name
        assert len(name) < 4 or nearest(name[0] + name[2:], names) == name


@pytest.mark.parametrize(
    ("key", "value", "ending"),
    [
        ("radio.chip", "nrf52", "the nearest is nrf52"),
        ("sampler.front_end", "ADS-1299", "the nearest is ads1299"),
        ("radio.chip", "atmega328", "library. Use one of cc2340r5"),
        ("battery.cell", "aa", "library. Use one of cr2032, lipo"),
        ("applications", "depresion", "the nearest is depression"),
        ("applications", "sleep", "use one of mci, depression"),
        ("decimation.rates.01", 0.5, "the nearest is O1"),
        ("decimation.rates.Cz", 0.5, "use one of AF3, F7"),
    ],
)
def test_other_names_are_suggested_only_if_near(key, value, ending):
    assert ending in message_of(design_of, {key: value})
