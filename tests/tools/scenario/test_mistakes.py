"""A bad file lists all its mistakes: each once, at its key, and none that follows from another."""

import contextlib
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.firmware_model.packets.described import TEMPLATE, load_format
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.tools import load_scenario
from eegtwin.tools.scenario.hardware import check_hardware
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import SettingError
from tests.support import design_of, eegtwin

# The key of a mistake, and settings that have just that one. No two touch the same setting.
MISTAKES = {
    "seed": {"seed": "x"},
    "sampler.bits": {"sampler.bits": 99},
    "sampler.front_end": {"sampler.front_end": "nope", "sampler.gain": 24},
    "codec.knd": {"codec.knd": "raw"},
    "radio.mtu": {"radio.mtu": 9999},
    "radio.interval_ms": {"radio.interval_ms": 8},
    "radio.tx_power_dbm": {"radio.tx_power_dbm": 50},
    "radio.channel_map": {"radio.channel_map": ["a", "b"]},
    "channel.fading_db": {"channel.fading_db": -1},
    "channel.wifi_channels": {"channel.wifi_channels": [14]},
    "channel.trace": {"channel.kind": "trace"},
    "usage.period": {"usage.active_s": 10, "usage.period": 100},
    "battery.cell": {"battery.cell": "aa"},
    "buffer.memory": {"buffer.memory": "lipo"},
    "rails.main.voltage_v": {"rails.main.voltage_v": "high"},
    "rails.a.voltage": {"rails.a.converter": "boost", "rails.a.voltage": 5, "sampler.rail": "a"},
    "rails.b.converter": {"rails.b.voltage_v": 5, "loads.c.rail": "b", "loads.c.part": "led"},
    "loads.imu.current_ma": {"loads.imu.current_ma": "lots"},
    "loads.imu.rail": {"loads.imu.rail": "nowhere", "loads.imu.part": "bmi270"},
    "loads.lamp.part": {"loads.lamp.part": "lantern"},
    "loads.fan.period_ms": {"loads.fan.current_ma": 1, "loads.fan.on_ms": 5},
    "led.duty": {"led.duty": 0.5, "led.colour": "red"},
    "recording.columns": {"recording.columns": {"a": 1}},
    "decimation.rates.O1": {"decimation.rates.O1": 2},
}


def mistakes_of(overrides, source=None):
    with pytest.raises(SettingError) as raised:
        check_hardware(load_scenario(source, overrides))
    return raised.value.mistakes


def keys_of(mistakes):
    return sorted(one.key for one in mistakes)


@pytest.mark.parametrize("key", MISTAKES)
def test_one_mistake_is_listed_alone_at_its_key(key):
    assert keys_of(mistakes_of(MISTAKES[key])) == [key]


def test_text_for_a_number_is_explained_once():
    (mistake,) = mistakes_of({"sampler.bits": "many"})
    assert mistake.message == "sampler.bits = 'many' is not possible: it should be a valid integer"


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.sampled_from(sorted(MISTAKES)), min_size=2) | st.just(set(MISTAKES)))
def test_mistakes_together_read_as_each_does_alone(keys):
    overrides = {name: value for key in keys for name, value in MISTAKES[key].items()}
    together = mistakes_of(overrides)
    assert keys_of(together) == sorted(keys)
    for one in together:
        alone = mistakes_of(MISTAKES[one.key])[0].message
        assert one.message.partition("; use one of")[0] == alone.partition("; use one of")[0]


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"radio.chip": "nope", "radio.tx_power_dbm": 20}, "radio.chip"),
        ({"radio.chp": "esp32-s3", "radio.tx_power_dbm": 20}, "radio.chp"),
        ({"radio.kind": "bt", "channel.path_loss_db": 80}, "radio.kind"),
        ({"rail.a.voltage_v": 5, "sampler.rail": "a"}, "rail.a.voltage_v"),
        ({"rails..source": "main", "rails.a.converter": "direct", "sampler.rail": "a"}, "rails."),
        ({"rails.a": 5, "sampler.rail": "a"}, "rails.a"),
        ({"loads.imu.current": 5}, "loads.imu.current"),
        ({"usage.active_s": -1, "usage.period_s": 9}, "usage.active_s"),
        ({"channel.trace": 5}, "channel.trace"),
        ({"rails.main.voltage_v": -3}, "rails.main.voltage_v"),
        ({"radio.interval_ms": "x", "radio.supervision_timeout_ms": 100}, "radio.interval_ms"),
    ],
)
def test_what_only_follows_from_a_mistake_is_not_listed(overrides, key):
    assert keys_of(mistakes_of(overrides)) == [key]


