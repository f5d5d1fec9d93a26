"""The body of a frame of samples, which holds everything that is needed to decode it.

    first row (6) rows (2) channels (2) bits (1) codec (1) decimated (1) [rates] payload

The sizes are in bytes. The decimation rates are there only if the frame is decimated, and
docs/reference/formats.md has their bits. Here `start` and `end` count bytes, and `position`
counts bits, unless a function says otherwise.
"""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.acquisition import decimation
from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH, FULL_RATE
from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.lossless import LosslessScratch, decode_lossless, encode_lossless
from eegtwin.firmware_model.codecs.raw import decode_raw, encode_raw
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames.envelope import MAX_BODY_BYTES
from eegtwin.traces.base.kernels import Bytes, Codes, Flags, Integers, Record, kernel

SAMPLES_FRAME = 1
MAX_ROWS = 4096  # keeps the predictor's sums within 64 bits
CODEC_OFFSET, FIXED_HEADER_BYTES = 11, 13  # in the header


class CodecId(IntEnum):
    """The numbers of the two codecs that this file calls. `codecs/table.py` lists every codec."""

    RAW = CODECS["raw"].number
    LOSSLESS = CODECS["lossless"].number


class BodyHeader(Record):
    """The fields at the start of a frame's body. They follow the envelope's own header."""

    first_row: int
    rows: int
    bits: int  # of an ADC code
    codec: int  # its number in `CODECS`
    key: int  # the seed of random decimation


class FrameScratch(NamedTuple):
    """Scratch arrays for encoding or decoding one frame. The first five are by EEG channel."""

    rates: Integers  # the share of samples kept, out of FULL_RATE
    at_random: Flags
    filtered: Flags  # only the encoder needs to know
    counts: Integers  # of the samples that the frame holds
    aligned: Flags  # its samples are in the same rows as those of the channel coded before it
    positions: Codes  # [channel, sample]: rows within the frame; unset for a full-rate channel
    samples: Codes  # [channel, sample]
    taps: Integers  # the low-pass filter's coefficients
    lossless: LosslessScratch

    @classmethod
    def new(cls, channels: int, rows: int) -> Self:
        """Return arrays for frames of up to `rows` rows, with every channel at the full rate."""
        return cls(
            np.full(channels, FULL_RATE, np.int64),
            np.zeros(channels, np.bool_),
            np.zeros(channels, np.bool_),
            np.zeros(channels, np.int64),
            np.zeros(channels, np.bool_),
            np.zeros((channels, rows), np.int32),
            np.zeros((channels, rows), np.int32),
            np.zeros(FILTER_REACH + 1, np.int64),
            LosslessScratch.new(rows),
        )


