"""Whole boards beside an engineer's own sums. Each number is from a data sheet or a scenario."""

from pathlib import Path

import pytest

from eegtwin.tools import load_scenario, run

EXAMPLE = Path(__file__).parents[3] / "examples/whole-board.toml"
LIPO_V = 3.85  # the mean of its discharge curve
LIPO_LEAK_PER_H = 0.025 / (30.44 * 24)  # 2.5 % a month


def lipo_life_h(capacity_mah, current_ma):
    return capacity_mah / (current_ma + capacity_mah * LIPO_LEAK_PER_H)


def ble_ma(
    *, events_per_s, packets_per_s, bytes_per_s, extra_exchanges_per_s, tx, rx, gap, idle, cpu
):
    """The 2M PHY: an empty packet is 44 µs, a byte 4 µs, and headers with the MIC 11 bytes."""
    exchange_nc = 44 * rx + 150 * gap + 44 * tx
    event_nc = 1800 * idle + 140 * gap + 35 * rx + exchange_nc
    packet_nc = 11 * 4 * tx + 2000 / 64 * cpu
    return 1e-6 * (
        events_per_s * event_nc
        + extra_exchanges_per_s * (150 * gap + exchange_nc)
        + packets_per_s * packet_nc
        + bytes_per_s * 4 * tx
    )


def test_an_ads1299_board_worn_three_hours_a_day():
    result = run(load_scenario(EXAMPLE))

    # About 7 bits a sample and the IMU's 600 bytes are ten packets in one event of each second.
    radio_ma = ble_ma(
        events_per_s=20,
        packets_per_s=10,
        bytes_per_s=8 * 250 * 7 / 8 + 600,
        extra_exchanges_per_s=9,
        tx=6.4,
        rx=6.8,
        gap=4.4,
        idle=0.533,
        cpu=3.3,
    )
    cpu_ma = 3.3 * (250 * (300 + 8 * (30 + 244)) + 31100 + 15 * 1750) / 64e6
    imu_ma, led_ma, digital_ma, asleep_ma = 0.685, 1.5 * 50 / 1000, 1.0 * 3 / 3.3, 0.0044
    main_mw = 3 * (radio_ma + cpu_ma + imu_ma + led_ma + digital_ma + asleep_ma)
    recording_ma = (main_mw / 0.90 + 5 * 7.14 / 0.91) / LIPO_V

    # Three advertisements of 296 µs, each with a ramp, a gap and 60 µs of listening, every 422 ms.
    advertising_ma = (1800 * 0.533 + 3 * (290 * 4.4 + 296 * 6.4 + 60 * 6.26)) * 1e-6 / 0.4225
    standby_mw = 3 * (advertising_ma + asleep_ma + 0.0035) / 0.90 + 0.010 / 0.9
    standby_ma = standby_mw / LIPO_V + 0.001 + 0.0013

    mean_ma = recording_ma * 3 / 24 + standby_ma * 21 / 24
    assert result.usage.recording_ma == pytest.approx(recording_ma, rel=0.02)
    assert result.usage.standby_ma == pytest.approx(standby_ma, rel=0.05)
    assert result.mean_current_ma == pytest.approx(mean_ma, rel=0.02)
    assert result.battery_life_days == pytest.approx(lipo_life_h(300, mean_ma) / 24, rel=0.02)
    assert result.active_h == pytest.approx(result.battery_life_days * 3)
    leaked_mah = 300 * LIPO_LEAK_PER_H * result.battery_life_h
    assert result.battery.self_discharge_mah == pytest.approx(leaked_mah, rel=0.02)
    assert result.battery.delivered_mah + result.battery.self_discharge_mah == pytest.approx(300)
    # All at once: the radio receiving, the CPU, the IMU and the LED.
    peak_mw = 3 * (6.8 + 3.3 + 0.685 + 1.5 + digital_ma) / 0.90 + 5 * 7.14 / 0.91
    assert result.peak_current_ma == pytest.approx(peak_mw / LIPO_V, rel=0.02)
    assert not result.problems


def test_a_cyton_whose_cell_gives_the_analog_current_twice():
    result = run(load_scenario("cyton", {"duration_s": 20}))

    # The nRF52832 with no DC/DC converter. Each row is a notification of its own.
    row_bytes = result.link.offered_kbps * 1e3 / 8 / 250
    radio_ma = ble_ma(
        events_per_s=1000 / 7.5,
        packets_per_s=250,
        bytes_per_s=250 * row_bytes,
        extra_exchanges_per_s=250 - 1000 / 7.5,
        tx=12.0,
        rx=11.1,
        gap=7.4,
        idle=1.78,
        cpu=7.1,
    )
    cpu_ma = 7.1 * 250 * (300 + 8 * (30 + 52) + 521 + 15 * row_bytes) / 64e6
    front_end_ma, charge_pump_ma = 2 * 7.14 + 1.0, 0.22
    mean_ma = front_end_ma + charge_pump_ma + 20 + 1.5 + 0.011 + radio_ma + cpu_ma
    assert result.mean_current_ma == pytest.approx(mean_ma, rel=0.02)
    assert result.battery_life_h == pytest.approx(lipo_life_h(500, mean_ma), rel=0.02)
    assert result.rails["avss"].voltage_v == pytest.approx(-2.5)
    assert result.rails["avss"].mean_current_ma == pytest.approx(7.14, rel=1e-3)
    # The pump gives its input, less the drop in its 12 Ω.
    assert result.rails["inverted"].voltage_v == pytest.approx(-(3.3 - 12 * 0.00714), abs=2e-3)


