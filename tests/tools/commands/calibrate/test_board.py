"""What `calibrate` makes of a whole board: loads, windows, and fits that it refuses."""

from dataclasses import replace

import pytest

from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.tools import Traffic, calibrate, link, load_scenario
from eegtwin.traces import InputError
from tests.support import eegtwin, eegtwin_json
from tests.traces.current.boards import ADVERTISING, Board, in_turn, write_ppk2

IDLE, ADVERTISE = Traffic(bytes_per_event=0), Traffic(advertise_bytes=30)
PLAIN = Board(rate_hz=10_000, duration_s=6, interval_ms=30, first_ms=5)
SENSOR = replace(PLAIN, other=(430, 120, 283))
ADVERTISER = replace(PLAIN, duration_s=12, interval_ms=250, jitter_ms=10, phases=ADVERTISING)


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """Calibrate on boards in turn, into the folder `out`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("eegtwin.tools.report.page._render", lambda plot: [])

    def fit(*boards, settings=None, traffic=IDLE, **options):
        write_ppk2("a.ppk2", in_turn(*boards)[1], boards[0].rate_hz)
        return calibrate("a.ppk2", load_scenario(None, settings), traffic, out="out", **options)

    return fit


def fitted_ua(traffic=IDLE, settings=None):
    return link(load_scenario("out/scenario.toml", settings), traffic).rail_current_ua


def test_other_current_becomes_a_load_and_the_folder_can_be_moved(fit, tmp_path):
    result = fit(SENSOR)
    other_ua = SENSOR.record()[2]["other_current_ua"]
    assert result.other_current_ua == pytest.approx(other_ua, rel=0.01)
    assert fitted_ua() == pytest.approx(result.mean_current_ua, rel=0.01)
    assert fitted_ua() == pytest.approx(result.fitted_current_ua)
    moved = load_scenario((tmp_path / "out").rename(tmp_path / "moved") / "scenario.toml")
    assert (moved.radio.chip, moved.radio.interval_ms) == (str(tmp_path / "moved/part.toml"), 30)
    assert moved.loads["other"].current_ma == pytest.approx(other_ua / 1e3, rel=0.01)


def test_a_chip_alone_gets_no_load(fit):
    assert fit(PLAIN).other_current_ua == 0
    assert load_scenario("out/scenario.toml").loads == {}


@pytest.mark.parametrize(
    ("floor_ua", "loads", "names", "sleep_ua"),
    [
        (2, {"led": {"current_ma": 0.2, "on_ms": 1, "period_ms": 4}}, {"led", "other"}, 2),
        (2, {"other": {"current_ma": 0.001}}, {"other", "other_2"}, 2),
        (2, {"other": {"current_ma": 5, "rail": "battery"}}, {"other", "other_2"}, 2),
        (22, {"rtc": {"current_ma": 0.02}}, {"rtc", "other"}, 2),
        (702, {"imu": {"current_ma": 0.7}}, {"imu", "other"}, 3.16),
        (702, {}, {"other"}, 3.16),
    ],
)
def test_the_users_loads_are_kept_and_count_once(fit, floor_ua, loads, names, sleep_ua):
    result = fit(replace(SENSOR, sleep_ua=floor_ua), settings={"loads": loads})
    written = load_scenario("out/scenario.toml").loads
    assert written.keys() == names
    assert {name: written[name] for name in loads} == result.scenario.loads
    assert fitted_ua() == pytest.approx(result.mean_current_ua, rel=0.01)
    assert load_part("out/part.toml")["sleep_ua"] == pytest.approx(sleep_ua, rel=0.02)


def test_loads_that_the_capture_cannot_hold_are_named(fit):
    result = fit(SENSOR, settings={"loads.imu.current_ma": 0.7})
    assert result.added_loads_ua == {}
    assert "loads on main (imu)" in " ".join(result.warnings)


def test_calibrating_the_fitted_scenario_again_adds_nothing(fit):
    fit(SENSOR)
    again = calibrate("a.ppk2", load_scenario("out/scenario.toml"))
    assert (again.is_fitted, again.added_loads_ua) == (True, {})


@pytest.mark.parametrize(
    ("board", "traffic", "settings", "words"),
    [
        (ADVERTISER, IDLE, {}, "not as regularly"),
        (replace(PLAIN, interval_ms=5), IDLE, {}, "7.5 to 4,000"),
        (replace(PLAIN, interval_ms=10.6), IDLE, {}, "steps of 1.25"),
        (replace(PLAIN, interval_ms=4006, duration_s=17), IDLE, {}, "--advertise-bytes"),
        (PLAIN, IDLE, {"radio.peripheral_latency": 9}, "latency of 9"),
        (replace(PLAIN, interval_ms=250), IDLE, {"radio.supervision_timeout_ms": 400}, "timeout"),
        (replace(PLAIN, interval_ms=102.4), IDLE, {}, "Wi-Fi"),
        (replace(PLAIN, interval_ms=15), ADVERTISE, {}, "leave out --advertise-bytes"),
        (replace(ADVERTISER, phases=((3, 8000),)), ADVERTISE, {}, "radio.regulator=ldo"),
        (replace(PLAIN, phases=((0.3, 2000),)), IDLE, {}, "idle link cost 0.20 times"),
        (replace(PLAIN, interval_ms=9000), IDLE, {}, "three events"),
        (replace(PLAIN, skipped=1), IDLE, {}, "three events"),
    ],
)
def test_an_implausible_capture_gives_its_figures_and_no_part(
    fit, tmp_path, board, traffic, settings, words
):
    result = fit(board, traffic=traffic, settings=settings)
    assert result.warnings[-1].startswith("No part is fitted")
    assert words in result.warnings[-1]
    assert (result.is_fitted, result.figures, result.fitted_current_ua) == (False, {}, None)
    assert result.mean_current_ua == pytest.approx(board.record()[2]["mean_current_ua"], rel=0.02)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"result.json", "report.html"}


@pytest.mark.parametrize(("set_ms", "written_ms"), [(250, 250), (5000, 50)])
def test_an_advertisers_interval_is_written_if_a_connection_may_have_it(fit, set_ms, written_ms):
    board = replace(ADVERTISER, interval_ms=set_ms, duration_s=(set_ms + 5) * 0.012)
    result = fit(board, traffic=ADVERTISE, settings={"radio.interval_ms": 50})
    written = load_scenario("out/scenario.toml").radio.interval_ms
    assert written == pytest.approx(written_ms, abs=1.25)
    measured = {"radio.interval_ms": result.scenario.radio.interval_ms}
    assert fitted_ua(ADVERTISE, measured) == pytest.approx(result.mean_current_ua, rel=0.02)
    assert "radio.interval_ms" in result.warnings[-1]


@pytest.mark.parametrize(
    ("board", "words"),
    [
        (replace(PLAIN, skipped=0.3), "skipped some"),
        (replace(PLAIN, interval_ms=1000, duration_s=4.3), "--window-s 0,4 holds"),
    ],
)
def test_a_scenario_that_misses_the_mean_says_why(fit, board, words):
    assert words in fit(board).warnings[-1]


def test_several_states_get_windows_and_each_window_a_fit(fit):
    whole = fit(PLAIN, ADVERTISER)
    assert not whole.is_fitted
    assert whole.warnings[-2].count("--window-s") == 2
    for state, traffic in zip(whole.states, (IDLE, ADVERTISE), strict=True):
        result = fit(PLAIN, ADVERTISER, traffic=traffic, window_s=state.window_s)
        assert result.window_s == pytest.approx(state.window_s, abs=2e-4)
        assert fitted_ua(traffic) == pytest.approx(result.mean_current_ua, rel=0.03)


def test_a_supply_that_was_off_does_not_stop_the_fit(fit):
    result = fit(replace(PLAIN, duration_s=2, skipped=1, sleep_ua=0, noise_ua=0), SENSOR)
    assert fitted_ua() == pytest.approx(SENSOR.record()[2]["mean_current_ua"], rel=0.01)
    assert "supply was off from 0 to 2" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("window_s", "words"),
    [
        ((3, 2), "not a valid time range"),
        ((-1, 2), "not a valid time range"),
        ((float("nan"), 2), "not a valid time range"),
        ((7, 9), "lasts 5.9999 s"),
        ((1, 1.00001), "fewer than two"),
    ],
)
def test_a_bad_window_is_refused(fit, window_s, words):
    with pytest.raises(InputError, match=words):
        fit(PLAIN, window_s=window_s)


@pytest.mark.slow
def test_a_window_from_the_command_line(tmp_path):
    write_ppk2(tmp_path / "a.ppk2", in_turn(replace(PLAIN, skipped=1), PLAIN)[1], 10_000)
    result = eegtwin_json("calibrate", "a.ppk2", "--window-s", "6,", cwd=tmp_path)
    assert (result["window_s"], result["interval_ms"]) == ([6, 12], pytest.approx(30))
    result = eegtwin_json("calibrate", "a.ppk2", "--window-s", "0,5", "--out", "o", cwd=tmp_path)
    assert (result["mean_current_ua"], result["interval_ms"]) == (pytest.approx(2, rel=0.01), None)
    assert "START,STOP" in eegtwin("calibrate", "a.ppk2", "--window-s", "6", cwd=tmp_path).stderr
