"""A capture resampled onto an even time grid, in a scratch file that is cheap to read many times.

The grid has two resolutions. A cell is about 20 µs, and the file holds the mean current of each
cell, which preserves the charge whatever the time stamps are. A step is about 100 µs, a whole
number of cells, and is the unit of time in the analysis. Neither is shorter than the meter's
period.

A few missing rows are bridged by interpolation. A longer gap is called a hole, and is NaN.
"""

import copy
import itertools
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Self

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.current.capture import Capture
from eegtwin.traces.current.events.spans import Spans, runs, union
from eegtwin.traces.current.events.supply import ReadingTally, find_supply_off
from eegtwin.traces.current.table_rows import Blocks, Progress

_CELL_S = 20e-6  # short enough to show the shortest packet
_STEP_S = 100e-6  # averages out noise and regulator spikes, but keeps a packet's height
_MIN_PERIOD_S = 1e-9
_BRIDGED_S = 250e-6
_BRIDGED_ROWS = 3
_PIECE_STEPS = 2**16
_ROWS_IN_MEMORY = 2**20
_SAMPLED_STEPS = 2**19
_MAX_JUMP_CELLS = 2**24
_CELL = np.dtype(np.float32)


class CurrentGrid:
    """The current of a capture on an even time grid. Use `open_grid` to make one.

    - `period_s`, `cell_s`, `step_s`: the length of a meter's reading, of a cell and of a step.
    - `origin_s`: the time of the first step, counted from the start of the file.
    - `rows`, `cells`, `size`: the number of readings, of cells and of steps.
    - `zero_rows`: the number of readings that are exactly 0.
    - `mean_reading_ua`: the plain mean of the readings, whatever their times.
    - `holes`: the spans of steps that lack readings.
    - `sampled_steps`, `sampled_ua`: a random sample of the steps, and their currents.
    - `first_readings_ua`, `first_steps`: the first million or so readings, and the step of each.
    """

    def __init__(self, capture: Capture, file: IO[bytes], progress: Progress) -> None:
        self.name = capture.name
        self._file = file
        blocks = capture.blocks(progress)
        head = _take(blocks, _ROWS_IN_MEMORY)
        if sum(len(time_s) for time_s, _ in head) < 2:
            raise InputError(f"{self.name} has fewer than two readings; record for longer")
        head_s, self.first_readings_ua = map(np.concatenate, zip(*head, strict=True))
        self.period_s = _period_s(self.name, head_s)
        self.cell_s = self.period_s * max(1, round(_CELL_S / self.period_s))
        self._cells_in_step = max(1, round(_STEP_S / self.cell_s))
        self.step_s = self.cell_s * self._cells_in_step
        self.origin_s = float(head_s[0])

        self._tally = ReadingTally(self.period_s)
        self.rows = self.cells = self._first_cell = 0
        self.duration_s = 0.0
        self._fill(itertools.chain(head, blocks))
        self.first_steps = ((head_s - self.origin_s) / self.step_s).astype(np.int64)
        self._survey()

    def part(self, start: int, stop: int) -> Self:
        """Return the steps from `start` up to `stop` as a grid that shares this one's file."""
        if (start, stop) == (0, self.size):
            return self
        part = copy.copy(self)
        part._first_cell += start * self._cells_in_step
        part.cells = (stop - start) * self._cells_in_step
        part.origin_s += start * self.step_s
        part.duration_s = (stop - start) * self.step_s
        part.first_steps = self.first_steps - start
        part._survey()
        return part

    def supply_off(self) -> Spans:
        """Return the spans of steps in which the board had no supply."""
        off_s = find_supply_off(self._tally) - self._first_cell * self.cell_s
        off = union(np.rint(off_s / self.step_s).astype(np.int64).clip(0, self.size))
        return off[off[:, 1] > off[:, 0]]

    def unrecorded(self) -> Spans:
        """Return the holes, and the step beyond each end of the grid."""
        return union(self.holes, np.array([[-1, 0], [self.size, self.size + 1]]))

    def steps(self, duration_s: float) -> int:
        """Return the number of steps in a duration, which is at least one."""
        return max(1, round(duration_s / self.step_s))

    def read_cells(self, start: int, stop: int) -> Floats:
        """Return the mean current of the cells from `start` up to `stop`; NaN past either end."""
        cells = np.full(stop - start, np.nan)
        first, last = max(start, 0), min(stop, self.cells)
        if first < last:
            self._file.seek((self._first_cell + first) * _CELL.itemsize)
            data = self._file.read((last - first) * _CELL.itemsize)
            cells[first - start : last - start] = np.frombuffer(data, _CELL)
        return cells

    def cells_of(self, start: int, stop: int) -> Floats:
        """Return the mean current of each cell in the steps from `start` up to `stop`."""
        return self.read_cells(start * self._cells_in_step, stop * self._cells_in_step)

    def read(self, start: int, stop: int) -> Floats:
        """Return the mean current of each step from `start` up to `stop`."""
        cells, count = self.cells_of(start, stop), self._cells_in_step
        return sum((cells[index::count] for index in range(1, count)), cells[::count]) / count

    def pieces(self) -> Iterator[tuple[int, Floats]]:
        """Yield the whole grid in pieces: the number of the first step, and the mean currents."""
        for start in range(0, self.size, _PIECE_STEPS):
            yield start, self.read(start, min(start + _PIECE_STEPS, self.size))

    def integrate(self, spans: Spans) -> tuple[Floats, Floats]:
        """Return the charge in µC of each span, and its length in seconds, both without holes."""
        edges, places = np.unique(spans.clip(0, self.size), return_inverse=True)
        totals, so_far = np.zeros((2, len(edges))), np.zeros((2, 1))
        for start, current_ua in self.pieces():
            seen = ~np.isnan(current_ua)
            running = so_far + np.cumsum([np.where(seen, current_ua, 0), seen], axis=1)
            first, last = np.searchsorted(edges, [start, start + len(seen)], "right")
            totals[:, first:last] = running[:, edges[first:last] - start - 1]
            so_far = running[:, -1:]
        charge_uc, seen_s = np.diff(totals[:, places.reshape(-1, 2)])[..., 0] * self.step_s
        return charge_uc, seen_s

    def _fill(self, blocks: Blocks) -> None:
        """Write all the readings to the scratch file as cells, and count them."""
        held_s = held_ua = np.empty(0)
        for new_s, new_ua in blocks:
            self.rows += len(new_ua)
            time_s = np.concatenate([held_s, new_s - self.origin_s])
            current_ua = np.concatenate([held_ua, new_ua])
            self._write(time_s, current_ua)
            self._tally.add(time_s[len(held_s) :], new_ua)
            # The rows that reach into the next cell are needed again.
            first = max(0, int(np.searchsorted(time_s, self.cells * self.cell_s, "right")) - 1)
            held_s, held_ua = time_s[first:], current_ua[first:]
            self.duration_s = float(time_s[-1]) + self.period_s
        self._write(np.r_[held_s, self.duration_s], np.r_[held_ua, held_ua[-1]])

    def _write(self, time_s: Floats, current_ua: Floats) -> None:
        """Append the cells that end by the last of these rows."""
        steps_s = np.diff(time_s)
        if time_s[-1] / self.cell_s > _MAX_JUMP_CELLS + 10 * self.rows:
            row = int(np.argmax(steps_s))
            raise InputError(
                f"{self.name}: at {time_s[row]:g} s, time jumps by {steps_s[row]:g} s, so nearly "
                "all of the capture is missing; correct the time stamp, or export only the part "
                "before or after the jump"
            )
        charge_uc = current_ua[:-1] * steps_s
        gaps = np.flatnonzero(steps_s > 1.5 * self.period_s)
        missing_s = steps_s[gaps] - self.period_s
        charge_uc[gaps] += missing_s * (current_ua[gaps + 1] - current_ua[gaps]) / 2
        holes = gaps[missing_s > max(_BRIDGED_S, (_BRIDGED_ROWS + 0.5) * self.period_s)]
        running_uc = np.concatenate([[0], np.cumsum(charge_uc)])
        # The 1e-3 keeps rounding from moving a time that lies exactly on a cell's edge.
        hole_starts = np.floor(time_s[holes] / self.cell_s + 1e-3).astype(np.int64)
        hole_stops = np.ceil(time_s[holes + 1] / self.cell_s - 1e-3).astype(np.int64)
        last = math.floor(time_s[-1] / self.cell_s + 1e-3)
        while self.cells < last:
            stop = min(last, self.cells + _ROWS_IN_MEMORY)
            edges_s = np.arange(self.cells, stop + 1) * self.cell_s
            cells = np.diff(np.interp(edges_s, time_s, running_uc)) / self.cell_s
            for start, end in (np.c_[hole_starts, hole_stops] - self.cells).clip(0):
                cells[start:end] = np.nan
            self._file.write(cells.astype(_CELL).tobytes())
            self.cells = stop

    def _survey(self) -> None:
        """Set the attributes that describe the cells."""
        start_s = self._first_cell * self.cell_s
        rows, zeros, sum_ua = self._tally.total(start_s, start_s + self.duration_s)
        self.rows, self.zero_rows = int(rows), int(zeros)
        self.mean_reading_ua = float(sum_ua / max(rows, 1))
        self.size = self.cells // self._cells_in_step
        self.holes, self.sampled_steps, self.sampled_ua = self._find_holes_and_sample()

    def _find_holes_and_sample(self) -> tuple[Spans, Integers, Floats]:
        """Return the holes, and a sample of steps with their currents."""
        holes, steps, currents_ua = [np.empty((0, 2), np.int64)], [np.arange(0)], [np.empty(0)]
        # Sample at random: a fixed stride could lock to the events and see only one phase of them.
        random = np.random.default_rng(0)
        for start, current_ua in self.pieces():
            unseen = np.isnan(current_ua)
            holes.append(start + runs(unseen))
            taken = ~unseen & (random.random(len(unseen)) * self.size < _SAMPLED_STEPS)
            steps.append(start + np.flatnonzero(taken))
            currents_ua.append(current_ua[taken])
        return union(*holes), np.concatenate(steps), np.concatenate(currents_ua)


@contextmanager
def open_grid(capture: Capture, progress: Progress) -> Iterator[CurrentGrid]:
    """Read a capture into a grid, whose scratch file lasts until the `with` block ends."""
    try:
        with tempfile.TemporaryFile() as file:
            yield CurrentGrid(capture, file, progress)
    except OSError as error:
        raise InputError(
            f"cannot keep a scratch copy of {capture.name} ({error.strerror}); free some space, "
            "or set TMPDIR to a folder on a larger disk"
        ) from None


def _take(blocks: Blocks, rows: int) -> list[tuple[Floats, Floats]]:
    """Return the first blocks that together have `rows`, or all of them."""
    taken = []
    while rows > 0 and (block := next(blocks, None)):
        taken.append(block)
        rows -= len(block[0])
    return taken


def _period_s(name: str, time_s: Floats) -> float:
    """Return the meter's sample period. It is a mean, because single time stamps are rounded."""
    steps_s = np.diff(time_s)
    if (short_s := np.quantile(steps_s, 0.2)) < _MIN_PERIOD_S:
        raise InputError(
            f"{name} has readings under 1 ns apart; check the unit of its time, or --rate-hz"
        )
    return float(steps_s[steps_s < 1.6 * short_s].mean())
