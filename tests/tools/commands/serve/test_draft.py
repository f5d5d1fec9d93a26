import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.tools import load_scenario
from eegtwin.tools.commands.serve.draft import Draft, differences
from eegtwin.tools.commands.serve.fields import COMMON_KEYS, all_fields, field_for, without_flags
from eegtwin.tools.scenario.files import named_files
from eegtwin.tools.scenario.presets import PRESETS
from eegtwin.tools.simulation.design import prepare
from eegtwin.traces.base.errors import InputError

EXAMPLES = Path(__file__).parents[4] / "examples"
KEYS = [key.replace("*", "x") for key in all_fields()]
TYPED = [key for key in KEYS if field_for(key).control == "text"]
DEFAULT = load_scenario()


def scenario_of(draft):
    return load_scenario(draft.opened, draft.settings())


def draft_of(source=None, settings=None):
    return Draft(load_scenario(source, settings))


def with_tables():
    draft = Draft(DEFAULT)
    draft.add("rails", "x")
    draft.add("loads", "x")
    return draft


def mistakes_of(draft):
    with pytest.raises(InputError) as caught:
        prepare(scenario_of(draft))
    return draft.mistakes(caught.value)


@pytest.mark.parametrize("source", [*PRESETS, *EXAMPLES.glob("**/scenario.toml")])
def test_entering_every_field_as_it_is_shown_changes_nothing(source):
    draft = draft_of(source)
    assert scenario_of(draft) == draft.opened
    for key, value in draft.opened.dotted_values():
        with contextlib.suppress(KeyError):
            control = field_for(key).control
            if control != "locked":
                as_sent = list(value) if control == "choices" else value
                draft.enter(key, draft.text(key) if control == "text" else as_sent)
    assert scenario_of(draft) == draft.opened


@pytest.mark.parametrize("key", [key for key in TYPED if field_for(key).example is not None])
def test_a_fields_example_can_be_typed(key):
    field = field_for(key)
    draft = with_tables()
    draft.enter(key, field.show(field.example))
    both = {"usage.active_s": 1, "usage.period_s": 86400} if key.startswith("usage") else {}
    typed = load_scenario(None, both | draft.settings())
    assert typed == load_scenario(None, both | draft.settings() | {key: field.example})


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("sampler.channels", " 8 ", 8),
        ("sampler.channels", "O1, O2", ("O1", "O2")),
        ("sampler.channels", '["a,b"]', ("a,b",)),
        ("sampler.channels", "", None),
        ("radio.mtu", "", 247),
        ("battery.capacity_mah", "1e3", 1000),
        ("battery.capacity_mah", ".5", 0.5),
        ("decimation.rates", "O1 = 0.5, T7 = 0", {"O1": 0.5, "T7": 0}),
        ("channel.wifi_channels", "1, 6", (1, 6)),
        ("recording.stream", "1", "1"),
    ],
)
def test_typed_text_becomes_its_value(key, text, value):
    draft = draft_of()
    draft.enter(key, text)
    assert dict(scenario_of(draft).dotted_values())[key] == value


def test_every_common_key_is_a_field():
    assert set(COMMON_KEYS) <= set(all_fields())


@pytest.mark.parametrize(
    "name", ["/x/y.toml", "../y.py:run", "os:system", "y.c", "-lx", "~/y.json"]
)
def test_no_field_takes_a_path_or_code(name):
    for key in [*KEYS, "recording", "loads", "loads.x", "sync.pair", "format"]:
        for entered in (name, [name], f'"{name}"', f'["{name}"]', f'a = "{name}"', {"part": name}):
            draft = with_tables()
            with contextlib.suppress(InputError):
                draft.enter(key, entered)
                scenario = scenario_of(draft)
                codec = scenario.codec
                assert not [*named_files(scenario), *scenario.applications], key
                flags = *codec.flags, *codec.host_flags, *codec.arm_flags, *codec.defines
                assert not flags, key


@given(st.sampled_from(TYPED), st.text(" \n\"'[]{}=,.-+_019eainfxO"))
def test_any_text_is_kept_and_gives_a_scenario_or_a_marked_field(key, text):
    draft = with_tables()
    draft.enter(key, text)
    marked = {key}
    try:
        scenario_of(draft)
    except InputError as error:
        marked = set(draft.mistakes(error))
    assert key in marked
    assert draft.text(key) == text