def max_frame_rows(channels: int, bits: int) -> int:
    """Return the most rows that are sure to fit a body. No payload is longer than a raw one."""
    return min(8 * (MAX_BODY_BYTES - body_header_bytes(channels)) // (channels * bits), MAX_ROWS)


def body_header_bytes(channels: int) -> int:
    """Return the size of the longest body header: with a rate for each EEG channel, and a key."""
    return FIXED_HEADER_BYTES + 4 + 3 * channels


@kernel
def choose_samples(header: BodyHeader, scratch: FrameScratch) -> int:
    """Work out from the decimation rates which rows of each EEG channel the frame holds.

    It fills `positions`, `counts` and `aligned` in `scratch`, and returns the number of samples.
    The encoder and the decoder both call it, so the positions need not be sent.
    """
    total, previous = 0, -1
    for channel, rate in enumerate(scratch.rates):
        count = header.rows if rate == FULL_RATE else 0
        if 0 < rate < FULL_RATE:
            count = decimation.choose_positions(
                scratch.at_random[channel],
                header.key,
                channel,
                rate,
                header.first_row,
                header.rows,
                scratch.positions[channel],
            )
        is_regular = not _is_random(scratch, channel) and not _is_random(scratch, previous)
        scratch.aligned[channel] = previous >= 0 and is_regular and rate == scratch.rates[previous]
        scratch.counts[channel] = count
        total += count
        if count > 1:
            previous = channel
    return total


@kernel
def _is_random(scratch: FrameScratch, channel: int) -> bool:
    """Return whether this EEG channel is decimated, and by the random method."""
    return bool(scratch.at_random[channel] and 0 < scratch.rates[channel] < FULL_RATE)


@kernel
def gather_samples(header: BodyHeader, scratch: FrameScratch, block: Codes, offset: int) -> int:
    """Copy the chosen samples from `block` to `scratch`, through the low-pass filter if it is on.

    The frame's first row is FILTER_REACH rows after `offset` in the block. Return the number of
    multiplications that the filter made.
    """
    multiplies = 0
    for channel, rate in enumerate(scratch.rates):
        multiplies += decimation.take_samples(
            block[channel][offset:],
            scratch.positions[channel],
            rate,
            scratch.filtered[channel],
            header.bits,
            scratch.taps,
            scratch.samples[channel][: scratch.counts[channel]],
        )
    return multiplies


@kernel
def _write_rates(header: BodyHeader, scratch: FrameScratch, data: Bytes, position: int) -> int:
    """Write each EEG channel's decimation rate and method, and return the new position.

    An EEG channel takes 1 bit if it is off, 2 bits if it is like the last one that was on, and
    otherwise 19. The key follows if any is decimated at random.
    """
    last_setting, needs_key = FULL_RATE, False
    for channel, rate in enumerate(scratch.rates):
        setting = (_is_random(scratch, channel) << 16) | rate
        needs_key |= _is_random(scratch, channel)
        if rate == 0:
            position = put_bits(data, position, 0, 1)
        elif setting == last_setting:
            position = put_bits(data, position, 0b10, 2)
        else:
            position, last_setting = put_bits(data, position, (0b11 << 17) | setting, 19), setting
    return put_bits(data, position, header.key, 32) if needs_key else position


@kernel
def _read_rates(
    data: Bytes, position: int, end: int, header: BodyHeader, scratch: FrameScratch
) -> int:
    """Read what `_write_rates` wrote. Return the position after it, or -1 if it is invalid.

    Here `end` counts bits.
    """
    setting, needs_key = FULL_RATE, False
    for channel in range(scratch.rates.size):
        prefix = peek_bits(data, position, 2)
        if prefix == 0b11:
            setting = peek_bits(data, position + 2, 17)
        position += 19 if prefix == 0b11 else 2 if prefix == 0b10 else 1
        scratch.rates[channel] = setting & 0xFFFF if prefix >= 0b10 else 0
        scratch.at_random[channel] = setting >> 16
        needs_key |= _is_random(scratch, channel)
        if position > end or scratch.rates[channel] > FULL_RATE:
            return -1
    if needs_key:
        header.key = peek_bits(data, position, 32)
        position += 32
    return position if position <= end else -1


@kernel
def _total(values: Integers) -> int:
    """Return the sum of `values`. NumPy's own takes much longer to compile."""
    total = 0
    for value in values:
        total += value
    return total


@kernel
def write_header(header: BodyHeader, scratch: FrameScratch, data: Bytes, start: int) -> int:
    """Write the header at byte `start`, and return the bit at which the payload starts."""
    is_decimated = _total(scratch.rates) < FULL_RATE * scratch.rates.size
    position = put_bits(data, 8 * start, header.first_row, 48)
    position = put_bits(data, position, (header.rows << 16) | scratch.rates.size, 32)
    coding = (header.bits << 16) | (header.codec << 8) | is_decimated
    position = put_bits(data, position, coding, 24)
    return _write_rates(header, scratch, data, position) if is_decimated else position


@kernel
def write_body(
    header: BodyHeader, scratch: FrameScratch, data: Bytes, start: int
) -> tuple[int, int]:
    """Write the body's header and the samples, which are left raw if coding would not shrink them.

    Return the body's length in bytes, and the payload's length in bits.
    """
    position = write_header(header, scratch, data, start)
    samples, counts, bits = scratch.samples, scratch.counts, header.bits
    end = raw_end = position + bits * _total(counts)
    if header.codec == CodecId.LOSSLESS:
        end = encode_lossless(
            samples, counts, scratch.aligned, bits, scratch.lossless, data, position
        )
    if end >= raw_end:  # noise and very short frames do not compress
        data[start + CODEC_OFFSET] = CodecId.RAW.value
        put_bits(data, position, 0, 1)  # clear the padding, in case no raw sample overwrites it
        end = encode_raw(samples, counts, bits, data, position)
    return (end + 7) // 8 - start, end - position


@kernel
def read_header(
    data: Bytes, start: int, end: int, header: BodyHeader, scratch: FrameScratch
) -> int:
    """Read the header, and return the bit at which the payload starts, or -1 if it is invalid."""
    channels, position = scratch.rates.size, 8 * (start + FIXED_HEADER_BYTES)
    if position > 8 * end or peek_bits(data, 8 * (start + 8), 16) != channels:
        return -1
    header.first_row = peek_bits(data, 8 * start, 48)
    header.rows = peek_bits(data, 8 * (start + 6), 16)
    header.bits, header.codec, decimated = data[start + 10 : start + FIXED_HEADER_BYTES]
    is_in_range = 0 < header.rows <= scratch.samples.shape[1] and 2 <= header.bits <= 24
    if not is_in_range or decimated > 1:
        return -1
    if decimated:
        return _read_rates(data, position, 8 * end, header, scratch)
    for channel in range(channels):
        scratch.rates[channel] = FULL_RATE
    return position


@kernel
def read_body(data: Bytes, start: int, end: int, header: BodyHeader, scratch: FrameScratch) -> bool:
    """Decode the body `data[start:end]` into `header` and `scratch`. Return whether it is valid."""
    position = read_header(data, start, end, header, scratch)
    if position < 0:
        return False
    choose_samples(header, scratch)
    samples, counts, bits = scratch.samples, scratch.counts, header.bits
    if header.codec == CodecId.RAW:
        position = decode_raw(data, position, 8 * end, counts, bits, samples)
    elif header.codec == CodecId.LOSSLESS:
        position = decode_lossless(
            data, position, 8 * end, counts, scratch.aligned, bits, scratch.lossless, samples
        )
    else:
        return False
    return position >= 0 and (position + 7) // 8 == end
