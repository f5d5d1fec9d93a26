"""The current that a meter in series with the battery would see during a run.

The kernels log each burst of the radio, the CPU and the memory. What a burst takes from the cell
depends on the mean loads, so the log becomes a current only once the run is over.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.power.ledger import LoadSwitch, load_of
from eegtwin.firmware_model.power.loads import Load
from eegtwin.firmware_model.power.rails import Draw
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.result import WaveformInfo
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import HOUR_S, MS_NS, NEVER_NS, SECOND_NS
from eegtwin.traces.current.waveform import write_waveform
from eegtwin.traces.meter import Meter, Phase

_LOGGED_BURSTS = 1 << 16
_MAX_LOAD_PULSES = 1 << 21


class BurstTap:
    """Hands the bursts that `meter` logs to each of `sinks`, as rows like `Meter.pulses`.

    Give `meter` to the headset, call `follow` before the run, and `drain` after it.
    """

    def __init__(self, sinks: Sequence[Callable[[Floats], None]]) -> None:
        self.meter, self._sinks = Meter.new(_LOGGED_BURSTS), sinks

    def follow(self, headset: Headset) -> None:
        """Empty the meter's log after each of the headset's steps."""

        def drain_after_each_step() -> ProcessGenerator:
            while True:
                yield headset.delivered
                self.drain()

        headset.env.process(drain_after_each_step())

    def drain(self) -> None:
        """Empty the meter's log into the sinks."""
        if len(bursts := self.meter.take_pulses()):
            for sink in self._sinks:
                sink(bursts)


class BurstWindow:
    """Keeps the bursts that overlap a window of the run.

    Once it holds `max_bursts`, it moves `stop_ns` back to the time up to which it has them all.
    """

    def __init__(self, start_ns: int, stop_ns: int, max_bursts: float = np.inf) -> None:
        self.start_ns, self.stop_ns, self._room = start_ns, stop_ns, max_bursts
        self._pieces: list[Floats] = [np.zeros((0, 4))]

    def add(self, bursts: Floats) -> None:
        """Take the next bursts of the run."""
        if self._room <= 0:
            self.stop_ns = min(self.stop_ns, int(bursts[:, 0].min()))
        if len(inside := overlapping(bursts, self.start_ns, self.stop_ns)):
            self._pieces.append(inside)
            self._room -= len(inside)

    @property
    def bursts(self) -> Floats:
        """All that it has kept."""
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces)]
        return self._pieces[0]


def overlapping(pulses: Floats, start_ns: float, stop_ns: float) -> Floats:
    """Return the rows of start_ns, duration_ns and so on that overlap a window."""
    inside: Floats = pulses[(pulses[:, 0] < stop_ns) & (pulses[:, 0] + pulses[:, 1] > start_ns)]
    return inside


