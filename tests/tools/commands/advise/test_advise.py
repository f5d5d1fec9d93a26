"""Advice: each figure is checked against a run of its own, and so is each reason to refuse."""

import functools
import json
import shlex
from pathlib import Path

import pytest

from eegtwin.tools import advise, load_scenario, run
from eegtwin.tools.cli.options import scenario_from
from eegtwin.tools.commands.advise.report import advice_document, advice_plots, set_flags
from eegtwin.traces import InputError
from tests.support import eegtwin, eegtwin_json

EXAMPLES = Path(__file__).parents[4] / "examples"
SHORT = {"duration_s": 3}
# A board that leaves something to gain in every choice.
WASTEFUL = {
    "sampler.front_end": "ads1298",
    "sampler.mode": "hr",
    "sampler.rail": "analog",
    "sampler.channels": 4,
    "sampler.rate_hz": 500,
    "sampler.bits": 24,
    "rails.analog.voltage_v": 3.0,
    "rails.analog.converter": "ldo",
    "battery.converter": "ldo",
    "radio.regulator": "ldo",
    "radio.phy": "1M",
    "radio.interval_ms": 15,
    "radio.tx_power_dbm": 4,
    "codec.kind": "raw",
    "codec.frame_ms": 20,
    "loads.ppg.current_ma": 0.6,
    "loads.ppg.bytes_per_s": 150,
    "loads.red led.current_ma": 2,
    "loads.red led.on_ms": 100,
    "loads.red led.period_ms": 2000,
}
DESIGNS = {
    "wasteful": (None, WASTEFUL),
    "limited": (
        None,
        WASTEFUL | {"require.max_latency_ms": 200, "require.max_front_end_noise_uv": 1},
    ),
    "ads1299": ("ads1299", {}),
    "whole board": (EXAMPLES / "whole-board.toml", {"duration_s": 24}),
    "named channels": (EXAMPLES / "headset.toml", {}),
    "split supply": ("cyton", {}),
    "coin cell": ("patch", {}),
    "dongle": ("epoc", {}),
    "logger": (None, {"radio.kind": "none", "buffer.memory": "flash", "sampler.channels": 2}),
    "smallest": (None, {"radio.kind": "per-bit", "sampler.channels": 1}),
    "wrong rail": ("ads1299", {"rails.analog.voltage_v": 3}),
    "cannot start": ("ads1299", {"battery.cell": "cr2032"}),
}


@functools.cache
def advice_for(name):
    source, settings = DESIGNS[name]
    return advise(load_scenario(source, SHORT | settings))


def rerun(advice, change):
    return run(load_scenario(advice.scenario, change.settings))


def rejected(advice, key, value):
    return next(one for one in advice.rejected if one.settings.get(key) == value)


@pytest.mark.parametrize(
    "name", [pytest.param(one, marks=[pytest.mark.slow] * (one != "smallest")) for one in DESIGNS]
)
@pytest.mark.long
def test_each_change_is_what_run_gives_with_its_flags(name):
    advice, (source, settings) = advice_for(name), DESIGNS[name]
    typed = [f"{key}={value}" for key, value in (SHORT | settings).items()]
    before = run(load_scenario(source, SHORT | settings))
    assert advice.changes
    for change in advice.changes:
        flags = shlex.split(set_flags(change.settings))
        assert set(flags[::2]) == {"--set"}
        after = run(scenario_from(source and str(source), typed + flags[1::2], None, None))
        assert change.battery_life_h == after.battery_life_h
        gain = 100 * (after.battery_life_h - before.battery_life_h) / before.battery_life_h
        assert change.gain_percent == pytest.approx(gain)
        assert (change.error_uv, change.front_end_noise_uv, change.max_latency_ms) == (
            after.error_uv,
            after.front_end_noise_uv,
            after.latency_ms.max,
        )
        assert after.passed
        assert not [problem for problem in after.problems if not problem.only_warns]
    gains = [change.gain_percent for change in advice.changes]
    assert gains == sorted(gains, reverse=True)
    assert gains[-1] > 0


@pytest.mark.slow
def test_every_kind_of_change_gains_on_a_wasteful_board():
    assert {change.kind for change in advice_for("wasteful").changes} >= {
        *("codec", "frame length", "interval", "peripheral latency", "PHY", "TX power"),
        *("regulator", "converter of main", "converter of analog", "front-end mode", "front end"),
        *("channels", "load ppg", "load red led"),
    }


