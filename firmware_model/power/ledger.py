"""The energy ledger: what each load has drawn from its rail during a run."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.discharge import Discharge
from eegtwin.firmware_model.power.loads import Load
from eegtwin.firmware_model.power.rails import Draw
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.firmware_model.power.standby import Pause
from eegtwin.traces.meter import Meter, Phase

_PROBE_W = 1e-4  # the assumed power of the bursts, until there have been some


def load_of(phase: Phase) -> str:
    """Return the name of the load to which the meter's bursts of this phase are charged."""
    return {Phase.PROCESSING: "cpu", Phase.STORAGE: "memory"}.get(phase, "radio")


class Drain(NamedTuple):
    """The share of the battery's life that a second of recording takes, and a joule of bursts."""

    per_s: float
    per_j: float


class LoadSwitch:
    """Whether firmware has a load on, and for how long it has had. Times are of recording."""

    def __init__(self) -> None:
        self.is_on, self._since_s, self._earlier_s, self._longest_s = True, 0.0, 0.0, 0.0
        self.times_s = [0.0]  # on, off, on and so on; kept up only if the meter has a log

    def flip(self, now_s: float) -> None:
        """Switch it over."""
        self._earlier_s += self._spell_s(now_s)
        self._longest_s = max(self._longest_s, self._spell_s(now_s))
        self.is_on, self._since_s = not self.is_on, now_s

    def on_s(self, now_s: float) -> float:
        """Return the time for which it has been on in all."""
        return self._earlier_s + self._spell_s(now_s)

    def longest_on_s(self, now_s: float) -> float:
        """Return its longest spell. If it was never off, it is taken to stay on for ever."""
        if self.is_on and not self._since_s:
            return math.inf
        return max(self._longest_s, self._spell_s(now_s))

    def _spell_s(self, now_s: float) -> float:
        return now_s - self._since_s if self.is_on else 0.0