@pytest.mark.parametrize(
    "overrides",
    [
        {"sampler.channels": "O1,o1"},
        {"sampler.high_pass_hz": 500},
        {"decimation.rates.Xyz": 0.5},
        {"applications": "sleepiness"},
        {"packet.format": "nope"},
        {"bci.model": "absent.json"},
        {"firmware.policy": "absent.py:run"},
        {"channel.trace": "absent.csv"},
    ],
)
def test_a_mistake_that_needs_the_files_has_its_key(overrides):
    with pytest.raises(SettingError) as raised:
        design_of(overrides)
    assert keys_of(raised.value.mistakes) == [*overrides]


def test_absent_files_and_unknown_names_join_a_list():
    names = {"applications": "mci,nap", "packet.format": "nope", "channel.trace": "absent.csv"}
    found = mistakes_of({"seed": -1, "radio.chip": "absent.toml", **names})
    assert keys_of(found) == sorted(["seed", "radio.chip", *names])


VALUES = st.sampled_from([-1, 0, 7, 1e30, "", "x", "main", "a.toml", True, [], [1], {}, {"a": {}}])
KEYS = [*Scenario.dotted_keys(), "radio", "rails.a", "rails.a.source", "rails.main.converter"]
KEYS += ["loads.a.part", "loads.a.rail", "loads.a.b.c", "radio.phy.x", "thresholds.a", "a.b", "."]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=6))
def test_any_settings_load_or_give_mistakes_with_keys(overrides):
    with contextlib.suppress(SettingError):
        check_hardware(load_scenario(None, overrides))
        return
    assert all(one.key and one.message for one in mistakes_of(overrides))


def test_each_mistake_says_whether_the_file_or_an_override_has_it(tmp_path):
    (file := tmp_path / "a.toml").write_text("seed = 1\n[radio]\nmtu = 5\ndle_bytes = 5")
    assert mistakes_of({"loads.a.rail": "main"}, file)[-1].place == "--set"  # it lacks a current
    for wrong in ({"radio.phy": "9M", "seed.x": 1}, {"radio.peripheral_latency": 900}):
        places = {one.key: one.place for one in mistakes_of({"radio.mtu": 9, **wrong}, file)}
        overridden = dict.fromkeys(["radio.mtu", *wrong], "--set")
        assert places == {"radio.dle_bytes": str(file), **overridden}


def test_the_error_is_one_line_and_survives_a_pickle():
    error = SettingError.of(mistakes_of({"seed": -1, "radio.mtu": 1}))
    copy = pickle.loads(pickle.dumps(error))
    assert (copy.mistakes, str(copy)) == (error.mistakes, str(error))
    assert str(error).startswith("there are 2 mistakes to correct: (1) seed = -1 ")
    assert "\n" not in str(error)


def test_a_part_file_lists_its_mistakes(tmp_path):
    lines = "kind = 'load'", "colour = 1", "[figures]", "curent_ma = 1", "standby_ua = -1"
    (file := tmp_path / "part.toml").write_text("\n".join([*lines, "lowest_supply_v = 'x'"]))
    with pytest.raises(SettingError) as raised:
        load_part(str(file))
    keys = ["colour", "figures.curent_ma", "figures.lowest_supply_v.value", "figures.standby_ua"]
    assert keys_of(raised.value.mistakes) == keys
    in_scenario = mistakes_of({"loads.a.part": file, "seed": -1})
    assert keys_of(in_scenario) == [*["loads.a.part"] * 4, "seed"]


def test_a_packet_format_lists_its_mistakes(tmp_path):
    text = TEMPLATE.read_text("utf-8").replace("sample_rate_hz", "sample_rate")
    (file := tmp_path / "f.toml").write_text(text.replace("{ samples", "{ stp = 1, sample"))
    with pytest.raises(SettingError) as raised:
        load_format(file)
    assert keys_of(raised.value.mistakes) == ["row.0.sample", "row.0.stp", "sample_rate"]


@pytest.mark.slow
def test_the_terminal_has_a_line_for_each_and_json_has_no_output(tmp_path):
    (tmp_path / "a.toml").write_text("[radio]\nmtu = 5\nchip = 'z80'")
    done = eegtwin("run", "a.toml", "--set", "seed=-1", "--eeg", "b.edf", "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert [line.partition(" = ")[0] for line in done.stderr.splitlines()] == [
        "error: there are 4 mistakes to correct:",
        "  a.toml: radio.chip",
        "  a.toml: radio.mtu",
        "  --set: seed",
        f"  --eeg: recording.path names {tmp_path / 'b.edf'}, which does not exist",
    ]
