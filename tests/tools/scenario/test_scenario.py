import itertools
import re
import tomllib
from pathlib import Path

import pytest

from eegtwin.tools import Scenario, load_scenario, run, write_scenario
from eegtwin.tools.scenario.load import parse_assignments
from eegtwin.tools.scenario.presets import PRESETS
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.traces import InputError
from tests.support import design_of, write_trace

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        (
            "radio.intervl_ms=30",
            "unknown key radio.intervl_ms.*nearest valid one is radio.interval_ms",
        ),
        ("raido.phy=1M", "unknown key raido.phy.*radio.phy"),
        ("size_kib=3", "buffer.size_kib"),
        ("radio=ble", "radio is a table"),
        ("seed.x=1", "seed"),
        ("radio.phy", "not KEY=VALUE"),
        ("codec.kind=zip", "codec.kind = 'zip'.*'raw'"),
        ("sampler.bits=25", "sampler.bits = 25.*24"),
        ("sampler.bits=true", "sampler.bits"),
        ("sampler.rate_hz=127.5", "sampler.rate_hz"),
        ("sampler.channels=[]", "sampler.channels"),
        ("sampler.channels=O1,o1", "same channel|more than one"),
        ("duration_s=nan", "duration_s"),
        ("duration_s=0", "duration_s"),
        ("decimation.rates.O1=1.5", "decimation.rates.O1 = 1.5"),
        ("decimation.rates.AF33=0.5", "nearest is AF3"),
        ("channel.kind=trace", "set channel.trace"),
        ("channel.trace=absent.csv", "absent.csv"),
        ("radio.chip=nrf5284", "nearest is nrf52840"),
        ("buffer.memory=lipo", "kind memory"),
        ("format=2", "format"),
    ],
)
def test_bad_settings_name_the_cause(assignment, message):
    with pytest.raises(InputError, match=message):
        design_of(parse_assignments([assignment]))


@pytest.mark.parametrize(
    "assignment", ["codec.kind=lossless", "sampler.bits=16", "decimation.rates.O1=0.5"]
)
def test_the_epoc_radio_takes_only_its_own_report(assignment):
    with pytest.raises(InputError, match="32-byte report"):
        design_of(parse_assignments([assignment]), "epoc")


def test_assignments_need_no_quotes():
    typed = ["radio.phy=1M", "sampler.channels=O1, O2", "radio.encrypted=false", "duration_s=1e2"]
    scenario = load_scenario(None, parse_assignments(typed))
    assert (scenario.radio.phy, scenario.radio.encrypted) == ("1M", False)
    assert (scenario.sampler.channels, scenario.duration_s) == (("O1", "O2"), 100)


def test_a_written_scenario_reads_back_the_same(tmp_path):
    odd = {"decimation.rates": {'a "b".c': 0.5, "Ö": 0}, "sampler.channels": ['a "b".c', "Ö"]}
    for number, scenario in enumerate([load_scenario("epoc"), load_scenario(None, odd)]):
        write_scenario(scenario, tmp_path / f"{number}.toml")
        assert load_scenario(tmp_path / f"{number}.toml").model_dump() == scenario.model_dump()


def test_every_commented_example_is_valid_and_every_key_is_shown():
    text = re.sub(
        r"^# ([\w.]+ = |\[[\w.]+\]$)", r"\1", scenario_toml(load_scenario()), flags=re.MULTILINE
    )
    for key, _ in Scenario.parse(tomllib.loads(text)).dotted_values():
        assert re.search(rf"^{key.rpartition('.')[2]}[ .]", text, re.MULTILINE)


def test_every_key_is_explained_above_it_within_100_columns():
    text = scenario_toml(load_scenario())
    for block in text.split("\n\n"):
        assert re.match(r"\n?## \w+.* \w+", block), block
    assert max(map(len, text.splitlines())) <= 100


@pytest.mark.parametrize("name", [name for name in PRESETS if name != "default"])
def test_a_presets_file_says_what_the_preset_is(name, tmp_path):
    write_scenario(load_scenario(name), tmp_path / "s.toml")
    assert f"the preset {name}: " in (tmp_path / "s.toml").read_text("utf-8").splitlines()[0]


def test_a_changed_key_states_its_default():
    text = scenario_toml(load_scenario(None, {"sampler.rate_hz": 250}))
    assert "Default: 128.\nrate_hz = 250\n" in text


def test_the_manual_shows_the_current_scenario():
    assert scenario_toml(load_scenario()) in (ROOT / "docs/reference/scenario.md").read_text(
        encoding="utf-8"
    )


def test_paths_in_a_file_are_relative_to_it(tmp_path):
    write_trace(tmp_path / "loss.csv", (1, 1, 0.5))
    (tmp_path / "s.toml").write_text(
        'duration_s = 2\nchannel.trace = "loss.csv"\nradio.kind = "epoc"'
    )
    assert run(load_scenario(tmp_path / "s.toml")).lost_percent == 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnew = 1", "format 2.*upgrade"),
        ("[radio\n", "line 1"),
        ("sed = 1", "s.toml.*seed"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.toml")


VALUES = (
    "0 -1 1 2 1e-300 1e300 0.5 16000 10000000000000000000000 inf '' x [1] {a=1} true 1979-05-27"
)


@pytest.mark.slow
@pytest.mark.parametrize("key", sorted(set(Scenario.dotted_keys()) - {"duration_s"}))
@pytest.mark.long
def test_any_value_gives_a_result_or_a_message_that_names_its_key(key):
    for value, radio in itertools.product(VALUES.split(), ["ble", "per-bit"]):
        typed = ["duration_s=2", "sampler.channels=O1", f"radio.kind={radio}", f"{key}={value}"]
        try:
            answer = run(load_scenario(None, parse_assignments(typed))).to_json()
        except InputError as error:
            answer = str(error)
        assert key.rpartition(".")[2] in answer or value.strip("'") in answer


def test_an_override_brings_what_it_implies_whatever_the_file_says(tmp_path):
    write_scenario(load_scenario(), tmp_path / "s.toml")
    scenario = load_scenario(tmp_path / "s.toml", {"channel.trace": "t.csv", "radio.kind": "epoc"})
    assert (scenario.channel.kind, scenario.codec.kind) == ("trace", "raw")
