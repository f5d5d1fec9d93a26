"""Suggest windows for a capture with several states, and refuse to fit one part to all of them."""

from collections.abc import Sequence

from eegtwin.tools.commands.calibrate.interval import ImplausibleError
from eegtwin.tools.commands.calibrate.result import CaptureState
from eegtwin.tools.report.document import figure
from eegtwin.traces.current.events.states import State

_MIN_MAIN_SHARE = 0.9
_TOLERANCE = 0.03
_MAX_SUGGESTED = 4


def capture_states(states: Sequence[State]) -> list[CaptureState]:
    """Return the states as the result gives them, with their times to the millisecond."""
    return [
        CaptureState(
            window_s=(round(state.start_s, 3), round(state.stop_s, 3)),
            mean_current_ua=state.mean_current_ua,
            interval_ms=state.interval_ms,
            supply_off=state.is_off,
        )
        for state in states
    ]


def window_text(window_s: tuple[float, float]) -> str:
    """Return a window as `--window-s` takes it."""
    return ",".join(f"{round(time_s, 6):.12g}" for time_s in window_s)


def state_warnings(states: Sequence[CaptureState]) -> list[str]:
    """Say when the supply was off, and suggest the longest windows, those with events first."""
    warnings = [
        f"The supply was off from {state.window_s[0]:g} to {state.window_s[1]:g} s. That time "
        "counts only in the mean current."
        for state in states
        if state.supply_off
    ]
    powered = [state for state in states if not state.supply_off]
    powered.sort(key=lambda state: (state.interval_ms is None, -_length_s(state)))
    if powered:
        chosen = sorted(powered[:_MAX_SUGGESTED], key=lambda state: state.window_s)
        windows = "; ".join(map(_suggestion, chosen))
        warnings.append(
            f"The capture has {len(states)} states. To measure one of them, use {windows}."
        )
    return warnings


def check_steady(states: Sequence[CaptureState]) -> None:
    """Raise ImplausibleError if the states with a supply differ enough to spoil a fit."""
    powered = [state for state in states if not state.supply_off]
    if len(powered) < 2:
        return
    main, total_s = max(powered, key=_length_s), sum(map(_length_s, powered))
    mean_ua = sum(state.mean_current_ua * _length_s(state) for state in powered) / total_s
    is_near = abs(main.mean_current_ua - mean_ua) <= _TOLERANCE * mean_ua
    if not is_near or _length_s(main) < _MIN_MAIN_SHARE * total_s:
        raise ImplausibleError(
            "the capture has several states, and a scenario describes only one. Choose one with "
            "--window-s."
        )


def _length_s(state: CaptureState) -> float:
    return state.window_s[1] - state.window_s[0]


def _suggestion(state: CaptureState) -> str:
    interval = figure(state.interval_ms, "ms", digits=4)
    events = f"events every {interval}" if state.interval_ms else "no periodic events"
    mean = figure(state.mean_current_ua, "µA")
    return f"--window-s {window_text(state.window_s)} ({mean}, {events})"
