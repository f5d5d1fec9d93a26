"""Rails, loads, front ends, cells and usage, each against its own small sum."""

import numpy as np
import pytest

from eegtwin.tools import load_scenario, run, write_scenario
from eegtwin.traces import InputError
from tests.support import design_of, eegtwin

FLAT_CELL = "kind = 'cell'\n[figures]\ncapacity_mah = 100\nnominal_v = 3.6\nrated_load_ma = 100"


def budget(settings=None, source=None):
    return run(load_scenario(source, {"duration_s": 4, "sampler.channels": 1} | (settings or {})))


@pytest.fixture
def flat(tmp_path):
    """A cell that stays at 3.6 V."""
    (tmp_path / "flat.toml").write_text(FLAT_CELL)
    return {"battery.cell": tmp_path / "flat.toml"}


def rail_input_ma(result, name):
    source_v = abs(result.rails[result.rails[name].source].voltage_v)
    return 1e3 * result.rails[name].input_j / result.duration_s / source_v


@pytest.mark.parametrize(
    ("rail", "load_ma", "input_ma"),
    [
        ({"voltage_v": 5, "converter": "boost"}, 10, 10 * 5 / 3.6 / 0.9 + 0.001),
        ({"voltage_v": 1.8, "converter": "buck", "efficiency": 0.5, "quiescent_ua": 50}, 2, 2.05),
        ({"voltage_v": 1.8, "converter": "tlv700"}, 1, 1 / 0.9988 + 0.031),
        ({"converter": "lm2664"}, 5, 5.22),
        ({"converter": "direct"}, 5, 5),
        # TI's plots, which have the quiescent current in them, from 3.6 V.
        ({"voltage_v": 5, "converter": "tps61099"}, 0.01, 0.01 * 5 / 3.6 / 0.57),
        ({"voltage_v": 5, "converter": "tps61099"}, 100, 100 * 5 / 3.6 / 0.93),
        ({"voltage_v": 1.8, "converter": "tps62743"}, 0.001, 0.001 * 1.8 / 3.6 / 0.5),
        ({"voltage_v": 3.3, "converter": "tps63031"}, 0.1, 0.1 * 3.3 / 3.6 / 0.65),
        ({"voltage_v": 3.3, "converter": "tps63031"}, 0, 0.029),
        ({"voltage_v": 3.3, "converter": "tps63031", "efficiency": 1}, 3.6, 3.329),
    ],
)
def test_a_converters_input_current(flat, rail, load_ma, input_ma):
    result = budget(flat | {"rails.r": rail, "loads.x": {"current_ma": load_ma, "rail": "r"}})
    assert rail_input_ma(result, "r") == pytest.approx(input_ma, rel=1e-3)
    rail_v = abs(result.rails["r"].voltage_v)
    assert result.energy_j.parts["x"] == pytest.approx(1e-3 * load_ma * rail_v * 4)


@pytest.mark.parametrize("converter", ["buck", "ldo"])
def test_a_cell_below_the_target_is_passed_on(converter):
    rail = {"voltage_v": 3.0, "converter": converter, "quiescent_ua": 0}
    load = {"current_ma": 0.1, "rail": "r"}
    result = budget({"battery.cell": "cr2032", "rails.r": rail, "loads.x": load})
    assert result.rails["r"].voltage_v == pytest.approx(result.rails["battery"].voltage_v, abs=0.01)
    assert rail_input_ma(result, "r") == pytest.approx(0.1, rel=0.01)


def test_the_run_ends_when_a_rail_falls_below_what_its_part_needs(tmp_path):
    part = tmp_path / "fussy.toml"
    part.write_text("kind = 'load'\n[figures]\ncurrent_ma = 1\nlowest_supply_v = 3.821")
    settings = {"loads.x": {"part": str(part), "rail": "battery"}, "battery.capacity_mah": 0.02}
    result = budget(settings | {"duration_s": 600})
    # The LiPo has 3.821 V at half depth, and its 0.25 Ω takes 2.5 mV more in a pulse.
    assert result.battery.emptied
    assert result.battery.used_fraction == pytest.approx(0.496, abs=0.002)
    assert result.mean_current_ma * result.battery_life_h == pytest.approx(0.02 * 0.496, rel=0.005)
    assert any("fussy.toml gets less than its 3.821 V" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("load_ma", "temperature_c", "mah"), [(2.7, 20, 162), (0.95, 20, 193), (1.4, -10, 148)]
)
def test_a_coin_cell_gives_what_its_maker_measured(load_ma, temperature_c, mah):
    coin = {"battery": {"cell": "cr2032", "converter": "direct", "temperature_c": temperature_c}}
    others_ma = budget(coin).mean_current_ma
    result = budget(coin | {"loads.x": {"current_ma": load_ma - others_ma, "rail": "battery"}})
    assert result.battery_life_h * result.mean_current_ma == pytest.approx(mah, rel=0.06)


