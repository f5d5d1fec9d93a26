"""The energy ledger: what each load has drawn from its rail during a run."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.discharge import Discharge
from eegtwin.firmware_model.power.rails import Draw
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.firmware_model.power.standby import Pause
from eegtwin.traces.meter import Meter, Phase

_PROBE_W = 1e-4  # stands for the bursts, until there have been some


def load_of(phase: Phase) -> str:
    """Return the name of the load to which the meter's bursts of this phase are charged."""
    return {Phase.PROCESSING: "cpu", Phase.STORAGE: "memory"}.get(phase, "radio")


class Drain(NamedTuple):
    """The share of the battery's life that a second of recording takes, and a joule of bursts."""

    per_s: float
    per_j: float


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
        self.changes: list[tuple[float, Draw]] = []  # (time in s, what a steady draw fell by)
        # What the past took beyond today's steady draws, by load and rail: coulombs and joules.
        self._extra: defaultdict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
        self.charged_j: defaultdict[str, float] = defaultdict(float)

    def set_draws(self, name: str, draws: Sequence[Draw], elapsed_s: float) -> None:
        """Replace the steady draws of the load `name` from `elapsed_s` on."""
        old = [draw for draw in self.steady if draw.name == name]
        self.steady = [*(draw for draw in self.steady if draw.name != name), *draws]
        for fall in (*old, *(draw.times(-1) for draw in draws)):
            self.changes.append((elapsed_s, fall))
            self._extra[name, fall.rail][0] += fall.current_a * elapsed_s
            self._extra[name, fall.rail][1] += fall.power_w * elapsed_s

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
        others = [*past, *self.charged_draws(elapsed_s)]
        return self._discharge(self.steady, self.bursts_w(elapsed_s), others)

    def drain(self, elapsed_s: float, steady: Sequence[Draw] | None = None) -> Drain:
        """Return how fast the battery drains with today's steady draws, or with `steady`.

        It is exact if the bursts go on as they have so far, and a straight line otherwise.
        """
        steady = self.steady if steady is None else steady
        bursts_w, charged = self.bursts_w(elapsed_s), self.charged_draws(elapsed_s)
        if (total_w := sum(bursts_w.values()) + sum(one.power_w for one in charged)) < _PROBE_W:
            bursts_w["cpu"], total_w = bursts_w["cpu"] + _PROBE_W - total_w, _PROBE_W
        quiet = 1 / self.recording_life_s(self._discharge(steady, {}, []))
        busy = 1 / self.recording_life_s(self._discharge(steady, bursts_w, charged))
        return Drain(quiet, max(busy - quiet, 0) / total_w)

    def recording_life_s(self, discharge: Discharge) -> float:
        """Return the seconds of recording in a discharge."""
        return discharge.life_s * self.board.usage.active_fraction

    def _discharge(
        self, steady: Sequence[Draw], bursts_w: dict[str, float], others: Sequence[Draw]
    ) -> Discharge:
        board = self.board
        bursts = [board.burst_draw(name, watts) for name, watts in bursts_w.items()]
        peak_bursts = [
            board.burst_draw(name, max(watts, bursts_w.get(name, 0)))
            for name, watts in board.peak_burst_w().items()
        ]
        pulses = [Draw(load.name, load.rail, load.peak_a - load.mean_a) for load in board.loads]
        return Discharge(
            board,
            recording=[*steady, *bursts, *others],
            steady=steady,
            peak=[*steady, *peak_bursts, *pulses, *others],
            pause=self.pause,
        )
