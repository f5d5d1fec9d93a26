"""The battery current of a window, reduced for a plot as an oscilloscope's peak detector does."""

from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.headset import Headset
from eegtwin.tools.commands.run.waveform import BurstWindow, CellCurrent, overlapping
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import MS_NS, SECOND_NS
from eegtwin.traces.meter import RADIO_PHASES

Span = tuple[int, int]  # start_ns, stop_ns

OPENING_NS = 20 * SECOND_NS  # the most that `first_periods` and `busiest_event` look at
_BINS = 1200
_PERIODS_SHOWN = 3.2
_NEARLY_AS_BUSY = 0.9  # of the energy
_EVENT_GAP_NS = 50_000  # the radio is idle for longer than this between two events


class CurrentTrace(NamedTuple):
    """The mean and the highest battery current in each of many equal steps of time."""

    edges_s: Floats  # one more than there are steps
    mean_ma: Floats
    peak_ma: Floats


class Oscilloscope:
    """Makes the `CurrentTrace` of a span from a run's bursts, in a fixed amount of memory."""

    def __init__(self, cell: CellCurrent, span: Span) -> None:
        self._cell, self._span = cell, span
        self._edges_ns = np.linspace(*span, _BINS + 1)
        board, ripple = cell.of_board(*span, _BINS)
        self._board_at_peak = np.vstack([board, ripple])
        self._mean_ua = _means_ua(board, self._edges_ns)
        self._peak_ua = _peaks_ua(self._board_at_peak, self._edges_ns)
        self._latest = np.zeros((0, 3))

    def add(self, bursts: Floats) -> None:
        """Take the next bursts of the run."""
        if not len(pulses := self._cell.of_bursts(overlapping(bursts, *self._span))):
            return
        self._mean_ua += _means_ua(pulses, self._edges_ns)
        # A long burst from before, such as the CPU's, may still be going on.
        self._latest = np.vstack([overlapping(self._latest, pulses[:, 0].min(), np.inf), pulses])
        peaks_ua = _peaks_ua(np.vstack([self._board_at_peak, self._latest]), self._edges_ns)
        self._peak_ua = np.maximum(self._peak_ua, peaks_ua)

    @property
    def trace(self) -> CurrentTrace:
        """The trace of the board, and of the bursts so far."""
        return CurrentTrace(self._edges_ns / SECOND_NS, self._mean_ua / 1e3, self._peak_ua / 1e3)


def trace_of(cell: CellCurrent, window: BurstWindow, span: Span) -> CurrentTrace:
    """Return the trace of a span that lies within `window`."""
    scope = Oscilloscope(cell, span)
    scope.add(window.bursts)
    return scope.trace


def first_periods(headset: Headset, window: BurstWindow) -> Span:
    """Return the start of `window`, long enough to show a few frames, radio events and blinks."""
    radio = headset.granted_radio
    periods_s = (
        headset.framer.rows_per_frame / headset.sampler.clock.rate_hz,
        radio.interval_ms / 1e3 * (radio.kind == "ble"),
        *(load.period_s for load in headset.ledger.board.loads if load.is_pulsed),
    )
    length_ns = min(round(_PERIODS_SHOWN * max(periods_s) * SECOND_NS), OPENING_NS)
    stop_ns = min(window.start_ns + length_ns, window.stop_ns, headset.sampled_ns)
    return window.start_ns, max(stop_ns, window.start_ns + 1)


def busiest_event(cell: CellCurrent, window: BurstWindow) -> Span | None:
    """Return the radio event that takes most energy early in `window`, with a margin around it.

    Of events that are nearly as busy, choose one beside which the loads draw least, so that a
    motor's pulse does not pass for the radio's current. Return None if the radio did nothing.
    """
    stop_ns = min(window.start_ns + OPENING_NS, window.stop_ns, cell.end_ns)
    bursts = overlapping(window.bursts, window.start_ns, stop_ns)
    bursts = bursts[bursts[:, 3] < len(RADIO_PHASES)]
    if not len(bursts := bursts[np.argsort(bursts[:, 0], kind="stable")]):
        return None
    ends_ns = np.maximum.accumulate(bursts[:, 0] + bursts[:, 1])
    events = np.cumsum(np.append(False, bursts[1:, 0] > ends_ns[:-1] + _EVENT_GAP_NS))
    energies = np.bincount(events, bursts[:, 1] * bursts[:, 2])
    busy = np.flatnonzero(energies >= _NEARLY_AS_BUSY * energies.max())
    board, _ = cell.of_board(window.start_ns, stop_ns, _BINS)
    times_ns, board_ua = _steps(board, np.array([window.start_ns, stop_ns], float))
    starts_ns = bursts[np.searchsorted(events, busy), 0]
    steps = np.interp(starts_ns, times_ns, np.arange(times_ns.size)).astype(int)
    chosen = busy[np.lexsort([-energies[busy], board_ua[steps].round()])[0]]
    is_busiest = events == chosen
    first_ns, last_ns = int(bursts[is_busiest, 0][0]), int(ends_ns[is_busiest][-1])
    margin_ns = max((last_ns - first_ns) // 10, MS_NS // 10)
    return max(first_ns - margin_ns, window.start_ns), min(last_ns + margin_ns, stop_ns)


def _steps(pulses: Floats, edges_ns: Floats) -> tuple[Floats, Floats]:
    """Return the times at which the sum of the pulses changes, and its value from each on.

    The first and the last time are those of `edges_ns`.
    """
    ends_ns = np.column_stack([pulses[:, 0], pulses[:, 0] + pulses[:, 1]]).ravel()
    times_ns = np.append(ends_ns.clip(edges_ns[0], edges_ns[-1]), edges_ns[[0, -1]])
    order = np.argsort(times_ns, kind="stable")
    times_ns = times_ns[order]
    sums_ua = np.cumsum(np.append(np.outer(pulses[:, 2], [1, -1]), [0, 0])[order])
    is_last_at_its_time = np.append(times_ns[1:] > times_ns[:-1], True)
    return times_ns[is_last_at_its_time], sums_ua[is_last_at_its_time]


def _means_ua(pulses: Floats, edges_ns: Floats) -> Floats:
    times_ns, sums_ua = _steps(pulses, edges_ns)
    charges = np.append(0, np.cumsum(sums_ua[:-1] * np.diff(times_ns)))
    means_ua: Floats = np.diff(np.interp(edges_ns, times_ns, charges)) / np.diff(edges_ns)
    return means_ua


def _peaks_ua(pulses: Floats, edges_ns: Floats) -> Floats:
    times_ns, sums_ua = _steps(pulses, edges_ns)
    peaks_ua: Floats = sums_ua[np.searchsorted(times_ns, edges_ns[:-1], "right") - 1]
    np.maximum.at(peaks_ua, np.searchsorted(edges_ns, times_ns[:-1], "right") - 1, sums_ua[:-1])
    return peaks_ua