@pytest.mark.slow
def test_a_cost_is_the_difference_from_the_design_as_it_is():
    advice = advice_for("wasteful")
    before = advice.baseline
    for kind, figure, of_a_run in (
        ("codec", "error_change_uv", lambda one: one.error_uv),
        ("front end", "noise_change_uv", lambda one: one.front_end_noise_uv),
        ("interval", "latency_change_ms", lambda one: one.latency_ms.max),
    ):
        change = next(one for one in advice.changes if one.kind == kind)
        assert getattr(change, figure) == of_a_run(rerun(advice, change)) - of_a_run(before) > 0


@pytest.mark.slow
def test_a_change_that_breaks_a_limit_gives_way_to_the_next_of_its_kind():
    free, limited = advice_for("wasteful"), advice_for("limited")
    for kind, word in (("front end", "noise"), ("interval", "latency")):
        best = next(one for one in free.changes if one.kind == kind)
        refused = next(one for one in limited.rejected if one.settings == best.settings)
        assert (refused.cause, word in refused.reason) == ("limit", True)
        assert not rerun(limited, refused).passed
        assert any(one.kind == kind for one in limited.changes)
    assert "No limit is set on noise" in free.warnings[-1]
    assert not any("No limit" in warning for warning in limited.warnings)


@pytest.mark.slow
def test_a_change_that_cannot_be_built_is_not_ranked_though_it_gains():
    advice = advice_for("ads1299")
    refused = rejected(advice, "rails.analog.converter", "direct")
    assert (refused.cause, refused.meets_limits) == ("problem", False)
    assert refused.gain_percent > 10
    assert refused.reason == rerun(advice, refused).problems[0].message


@pytest.mark.slow
def test_a_board_that_cannot_be_built_gets_only_changes_that_mend_it():
    advice = advice_for("wrong rail")
    assert {change.kind for change in advice.changes} == {"front end"}
    assert any(one.kind == "channels" and not one.meets_limits for one in advice.alternatives)
    assert "cannot be built as it is" in advice_document(advice).lead


@pytest.mark.slow
def test_a_gain_from_losing_data_is_not_ranked():
    advice = advise(load_scenario("cyton", {"duration_s": 10, "sampler.channels": 8}))
    refused = rejected(advice, "radio.interval_ms", 1000)
    assert (refused.cause, refused.gain_percent > 1) == ("data loss", True)
    assert rerun(advice, refused).gap_percent > 10


@pytest.mark.slow
@pytest.mark.parametrize(("limit_h", "kinds"), [(100, {"front end"}), (1e5, set())])
def test_a_design_that_misses_a_limit_passes_if_a_change_meets_it(limit_h, kinds):
    advice = advise(load_scenario("ads1299", SHORT | {"require.min_battery_life_h": limit_h}))
    assert {change.kind for change in advice.changes} == kinds
    assert advice.passed == bool(kinds)
    assert "Without a change, battery life is" in advice.checks[0].message
    assert "These lengthen the battery life, but still miss a limit" in [
        table.title for table in advice_document(advice).tables
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "is_worth"), [("ads1299", False), ("wasteful", True)])
def test_whether_the_radio_is_worth_tuning(name, is_worth):
    advice = advice_for(name)
    assert advice.radio.worth_tuning == is_worth
    assert ("The radio is not worth tuning" in advice_document(advice).lead) != is_worth
    kinds = "interval", "peripheral latency", "PHY", "TX power"
    best = max(one.gain_percent for one in advice.changes if one.kind in kinds)
    assert advice.radio.max_gain_percent > best
    assert best > 10 if is_worth else best < 1


def test_the_bound_on_the_radio_is_the_gain_of_one_that_needs_no_energy():
    advice = advice_for("smallest")
    free = run(load_scenario(advice.scenario, {"radio.energy_per_bit_uj": 1e-12}))
    gain = 100 * (free.battery_life_h / advice.baseline.battery_life_h - 1)
    assert advice.radio.max_gain_percent == pytest.approx(gain, rel=1e-4)


@pytest.mark.slow
def test_there_is_no_verdict_on_a_radio_that_is_absent_or_never_starts():
    assert advice_for("logger").radio is None
    advice = advice_for("cannot start")
    assert not advice.radio.worth_tuning
    assert advice_plots(advice) == []
    assert "%" not in dict(advice_document(advice).headlines)["With the best change"]


