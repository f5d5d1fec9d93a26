"""The frames and codecs, read back by a decoder written from docs/reference/formats.md."""

import struct
import zlib
from itertools import cycle, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.firmware_model.acquisition.rate_table import build_rate_table
from eegtwin.firmware_model.acquisition.sampler import SampleClock, Sampler
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.frames.envelope import crc32
from eegtwin.firmware_model.frames.framer import SampleFramer
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.firmware_model.settings import CodecSettings, DecimationSettings, LinkAwareSettings
from eegtwin.host.decoders.frames import FrameDecoder
from eegtwin.host.rows import Origin
from tests.reference import mix


def make_frames(codes, bits=14, kind="lossless", rate_hz=128, rates=(), method="even"):
    names = tuple(f"c{number}" for number in range(len(codes)))
    sampler = Sampler(
        channels=names,
        clock=SampleClock(rate_hz),
        bits=bits,
        step_uv=1.0,
        zero_uv=np.zeros(len(codes)),
        codes=np.ascontiguousarray(codes, np.int32),
        clipped=np.zeros(codes.shape[1], int),
        recentred=(),
    )
    decimation = DecimationSettings(
        methods=dict(zip(names, cycle(method.split(",")))),
        rates=dict(zip(names, rates, strict=False)),
    )
    rate_table = build_rate_table(decimation, LinkAwareSettings(), names, rate_hz)
    framer = SampleFramer(sampler, rate_table, CodecSettings(kind=kind), load_part("cortex-m4"), 7)
    frames = framer.make(0, codes.shape[1], codes.shape[1])
    return [
        frames.data[start:][:length].tobytes()
        for start, length in frames.table[["start", "length"]]
    ]


def feed(decoder, data):
    return decoder.feed(
        Delivery(np.frombuffer(data, np.uint8), np.array([len(data)]), np.array([0]))
    )


class Bits:
    def __init__(self, data):
        self.text, self.at = "".join(f"{byte:08b}" for byte in data), 0

    def take(self, count):
        self.at += count
        return int(self.text[self.at - count : self.at] or "0", 2)


def read_rice(stream, count, bits):
    mean = 24 << stream.take(5)
    for _ in range(count):
        split, zeros = max((mean >> 4).bit_length() - 1, 0), 0
        while zeros < 16 and not stream.take(1):
            zeros += 1
        folded = stream.take(bits) if zeros == 16 else (zeros << split) | stream.take(split)
        mean += folded - (mean >> 4)
        yield -(folded + 1) // 2 if folded % 2 else folded // 2


