"""The data path of a headset that sends decisions instead of samples.

The body of a frame has these fields, with their sizes in bytes:

- once: the first row (6), the number of rows (2) and the model's step (1)
- for each decision: the offset of its trial's last row (2) and its class (1)
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.bci.costs import chain_flops, feature_flops, svm_flops
from eegtwin.firmware_model.bci.features import extract
from eegtwin.firmware_model.bci.model import BciModel, ModelStep
from eegtwin.firmware_model.bci.window import trial_rows
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES, put_bits
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES, write_envelope
from eegtwin.firmware_model.frames.framer import FrameBatch, FrameInfo, FrameTable, sampling_cycles
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.traces.base.kernels import Bytes, Integers, kernel

DECISIONS_FRAME = 2  # the frame type in the envelope
FIXED_BYTES, DECISION_BYTES = 9, 3


@dataclass(frozen=True, slots=True)
class DecisionTimes:
    """When decisions are made: the trials end at these `rows`, and again every `period` rows."""

    rows: Integers
    period: int

    def between(self, start: int, stop: int) -> Integers:
        """Return the last rows of the trials that end from `start` up to `stop`, in order."""
        first = max((start - int(self.rows.max())) // self.period, 0)
        repeats = np.arange(first, stop // self.period + 1)
        rows = (self.period * repeats[:, None] + self.rows).ravel()
        return np.sort(rows[(rows >= start) & (rows < stop)])


@dataclass(frozen=True, slots=True)
class BciProgram:
    """One step (one classifier) of a model, set up to run on a headset's EEG channels."""

    step: ModelStep
    channels: list[int]  # the headset's EEG channels that are powered
    places: list[tuple[int, int]]  # for each feature: its index in `channels`, and in FEATURE_NAMES
    flops: int  # of one decision

    @classmethod
    def of(cls, model: BciModel, step: ModelStep, channels: list[int]) -> "BciProgram":
        """Set up `step`. `channels` gives the headset's index of each of the model's EEG channels.

        Only the EEG channels that the features use are powered, unless a common average needs all.
        """
        places = step.places(model.channels)
        used = sorted({channel for channel, _ in places})
        powered = list(range(len(channels))) if model.common_average else used
        flops = chain_flops(len(powered), model.rate_hz, common_average=model.common_average)
        flops += feature_flops(places, model.rate_hz) + svm_flops(len(places), step.support_vectors)
        places = [(powered.index(channel), feature) for channel, feature in places]
        return cls(step, [channels[channel] for channel in powered], places, flops)

    def classify(self, model: BciModel, trials_uv: NDArray[np.float32]) -> Integers:
        """Return the class of each trial in `trials_uv`, which is [trial, powered channel, row]."""
        features = extract(trials_uv, model.rate_hz, common_average=model.common_average)
        channels, numbers = zip(*self.places, strict=True)
        return self.step.classify(features[:, channels, numbers], len(model.classes))


class DecisionFramer:
    """A framer that classifies trials with `programs[level]`, and puts the decisions in frames.

    In the count of samples delivered, a frame stands for all the samples of the rows it covers.
    """

    def __init__(
        self,
        sampler: Sampler,
        model: BciModel,
        programs: tuple[BciProgram, ...],
        triggers: DecisionTimes,
        rows_per_frame: int,
        cycles: Part,
    ) -> None:
        self.programs, self.level, self.rows_per_frame = programs, 0, rows_per_frame
        self.levels, self.active_channels = len(programs), len(programs[0].channels)
        self._sampler, self._model, self._triggers, self._cycles = sampler, model, triggers, cycles

    def switch(self, level: int) -> None:
        """Use `programs[level]` from the next frame on, and power only its EEG channels."""
        self.level, self.active_channels = level, len(self.programs[level].channels)

    def cycles_per_s(self, level: int) -> float:
        """Return the CPU cycles a second that sampling and deciding take with `programs[level]`.

        Framing is left out, because it is the same for every program.
        """
        program, triggers = self.programs[level], self._triggers
        deciding = self._cycles["per_flop"] * program.flops * triggers.rows.size / triggers.period
        sampling = sampling_cycles(self._cycles, len(program.channels))
        return (deciding + sampling) * self._sampler.clock.rate_hz

    def make(self, first_row: int, stop_row: int, last_row: int) -> FrameBatch:
        """Make the frames for the rows from `first_row` up to `stop_row`."""
        sampler, cycles, program = self._sampler, self._cycles, self.programs[self.level]
        ends = self._triggers.between(first_row, stop_row)
        starts = np.arange(first_row, stop_row, self.rows_per_frame)
        counts = np.diff(np.searchsorted(ends, starts), append=ends.size)
        table = np.zeros(starts.size, FrameInfo.dtype())
        table["first_row"], table["rows"] = starts, np.diff(starts, append=stop_row)
        table["level"], table["payload_bits"] = self.level, 8 * DECISION_BYTES * counts
        table["length"] = HEADER_BYTES + FIXED_BYTES + DECISION_BYTES * counts + CRC_BYTES
        table["start"] = np.cumsum(table["length"]) - table["length"]
        table["samples"] = table["rows"] * len(sampler.channels)
        table["ready_ns"] = sampler.clock.times_ns(starts + table["rows"] - 1)
        table["cycles"] = (
            sampling_cycles(cycles, len(program.channels)) * table["rows"]
            + cycles["per_flop"] * program.flops * counts
            + cycles["frame_per_byte"] * table["length"]
            + cycles["per_frame"]
        )
        data = np.empty(table["length"].sum() + SLACK_BYTES, np.uint8)
        classes = self._decide(ends, program)
        _write_frames(table, first_row // self.rows_per_frame, ends, classes, data)
        return FrameBatch(table, data[:-SLACK_BYTES])

    def _decide(self, ends: Integers, program: BciProgram) -> Integers:
        """Return the class of each trial. `ends` holds the trials' last rows."""
        if not ends.size:
            return ends
        model, sampler, rows = self._model, self._sampler, trial_rows(self._model.rate_hz)
        codes = sampler.read(int(ends[0]) + 1 - rows, int(ends[-1]) + 1)[program.channels]
        signal_uv = sampler.microvolts(codes, program.channels).astype(np.float32)
        trials_uv = signal_uv[:, (ends - ends[0])[:, None] + np.arange(rows)].swapaxes(0, 1)
        return program.classify(model, trials_uv)


@kernel
def _write_frames(
    table: FrameTable, sequence: int, ends: Integers, classes: Integers, data: Bytes
) -> None:
    """Write the frames of `table` into `data`, numbering them from `sequence`.

    `ends` and `classes` hold each decision's last row and its class.
    """
    decision = 0
    for number, frame in enumerate(table):
        at = put_bits(data, 8 * (frame.start + HEADER_BYTES), frame.first_row >> 24, 24)
        at = put_bits(data, at, frame.first_row & 0xFFFFFF, 24)
        at = put_bits(data, at, (frame.rows << 8) | frame.level, 24)
        while decision < ends.size and ends[decision] < frame.first_row + frame.rows:
            offset = ends[decision] - frame.first_row
            at = put_bits(data, at, (offset << 8) | classes[decision], 24)
            decision += 1
        body_bytes = frame.length - HEADER_BYTES - CRC_BYTES
        write_envelope(data, frame.start, DECISIONS_FRAME, sequence + number, body_bytes)