def test_an_exception_from_progress_ends_the_work():
    calls = []

    def progress(done):
        calls.append(done)
        if done > 0.2:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        advise(load_scenario(None, SHORT), progress=progress)
    assert sum(done > 0.2 for done in calls) == 1


@pytest.mark.slow
def test_the_command_on_two_processes_gives_the_same_and_run_agrees(tmp_path):
    design = "ads1299", "--set", "duration_s=3"
    printed = eegtwin_json("advise", *design, "--jobs", 2, "--out", tmp_path)
    assert printed == json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert printed["changes"] == advice_for("ads1299").model_dump(mode="json")["changes"]
    best = printed["changes"][0]
    flags = [
        word for key, value in best["settings"].items() for word in ("--set", f"{key}={value}")
    ]
    assert eegtwin_json("run", *design, *flags)["battery_life_h"] == best["battery_life_h"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Advice: ads1299 preset (ADS1299, nRF52840, 300 mAh LiPo)" in page
    assert f"1. {best['description']}" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.toml", "absent.toml"),
        ("--set radio.intervl_ms=30", "radio.interval_ms"),
        ("--eeg absent.edf", "absent.edf"),
        ("--jobs 0", "--jobs takes 1 to"),
    ],
)
def test_bad_input_gets_one_message_and_no_files(tmp_path, words, message):
    done = eegtwin("advise", *words.split(), "--out", "out", cwd=tmp_path)
    assert (done.returncode, done.stdout, "Traceback" in done.stderr) == (2, "", False)
    assert message in done.stderr
    assert not [*tmp_path.rglob("*.*")]


def test_a_design_that_run_refuses_is_refused_alike():
    scenario = load_scenario(None, {"sampler.front_end": "ads1299", "sampler.mode": "vlp"})
    with pytest.raises(InputError) as by_run:
        run(scenario)
    with pytest.raises(InputError) as by_advise:
        advise(scenario)
    assert str(by_advise.value) == str(by_run.value)


def test_a_rail_without_its_converter_takes_the_voltage_of_a_regulated_source():
    rails = {
        "rails.sys": {"voltage_v": 3.3, "converter": "buck"},
        "rails.io": {"voltage_v": 1.8, "converter": "ldo", "source": "sys", "quiescent_ua": 200},
        "loads.sensor": {"current_ma": 0.1, "rail": "io"},
    }
    result = advise(load_scenario(None, SHORT | {"sampler.channels": 1} | rails))
    caveats = {one.description: one.caveats for one in (*result.changes, *result.alternatives)}
    assert "The io rail goes from 1.8 V to 3.3 V." in caveats["Feed the io rail straight from sys"]


@pytest.mark.slow
def test_changes_use_the_keys_of_the_scenario_and_what_its_central_grants():
    settings = {
        "radio.central": "ios",
        "rails.sys.voltage_v": 3.3,
        "rails.sys.converter": "buck",
        "rails.main.source": "sys",
        "rails.main.converter": "ldo",
        "usage.active_s": 3600,
        "usage.period_s": 7200,
        "sampler.channels": 1,
        "codec.kind": "raw",
    }
    result = advise(load_scenario(None, SHORT | settings), jobs=1)
    tried = [one.settings for one in (*result.changes, *result.alternatives, *result.rejected)]
    intervals_ms = {one["radio.interval_ms"] for one in tried if "radio.interval_ms" in one}
    assert intervals_ms == {30, 105, 210, 405, 1005}  # it has 60 ms, for the 50 that it asks
    keys = {key for one in tried for key in one}
    assert "rails.main.converter" in keys
    assert keys.isdisjoint({"battery.converter", "radio.supply_v", "rails.sys.off_in_standby"})


@pytest.mark.slow
def test_a_front_end_with_more_bits_is_tried_with_all_of_them():
    settings = {"sampler.front_end": "ads1298", "sampler.bits": 16, "sampler.gain": 12}
    settings |= {"sampler.channels": 2, "codec.kind": "raw", "require.max_error_uv": 0.1}
    result = advise(load_scenario(None, SHORT | settings), jobs=1)
    swap = next(one for one in result.changes if one.kind == "front end")
    assert swap.settings["sampler.bits"] == 24
    assert rerun(result, swap).passed