class CellCurrent:
    """What each draw of a finished run takes from the cell.

    Its pulses are rows of start_ns, duration_ns and the cell's current in µA. They add where they
    overlap.
    """

    def __init__(self, headset: Headset) -> None:
        ledger, discharge = headset.ledger, headset.discharge()
        self.end_ns, self.battery_v = headset.sampled_ns, discharge.recording_v
        self._whole_run = np.array([[0.0, self.end_ns, 1]])
        # Each later fall in a steady draw becomes a pulse from time zero until that fall.
        falls = defaultdict(list)
        for at_s, fall in ledger.changes:
            falls[fall].append([0, at_s * SECOND_NS, 1])
        steady = (*ledger.steady, *ledger.charged_draws(headset.sampled_s))
        timed = [(draw, self._whole_run) for draw in steady]
        timed += [(fall, np.array(times)) for fall, times in falls.items()]
        pulsed = [load for load in ledger.board.loads if load.is_pulsed]
        idle_a, currents_a = discharge.cell_currents_a(
            [
                *(ledger.board.burst_draw(load_of(phase), 1.0) for phase in Phase),
                *(Draw(load.name, load.rail, load.on_a - load.off_a) for load in pulsed),
                *(draw for draw, _ in timed),
            ]
        )
        self._ua_per_w, on_ua, steady_ua = np.split(
            1e6 * np.array(currents_a), np.cumsum([len(Phase), len(pulsed)])
        )
        self._steady = np.vstack(
            [
                self._whole_run * [1, 1, 1e6 * idle_a],
                *(times * [1, 1, ua] for (_, times), ua in zip(timed, steady_ua, strict=True)),
            ]
        )
        self._pulsed = [
            (load, ua, _on_intervals_ns(ledger.switches[load.name], self.end_ns))
            for load, ua in zip(pulsed, on_ua, strict=True)
        ]

    def of_bursts(self, bursts: Floats) -> Floats:
        """Return the pulses of bursts that a meter logged."""
        currents_ua = bursts[:, 2] * self._ua_per_w[bursts[:, 3].astype(int)]
        return np.column_stack([bursts[:, :2], currents_ua])

    def of_board(self, start_ns: int, stop_ns: int, max_pulses: int) -> tuple[Floats, Floats]:
        """Return the pulses of all else that draws current in a window, and its ripple.

        A load that turns on more than `max_pulses` times in the window counts as its mean. The
        ripple is the pulses that would raise each such load to its peak.
        """
        pulses, ripple, stop_ns = [self._steady], [np.zeros((0, 3))], min(stop_ns, self.end_ns)
        for load, on_ua, spells_ns in self._pulsed:
            spells = _overlaps(self._whole_run, spells_ns)
            if stop_ns - start_ns > max_pulses * load.period_s * SECOND_NS:
                ripple.append(spells * [1, 1, on_ua * (1 - load.duty)])
            else:
                on_times = _overlaps(self._on_times(load, start_ns, stop_ns), spells_ns)
                pulses += [on_times * [1, 1, on_ua], spells * [1, 1, -on_ua * load.duty]]
        return np.vstack(pulses), np.vstack(ripple)

    def _on_times(self, load: Load, start_ns: int, stop_ns: int) -> Floats:
        period_ns = load.period_s * SECOND_NS
        starts_ns = period_ns * np.arange(start_ns // period_ns, stop_ns / period_ns)
        on_ns = np.minimum(load.duty * period_ns, self.end_ns - starts_ns)
        return np.column_stack([starts_ns, on_ns, np.ones(starts_ns.size)])


def waveform_window(design: Design, start_s: float, stop_s: float) -> BurstWindow:
    """Return the window that `--waveform-s` names.

    One that reaches the end of the run is extended to include the last frame, which is sent later.
    """
    duration_s = design.duration_ns / SECOND_NS
    if not 0 <= start_s < min(stop_s, duration_s) <= start_s + HOUR_S:
        raise InputError(
            f"--waveform-s {start_s:g},{stop_s:g} is not a valid window: it must start within the "
            f"run's {duration_s:g} s, end after it starts, and last an hour at most"
        )
    stop_ns = round(stop_s * SECOND_NS) if stop_s < duration_s else NEVER_NS
    return BurstWindow(round(start_s * SECOND_NS), stop_ns)


def write_window(path: Path, window: BurstWindow, cell: CellCurrent) -> WaveformInfo:
    """Write a window as a meter's CSV file."""
    start_ns = window.start_ns
    board, _ = cell.of_board(start_ns, window.stop_ns, _MAX_LOAD_PULSES)
    pulses = np.vstack([board, cell.of_bursts(window.bursts)])
    last_ns = -int(-(pulses[:, 0] + pulses[:, 1]).max() // MS_NS) * MS_NS  # rounded up
    # If the battery died before the window, the meter reads nothing.
    stop_ns = min(window.stop_ns, max(last_ns, start_ns + MS_NS))
    write_waveform(path, pulses, start_ns=start_ns, stop_ns=stop_ns, steady_ua=0.0)
    return WaveformInfo(
        start_s=start_ns / SECOND_NS, stop_s=stop_ns / SECOND_NS, battery_v=cell.battery_v
    )


def _on_intervals_ns(switch: LoadSwitch, end_ns: int) -> Floats:
    """Return the start and the end of each interval in which firmware had a load on."""
    edges_ns = [*(at_s * SECOND_NS for at_s in switch.times_s), *[end_ns] * switch.is_on]
    return np.reshape(edges_ns, (-1, 2))


def _overlaps(times: Floats, spells_ns: Floats) -> Floats:
    """Return the parts of `times`, which are in order, that lie within the spells."""
    starts_ns, ends_ns, parts = times[:, 0], times[:, 0] + times[:, 1], [np.zeros((0, 3))]
    for first_ns, last_ns in spells_ns:
        inside = slice(np.searchsorted(ends_ns, first_ns), np.searchsorted(starts_ns, last_ns))
        cut_ns = np.maximum(starts_ns[inside], first_ns)
        lengths_ns = np.minimum(ends_ns[inside], last_ns) - cut_ns
        parts.append(np.column_stack([cut_ns, lengths_ns, times[inside, 2]]))
    return np.vstack(parts)
