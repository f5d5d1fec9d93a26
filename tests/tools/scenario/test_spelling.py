"""Scenarios, parts and packet formats as people type them."""

import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.firmware_model.packets.described import load_format, shipped_formats
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.tools.commands.sweep.grid import make_grid, parse_variations
from eegtwin.tools.scenario.load import load_scenario, parse_assignments
from eegtwin.tools.scenario.presets import PRESETS
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.settings import parse_toml, toml_value


def shouted(value):
    """Return a TOML value with its text in capitals, its numbers quoted and TRUE for true."""
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {shouted(one)}' for key, one in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(shouted, value))}]"
    return str(value).upper() if isinstance(value, bool) else toml_value(str(value).upper())


def write_shouted(path, table):
    path.write_text("".join(f"{key} = {shouted(value)}\n" for key, value in table.items()))
    return path


@pytest.mark.parametrize("preset", PRESETS)
def test_a_whole_scenario_may_be_in_capitals_with_its_numbers_quoted(preset, tmp_path):
    more = {
        "applications": ["mci"],
        "decimation.methods.O1": "even",
        "packet.format": "unicorn",
        "sampler.mode": "hr",
    }
    usual = load_scenario(preset, more)
    path = write_shouted(tmp_path / "loud.toml", tomllib.loads(scenario_toml(usual)))
    assert load_scenario(path).model_dump() == usual.model_dump()
    assert load_scenario(preset.upper(), more) == usual


@pytest.mark.parametrize(
    ("typed", "usual"),
    [
        ("radio.kind=EPOC", "radio.kind=epoc"),  # which implies the codec
        ("radio.kind=None", "radio.kind=none"),  # which implies the memory
        ("radio.phy=2m link_aware.enabled=True", "radio.phy=2M link_aware.enabled=true"),
        ("applications=MCI thresholds.Mci=1", "applications=mci thresholds.mci=1"),
        ("rails.MAIN.converter=LDO", "rails.main.converter=ldo"),
        ("loads.LED.current_ma=1", "loads.led.current_ma=1"),
        ('rails.main.voltage_v="3.30"', "rails.main.voltage_v=3.3"),
        ('sampler.channels="4" codec.segment="512"', "sampler.channels=4 codec.segment=512"),
    ],
)
def test_overrides_match_in_any_case(typed, usual):
    base = load_scenario("cyton", {"codec.kind": "lossless"})
    first, second = (load_scenario(base, parse_assignments(one.split())) for one in (typed, usual))
    assert first.model_dump() == second.model_dump() != base.model_dump()


def test_what_a_file_implies_does_not_depend_on_case(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        'radio.kind = "Epoc"\nbattery.converter = "LDO"\n[rails.Main]\nconverter = "ldo"\n'
    )
    scenario = load_scenario(path)
    assert (scenario.codec.kind, list(scenario.rails)) == ("raw", ["main"])


def test_paths_and_own_names_keep_their_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("Unicorn").touch()
    settings = {
        "radio.chip": "My Chip.TOML",
        "packet.format": "Unicorn",
        "applications": "App.py:MCI",
        "thresholds.MCI": 1,
        "rails.AVdd": {"converter": "ldo"},
        "rails.Main": {"converter": "ldo"},
        "loads.IMU": {"rail": "avdd"},
        "sampler.channels": ["8", "Fpz"],
        "codec.defines.MODE": "True",
    }
    scenario = load_scenario(None, settings)
    assert scenario.radio.chip == str(tmp_path / "My Chip.TOML")
    assert (scenario.packet.format, scenario.thresholds) == ("Unicorn", {"MCI": 1})
    assert (list(scenario.rails), scenario.loads["IMU"].rail) == (["AVdd", "main"], "AVdd")
    assert (scenario.sampler.channels, scenario.codec.defines) == (("8", "Fpz"), {"MODE": "True"})


def test_a_sweep_holds_each_value_once_in_its_usual_spelling():
    typed = (
        "codec.kind=RAW,raw,Nope",
        "radio.encrypted=True,FALSE",
        'seed="3"',
        "radio.chip=nRF5340",
    )
    grid = make_grid(load_scenario(), parse_variations([*typed, "applications=MCI"]), [], 1, None)
    assert list(grid.values.values()) == [["raw", "Nope"], [True, False], [3], ["nrf5340"], ["mci"]]


@pytest.mark.parametrize(("typed", "advice"), [('"2"', "upgrade"), ('"one"', "Write format = 1")])
def test_only_a_later_format_is_told_to_upgrade(typed, advice, tmp_path):
    (path := tmp_path / "a.toml").write_text(f"format = {typed}")
    with pytest.raises(InputError, match=advice):
        load_scenario(path)


def test_a_part_file_may_be_in_capitals(tmp_path):
    figures = {"capacity_mah": {"value": 90, "grade": "measured"}, "nominal_v": 3.6}
    table = {"format": 1, "kind": "cell", "base": "lipo", "figures": figures}
    part = load_part(str(write_shouted(tmp_path / "cell.toml", table)))
    assert (part.kind, part["capacity_mah"], part["nominal_v"]) == ("cell", 90, 3.6)
    assert part.figures["capacity_mah"].grade == "measured"


@pytest.mark.parametrize("name", ["unicorn", "modulareeg-p2", "arduino-lines", "ironbci"])
def test_a_packet_format_may_be_in_capitals(name, tmp_path):
    table = tomllib.loads(shipped_formats()[name].read_text(encoding="utf-8"))
    table = {key: table[key] for key in table if key not in ("start", "stop", "replies", "ble")}
    loud, usual = load_format(write_shouted(tmp_path / "a.toml", table)), load_format(name.upper())
    assert (loud.scale, loud.file.framing, usual.name) == (usual.scale, usual.file.framing, name)


@given(st.text(), st.sampled_from(["True", "TRUE", "tRue"]), st.sampled_from(["\n", "\r\n"]))
@pytest.mark.slow
def test_only_bare_booleans_are_respelled(text, word, end):
    quoted = toml_value(f"{text} = {word}")
    table = parse_toml(f"# {word}{end}a = [{quoted}, {word}, False]{end}{word} = {word}")
    assert table == {"a": [f"{text} = {word}", True, False], word: True}


def test_a_quoted_number_is_a_count_unless_a_channel_has_that_name(tmp_path):
    (tmp_path / "eeg.csv").write_text("fs = 128\ntime,1,2,3\n" + "0,1.5,2.5,3.5\n" * 9)
    for typed, channels in {"3": ("3",), "4": 4}.items():
        settings = {"recording.path": tmp_path / "eeg.csv", "sampler.channels": typed}
        assert load_scenario(None, settings).sampler.channels == channels
