"""The link layer against the specification's figures and closed forms."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.radio.ble.hopping import select_channel
from eegtwin.radio.ble.parameters import check_connection, negotiate
from eegtwin.radio.ble.timing import air_time_ns
from eegtwin.radio.settings import RadioSettings
from eegtwin.tools import Traffic, link, load_scenario, run
from eegtwin.traces import InputError
from tests.support import write_trace

IDLE, SATURATED = Traffic(bytes_per_event=0), Traffic(saturate=True)
AIR_US = {
    "1M": (80, 296, 328, 2088, 2120),
    "2M": (44, 152, 168, 1048, 1064),
    "coded-s2": (462, 894, 958, 4478, 4542),
    "coded-s8": (720, 2448, 2704, 16784, 17040),
}


def calculate(traffic, channel=None, **radio):
    return link(load_scenario(None, {"radio": radio, "channel": channel or {}}), traffic)


@pytest.mark.parametrize("phy", AIR_US)
def test_air_times(phy):
    packets = [(0, True), (27, False), (27, True), (251, False), (251, True)]
    assert tuple(air_time_ns(phy, n, encrypted=mic) / 1000 for n, mic in packets) == AIR_US[phy]


def test_channel_selection_gives_the_specifications_sample_data():
    every, nine = np.arange(37), np.array([9, 10, 21, 22, 23, 33, 34, 35, 36])
    assert [select_channel(0x8E89BED6, counter, every) for counter in range(4)] == [25, 20, 6, 21]
    assert [select_channel(0x8E89BED6, counter, nine) for counter in (6, 7, 8)] == [23, 9, 34]


@pytest.mark.parametrize(
    ("phy", "interval_ms", "mtu", "dle_bytes"),
    list(itertools.product(AIR_US, [40, 101.25], [23, 185, 498, 517], [27, 251])),
)
def test_throughput_follows_from_the_timing_rules(phy, interval_ms, mtu, dle_bytes):
    def air_us(payload):
        return air_time_ns(phy, payload, encrypted=True) / 1000

    value = min(mtu - 3, 512)
    fragments = [min(dle_bytes, value + 7 - at) for at in range(0, value + 7, dle_bytes)]
    latest_start_us = 1000 * interval_ms - 800 - 2 * (air_us(fragments[0]) + 150)
    queue, packets = itertools.cycle(fragments), 0
    for _ in range(600):
        time_us = 0
        while time_us <= latest_start_us:
            time_us += air_us(0) + air_us(next(queue)) + 300
            packets += 1
    result = calculate(SATURATED, phy=phy, interval_ms=interval_ms, mtu=mtu, dle_bytes=dle_bytes)
    expected_kbps = packets / len(fragments) * value * 8 / (600 * interval_ms)
    assert result.throughput_kbps == pytest.approx(expected_kbps, rel=0.005)


def test_an_event_length_caps_the_packets():
    result = calculate(SATURATED, phy="1M", mtu=23, event_length_ms=2.5)
    assert result.packets_per_event == 3  # a fourth would start at 2,124 µs and might take 956


def test_a_coded_packet_shrinks_to_fit_the_interval():
    result = calculate(SATURATED, phy="coded-s8", interval_ms=7.5)
    assert result.events_per_s == pytest.approx(1000 / 7.5)
    assert 0 < result.throughput_kbps < 125 / 2


def test_an_event_is_the_sum_of_its_phases():
    result = calculate(Traffic(bytes_per_event=20, downlink_bytes=10), phy="1M", interval_ms=100)
    phases = result.charge_by_phase_uc
    assert phases["transmit"] == pytest.approx(6.4 * 0.328)
    assert phases["receive"] == pytest.approx(6.26 * (0.007 + 0.032 + 0.080 + 0.008 * 21), rel=1e-5)
    assert result.mean_current_ua == pytest.approx(10 * sum(phases.values()) + 3.16)
    assert result.throughput_kbps == pytest.approx(1.6)


@pytest.mark.parametrize(("interval_ms", "latency"), [(50, 0), (1000, 0), (100, 9)])
def test_widening_costs_the_clocks_drift_times_the_receive_current(interval_ms, latency):
    radio = {"phy": "1M", "interval_ms": interval_ms, "peripheral_latency": latency}
    good, bad = (calculate(IDLE, central_clock_ppm=ppm, **radio) for ppm in (20, 250))
    assert bad.mean_current_ua - good.mean_current_ua == pytest.approx(230e-6 * 6260, rel=0.01)


def test_latency_skips_events_only_while_idle():
    assert calculate(IDLE, peripheral_latency=4).events_per_s == pytest.approx(4)
    assert calculate(Traffic(bytes_per_event=1), peripheral_latency=4).events_per_s == 20


def test_dcdc_holds_power_and_the_ldo_holds_current():
    def charge_uc(regulator, supply_v):
        return calculate(IDLE, regulator=regulator, supply_v=supply_v).charge_per_event_uc

    assert 1.8 * charge_uc("dcdc", 1.8) == pytest.approx(3 * charge_uc("dcdc", 3))
    assert charge_uc("ldo", 1.8) == pytest.approx(charge_uc("ldo", 3))


@pytest.mark.slow
def test_retries_follow_the_chance_of_failure(tmp_path):
    path = write_trace(tmp_path / "t.csv", (1, 1, 0.3))
    result = run(load_scenario(None, {"channel.trace": path, "codec.kind": "raw"}))
    assert result.samples.lost == 0
    assert result.link.packets == pytest.approx(300 * 13 / 0.7, rel=0.03)


def test_an_outage_costs_the_timeout_and_the_way_back(tmp_path):
    path = write_trace(
        tmp_path / "t.csv", (10, 1, 0), (3, 0, 1), (10, 1, 0), (20, 0, 1), (99, 1, 0)
    )
    result = run(load_scenario(None, {"channel.trace": path, "duration_s": 100}))
    assert result.link.drops == 1  # the first outage is shorter than the timeout
    down_s = 100 * (1 - result.link.connected_fraction)
    assert down_s == pytest.approx(20 - 4 + 16 * 0.03, abs=0.08)
    assert result.samples.delivered == result.samples.acquired


def test_wifi_hits_only_the_channels_under_it_and_a_map_avoids_it():
    wifi, small = {"wifi_channels": [6], "wifi_busy_fraction": 1}, Traffic(bytes_per_event=1)
    under = list(range(11, 21))  # 2428 to 2446 MHz
    clear = [channel for channel in range(37) if channel not in under]
    assert calculate(small, wifi, channel_map=clear).failed_packets_percent == 0
    assert calculate(small, wifi, channel_map=under).throughput_kbps == 0
    share = calculate(SATURATED, wifi).throughput_kbps / calculate(SATURATED).throughput_kbps
    assert share == pytest.approx(27 / 37, rel=0.05)


def test_a_busier_or_longer_exposure_to_wifi_fails_more():
    wifi, on_one = {"wifi_channels": [1], "wifi_busy_fraction": 0.2}, {"channel_map": [3, 4]}
    exchange_ms = 0.044 + 0.150 + 0.044 + 0.004 * 255
    expected = 100 * (1 - 0.8 * math.exp(-exchange_ms / 4))  # idle for 4 ms between bursts
    result = calculate(SATURATED, wifi, **on_one)
    assert result.failed_packets_percent == pytest.approx(expected, rel=0.03)


def test_at_its_sensitivity_a_receiver_gets_one_bit_in_a_thousand_wrong():
    edge = {"path_loss_db": 95, "fading_db": 0}
    result = calculate(SATURATED, edge, phy="1M", mtu=23, encrypted=False)
    assert result.failed_packets_percent == pytest.approx(100 * (1 - 0.999 ** (8 * 36)), rel=0.03)


def test_power_and_coding_buy_range():
    far, load = {"path_loss_db": 92}, Traffic(bytes_per_event=50)
    weak, loud, coded = (
        calculate(load, far, **radio) for radio in ({}, {"tx_power_dbm": 8}, {"phy": "coded-s8"})
    )
    assert weak.failed_packets_percent > 5 * loud.failed_packets_percent
    assert loud.failed_packets_percent > coded.failed_packets_percent


@pytest.mark.parametrize(
    ("radio", "rule"),
    [
        ({"interval_ms": 5}, "7.5 to 4000"),
        ({"interval_ms": 8}, "steps of 1.25. The nearest is 7.5"),
        ({"interval_ms": 4001.25}, "7.5 to 4000"),
        ({"mtu": 22}, "23 to 517"),
        ({"dle_bytes": 252}, "27 to 251"),
        ({"peripheral_latency": 500}, "0 to 499"),
        ({"supervision_timeout_ms": 105}, "steps of 10"),
        ({"supervision_timeout_ms": 200, "peripheral_latency": 1}, "more than 2 ×"),
        ({"interval_ms": 4000, "peripheral_latency": 3}, "more than 2 ×"),
        ({"channel_map": [5, 5]}, "at least two"),
        ({"channel_map": [5, 37]}, "0 to 36"),
        ({"slow_advertising_ms": 19}, "20 to 10240"),
        ({"chip": "nrf52832", "phy": "coded-s2"}, "no coded-s2"),
        ({"chip": "nrf52832", "tx_power_dbm": 8}, "-40 to 4"),
        ({"supply_v": 1.2}, "1.7 to"),
    ],
)
def test_forbidden_parameters_are_refused_with_the_rule(radio, rule):
    with pytest.raises(InputError, match=rule):
        calculate(IDLE, **radio)


def test_advertising_has_its_own_rules_and_its_random_delay():
    result = calculate(Traffic(advertise_bytes=0), interval_ms=20.625)
    assert result.events_per_s == pytest.approx(1000 / 25.625, rel=0.01)
    assert calculate(Traffic(advertise_bytes=31), interval_ms=10_240).throughput_kbps == 0
    with pytest.raises(InputError, match="advertising interval"):
        calculate(Traffic(advertise_bytes=0), interval_ms=7.5)


@given(
    st.sampled_from(["ios", "ios-10", "android", "android-high", "android-low-power", "bluez"]),
    st.integers(6, 3200),
    st.integers(0, 499),
)
def test_what_a_central_grants_obeys_it_and_the_specification(central, steps, latency):
    latency = min(latency, int(15_999 // (1.25 * steps)) - 1)
    asked = RadioSettings(central=central, interval_ms=1.25 * steps, peripheral_latency=latency)
    granted, notes = negotiate(asked)
    check_connection(granted)
    assert notes or granted.interval_ms == asked.interval_ms
    if central == "ios":
        silence_ms = granted.interval_ms * (1 + granted.peripheral_latency)
        assert granted.interval_ms % 15 == 0
        assert granted.peripheral_latency <= 30
        assert max(3 * silence_ms + 1, 6000) <= granted.supervision_timeout_ms <= 18_000


def test_bluez_gives_up_on_a_link_that_others_keep(tmp_path):
    chosen = {
        "channel.trace": write_trace(tmp_path / "t.csv", (9, 1, 0), (1, 0, 1)),
        "duration_s": 25,
    }
    drops = [
        run(load_scenario(None, chosen | {"radio.central": c})).link.drops for c in ("bluez", "ios")
    ]
    assert drops == [2, 0]


@pytest.mark.parametrize(
    ("radio", "packets"),
    [
        ({"central": "ios"}, 3),
        ({"central": "macos"}, 4),
        ({"central": "macos", "interval_ms": 50}, 4),
        ({"central": "ios", "max_packets_per_event": 6}, 6),
        ({"max_packets_per_event": 1}, 1),
    ],
)
def test_a_central_limits_the_packets_in_an_event(radio, packets):
    radio = {"interval_ms": 15} | radio
    expected_kbps = packets * 244 * 8 / radio["interval_ms"]
    assert calculate(SATURATED, **radio).throughput_kbps == pytest.approx(expected_kbps, rel=1e-3)


@pytest.mark.parametrize(("missed", "exchanges"), [(1, 1 / 0.5), (0, 1.5 / 0.25)])
def test_a_missed_packet_closes_the_event_and_one_crc_error_does_not(tmp_path, missed, exchanges):
    """With half lost, the first failure takes 2 tries on average, and two in a row take 6."""
    settings = {"duration_s": 200, "sampler.rate_hz": 2000, "codec.kind": "raw"}
    settings |= {"radio.mtu": 23, "radio.dle_bytes": 27, "channel.missed_fraction": missed}
    settings["channel.trace"] = write_trace(tmp_path / "t.csv", (300, 1, 0.5))
    assert run(load_scenario(None, settings)).link.packets / 4000 == pytest.approx(
        exchanges, rel=0.04
    )
