"""The link calculator: its answers, its refusals, and its agreement with a run."""

import pytest

from eegtwin.tools import Traffic, link, load_scenario, run
from eegtwin.tools.commands.link.report import link_document
from eegtwin.traces import InputError
from tests.support import eegtwin_json

PLAIN = ["--set", "radio.phy=1M", "--set", "radio.encrypted=false"]


@pytest.mark.slow
def test_link_answers_from_the_command_line():
    flags = "--set", "radio.regulator=ldo", "--set", "radio.interval_ms=40", *PLAIN
    result = eegtwin_json("link", "--bytes-per-event", 20, *flags)
    assert result["throughput_kbps"] == pytest.approx(4)
    assert result["mean_current_ua"] == pytest.approx(215, rel=0.02)
    assert result["charge_per_event_uc"] == pytest.approx(8.43, rel=0.02)


@pytest.mark.parametrize(
    "traffic",
    [
        {"saturate": True, "bytes_per_event": 0},
        {"downlink_bytes": 4},
        {"connectable": False},
        {"bytes_per_event": -1},
        {"advertise_bytes": 32},
    ],
)
def test_modes_that_make_no_sense_are_refused(traffic):
    with pytest.raises(InputError, match="--"):
        Traffic(**traffic)


def test_the_loads_on_main_are_given_beside_the_chips_current():
    led = {"current_ma": 2, "on_ms": 50, "period_ms": 1000, "standby_ua": 10}
    loads = {"led": led, "imu": {"current_ma": 0.7}, "fan": {"current_ma": 9, "rail": "battery"}}
    bare, loaded = (
        link(load_scenario(None, {"loads": one}), Traffic(bytes_per_event=0)) for one in ({}, loads)
    )
    assert loaded.mean_current_ua == bare.mean_current_ua == bare.rail_current_ua
    assert loaded.loads_current_ua == pytest.approx(100 + 9.5 + 700)
    assert loaded.rail_current_ua == pytest.approx(bare.mean_current_ua + 809.5)
    shown = [
        dict(link_document(one).headlines).get("Loads on the main rail") for one in (bare, loaded)
    ]
    assert shown == [None, "810 µA"]


def test_a_load_past_the_links_capacity_is_flagged():
    result = link(load_scenario(), Traffic(bytes_per_event=20_000))
    assert result.throughput_kbps == pytest.approx(1327, rel=0.02)
    assert "cannot carry" in result.warnings[0]
    assert not link(load_scenario(), Traffic(bytes_per_event=8000)).warnings


@pytest.mark.parametrize(
    "chosen",
    [
        {},
        {"codec.kind": "raw", "radio.phy": "1M", "radio.mtu": 23, "radio.interval_ms": 30},
        {"radio.interval_ms": 2000, "radio.chip": "nrf54l15", "radio.regulator": "ldo"},
        {"radio.peripheral_latency": 7, "codec.frame_ms": 330, "decimation.default_rate": 0.3},
    ],
)
def test_link_and_a_long_run_agree_on_the_radios_power(chosen):
    scenario = load_scenario(None, chosen | {"duration_s": 3000})
    simulated_mw = 1e3 * run(scenario).energy_j.parts["radio"] / 3000
    assert link(scenario).radio_power_mw == pytest.approx(simulated_mw, rel=0.01)


def test_bytes_per_event_agree_with_a_run_that_makes_a_frame_for_each_event():
    chosen = {"codec.kind": "raw", "codec.frame_ms": 125, "radio.interval_ms": 125}
    result = run(load_scenario(None, chosen))
    simulated_ua = 1e6 * (result.energy_j.parts["radio"] + result.energy_j.parts["sleep"]) / 300 / 3
    calculated = link(load_scenario(None, chosen), Traffic(bytes_per_event=26 + 16 * 14 * 14 // 8))
    assert calculated.mean_current_ua == pytest.approx(simulated_ua, rel=1e-3)
