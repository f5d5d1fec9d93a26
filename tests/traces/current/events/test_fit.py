import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.current.capture import Capture, open_capture
from eegtwin.traces.current.events.fit import measure_events
from tests.traces.current.boards import (
    ADVERTISING,
    CONNECTION,
    EXCHANGE,
    SHOULDERS,
    SLOW_ADVERTISING,
    Board,
    capture_of,
    tail,
)

SLOW = {"interval_ms": 4000, "duration_s": 41, "rate_hz": 50_000}
BOARDS = {
    "plain": Board(),
    "no noise": Board(noise_ua=0, noise_share=0),
    "noise above sleep": Board(noise_ua=5, noise_share=0.05),
    "zeroed readings": Board(noise_ua=3, zeroes=True),
    "zeroed readings and spikes": Board(noise_ua=4, zeroes=True, spikes=(7.3, 0.03, 200)),
    "scattered rows": Board(scattered=0.2),
    "long holes": Board(holes=((1.0141, 0.8), (3.3, 0.0147), (6, 2.5))),
    "holes on events": Board(
        interval_ms=1000, holes=((2.01, 0.01), (4.0147, 0.002), (7.012, 0.0036), (0.01, 0.01))
    ),
    "many holes": Board(holes=tuple((0.0937 * n, 0.004) for n in range(1, 100))),
    "holes and jitter": Board(
        phases=ADVERTISING, interval_ms=100, jitter_ms=10, holes=((1, 0.73), (4, 0.05), (6, 2))
    ),
    "holes and skips": Board(interval_ms=15, skipped=0.3, holes=((1, 0.73), (6, 1))),
    "shortest interval": Board(interval_ms=7.5, duration_s=3),
    "quicker than BLE": Board(interval_ms=5, duration_s=2),
    "longest interval": Board(**SLOW),
    "three events": Board(interval_ms=1000, duration_s=3),
    "busy link": Board(interval_ms=7.5, duration_s=3, phases=CONNECTION + EXCHANGE * 2),
    "nearly full link": Board(interval_ms=30, duration_s=3, phases=EXCHANGE * 19),
    "cut by both ends": Board(interval_ms=500, first_ms=-1.3, duration_s=5.0001),
    "advertising": Board(phases=ADVERTISING, interval_ms=100, jitter_ms=10),
    "quick advertising": Board(phases=ADVERTISING, interval_ms=20, jitter_ms=10),
    "channels far apart": Board(phases=SLOW_ADVERTISING, interval_ms=100, jitter_ms=10),
    "shoulders": Board(phases=SHOULDERS, interval_ms=10, duration_s=3),
    "tail": Board(phases=CONNECTION + tail(800, 1.5)),
    "long low tail": Board(phases=CONNECTION + tail(30, 30), interval_ms=1000),
    "low calibration": Board(interval_ms=1000, duration_s=20, other=(4003, 17, 450)),
    "high calibration": Board(**SLOW, other=(8000, 1.2, 7000)),
    "calibration on a quick link": Board(interval_ms=7.5, other=(4000, 17, 450)),
    "frequent other bursts": Board(other=(251.3, 1, 3000)),
    "tall rare bursts": Board(other=(3001, 5, 60_000)),
    "refresh spikes": Board(**SLOW, spikes=(21.7, 0.02, 3000)),
    "spikes in time with events": Board(interval_ms=200, spikes=(2, 0.02, 100)),
    "uneven events": Board(interval_ms=15, extra_exchanges=6),
    "skipped events": Board(skipped=0.3),
    "mostly skipped events": Board(interval_ms=15, skipped=0.6),
    "high floor": Board(sleep_ua=5000, noise_share=0.03, phases=SHOULDERS),
    "high floor with hum": Board(sleep_ua=5000, hum_ua=150),
    "1 kHz": Board(rate_hz=1000, interval_ms=48.75, duration_s=60, scattered=0.02),
    "1 kHz, shortest interval": Board(rate_hz=1000, interval_ms=7.5, duration_s=60),
    "1 kHz, uneven events": Board(
        rate_hz=1000, duration_s=30, phases=SHOULDERS, extra_exchanges=3, interval_ms=48.75
    ),
    "10 kHz, rows missing at edges": Board(
        rate_hz=10_000, interval_ms=7.5, phases=CONNECTION + EXCHANGE * 2, scattered=0.1
    ),
    "4 kHz": Board(rate_hz=4000, phases=ADVERTISING, interval_ms=100, jitter_ms=10),
    "long events": Board(rate_hz=10_000, interval_ms=200, phases=CONNECTION + EXCHANGE * 70),
    "long flat events": Board(rate_hz=10_000, interval_ms=200, phases=((80, 6000),)),
    "long events at 1 kHz": Board(rate_hz=1000, interval_ms=200, phases=CONNECTION + EXCHANGE * 70),
    "plateaus": Board(rate_hz=10_000, interval_ms=15, other=(1370, 400, 283)),
    "plateaus most of the time": Board(rate_hz=10_000, interval_ms=30, other=(737, 600, 150)),
    "plateaus above the events": Board(
        rate_hz=10_000, duration_s=20, interval_ms=500, other=(1182, 591, 10_000)
    ),
    "an LED that blinks": Board(rate_hz=10_000, interval_ms=100, other=(368, 30, 4000)),
    "plateaus and few events": Board(
        rate_hz=10_000, duration_s=21, interval_ms=2000, phases=ADVERTISING, other=(2462, 900, 900)
    ),
    "1 MHz": Board(rate_hz=1e6, interval_ms=30, duration_s=1.5, noise_ua=5),
}


