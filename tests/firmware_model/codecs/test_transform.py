import zlib

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.firmware_model.codecs.dct import Dct, forward_dct, inverse_dct
from eegtwin.firmware_model.codecs.transform import (
    Quality,
    TransformScratch,
    decode_transform,
    encode_transform,
)
from eegtwin.traces.recordings.read import read_recording
from tests.firmware_model.codecs.transform_manual import decode_by_the_manual

SENDER = {n: TransformScratch.new(n) for n in (128, 512)}
RECEIVER = {n: TransformScratch.new(n) for n in (128, 512)}
WIDTHS = st.sampled_from([2, 24]) | st.integers(2, 24)
TARGETS = st.sampled_from([1, 1000, 10_000]) | st.integers(1, 10_000)
SEEDS = st.integers(0, 2**32)


@st.composite
def sizes(draw):
    n = draw(st.sampled_from([128, 512]))
    return n, draw(st.just(n) | st.integers(1, n))


def shapes(count, bits, rng):
    top, index = (1 << bits) - 1, np.arange(count)
    walk = np.cumsum(rng.normal(0, 2 ** rng.uniform(-3, bits), count))
    for shape in (
        rng.integers(0, top + 1, count),
        top * rng.integers(0, 2, count),
        top * (index % 2),
        top * (index >= rng.integers(count)),
        top * (index == rng.integers(count)),
        top - (index == rng.integers(count)),
        top / 2 * (1 + np.cos(index * rng.uniform(0, np.pi))),
        top / 2 + walk,
    ):
        yield np.clip(shape, 0, top).astype(np.int32)


def quality_of(n, target, **others):
    return Quality.new(**{"prd": target, "last_term": n - 1, **others})