class Ledger:
    """The account of what each load has drawn while the board recorded. A load can have any name.

    That is recorded in three ways: as steady draws (`steady`, `set_draws`), as one amount
    (`charge`), or as the short bursts of the CPU, the memory and the radio, which kernels record on
    `meter`. `discharge` works out what those mean for the cell. Times are seconds of recording.
    """

    def __init__(
        self, board: Board, steady: Sequence[Draw], pause: Pause | None, meter: Meter
    ) -> None:
        self.board, self.steady, self.pause, self.meter = board, list(steady), pause, meter
        self.switches = {load.name: LoadSwitch() for load in board.loads}
        # (time in s, what a steady draw fell by). It is kept only if the meter has a log.
        self.changes: list[tuple[float, Draw]] = []
        self._highest: dict[tuple[str, str], Draw] = {}  # of past steady draws, by load and rail
        # What the past took beyond today's steady draws, by load and rail: coulombs and joules.
        self._extra: defaultdict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
        self.charged_j: defaultdict[str, float] = defaultdict(float)

    def set_draws(self, name: str, draws: Sequence[Draw], elapsed_s: float) -> None:
        """Replace the steady draws of the load `name` from `elapsed_s` on."""
        old = [draw for draw in self.steady if draw.name == name]
        self.steady = [*(draw for draw in self.steady if draw.name != name), *draws]
        if elapsed_s:
            self._highest = _highest_draws([*self._highest.values(), *old])
        for fall in (*old, *(draw.times(-1) for draw in draws)):
            if len(self.meter.pulses):
                self.changes.append((elapsed_s, fall))
            self._extra[name, fall.rail][0] += fall.current_a * elapsed_s
            self._extra[name, fall.rail][1] += fall.power_w * elapsed_s

    def switch_load(self, load: Load, elapsed_s: float) -> None:
        """Turn one of the board's loads off if it is on, and on if it is off."""
        switch = self.switches[load.name]
        switch.flip(elapsed_s)
        if len(self.meter.pulses):
            switch.times_s.append(elapsed_s)
        current_a = load.mean_a if switch.is_on else load.off_a
        self.set_draws(load.name, [Draw(load.name, load.rail, current_a)], elapsed_s)

    def charge(self, name: str, energy_j: float) -> None:
        """Add `energy_j` to what the load `name` has drawn from the main rail."""
        self.charged_j[name] += energy_j

    def bursts_w(self, elapsed_s: float) -> dict[str, float]:
        """Return the mean power that is on the meter, at the main rail's nominal voltage."""
        bursts_w = dict.fromkeys(map(load_of, Phase), 0.0)
        for phase in Phase if elapsed_s else ():
            bursts_w[load_of(phase)] += float(self.meter.spent_j[phase]) / elapsed_s
        return bursts_w

    def charged_draws(self, elapsed_s: float) -> list[Draw]:
        """Return the amounts that were given to `charge`, as mean draws."""
        per_s = 1 / elapsed_s if elapsed_s else 0.0
        return [Draw(name, MAIN, power_w=joules * per_s) for name, joules in self.charged_j.items()]

    def discharge(self, elapsed_s: float) -> Discharge:
        """Return the cell's discharge, if the board keeps drawing what it has on average so far."""
        per_s = 1 / elapsed_s if elapsed_s else 0.0
        past = [Draw(*place, *amounts).times(per_s) for place, amounts in self._extra.items()]
        bursts_w, charged = self.bursts_w(elapsed_s), self.charged_draws(elapsed_s)
        return self._discharge([*self.steady, *past], bursts_w, charged, elapsed_s, self.steady)

    def drain(self, elapsed_s: float, steady: Sequence[Draw] | None = None) -> Drain:
        """Return how fast the battery drains with today's steady draws, or with `steady`.

        It is exact if the bursts go on as they have so far, and a straight line otherwise.
        """
        steady = self.steady if steady is None else steady
        bursts_w, charged = self.bursts_w(elapsed_s), self.charged_draws(elapsed_s)
        if (total_w := sum(bursts_w.values()) + sum(one.power_w for one in charged)) < _PROBE_W:
            bursts_w["cpu"], total_w = bursts_w["cpu"] + _PROBE_W - total_w, _PROBE_W
        quiet = 1 / self.recording_life_s(self._discharge(steady, {}, [], elapsed_s, steady))
        busy = 1 / self.recording_life_s(
            self._discharge(steady, bursts_w, charged, elapsed_s, steady)
        )
        return Drain(quiet, max(busy - quiet, 0) / total_w)

    def recording_life_s(self, discharge: Discharge) -> float:
        """Return the seconds of recording in a discharge."""
        return discharge.life_s * self.board.usage.active_fraction

    def _discharge(
        self,
        mean: Sequence[Draw],
        bursts_w: dict[str, float],
        charged: Sequence[Draw],
        elapsed_s: float,
        present: Sequence[Draw],
    ) -> Discharge:
        """Return the discharge under steady draws that are `mean` on average and `present` now."""
        board = self.board
        bursts = [board.burst_draw(name, watts) for name, watts in bursts_w.items()]
        peak_bursts = [
            board.burst_draw(name, max(watts, bursts_w.get(name, 0)))
            for name, watts in board.peak_burst_w().items()
        ]
        highest, long_pulses = _highest_draws([*self._highest.values(), *present]), []
        for load in board.loads:
            on_s = self.switches[load.name].longest_on_s(elapsed_s)
            peak_a = max(load.peak_a, load.off_a) if on_s else load.off_a
            highest[load.name, load.rail] = Draw(load.name, load.rail, peak_a)
            mean_a = sum(draw.current_a for draw in mean if draw.name == load.name)
            if load.lasting_a(on_s) > mean_a:
                long_pulses.append(Draw(load.name, load.rail, load.lasting_a(on_s) - mean_a))
        return Discharge(
            board,
            recording=[*mean, *bursts, *charged],
            steady=mean,
            peak=[*highest.values(), *peak_bursts, *charged],
            long_pulses=long_pulses,
            pause=self.pause,
        )


def _highest_draws(draws: Sequence[Draw]) -> dict[tuple[str, str], Draw]:
    """Return the highest of the draws of each load on each rail."""
    rising = sorted(draws, key=lambda draw: (draw.current_a, draw.power_w))
    return {(draw.name, draw.rail): draw for draw in rising}