def measure(board):
    time_s, current_ua, _ = board.record()
    return measure_events(capture_of(time_s, current_ua))


@pytest.mark.slow
@pytest.mark.parametrize("name", BOARDS)
def test_the_figures_are_within_two_percent_and_the_board_is_steady(name):
    time_s, current_ua, truth = BOARDS[name].record()
    fit = measure_events(capture_of(time_s, current_ua))
    other_ua = truth.pop("other_current_ua", 0)
    assert {key: getattr(fit, key) for key in truth} == pytest.approx(truth, rel=0.02)
    assert fit.other_current_ua == pytest.approx(other_ua, abs=0.015 * fit.mean_current_ua)
    assert fit.states == ()


def test_a_sawtooth_of_refresh_is_sleep_and_no_part_of_a_few_events():
    time_s, current_ua, truth = Board(
        rate_hz=10_000, duration_s=9, interval_ms=2000, first_ms=700, noise_ua=0.1
    ).record()
    sawtooth_ua = 10 * np.exp(-(time_s % 0.0307) / 0.005)
    fit = measure_events(capture_of(time_s, current_ua + sawtooth_ua))
    assert fit.sleep_current_ua == pytest.approx(2 + sawtooth_ua.mean(), rel=0.01)
    assert fit.charge_per_event_uc == pytest.approx(truth["charge_per_event_uc"], rel=0.01)
    assert fit.typical_event[0][-1] < 15


def test_the_noise_of_a_tall_plateau_is_no_part_of_the_events():
    board = Board(rate_hz=10_000, duration_s=12, interval_ms=500, other=(1182, 591, 10_000))
    time_s, current_ua, truth = board.record(108)
    fit = measure_events(capture_of(time_s, current_ua))
    assert fit.charge_per_event_uc == pytest.approx(truth["charge_per_event_uc"], rel=0.02)


def test_a_hole_is_filled_with_the_other_current_too():
    board = Board(rate_hz=10_000, duration_s=20, other=(410, 200, 500), holes=((5, 6.15),))
    time_s, current_ua, truth = board.record()
    fit = measure_events(capture_of(time_s, current_ua))
    assert {key: getattr(fit, key) for key in truth} == pytest.approx(truth, rel=0.02)


def test_a_burst_that_is_most_of_the_other_current_is_named():
    time_s, current_ua, _ = Board(rate_hz=10_000).record()
    current_ua[1000:3000] += 4000
    assert (
        "one burst, from 0.10 to 0.30 s" in measure_events(capture_of(time_s, current_ua)).notes[1]
    )