def test_a_cold_lipo_and_one_that_is_hardly_used():
    warm, cold = (budget({"battery.temperature_c": celsius}) for celsius in (20, -10))
    assert cold.battery_life_h / warm.battery_life_h == pytest.approx(469 / 525, rel=0.01)
    unused = budget({"usage": {"active_s": 1, "period_s": 86400}, "battery.capacity_mah": 1e6})
    assert unused.battery_life_days == pytest.approx(30.44 / 0.025, rel=0.001)
    assert any("no figures for -30" in w for w in budget({"battery.temperature_c": -30}).warnings)


@pytest.mark.parametrize(
    ("front_end", "settings", "mw"),
    [
        ("ads1298", {"mode": "hr"}, 8.8),
        ("ads1298", {"mode": "Low power"}, 6.0),
        ("ads1298", {"mode": "hr", "channels": 4}, 5.4),
        ("ads1298", {"rate_hz": 250}, 6.0),
        ("ads1298", {"rate_hz": 500}, 8.8),
        ("ads131m08", {"mode": "hr"}, 21.5),
        ("ads131m08", {"mode": "vlp"}, 6.2),
        ("rhd2216", {"channels": 16, "rate_hz": 250}, 0.731 * 3.3),
    ],
)
def test_a_front_ends_power_by_mode(front_end, settings, mw):
    sampler = {"front_end": front_end, "channels": 8} | settings
    result = run(load_scenario(None, {"duration_s": 1, "sampler": sampler}))
    assert result.parts_mw["front_end"] == pytest.approx(mw, rel=0.005)
    assert any("is assumed to get" in warning for warning in result.warnings)


def test_a_front_end_draws_its_data_sheets_currents_from_its_rails():
    sampler = {"front_end": "ads1298", "mode": "hr", "rail": "analog", "channels": 8}
    rail = {"voltage_v": 5, "converter": "boost"}
    settings = {"duration_s": 1, "sampler": sampler, "rails.analog": rail}
    result = run(load_scenario(None, settings))
    assert result.rails["analog"].mean_current_ma == pytest.approx(3.1, rel=0.005)
    assert 1e3 * result.rails["main"].loads_j["front_end"] / 3 == pytest.approx(0.5, rel=0.005)
    assert not any(rail.assumed for rail in result.rails.values())


def test_a_higher_main_rail_behind_an_ldo_saves_nothing():
    linear = {"battery.converter": "ldo", "radio.regulator": "ldo", "sampler.channels": 8}
    low, high = (budget(linear | {"radio.supply_v": volts}) for volts in (1.8, 3.3))
    assert high.mean_current_ma == pytest.approx(low.mean_current_ma, rel=1e-4)


@pytest.mark.parametrize(
    ("sampler", "noise_uv"),
    [
        ({"front_end": "ads1299", "rate_hz": 250}, 0.14),
        ({"front_end": "ads1299", "rate_hz": 900, "gain": 2}, 1.14),
        ({"front_end": "ads1298", "rate_hz": 4000, "mode": "lp"}, 1.5),
        ({"front_end": "ads131m08", "rate_hz": 250, "mode": "vlp", "gain": 1}, 3.38),
        ({"front_end": "rhd2216"}, 2.4),
        ({"noise_uv": 7}, 7),
    ],
)
def test_a_front_ends_noise(sampler, noise_uv):
    result = budget({"sampler": sampler, "sampler.channels": 1, "duration_s": 1})
    assert result.front_end_noise_uv == noise_uv


@pytest.mark.parametrize(
    ("sampler", "step_uv"),
    [
        ({"front_end": "ads1299", "bits": 24, "gain": 24}, 0.02235),
        ({"front_end": "rhd2216", "bits": 16, "gain": 192}, 0.195),
        ({"front_end": "ads1299"}, 1 / 1.95),
    ],
)
def test_a_gain_sets_the_step(sampler, step_uv):
    design = design_of({"sampler": sampler, "sampler.channels": 1})
    assert design.sampler.step_uv == pytest.approx(step_uv, rel=1e-3)