def test_a_patch_on_a_coin_cell():
    result = run(load_scenario("patch", {"codec.kind": "raw", "duration_s": 60}))

    radio_ma = ble_ma(
        events_per_s=4,
        packets_per_s=7,
        bytes_per_s=2 * 250 * 3 + 25,
        extra_exchanges_per_s=6,
        tx=7.1,
        rx=6.9,
        gap=4.6,
        idle=0.928,
        cpu=3.7,
    )
    cpu_ma = 3.7 * (250 * (300 + 2 * (30 + 52)) + 15 * 1525) / 64e6
    # The cell averages 2.86 V under this load. The TPS63900 is 91 % efficient at 0.2 mA.
    cell_v, digital_ma = 2.86, 0.032 * 2.86 / 1.8
    mean_ma = 3 * (radio_ma + cpu_ma + 0.205 / 0.91) / cell_v + digital_ma + 0.0034
    assert mean_ma == pytest.approx(0.38, abs=0.01)
    # Panasonic gives 208 mAh at 0.38 mA. At 92.5 % of that the cell has 2.52 V and 39.5 Ω, and
    # sending while the CPU runs pulls it down to the 1.7 V that the chip needs.
    pulse_a = 3 * (7.1 + 3.7) / 1.7 / 1000
    assert 2.52 - 110 * mean_ma / 1000 - 39.5 * pulse_a == pytest.approx(1.7, abs=0.03)
    capacity_mah = 208 * 0.925
    assert result.mean_current_ma == pytest.approx(mean_ma, rel=0.02)
    assert result.battery_life_h == pytest.approx(capacity_mah / mean_ma, rel=0.02)


def test_a_logger_that_records_for_30_s_in_every_five_minutes():
    settings = {
        "duration_s": 600,
        "sampler": {"front_end": "rhd2216", "channels": 16, "rate_hz": 1000, "bits": 16},
        "sampler.rail": "main",
        "codec.kind": "raw",
        "radio.kind": "none",
        "buffer.memory": "microsd",
        "rails.main": {"voltage_v": 3.3, "converter": "tps63031"},
        "loads.charger": {"current_ma": 0.02, "standby_ua": 20, "rail": "battery"},
        "usage": {"active_s": 30, "period_s": 300},
        "battery.capacity_mah": 100,
    }
    result = run(load_scenario(None, settings))

    bytes_per_s = 16 * 1000 * 2
    front_end_ma = (200 + 510 + 16 * 7.6 * 0.4 + 2.14 * 16) / 1000
    card_ma = 0.42 + 28 * bytes_per_s * 4e-6
    cpu_ma = 3.3 * 3 / 3.3 * (1000 * (300 + 16 * (30 + 52)) + 15 * bytes_per_s) / 64e6
    # The TPS63031 is about 89.5 % efficient at 5 mA, and 86 % at 0.9 mA.
    recording_ma = (front_end_ma + card_ma + cpu_ma) * 3.3 / 0.895 / LIPO_V
    starting_ma = (front_end_ma + 0.42 + 3.0) * 3.3 / 0.895 / LIPO_V
    standby_ma = (0.450 + 0.42) * 3.3 / 0.86 / LIPO_V
    mean_ma = (30 * recording_ma + 0.3 * starting_ma + 269.7 * standby_ma) / 300 + 0.02
    assert result.mean_current_ma == pytest.approx(mean_ma, rel=0.02)
    assert result.battery_life_h == pytest.approx(lipo_life_h(100, mean_ma), rel=0.02)
    assert (result.duration_s, result.usage.recorded_s) == pytest.approx((600, 60))
    assert result.energy_j.parts["radio"] == 0
    assert result.samples.delivered == 60 * 16 * 1000
    assert result.log.full_after_h == pytest.approx(32e9 / bytes_per_s / 3600, rel=0.02)


CELL = """
format = 1
kind = "cell"
description = "4 V full and 3 V empty, in a straight line"
[figures]
capacity_mah = 1000
nominal_v = 3.5
rated_load_ma = 100
cutoff_v = 3.0
resistance_ohm = 2
[tables.open_circuit_v]
rows = [[0, 4.0], [100, 3.0]]
[tables.capacity_by_load]
rows = [[1, 1], [250, 1]]
"""


@pytest.mark.parametrize(("on_ms", "used_fraction"), [(1000, 1), (5000, 1 - 0.1 * 2 * 595 / 600)])
def test_a_burst_of_seconds_brings_the_cut_off_forward_by_its_voltage_drop(
    tmp_path, on_ms, used_fraction
):
    (tmp_path / "cell.toml").write_text(CELL)
    burst = {"current_ma": 100, "rail": "battery", "on_ms": on_ms, "period_ms": 600_000}
    board = {"battery.cell": str(tmp_path / "cell.toml"), "radio.supply_v": 1.8, "loads.x": burst}
    result = run(load_scenario(None, {"duration_s": 2, "sampler.channels": 1} | board))
    assert result.battery.used_fraction == pytest.approx(used_fraction, abs=0.005)