@pytest.mark.parametrize("off_noise_ua", [0, 0.15, 3])
def test_zeros_from_a_supply_that_was_off_are_not_corrected(off_noise_ua):
    _, current_ua, truth = Board(duration_s=3, noise_ua=3, zeroes=True).record()
    off_ua = np.random.default_rng(1).normal(-0.2 * off_noise_ua, off_noise_ua, 100_000)
    off_ua[off_ua < 0.2] = 0
    fit = measure_events(capture_of(np.arange(400_000) / 1e5, np.r_[off_ua, current_ua]))
    mean_ua = (3 * truth["mean_current_ua"] + off_ua.mean()) / 4
    assert fit.mean_current_ua == pytest.approx(mean_ua, rel=5e-4)
    assert fit.sleep_current_ua == pytest.approx(2, rel=0.02)
    assert [state.is_off for state in fit.states] == [True, False]
    assert fit.states[0].stop_s == pytest.approx(1, abs=0.05)


def test_zeros_far_below_the_sleep_current_are_not_taken_for_its_noise():
    time_s, current_ua, _ = Board(duration_s=1, sleep_ua=5000).record()
    current_ua[2000:2600] = 0  # too short to count as a supply that was off
    fit = measure_events(capture_of(time_s, current_ua))
    assert fit.mean_current_ua == pytest.approx(current_ua.mean(), rel=1e-4)


def test_a_board_that_sleeps_below_the_meters_limit_is_not_off():
    board = Board(
        rate_hz=10_000, interval_ms=1000, phases=EXCHANGE * 60, sleep_ua=0.1, noise_ua=0.02
    )
    fit = measure(board)
    assert (fit.states, fit.events) == ((), 10)


@pytest.mark.parametrize(
    ("board", "events", "sleep_ua"),
    [
        (Board(duration_s=0.007, first_ms=1, phases=ADVERTISING), 1, None),
        (Board(duration_s=0.09, interval_ms=1000, phases=SLOW_ADVERTISING), 1, 2),
        (Board(duration_s=2, interval_ms=1000), 2, 2),
        (Board(duration_s=2.0145, interval_ms=1000), 2, 2),
        (Board(duration_s=0.9, interval_ms=1000, first_ms=450, other=(300, 200, 283)), 1, 2),
    ],
)
def test_one_or_two_events_have_a_charge_and_no_interval(board, events, sleep_ua):
    time_s, current_ua, truth = board.record()
    fit = measure_events(capture_of(time_s, current_ua))
    assert (fit.events, fit.interval_ms) == (events, None)
    assert fit.sleep_current_ua == (sleep_ua and pytest.approx(sleep_ua, rel=0.02))
    assert fit.charge_per_event_uc == pytest.approx(truth["charge_per_event_uc"], rel=0.02)
    assert fit.mean_current_ua == pytest.approx(current_ua.mean())
    assert "cannot be measured" in fit.notes[0]


@pytest.mark.parametrize("decimals", [2, 1, 0])
def test_a_file_with_rounded_stamps_a_late_start_and_missing_rows(tmp_path, decimals):
    board = Board(rate_hz=30_000, duration_s=4, scattered=0.01, holes=((1.0141, 0.3),))
    time_s, current_ua, truth = board.record()
    rows = [
        f"{81234.5 + 1e3 * s:.{decimals}f},{ua:.3f},--------\n"
        for s, ua in zip(time_s, current_ua, strict=True)
    ]
    (tmp_path / "a.csv").write_text("Timestamp(ms),Current(uA),D0-D7\n" + "".join(rows))
    fit = measure_events(open_capture(tmp_path / "a.csv"))
    assert {key: getattr(fit, key) for key in truth} == pytest.approx(truth, rel=0.02)
    assert fit.sample_rate_hz == pytest.approx(30_000, rel=0.02)


def test_the_other_figures_and_the_plots():
    time_s, current_ua, truth = Board(duration_s=2, holes=((1.02, 0.2),)).record()
    fit = measure_events(capture_of(time_s + 7, current_ua))
    assert (fit.duration_s, fit.missing_fraction) == pytest.approx((2, 0.1), rel=1e-3)
    assert (fit.sample_rate_hz, fit.events) == (100_000, 36)
    assert fit.charge_spread_uc < 0.02
    time_ms, event_ua = fit.typical_event
    assert np.trapezoid(event_ua - 2, time_ms) / 1e3 == pytest.approx(
        truth["charge_per_event_uc"], rel=0.01
    )
    bins_s, mean_ua, peak_ua = fit.overview
    assert len(bins_s) == 600
    assert np.isnan(mean_ua[(bins_s > 1.03) & (bins_s < 1.21)]).all()
    assert np.nanmean(mean_ua) == pytest.approx(current_ua.mean(), rel=0.01)
    assert np.nanmax(peak_ua) == pytest.approx(7000, rel=0.05)


