"""A capture is divided where its board changes state, and nowhere else."""

from dataclasses import replace

import pytest

from eegtwin.traces.current.events.fit import measure_events
from tests.traces.current.boards import (
    ADVERTISING,
    CONNECTION,
    EXCHANGE,
    Board,
    capture_of,
    in_turn,
)

IDLE = Board(rate_hz=10_000, duration_s=6, interval_ms=15, first_ms=5)
ADVERTISER = replace(IDLE, duration_s=12, interval_ms=1000, phases=ADVERTISING, jitter_ms=10)
BOOT = replace(IDLE, duration_s=2, skipped=1, sleep_ua=3000)
SLOW_METER = replace(IDLE, rate_hz=10, duration_s=30, interval_ms=20)
IN_TURN = {
    "connected, then advertising": ([IDLE, ADVERTISER], [15, 1005]),
    "advertising on both sides": ([ADVERTISER, IDLE, ADVERTISER], [1005, 15, 1005]),
    "a boot": ([BOOT, IDLE], [0, 15]),
    "an interval that halves": ([replace(IDLE, interval_ms=30), IDLE], [30, 15]),
    "an unrelated interval": ([IDLE, replace(IDLE, interval_ms=48.75)], [15, 48.75]),
    "a stream for a while": ([IDLE, replace(IDLE, phases=CONNECTION + EXCHANGE), IDLE], [15] * 3),
    "a load that stays on": ([IDLE, replace(IDLE, sleep_ua=800)], [15, 15]),
    "a slow meter": ([SLOW_METER, replace(SLOW_METER, sleep_ua=800)], [0, 0]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_TURN)
def test_each_state_is_found_and_is_steady_as_a_window(name):
    boards, intervals_ms = IN_TURN[name]
    capture = capture_of(*in_turn(*boards))
    states = measure_events(capture).states
    assert [state.interval_ms or 0 for state in states] == pytest.approx(intervals_ms, rel=0.01)
    start_s = 0
    for state, board in zip(states, boards, strict=True):
        stop_s = start_s + board.duration_s
        assert start_s - 0.1 < state.start_s < state.stop_s < stop_s + 0.1
        assert state.stop_s - state.start_s > 0.8 * board.duration_s
        alone = measure_events(capture.window(state.start_s, state.stop_s))
        assert alone.states == ()
        assert alone.mean_current_ua == pytest.approx(state.mean_current_ua, rel=0.01)
        start_s = stop_s


def test_the_states_in_a_window_keep_the_files_times():
    capture = capture_of(*in_turn(IDLE, BOOT, IDLE)).window(6.5, 99)
    assert measure_events(capture).states[1].start_s == pytest.approx(8, abs=0.05)


def test_events_that_come_in_many_groups_are_one_state():
    pause = replace(IDLE, duration_s=1, skipped=1)
    fit = measure_events(capture_of(*in_turn(*[replace(IDLE, duration_s=0.6), pause] * 6)))
    assert fit.states == ()