def test_loads_are_in_the_waveform(flat, tmp_path):
    led = {"current_ma": 50, "standby_ua": 100, "on_ms": 100, "period_ms": 1000, "rail": "r"}
    rail = {"voltage_v": 1.8, "converter": "buck"}
    scenario = load_scenario(None, flat | {"duration_s": 3, "loads.LED": led, "rails.r": rail})
    result = run(scenario, waveform_s=(0, 3), out=tmp_path / "out")
    current_ua = np.loadtxt(tmp_path / "out/current.csv", delimiter=",", skiprows=1, usecols=1)
    on_ua, off_ua = np.median(current_ua[100_000:110_000]), np.median(current_ua[110_000:200_000])
    assert on_ua - off_ua == pytest.approx(49_900 * 1.8 / 3.6 / 0.9, rel=1e-3)
    joules = current_ua.sum() * 1e-11 * result.waveform.battery_v
    assert joules == pytest.approx(result.energy_j.total, rel=1e-4)
    assert result.energy_j.parts["LED"] == pytest.approx(3 * 1.8e-3 * (5 + 0.9 * 0.1))
    assert current_ua.max() == pytest.approx(1e3 * result.peak_current_ma, rel=1e-3)
    assert ">LED<" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_sensors_data_shares_the_link_and_the_buffer():
    sensor = {"loads.imu": {"current_ma": 0, "bytes_per_s": 1000}}
    plain, both = (budget({"radio.kind": "per-bit", "duration_s": 60} | s) for s in ({}, sensor))
    assert both.link.offered_kbps - plain.link.offered_kbps == pytest.approx(8, rel=1e-3)
    assert both.parts_mw["radio"] - plain.parts_mw["radio"] == pytest.approx(8 * 0.4, rel=1e-3)
    assert both.bits_per_sample == plain.bits_per_sample
    slow = {
        "radio.kind": "per-bit",
        "radio.bitrate_kbps": 4,
        "buffer.size_kib": 4,
        "duration_s": 60,
    }
    assert budget(slow).samples.lost == 0 < budget(slow | sensor).samples.lost


def test_each_kind_of_standby():
    def standby_ua(**usage):
        settings = {"usage": {"active_s": 30, "period_s": 3600, "startup_s": 0} | usage}
        ldos = {"battery.converter": "ldo", "radio.regulator": "dcdc", "buffer.size_kib": 0}
        return 1e3 * budget(settings | ldos).usage.standby_ma

    # The LDO's 1 µA, and the ADS1292's 5 µW at 3 V. An idle event is 3.06 µC.
    floor_ua = 1 + 5 / 3
    assert standby_ua(standby="connected") == pytest.approx(floor_ua + 3.16 + 20 * 3.06, rel=0.01)
    # One advertisement and 17 events with a short packet each way, once an hour.
    reconnecting_ua = (6.3 + 17 * 4.1) / 3570
    assert standby_ua(standby="off") == pytest.approx(floor_ua + 0.4 + reconnecting_ua, abs=0.002)
    # The CPU's 3.3 mA and one channel's 0.11 mA, for 2 s.
    starting_ua = standby_ua(standby="off", startup_s=2) - standby_ua(standby="off")
    assert starting_ua == pytest.approx(2 * 3413 / 3570, rel=0.01)


def test_a_cell_that_dies_in_the_first_recording_gets_no_credit_for_standby():
    small = {"battery.capacity_mah": 1}
    worn = budget(small | {"usage": {"active_s": 8 * 3600, "period_s": 86400}})
    assert worn.battery_life_h == pytest.approx(budget(small).battery_life_h, rel=1e-3)
    assert worn.active_h == worn.battery_life_h < 8


def test_a_buck_in_dropout_passes_its_whole_load():
    result = budget({"loads.x": {"current_ma": 3000, "on_ms": 1, "period_ms": 1e4}})
    assert result.peak_current_ma >= 3000


def test_a_rail_that_is_off_in_standby_takes_nothing_then():
    usage = {"usage": {"active_s": 10, "period_s": 100, "startup_s": 0}}
    load = {"loads.x": {"current_ma": 1, "standby_ua": 1000, "rail": "r"}}
    for is_off, mean_ma in ((False, 1.22), (True, 0.122)):
        result = budget(
            usage | load | {"rails.r": {"converter": "lm2664", "off_in_standby": is_off}}
        )
        assert rail_input_ma(result, "r") == pytest.approx(mean_ma, rel=0.005)