def round_trip(codes, n, bits, target, start=0, **others):
    """Return the decoded codes and their bits, having checked where the encoder wrote."""
    data = np.full(9 * n + 200, 0xFF, np.uint8)
    quality = quality_of(n, target, **others)
    end, operations = encode_transform(codes, codes.size, bits, quality, SENDER[n], data, start)
    assert operations > 0
    assert end - start <= codes.size * bits + 2
    assert np.unpackbits(data[:4])[:start].all()
    assert (data[end // 8 + 8 :] == 0xFF).all()
    decoded = np.full(n + 1, -1, np.int32)
    assert decode_transform(data, start, end - 1, codes.size, bits, RECEIVER[n], decoded) == -1
    for following in (0, 1):
        stream = np.unpackbits(data)
        stream[end:] = following
        data = np.packbits(stream)
        assert decode_transform(data, start, end, codes.size, bits, RECEIVER[n], decoded) == end
    assert (decoded[codes.size :] == -1).all()
    return decoded[: codes.size], end - start


@pytest.mark.parametrize("n", [128, 512])
def test_the_dct_is_scipys_and_inverts(n):
    dct, spectrum, back = Dct.new(n), np.zeros(n, np.int64), np.zeros(n, np.int64)
    for bits in (4, 24):
        for codes in shapes(n, bits, np.random.default_rng(n)):
            samples = (codes.astype(np.int64) - (1 << (bits - 1))) << 8
            expected = scipy.fft.dct(samples.astype(float), norm="ortho")
            expected[0] = 0
            tolerance = 3 + 2e-6 * np.linalg.norm(expected)
            forward_dct(samples, dct, spectrum)
            assert np.abs(spectrum - expected).max() <= tolerance
            inverse_dct(spectrum, dct, back)
            assert np.abs(back - (samples - samples.mean())).max() <= 2 * tolerance


def test_other_lengths_are_refused():
    with pytest.raises(ValueError, match="use 128 or 512"):
        TransformScratch.new(256)


@pytest.mark.slow
@settings(max_examples=400)
@given(sizes(), WIDTHS, TARGETS, st.integers(0, 17), SEEDS)
def test_every_segment_meets_its_target(size, bits, target, start, seed):
    n, count = size
    for codes in shapes(count, bits, np.random.default_rng(seed)):
        decoded, _ = round_trip(codes, n, bits, target, start)
        assert 0 <= decoded.min() <= decoded.max() < 1 << bits
        x = codes.astype(object)  # unbounded integers, so the comparison is exact
        error = ((x - decoded) ** 2).sum()
        assert count * error * 10_000**2 <= target**2 * (count * (x * x).sum() - x.sum() ** 2)


@pytest.mark.slow
@settings(max_examples=200)
@given(sizes(), WIDTHS, TARGETS, st.integers(0, 26), SEEDS)
def test_every_segment_meets_a_limit_on_its_error_too(size, bits, target, limit_bits, seed):
    (n, count), rng = size, np.random.default_rng(seed)
    sixteenths = int(rng.integers(1, 1 << limit_bits, endpoint=True))
    for codes in shapes(count, bits, rng):
        decoded, _ = round_trip(codes, n, bits, target, max_error=sixteenths)
        x = codes.astype(object)
        error = ((x - decoded) ** 2).sum()
        assert 16**2 * error <= count * sixteenths**2
        if target < 10_000 or error > count:
            assert count * error * 10_000**2 <= target**2 * (count * (x * x).sum() - x.sum() ** 2)


@pytest.mark.parametrize("n", [128, 512])
def test_a_limit_alone_spends_no_terms_on_a_segment_that_is_far_within_it(n):
    codes = np.random.default_rng(0).integers(100, 102, n, np.int32)
    assert round_trip(codes, n, 8, 10_000, max_error=16 * 4)[1] < 32


@pytest.mark.slow
@settings(max_examples=200)
@given(sizes(), WIDTHS, TARGETS, SEEDS, st.data())
def test_a_band_is_scipys_and_the_target_is_for_it(size, bits, target, seed, data):
    n, count = size
    first = data.draw(st.just(0) | st.integers(0, n - 1))
    last = data.draw(st.integers(max(first, 1), n - 1))
    for codes in shapes(count, bits, np.random.default_rng(seed)):
        spectrum = scipy.fft.dct(np.pad(codes, (0, n - count), mode="edge").astype(float))
        spectrum[:first] = spectrum[last + 1 :] = 0
        expected = scipy.fft.idct(spectrum)[:count] + (first > 0) * 2 ** (bits - 1)
        decoded, _ = round_trip(codes, n, bits, target, first_term=first, last_term=last)
        assert np.abs(codes - expected.clip(0, 2**bits - 1)).max() <= 1.1 + 2e-5 * 2**bits
        x = codes.astype(object)  # which the encoder has replaced by their band
        error = ((x - decoded) ** 2).sum()
        assert count * error * 10_000**2 <= target**2 * (count * (x * x).sum() - x.sum() ** 2)


@pytest.mark.parametrize("code", [0, 12_345, 2**24 - 1])
def test_a_flat_segment_is_exact_and_costs_one_code(code):
    decoded, length = round_trip(np.full(128, code, np.int32), 128, 24, 1000)
    assert (decoded == code).all()
    assert length == 26


@pytest.mark.parametrize("target", [1, 100, 5000])
@pytest.mark.parametrize(("n", "count"), [(128, 128), (512, 512), (512, 400)])
def test_full_scale_noise_comes_close_to_the_target(n, count, target):
    codes = np.random.default_rng(1).integers(0, 1 << 24, count, np.int32)
    decoded, _ = round_trip(codes, n, 24, target)
    assert 10_000 * np.linalg.norm(codes - decoded) / np.linalg.norm(codes - codes.mean()) > (
        0.85 * target
    )


@pytest.mark.slow
@settings(max_examples=1000)
@given(sizes(), WIDTHS, st.binary(max_size=40), st.integers(0, 600), SEEDS, st.data())
def test_any_bytes_decode_in_range_or_are_refused(size, bits, opening, more, seed, data):
    n, count = size
    body = opening + np.random.default_rng(seed).bytes(more)
    stream = np.frombuffer(body + data.draw(st.binary(min_size=16, max_size=16)), np.uint8).copy()
    end = 8 * len(body)
    start = data.draw(st.integers(0, min(end, 9)))
    codes = np.full(count, -1, np.int32)
    position = decode_transform(stream, start, end, count, bits, RECEIVER[n], codes)
    assert position == -1 or start < position <= end
    assert 0 <= codes.min() <= codes.max() < 1 << bits


@pytest.mark.slow
@settings(max_examples=60, deadline=None)
@given(sizes(), WIDTHS, TARGETS, SEEDS)
def test_a_decoder_written_from_the_manual_agrees(size, bits, target, seed):
    n, count = size
    for codes in shapes(count, bits, np.random.default_rng(seed)):
        data = np.zeros(9 * n + 200, np.uint8)
        encode_transform(codes, count, bits, quality_of(n, target), SENDER[n], data, 0)
        expected, length = decode_by_the_manual(data, n, count, bits)
        decoded, own_length = round_trip(codes, n, bits, target)
        assert length == own_length
        # The manual leaves the rounding of the inverse transform to the code.
        assert abs(decoded - expected).max() <= 1 + 2e-6 * np.linalg.norm(codes - codes.mean())


def test_the_bit_format_does_not_drift():
    index = np.arange(128)
    codes = (8000 + 9 * abs(index - 50) + index**3 % 97).astype(np.int32)
    data = np.zeros(2000, np.uint8)
    end, _ = encode_transform(codes, 128, 14, quality_of(128, 1000), SENDER[128], data, 0)
    assert (end, zlib.crc32(data)) == (153, 3383895706)


@pytest.mark.slow
def test_real_eeg_needs_under_two_bits_a_sample_at_ten_percent(data):
    lengths, prds = [], []
    for path in sorted(data.glob("epoc/signal-*.csv.gz")):
        codes = np.rint(read_recording(path).signal_uv * 1.95).astype(np.int32)
        for segment in codes[:, : codes.shape[1] // 128 * 128].reshape(-1, 128)[::23]:
            decoded, length = round_trip(segment, 128, 14, 1000)
            lengths.append(length)
            if spread := np.linalg.norm(segment - segment.mean()):
                prds.append(100 * np.linalg.norm(segment - decoded) / spread)
    assert np.mean(lengths) / 128 <= 2.0
    assert np.mean(prds) > 9.5
    assert max(prds) <= 10 + 1e-9
