"""The body of a frame of samples. It says all that is needed to decode it.

    first row (6) rows (2) channels (2) bits (1) codec (1) decimated (1) [rates] payload

The rates are there only if the frame is decimated. docs/formats.md has their bits.
"""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import (
    FILTER_REACH,
    FULL_RATE,
    choose_positions,
    take_samples,
)
from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.lossless import LosslessScratch, decode_lossless, encode_lossless
from eegtwin.firmware_model.codecs.raw import decode_raw, encode_raw
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames.envelope import MAX_BODY_BYTES
from eegtwin.traces.base.kernels import Bytes, Codes, Flags, Integers, Record, kernel

SAMPLES_FRAME = 1
MAX_ROWS = 4096  # keeps the predictor's sums within 64 bits
_FIXED_BYTES = 13


class CodecId(IntEnum):
    """The two codecs that the kernels here contain. `codecs/table.py` lists every codec."""

    RAW = CODECS["raw"].number
    LOSSLESS = CODECS["lossless"].number


class FrameHeader(Record):
    """The fields at the start of a frame's body."""

    first_row: int
    rows: int
    bits: int  # of an ADC code
    codec: int
    key: int  # of random decimation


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
    """Return the rows that are sure to fit a body. No payload is longer than a raw one."""
    return min(8 * (MAX_BODY_BYTES - header_bytes(channels)) // (channels * bits), MAX_ROWS)


def header_bytes(channels: int) -> int:
    """Return the size of the longest header, which has a rate for each channel and a key."""
    return _FIXED_BYTES + 4 + 3 * channels


@kernel
def choose_samples(header: FrameHeader, scratch: FrameScratch) -> int:
    """Work out from the rates which rows of each channel the frame holds. Return the samples."""
    total, last = 0, -1
    for channel, rate in enumerate(scratch.rates):
        count = header.rows if rate == FULL_RATE else 0
        if 0 < rate < FULL_RATE:
            count = choose_positions(
                scratch.at_random[channel],
                header.key,
                channel,
                rate,
                header.first_row,
                header.rows,
                scratch.positions[channel],
            )
        is_even = not _is_random(scratch, channel) and not _is_random(scratch, last)
        scratch.aligned[channel] = last >= 0 and is_even and rate == scratch.rates[last]
        scratch.counts[channel] = count
        total += count
        if count > 1:
            last = channel
    return total


@kernel
def _is_random(scratch: FrameScratch, channel: int) -> bool:
    return bool(scratch.at_random[channel] and 0 < scratch.rates[channel] < FULL_RATE)


@kernel
def gather_samples(header: FrameHeader, scratch: FrameScratch, block: Codes, offset: int) -> int:
    """Copy the chosen samples from `block` to `scratch`, and return the filter taps that it took.

    The frame's first row is FILTER_REACH rows after `offset` in the block.
    """
    taps_used = 0
    for channel, rate in enumerate(scratch.rates):
        taps_used += take_samples(
            block[channel][offset:],
            scratch.positions[channel],
            rate,
            scratch.filtered[channel],
            header.bits,
            scratch.taps,
            scratch.samples[channel][: scratch.counts[channel]],
        )
    return taps_used


@kernel
def _write_rates(header: FrameHeader, scratch: FrameScratch, data: Bytes, at: int) -> int:
    """Write each channel's rate and method, in 1 bit if it is off and 2 if it repeats the last."""
    last_rule, needs_key = FULL_RATE, False
    for channel, rate in enumerate(scratch.rates):
        rule = (_is_random(scratch, channel) << 16) | rate
        needs_key |= _is_random(scratch, channel)
        if rate == 0:
            at = put_bits(data, at, 0, 1)
        elif rule == last_rule:
            at = put_bits(data, at, 0b10, 2)
        else:
            at, last_rule = put_bits(data, at, (0b11 << 17) | rule, 19), rule
    return put_bits(data, at, header.key, 32) if needs_key else at


@kernel
def _read_rates(data: Bytes, at: int, end: int, header: FrameHeader, scratch: FrameScratch) -> int:
    """Read what `_write_rates` wrote. Return the position after it, or -1 if it is invalid."""
    rule, needs_key = FULL_RATE, False
    for channel in range(scratch.rates.size):
        code = peek_bits(data, at, 2)
        if code == 0b11:
            rule = peek_bits(data, at + 2, 17)
        at += 19 if code == 0b11 else 2 if code == 0b10 else 1
        scratch.rates[channel] = rule & 0xFFFF if code >= 0b10 else 0
        scratch.at_random[channel] = rule >> 16
        needs_key |= _is_random(scratch, channel)
        if at > end or scratch.rates[channel] > FULL_RATE:
            return -1
    if needs_key:
        header.key = peek_bits(data, at, 32)
        at += 32
    return at if at <= end else -1


@kernel
def write_header(header: FrameHeader, scratch: FrameScratch, data: Bytes, start: int) -> int:
    """Write the header at byte `start`, and return the bit at which the payload starts."""
    is_decimated = scratch.rates.sum() < FULL_RATE * scratch.rates.size
    at = put_bits(data, 8 * start, header.first_row, 48)
    at = put_bits(data, at, (header.rows << 16) | scratch.rates.size, 32)
    at = put_bits(data, at, (header.bits << 16) | (header.codec << 8) | is_decimated, 24)
    return _write_rates(header, scratch, data, at) if is_decimated else at


@kernel
def write_body(
    header: FrameHeader, scratch: FrameScratch, data: Bytes, start: int
) -> tuple[int, int]:
    """Write the header and the coded samples. Return the body's bytes and the payload's bits."""
    at = write_header(header, scratch, data, start)
    end = raw_end = at + header.bits * scratch.counts.sum()
    if header.codec == CodecId.LOSSLESS:
        end = encode_lossless(
            scratch.samples,
            scratch.counts,
            scratch.aligned,
            header.bits,
            scratch.lossless,
            data,
            at,
        )
    if end >= raw_end:  # noise and very short frames do not compress
        data[start + _FIXED_BYTES - 2] = CodecId.RAW.value
        put_bits(data, at, 0, 1)  # with no sample to cover it, the attempt would stay as padding
        end = encode_raw(scratch.samples, scratch.counts, header.bits, data, at)
    return (end + 7) // 8 - start, end - at


@kernel
def read_header(
    data: Bytes, start: int, end: int, header: FrameHeader, scratch: FrameScratch
) -> int:
    """Read the header, and return the bit at which the payload starts, or -1 if it is invalid."""
    channels, at = scratch.rates.size, 8 * (start + _FIXED_BYTES)
    if at > 8 * end or peek_bits(data, 8 * (start + 8), 16) != channels:
        return -1
    header.first_row = peek_bits(data, 8 * start, 48)
    header.rows = peek_bits(data, 8 * (start + 6), 16)
    header.bits, header.codec, decimated = data[start + 10 : start + _FIXED_BYTES]
    if (
        not (0 < header.rows <= scratch.samples.shape[1] and 2 <= header.bits <= 24)
        or decimated > 1
    ):
        return -1
    if decimated:
        return _read_rates(data, at, 8 * end, header, scratch)
    for channel in range(channels):
        scratch.rates[channel] = FULL_RATE
    return at


@kernel
def read_body(
    data: Bytes, start: int, end: int, header: FrameHeader, scratch: FrameScratch
) -> bool:
    """Decode the body between two bytes into `header` and `scratch`. Say if it is valid."""
    at = read_header(data, start, end, header, scratch)
    if at < 0:
        return False
    choose_samples(header, scratch)
    if header.codec == CodecId.RAW:
        at = decode_raw(data, at, 8 * end, scratch.counts, header.bits, scratch.samples)
    elif header.codec == CodecId.LOSSLESS:
        at = decode_lossless(
            data,
            at,
            8 * end,
            scratch.counts,
            scratch.aligned,
            header.bits,
            scratch.lossless,
            scratch.samples,
        )
    else:
        return False
    return at >= 0 and (at + 7) // 8 == end