def test_files_of_the_opened_scenario_stay_on_offer(tmp_path):
    (part := tmp_path / "my cell.toml").write_text('base = "lipo"')
    draft = draft_of(settings={"battery.cell": part})
    draft.enter("battery.cell", "cr2032")
    later = Draft(scenario_of(draft), draft.trusted)
    later.enter("battery.cell", str(part))
    assert scenario_of(later).battery.cell == str(part)
    assert later.text("battery.cell") == "my cell.toml"
    with pytest.raises(InputError):
        later.enter("radio.chip", str(part))


def test_each_bad_value_is_marked_at_its_field():
    draft = with_tables()
    for key, text in {"sampler.bits": "99", "loads.x.on_ms": "1,5", "seed": "3"}.items():
        draft.enter(key, text)
    assert set(mistakes_of(draft)) == {"sampler.bits", "loads.x.on_ms"}


@pytest.mark.parametrize(
    ("key", "text"),
    [("radio.interval_ms", "7"), ("usage.active_s", "5"), ("sampler.channels", "99999")],
)
def test_a_later_good_value_does_not_take_the_blame(key, text):
    draft = draft_of()
    draft.enter(key, text)
    draft.enter("battery.capacity_mah", "100")
    assert set(mistakes_of(draft)) - {"usage.period_s"} == {key}


@pytest.mark.parametrize(
    ("key", "choice", "other"),
    [
        ("sampler.front_end", "ads1298", "sampler.gain"),
        ("radio.kind", "epoc", "sampler.bits"),
        ("packet.format", "biogap", "sampler.rate_hz"),
    ],
)
def test_a_conflict_is_marked_at_both_its_fields(key, choice, other):
    draft = draft_of("ads1299")
    draft.enter(key, choice)
    assert set(mistakes_of(draft)) == {key, other}


@pytest.mark.parametrize(
    ("message", "on_the_page"),
    [
        ("To keep it, add --set sampler.rate_hz=256", "To keep it, set sampler.rate_hz=256"),
        ("as in --set recording.unit=V", "as in recording.unit=V"),
        ("Lower it, or leave out --eeg to use synthetic EEG.", "Lower it, or use synthetic EEG."),
    ],
)
def test_a_message_offers_fields_and_not_flags(message, on_the_page):
    assert without_flags(message) == on_the_page


def test_a_setting_that_implies_another_can_be_undone():
    draft = draft_of()
    for radio, codec in (("epoc", "raw"), ("ble", "lossless")):
        draft.enter("radio.kind", radio)
        draft.accept(scenario_of(draft))
        assert draft.value("codec.kind") == codec


def test_the_main_rails_two_names_agree():
    draft = draft_of(settings={"rails.main.voltage_v": 1.8})
    for key, volts in (("rails.main.voltage_v", 2.5), ("radio.supply_v", 3.3)):
        draft.enter(key, str(volts))
        draft.accept(scenario_of(draft))
        assert draft.value("radio.supply_v") == draft.value("rails.main.voltage_v") == volts


def test_loads_and_rails_are_added_and_removed():
    draft = draft_of(EXAMPLES / "whole-board.toml")
    draft.add("rails", " 1v8 ")
    draft.add("loads", "mic")
    draft.enter("loads.mic.rail", "1v8")
    draft.enter("loads.led.on_ms", "bad")
    draft.remove("loads", "led")
    scenario = prepare(scenario_of(draft)).scenario
    assert {name: load.rail for name, load in scenario.loads.items()} == {
        "imu": "main",
        "mic": "1v8",
    }
    assert differences(draft.opened, scenario) == [
        ("loads.led", "", "removed"),
        ("rails.1v8", "", "added"),
        ("loads.mic", "", "added"),
    ]
    for name in ("", "MIC", "a.b", "x" * 99):
        with pytest.raises(InputError):
            draft.add("loads", name)


def test_a_new_loads_part_sets_its_current_unless_one_was_typed():
    draft = with_tables()
    draft.enter("loads.x.part", "bmi270")
    assert scenario_of(draft).loads["x"].current_ma is None
    draft.enter("loads.x.current_ma", "2")
    draft.enter("loads.x.part", "led")
    assert scenario_of(draft).loads["x"].current_ma == 2
