"""Measure the error from end to end: received minus source, in the EEG band of 1 to 40 Hz.

The error has two parts, whose powers add:

- What arrived minus what the ADC was given, at the ADC's rate. That is clipping, quantisation,
  decimation and the codec. Noise that the front end added is on both sides, so it cancels.
- What the ADC's rate cut off of the source in the band, and what the front end's high-pass filter
  changed there, in gain and in phase. Both are taken from the source's spectrum, at its own rate.

The receiver is taken to rebuild the signal between its samples perfectly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from eegtwin.firmware_model.acquisition.analog_input import AnalogInput
from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH
from eegtwin.firmware_model.acquisition.high_pass import high_pass_gain
from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.host.interpolator import REACH_S
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.simulation.band_power import FADE_S, MIN_ROWS, band_spectrum, fade_rows
from eegtwin.tools.simulation.judged_blocks import Block, JudgedBlocks
from eegtwin.traces.base.kernels import Codes, Flags, Floats, Integers
from eegtwin.traces.base.large_arrays import in_memory, release
from eegtwin.traces.recordings.resample import resampling_gain

_MAX_CLOSED_GAP_S = FADE_S  # a longer gap ends a stretch, and a shorter one is closed up
_FLAT_UV = 1e-6  # a source with less in the band has only rounding errors there
_NEIGHBOURS = 3  # the sent samples on each side from which a skipped one is filled in
_SPANS_KEPT = 128

_Channels = slice | list[int]


@dataclass(slots=True)
class _Span:
    """The mean powers in the band, by EEG channel, of a part of the source that lasts `faded_s`."""

    faded_s: float
    source_uv2: Floats
    cut_off_uv2: Floats
    adc_error_uv2: Floats | None = None  # set once all the span's codes have arrived unchanged


# Each pass of a run, and each run of a sweep, asks for the same spans.
_known_spans = WeakKeyDictionary[AnalogInput, dict[tuple[int, int], _Span]]()


class BandError:
    """A sink that compares what arrived with the source, in the EEG band.

    `finish` sets the results, which stay None if nothing could be judged:

    - `error_uv`: the RMS of the error, averaged over the EEG channels of which something arrived.
    - `band_error_percent`: that over the source's RMS in the band, averaged in the same way. It is
      None too if the source is flat.
    - `judged_fraction`: the share of the received rows that they were measured on.

    `duration_ns` is how long the run should last, which decides how much of it is judged.
    `segment_rows` is the length of a lossy codec's segments, which link-aware firmware may join up
    to `joined_rows`. Unless the source `is_seamless`, it has a step where it starts again, and the
    rows that this step disturbs are not judged.
    """

    def __init__(
        self,
        sampler: Sampler,
        duration_ns: int,
        *,
        segment_rows: int = 1,
        joined_rows: int = 0,
        is_seamless: bool = False,
    ) -> None:
        self.error_uv: float | None = None
        self.band_error_percent: float | None = None
        self.judged_fraction: float | None = None
        self._sampler, self._rate_hz = sampler, sampler.clock.rate_hz
        self._segment_rows, self._is_seamless = segment_rows, is_seamless
        self._joined_reach = max(joined_rows - segment_rows, 0)
        self._run_rows = sampler.clock.rows_before(duration_ns)
        channels, self._pass_rows = sampler.codes.shape
        source_rows = sampler.analog.source.rows if sampler.analog else 0
        self._blocks = JudgedBlocks(
            pass_rows=self._pass_rows,
            run_rows=self._run_rows,
            rate_hz=self._rate_hz,
            samples_per_row=channels * max(source_rows / self._pass_rows, 1),
            overlap_rows=fade_rows(self._rate_hz) + 1,
        )
        self._is_too_short = self._pass_rows < FADE_S * self._rate_hz
        groups = len(self._blocks.arrived_rows)
        # By group and EEG channel, with each block at its weight: the time that was judged, and the
        # energy of the error and of the source in that time.
        self._sums = np.zeros((groups, 3, channels))
        self._weighted_rows = np.zeros(groups)
        self._judged_rows = 0

    def take(self, rows: Rows) -> None:
        """Judge the blocks that these rows complete."""
        if self._sampler.analog and not self._is_too_short:
            for block in self._blocks.feed(rows):
                self._judge(block, self._sampler.analog)

    def finish(self, total_rows: int) -> None:
        """Judge the last blocks, and set the results."""
        if self._sampler.analog:
            for block in self._blocks.finish():
                self._judge(block, self._sampler.analog)
        if not self._judged_rows:
            return
        arrived_rows = self._blocks.arrived_rows
        scales = arrived_rows / np.maximum(self._weighted_rows, 1)
        time_s, error, source = np.einsum("g,gkc->kc", scales, self._sums)
        is_judged = time_s > 0
        self.error_uv, source_uv = (
            float(np.sqrt(energy[is_judged] / time_s[is_judged]).mean())
            for energy in (error, source)
        )
        if source_uv > _FLAT_UV:
            self.band_error_percent = 100 * self.error_uv / source_uv
        self.judged_fraction = self._judged_rows / sum(arrived_rows)

    def _judge(self, block: Block, analog: AnalogInput) -> None:
        """Add each stretch of a block to the sums of its group."""
        rows = Rows.joined(block.pieces)
        self._weighted_rows[block.group] += block.weight * int(rows.index.searchsorted(block.stop))
        pass_start = block.start - block.start % self._pass_rows
        if not self._is_seamless:
            rows = self._away_from_seams(rows, pass_start)
        if not rows:
            return
        places = rows.index - pass_start
        is_judged = np.zeros(len(rows), np.bool_)
        for channels, stretch in _stretches(rows, _MAX_CLOSED_GAP_S * self._rate_hz):
            codes, own_places = rows.codes[channels][:, stretch], places[stretch]
            first, stop = int(own_places[0]), int(own_places[-1]) + 1
            if (span := _measure_span(analog, self._rate_hz, first, stop)) is None:
                continue
            if np.array_equal(codes, in_memory(self._sampler.codes[:, first:stop])):
                if span.adc_error_uv2 is None:
                    span.adc_error_uv2 = self._error_power(analog, codes, channels, own_places)
                error_uv2 = span.adc_error_uv2
            else:
                error_uv2 = self._error_power(analog, codes, channels, own_places)
            time_s = block.weight * span.faded_s * own_places.size / (stop - first)
            sums = self._sums[block.group]
            sums[0, channels] += time_s
            sums[1, channels] += time_s * (error_uv2 + span.cut_off_uv2[channels])
            sums[2, channels] += time_s * span.source_uv2[channels]
            is_judged[stretch] = True
        self._judged_rows += int(np.count_nonzero(is_judged[: rows.index.searchsorted(block.stop)]))
        release(analog.signal_uv, analog.source.signal_uv)

    def _away_from_seams(self, rows: Rows, pass_start: int) -> Rows:
        """Leave out the rows that depend on another pass, unless that is all of their pass.

        A lossy codec spreads the step at a seam over its segment. A decimator's filter and the
        receiver's interpolation spread it over their reach.
        """
        reach, segment = self._joined_reach, self._segment_rows
        if rows.origins.any():
            skipped = np.count_nonzero(rows.origins == Origin.SKIPPED.value, axis=1).max()
            if skipped:
                spacing = len(rows) / max(len(rows) - skipped, 1)
                reach = FILTER_REACH + round(min(_NEIGHBOURS * spacing, REACH_S * self._rate_hz))
        start, stop = pass_start, pass_start + self._pass_rows
        if start:
            start += -start % segment + reach
        if stop < self._run_rows:
            stop -= stop % segment + reach
        if stop - start < FADE_S * self._rate_hz:
            return rows
        first, last = rows.index.searchsorted((start, stop))
        return rows[first:last]

    def _error_power(
        self, analog: AnalogInput, codes: Codes, channels: _Channels, places: Integers
    ) -> Floats:
        """Return the power in the band of `codes` minus the ADC's input at the rows `places`."""
        if places.size < MIN_ROWS:
            return np.zeros(len(codes))
        input_uv = in_memory(analog.signal_uv[:, places[0] : places[-1] + 1])[channels]
        errors_uv = np.multiply(codes, self._sampler.step_uv, dtype=np.float64)
        errors_uv += self._sampler.zero_uv[channels, None]
        errors_uv -= input_uv if input_uv.shape == codes.shape else input_uv[:, places - places[0]]
        return np.asarray(band_spectrum(errors_uv, self._rate_hz).power_uv2.sum(axis=1))