def test_a_log_says_when_it_is_full():
    logger = {"radio.kind": "none", "codec.kind": "raw", "sampler.channels": 14, "duration_s": 60}
    roomy, small = budget(logger), budget(logger | {"buffer.size_kib": 64})
    frame_bytes = roomy.link.offered_kbps * 1e3 / 8
    assert roomy.scenario.buffer.memory == "flash"
    assert roomy.log.full_after_h == pytest.approx(8192 * 1024 / frame_bytes / 3600)
    assert roomy.parts_mw["memory"] == pytest.approx(3 * (20 * frame_bytes * 12.55e-6 + 0.001))
    assert (roomy.samples.lost, roomy.log.is_full, small.log.is_full) == (0, False, True)
    assert small.samples.delivered == 64 * 1024 // frame_bytes * 128 * 14
    assert all(any("is full after" in w for w in one.warnings) for one in (roomy, small))


def test_the_main_rail_has_two_names_for_each_setting(tmp_path):
    old = budget({"radio.supply_v": 1.8, "battery.converter": "ldo"})
    new = budget({"rails.main": {"voltage_v": 1.8, "converter": "ldo"}})
    assert new.energy_j == old.energy_j
    write_scenario(new.scenario, tmp_path / "s.toml")
    for key in ("radio.supply_v", "rails.main.voltage_v"):
        assert budget({key: 2.5}, tmp_path / "s.toml").rails["main"].voltage_v == pytest.approx(2.5)


def test_the_parts_of_rails_and_loads_are_found_beside_the_scenario(tmp_path):
    (tmp_path / "imu.toml").write_text("base = 'bmi270'\nfigures.current_ma = 2")
    (tmp_path / "reg.toml").write_text("base = 'tps62840'\nfigures.efficiency = 0.5")
    rail = "[rails.r]\nvoltage_v = 1.8\nconverter = 'reg.toml'"
    (tmp_path / "s.toml").write_text(f"{rail}\n[loads.imu]\npart = 'imu.toml'\nrail = 'r'")
    result = budget(None, tmp_path / "s.toml")
    assert result.rails["r"].loss_j == pytest.approx(result.energy_j.parts["imu"], rel=1e-3)
    assert result.parts_mw["imu"] == pytest.approx(3.6)


RAIL = {"voltage_v": 2, "converter": "ldo"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rails.a": RAIL | {"source": "b"}, "rails.b": RAIL | {"source": "a"}}, "in a loop"),
        ({"rails.main.source": "main"}, "in a loop"),
        ({"rails.a": RAIL | {"source": "b"}}, "rails.a.source = 'b' is not a rail"),
        ({"loads.a": {"current_ma": 1, "rail": "b"}}, "loads.a.rail = 'b' is not a rail"),
        ({"sampler.rail": "b"}, "sampler.rail = 'b' is not a rail"),
        ({"sampler.negative_rail": "main"}, "needs sampler.rail"),
        ({"sampler.rail": "main", "sampler.negative_rail": "main"}, "is at 3 V"),
        ({"rails.battery": RAIL}, "eegtwin reserves that name"),
        ({"rails.a.voltage_v": 2}, "needs a converter"),
        ({"rails.a.converter": "buck"}, "needs a voltage_v"),
        ({"rails.a": RAIL | {"converter": "led"}}, "needs a part of kind converter"),
        ({"rails.a.voltage": 2}, "the nearest is voltage_v"),
        ({"rails.a.colour": 2}, "its table takes voltage_v"),
        ({"rails.a": 2}, "holds named tables"),
        ({"rails": {"3.3": RAIL}}, "no dot"),
        ({"rails.main.off_in_standby": True}, "must wake the board"),
        ({"rails": {"main": {"voltage_v": 2}}, "radio": {"supply_v": 2.5}}, "two names"),
        ({"loads.radio.current_ma": 1}, "results already use"),
        ({"loads.a.rail": "main"}, "needs a part or a current_ma"),
        ({"loads.a": {"current_ma": 1, "on_ms": 5}}, "both on_ms and period_ms"),
        ({"loads.a": {"current_ma": 1, "on_ms": 5, "period_ms": 4}}, "longer than its period_ms"),
        ({"loads.a": {"current_ma": 1, "bytes_per_s": 1}, "radio.kind": "epoc"}, "bytes_per_s"),
        ({"usage.active_s": 5}, "set both"),
        ({"usage": {"active_s": 5, "period_s": 4}}, "longer than usage.period_s"),
        ({"sampler.mode": "lp"}, "not a mode of the ads1292"),
        ({"sampler.gain": 24}, "not a gain of the ads1292"),
        ({"sampler.channels": 0}, "takes 1 to 512"),
    ],
)
def test_a_board_that_makes_no_sense_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        budget(settings)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["main", "nowhere"])
def test_a_loop_or_an_unknown_rail_exits_2(source):
    assert eegtwin("run", "--set", f"rails.main.source={source}").returncode == 2