def test_the_size_of_blocks_changes_nothing():
    time_s, current_ua, truth = Board(duration_s=0.4, scattered=0.1, holes=((0.11, 0.02),)).record()
    fits = [measure_events(capture_of(time_s, current_ua, rows)) for rows in (7, 10**6)]
    for key in truth:
        assert getattr(fits[0], key) == pytest.approx(getattr(fits[1], key), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("zeroed readings", "as 0"),
        ("long holes", "rows are missing"),
        ("three events", "Only 3 events"),
        ("advertising", "interval varies"),
        ("skipped events", "have no event"),
        ("tall rare bursts", "Other bursts, 4 in all"),
        ("1 kHz, shortest interval", "rate is too low"),
    ],
)
def test_what_weakens_a_figure_is_noted(name, words):
    (note,) = measure(BOARDS[name]).notes
    assert words in note


def test_a_plain_capture_has_no_notes():
    assert measure(Board(duration_s=1)).notes == ()


@pytest.mark.parametrize(
    ("board", "words"),
    [
        (Board(duration_s=2, skipped=1), "no radio events"),
        (Board(duration_s=2, skipped=1, sleep_ua=5000, noise_share=0.05), "no radio events"),
        (Board(duration_s=2, skipped=1, spikes=(20, 0.02, 3000)), "no radio events"),
        (Board(duration_s=2, skipped=1, other=(500, 200, 283)), "no radio events"),
        (Board(rate_hz=100, interval_ms=7.5), "100 Hz is too low"),
        (Board(rate_hz=2, interval_ms=48.75, duration_s=100), "2 Hz is too low"),
    ],
)
def test_a_capture_without_events_has_only_a_mean(board, words):
    time_s, current_ua, _ = board.record()
    fit = measure_events(capture_of(time_s, current_ua))
    assert fit.mean_current_ua == pytest.approx(current_ua.mean())
    assert (fit.events, fit.sleep_current_ua, fit.charge_per_event_uc) == (0, None, None)
    assert words in fit.notes[0]
    assert fit.states == ()


def test_swapped_leads_are_noted_and_a_wild_stamp_is_refused():
    time_s, current_ua, _ = Board(duration_s=1).record()
    fit = measure_events(capture_of(time_s, -current_ua))
    assert fit.mean_current_ua == pytest.approx(-current_ua.mean())
    assert "negative" in fit.notes[0]
    time_s[-1] = 1e9
    with pytest.raises(InputError, match="time jumps"):
        measure_events(capture_of(time_s, current_ua))


@pytest.mark.slow
@given(
    stretches=st.lists(
        st.tuples(st.integers(1, 60), st.sampled_from([0, 2, -5, 300, 7000, np.nan])), max_size=12
    ),
    repeats=st.integers(1, 8),
    rate_hz=st.sampled_from([10, 1000, 10_000, 100_000]),
)
@settings(max_examples=300)
@pytest.mark.filterwarnings("error")
def test_any_readings_give_finite_figures_or_a_message(stretches, repeats, rate_hz):
    current_ua = np.array([ua for rows, ua in stretches * repeats for _ in range(rows)], float)
    with contextlib.suppress(InputError):
        fit = measure_events(capture_of(np.arange(len(current_ua)) / rate_hz, current_ua))
        figures = [
            fit.sleep_current_ua,
            fit.other_current_ua,
            fit.interval_ms,
            fit.charge_spread_uc,
        ]
        figures += [fit.charge_per_event_uc, *(state.mean_current_ua for state in fit.states)]
        assert np.isfinite([fit.mean_current_ua, *filter(None, figures)]).all()


@pytest.mark.slow
def test_the_capture_is_read_once_and_not_kept_in_memory():
    time_s, current_ua, _ = Board(duration_s=1).record()
    blocks = ((time_s + second, current_ua) for second in range(150))
    tracemalloc.start()
    fit = measure_events(Capture(name="long", meter="table", notes=(), rows=lambda _: blocks))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert fit.events == 3000
    assert peak_bytes < 100e6  # the rows are 240 MB