def _stretches(rows: Rows, max_gap_rows: float) -> Iterator[tuple[_Channels, slice | Integers]]:
    """Yield EEG channels, and the positions in `rows` of a stretch in which they were on.

    No gap in a stretch is longer than `max_gap_rows`.
    """

    def split(index: Integers) -> Iterator[slice]:
        starts = np.flatnonzero(np.diff(index) > max_gap_rows + 1) + 1
        return (slice(*ends) for ends in pairwise([0, *starts, index.size]))

    is_on: Flags = rows.origins != Origin.OFF.value
    if is_on.all():
        yield from ((slice(None), part) for part in split(rows.index))
        return
    alike: dict[bytes, list[int]] = {}
    for channel in np.flatnonzero(is_on.any(axis=1)):
        alike.setdefault(is_on[channel].tobytes(), []).append(int(channel))
    for channels in alike.values():
        positions = np.flatnonzero(is_on[channels[0]])
        yield from ((channels, positions[part]) for part in split(rows.index[positions]))


def _measure_span(analog: AnalogInput, rate_hz: int, first: int, stop: int) -> _Span | None:
    """Measure the source under the ADC's rows from `first` up to `stop`, unless it is too short."""
    known, source = _known_spans.setdefault(analog, {}), analog.source
    if span := known.get((first, stop)):
        return span
    ratio = source.rows / analog.signal_uv.shape[1]
    # A span runs to the instant of its last row, so that its fade meets the next block's.
    last = source.rows - 1 if stop == analog.signal_uv.shape[1] else round((stop - 1) * ratio)
    span_uv = in_memory(source.signal_uv[:, round(first * ratio) : last + 1])
    if span_uv.shape[1] < MIN_ROWS:
        return None
    hz, power_uv2, faded_s = band_spectrum(span_uv, source.rate_hz)
    if analog.is_resampled:
        gains = resampling_gain(hz, min(source.rate_hz, rate_hz))
    else:
        gains = (hz <= rate_hz / 2).astype(np.float64)
    coupling = high_pass_gain(hz, rate_hz, analog.high_pass_hz) if analog.high_pass_hz else 1
    cut_off_uv2 = np.einsum("cb,b->c", power_uv2, np.abs(1 - gains * coupling) ** 2)
    span = _Span(faded_s, power_uv2.sum(axis=1), cut_off_uv2)
    if len(known) >= _SPANS_KEPT:
        known.clear()
    known[first, stop] = span
    return span
