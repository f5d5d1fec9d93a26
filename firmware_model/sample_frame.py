"""The body of a frame of samples. It says all that is needed to decode it.

    first row (6) rows (2) channels (2) bits (1) codec (1) decimator (1)
    [hash key (4) rate of each channel (2 each)] payload

The part in brackets is left out when the decimator is UNDECIMATED.
"""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.lossless import Scratch, decode_lossless, encode_lossless
from eegtwin.firmware_model.codecs.raw import decode_raw, encode_raw
from eegtwin.firmware_model.decimation import (
    FILTER_REACH,
    FULL_RATE,
    Decimator,
    choose_positions,
    design_filter,
    low_pass,
)
from eegtwin.firmware_model.envelope import LARGEST_BODY_BYTES
from eegtwin.traces.kernels import Bytes, Codes, Flags, Integers, Record, kernel

SAMPLES_FRAME = 1
UNDECIMATED = 0xFF
MOST_ROWS = 4096  # keeps the predictor's sums within 64 bits
_FIXED_BYTES = 13


class Codec(IntEnum):
    RAW = 0
    LOSSLESS = 1


class Header(Record):
    first_row: int
    rows: int
    bits: int
    codec: int
    decimator: int
    key: int


class Workspace(NamedTuple):
    """One frame in the making, or in the unmaking."""

    rates: Integers
    counts: Integers
    aligned: Flags
    positions: Codes  # [channel, sample]: rows within the frame; unset for a full-rate channel
    samples: Codes  # [channel, sample]
    taps: Integers
    scratch: Scratch

    @classmethod
    def new(cls, channels: int, rows: int) -> Self:
        return cls(
            np.full(channels, FULL_RATE, np.int64),
            np.zeros(channels, np.int64),
            np.zeros(channels, np.bool_),
            np.zeros((channels, rows), np.int32),
            np.zeros((channels, rows), np.int32),
            np.zeros(FILTER_REACH + 1, np.int64),
            Scratch.new(rows),
        )


def most_rows(channels: int, bits: int) -> int:
    """Return the rows that are sure to fit a body. No payload is longer than a raw one."""
    return min(8 * (LARGEST_BODY_BYTES - header_bytes(channels)) // (channels * bits), MOST_ROWS)


def header_bytes(channels: int) -> int:
    """Return the size of the longest header."""
    return _FIXED_BYTES + 4 + 2 * channels


@kernel
def lay_out(header: Header, work: Workspace) -> int:
    """Work out from the rates which samples the frame holds, and return how many."""
    total, last = 0, -1
    for channel, rate in enumerate(work.rates):
        count = header.rows if rate == FULL_RATE else 0
        if 0 < rate < FULL_RATE:
            count = choose_positions(
                header.decimator,
                header.key,
                channel,
                rate,
                header.first_row,
                header.rows,
                work.positions[channel],
            )
        same_rule = rate == FULL_RATE or header.decimator != Decimator.RANDOM
        work.aligned[channel] = same_rule and last >= 0 and rate == work.rates[last]
        work.counts[channel] = count
        total += count
        if count > 1:
            last = channel
    return total


@kernel
def gather(header: Header, work: Workspace, block: Codes, offset: int) -> int:
    """Take the kept samples of the frame at `offset` in `block`; return the filter taps used."""
    taps_used = 0
    for channel, rate in enumerate(work.rates):
        signal, samples, positions = block[channel], work.samples[channel], work.positions[channel]
        if rate == FULL_RATE:
            rows = signal[offset:]
            for index in range(header.rows):
                samples[index] = rows[index]
        elif header.decimator == Decimator.FILTERED and rate > 0:
            reach = design_filter(rate, work.taps)
            taps_used += (reach + 1) * work.counts[channel]
            for index in range(work.counts[channel]):
                centre = offset + positions[index]
                samples[index] = low_pass(signal, centre, work.taps, reach, header.bits)
        else:
            for index in range(work.counts[channel]):
                samples[index] = signal[offset + positions[index]]
    return taps_used


@kernel
def write_body(header: Header, work: Workspace, data: Bytes, start: int) -> tuple[int, int]:
    """Return the size of the body in bytes, and of its payload in bits."""
    at = put_bits(data, 8 * start, header.first_row, 48)
    at = put_bits(data, at, header.rows << 16 | work.rates.size, 32)
    at = put_bits(data, at, header.bits << 16 | header.codec << 8 | header.decimator, 24)
    if header.decimator != UNDECIMATED:
        at = put_bits(data, at, header.key, 32)
        for rate in work.rates:
            at = put_bits(data, at, rate, 16)
    end = raw_end = at + header.bits * work.counts.sum()
    if header.codec == Codec.LOSSLESS:
        end = encode_lossless(
            work.samples, work.counts, work.aligned, header.bits, work.scratch, data, at
        )
    if end >= raw_end:  # noise and very short frames do not compress
        data[start + _FIXED_BYTES - 2] = Codec.RAW.value
        end = encode_raw(work.samples, work.counts, header.bits, data, at)
    return (end + 7) // 8 - start, end - at


@kernel
def read_header(data: Bytes, start: int, end: int, header: Header, work: Workspace) -> int:
    """Return the payload's position in bits, or -1 if the frame does not suit `work`."""
    channels, at = work.rates.size, 8 * (start + _FIXED_BYTES)
    if at > 8 * end or peek_bits(data, 8 * (start + 8), 16) != channels:
        return -1
    header.first_row = peek_bits(data, 8 * start, 48)
    header.rows = peek_bits(data, 8 * (start + 6), 16)
    header.bits, header.codec, header.decimator = data[start + 10 : start + _FIXED_BYTES]
    is_decimated = header.decimator != UNDECIMATED
    if not (0 < header.rows <= work.samples.shape[1] and 2 <= header.bits <= 24):
        return -1
    if is_decimated:
        if header.decimator > Decimator.FILTERED or at + 32 + 16 * channels > 8 * end:
            return -1
        header.key = peek_bits(data, at, 32)
        at += 32
    for channel in range(channels):
        work.rates[channel] = peek_bits(data, at, 16) if is_decimated else FULL_RATE
        at += 16 * is_decimated
        if work.rates[channel] > FULL_RATE:
            return -1
    return at


@kernel
def read_body(data: Bytes, start: int, end: int, header: Header, work: Workspace) -> bool:
    """Decode the body between two byte offsets into `header` and `work`, if it is valid."""
    at = read_header(data, start, end, header, work)
    if at < 0:
        return False
    lay_out(header, work)
    if header.codec == Codec.RAW:
        at = decode_raw(data, at, 8 * end, work.counts, header.bits, work.samples)
    elif header.codec == Codec.LOSSLESS:
        at = decode_lossless(
            data, at, 8 * end, work.counts, work.aligned, header.bits, work.scratch, work.samples
        )
    else:
        return False
    return at >= 0 and (at + 7) // 8 == end