def read_lossless(stream, positions, rules, bits):
    weights = [[]]
    for _ in range(8):
        k, last = stream.take(6) - 32, weights[-1]
        weights.append(
            [a - ((k * b) >> 5) for a, b in zip(last, last[::-1], strict=True)] + [k << 7]
        )
    last_rule, half = None, 2 ** (bits - 1)
    previous = average = ()
    for kept, rule in zip(positions, rules, strict=True):
        codes = [stream.take(bits)] if kept else []
        if len(kept) > 1:
            if rule is None or rule != last_rule:
                peers, previous, average = 0, [0] * (len(kept) - 1), [0] * (len(kept) - 1)
            peers, last_rule = peers + 1, rule
            choice, gain = (stream.take(1), stream.take(3)) if peers > 1 else (0, 0)
            residuals = list(read_rice(stream, len(kept) - 1, bits))
            errors = [
                (residual + ((gain * other + 2) >> 2) + half) % (2 * half) - half
                for residual, other in zip(residuals, (previous, average)[choice], strict=True)
            ]
            steps = []
            for error in errors:
                taps = zip(weights[min(len(steps), 8)], steps[::-1], strict=False)
                prediction = (sum(weight * step for weight, step in taps) + 2048) >> 12
                codes.append((codes[-1] + prediction + error) % (2 * half))
                steps.append(codes[-1] - codes[-2])
            shift = min(peers // 2, 2)
            previous = errors
            average = [
                a + ((e - a + 2**shift // 2) >> shift) for a, e in zip(average, errors, strict=True)
            ]
        yield codes


def read_frame(frame):
    """Return each channel's samples as {row: code}."""
    sync, version, kind, length, _, check = struct.unpack(">HBBHHB", frame[:9])
    assert (sync, version, kind, length) == (0xEE67, 1, 1, len(frame) - 13)
    assert check == zlib.crc32(frame[:8]) % 256
    assert frame[-4:] == zlib.crc32(frame[:-4]).to_bytes(4)
    stream = Bits(frame[9:-4])
    first, rows, channels, bits, codec, decimated = map(stream.take, (48, 16, 16, 8, 8, 8))
    table, last = [], (0, 32768)
    for _ in range(channels):
        is_on = not decimated or stream.take(1)
        if decimated and is_on and stream.take(1):
            last = stream.take(1), stream.take(16)
        table.append(last if is_on else (0, 0))
    key = stream.take(32) if any(at_random for at_random, _ in table) else 0

    def is_kept(channel, row):
        at_random, rate = table[channel]
        return (mix(mix(key + channel) ^ row) >> 17 if at_random else row * rate % 32768) < rate

    positions = [[r for r in range(first, first + rows) if is_kept(c, r)] for c in range(channels)]
    rules = [None if at_random else rate for at_random, rate in table]
    if codec == 0:
        values = [[stream.take(bits) for _ in kept] for kept in positions]
    else:
        values = list(read_lossless(stream, positions, rules, bits))
    assert 0 <= len(stream.text) - stream.at < 8
    return [dict(zip(*pair, strict=True)) for pair in zip(positions, values, strict=True)]


@st.composite
def signals(draw):
    bits = draw(st.sampled_from([14, 2, 8, 15, 16, 24]))
    shape = (
        draw(st.sampled_from([1, 2, 3, 5, 8, 9, 17])),
        draw(st.sampled_from([300, 1, 2, 11, 129])),
    )
    rng, top = np.random.default_rng(draw(st.integers(0, 999))), 2**bits - 1
    smooth = top // 2 + np.cumsum(rng.normal(0, 3, shape[1]) + rng.normal(0, 2, shape), axis=1)
    shapes = [
        smooth,
        np.where(rng.random(shape) < 0.03, top * rng.integers(0, 2, shape), smooth),
        rng.integers(0, top + 1, shape),
        top * (np.indices(shape)[1] % 2),
        top / 2 * (1 + np.sin(np.indices(shape)[1] * 0.3)),
        np.full(shape, top),
    ]
    codes = np.array([draw(st.sampled_from(shapes))[channel] for channel in range(shape[0])])
    return np.clip(codes, 0, top).astype(np.int32), bits


@pytest.mark.slow
@settings(max_examples=200)
@given(
    signals(),
    st.sampled_from(["lossless", "raw"]),
    st.sampled_from(["even", "random", "even,random"]),
    st.lists(st.sampled_from([1, 0.5, 0.5, 0.3, 0.01, 0]), max_size=5),
)
def test_both_decoders_return_the_kept_codes(signal, kind, method, rates):
    codes, bits = signal
    frames = make_frames(codes, bits, kind, rates=rates, method=method)
    rows = feed(FrameDecoder(len(codes)), b"".join(frames))
    assert rows.index.tolist() == list(range(codes.shape[1]))
    read = [read_frame(frame) for frame in frames]
    for channel in range(len(codes)):
        kept = np.flatnonzero(rows.origins[channel] == Origin.SENT)
        expected = dict(zip(kept, codes[channel, kept], strict=True))
        assert {row: code for frame in read for row, code in frame[channel].items()} == expected
        assert np.array_equal(rows.codes[channel, kept], codes[channel, kept])


def test_the_widest_and_longest_frames_do_not_overflow():
    swings = (2**24 - 1) * (np.indices((3, 16_000))[1] % 2)
    for codes in (swings, np.tile(swings[:, :600], (170, 1))):
        rows = feed(FrameDecoder(len(codes)), b"".join(make_frames(codes, 24, rate_hz=16_000)))
        assert np.array_equal(rows.codes, codes)


def test_noise_costs_no_more_than_raw():
    noise = np.random.default_rng(0).integers(0, 2**14, (14, 128))
    assert make_frames(noise) == make_frames(noise, kind="raw")
    assert len(make_frames(noise)[0]) == 9 + 13 + 14 * 128 * 14 // 8 + 4


def test_the_released_frame_still_decodes():
    frame = bytes.fromhex(
        "ee67010100230000fd000000000000001800020e0100f9f7df7df7df019013333333309090a0e100"
        "00fffffe0b91289f"
    )
    expected = [[100 + row * row // 4 for row in range(24)], [900 - 3 * row for row in range(24)]]
    assert feed(FrameDecoder(2), frame).codes.tolist() == expected


@given(st.binary(max_size=100))
def test_the_crc_is_zlibs(data):
    assert crc32(np.frombuffer(data, np.uint8).copy()) == zlib.crc32(data)


WALK = 8000 + np.cumsum(np.random.default_rng(1).integers(-9, 10, (3, 5 * 128)), axis=1)


@given(st.integers(0, 4), st.integers(0, 10**6), st.booleans())
def test_a_damaged_frame_costs_only_itself(number, place, cut):
    frames = make_frames(WALK)
    damaged = bytearray(frames[number])
    at = place % len(damaged)
    damaged[at : at + 1] = b"" if cut else bytes([damaged[at] ^ (1 << (place % 8))])
    decoder = FrameDecoder(3)
    rows = feed(decoder, b"".join([*frames[:number], damaged, *frames[number + 1 :]]))
    others = [row for row in range(5 * 128) if row // 128 != number]
    assert rows.index.tolist() == others
    assert np.array_equal(rows.codes, WALK[:, others])


@given(st.binary(max_size=200), st.lists(st.integers(0, 3000), max_size=8))
def test_the_stream_is_found_after_junk_and_split_anywhere(junk, cuts):
    frames = make_frames(WALK)
    stream, decoder = junk + frames[0] + b"".join(frames), FrameDecoder(3)
    edges = [0, *sorted(cuts), len(stream)]
    pieces = [feed(decoder, stream[a:b]) for a, b in pairwise(edges)]
    assert np.array_equal(np.hstack([piece.codes for piece in pieces]), WALK)
    assert decoder.skipped_bytes == len(junk) + len(frames[0])  # the duplicate too


@pytest.mark.slow
@settings(max_examples=500)
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), min_size=1, max_size=6))
def test_nonsense_under_a_good_crc_gives_nothing_or_codes_in_range(changes):
    frame = bytearray(make_frames(WALK, rates=[0.5])[0][:-4])
    for at, value in changes:
        frame[9 + at % (len(frame) - 9)] = value
    rows = feed(FrameDecoder(3), frame + zlib.crc32(frame).to_bytes(4))
    assert ((rows.codes >= 0) & (rows.codes < 2 ** frame[19])).all()


@pytest.mark.parametrize("method", ["random", "even", "filtered"])
@pytest.mark.parametrize("rate", [0.003, 0.1, 1 / 3, 0.9])
def test_a_decimator_keeps_its_share(method, rate):
    frames = make_frames(np.zeros((2, 128_000)), rates=[rate, rate], method=method)
    kept = feed(FrameDecoder(2), b"".join(frames)).origins == Origin.SENT
    gaps = np.diff(np.flatnonzero(kept[0]))
    assert kept.mean() == pytest.approx(rate, abs=4 * np.sqrt(rate / kept.size))
    if method == "random":  # geometric gaps, and channels that know nothing of each other
        assert gaps.std() == pytest.approx(np.sqrt(1 - rate) / rate, rel=0.15)
        assert abs(np.corrcoef(kept)[0, 1]) < 0.02
    else:
        assert np.ptp(gaps) <= 1


@pytest.mark.parametrize("rate", [0.6, 0.5, 0.25, 0.125])
def test_the_filter_passes_its_band_on_time_and_stops_aliases(rate):
    nyquist = rate / 2  # in cycles a sample
    times = np.arange(4096)
    tones = 8192 + 4000 * np.sin(2 * np.pi * nyquist * np.outer([0.5, 1.5], times))
    frames = make_frames(np.rint(tones), rates=[rate, rate], method="filtered")
    rows = feed(FrameDecoder(2), b"".join(frames))
    kept = np.flatnonzero(rows.origins[0] == Origin.SENT)[20:-20]
    assert abs(rows.codes[0, kept] - tones[0, kept]).max() < 4000 * 0.02
    assert abs(rows.codes[1, kept] - 8192).max() < 4000 * 0.02


def test_the_filter_leaves_a_constant_alone():
    frames = make_frames(np.full((2, 256), 2**24 - 2), 24, rates=[0.3, 0.01], method="filtered")
    rows = feed(FrameDecoder(2), b"".join(frames))
    assert set(rows.codes[rows.origins == Origin.SENT]) == {2**24 - 2}
