"""`cs` frames read back as docs/reference/formats.md says, and the knob's own parts."""

import functools
import itertools
import json
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from eegtwin.firmware_model.codecs.sensing import SensingMatrix, sensing_matrix, side_bits
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.firmware_model.knob.model import SHIPPED, load_knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.traces import InputError
from tests.firmware_model.frames.test_frames import Bits, feed
from tests.reference import mix
from tests.support import design_of


def plain_entry(key, gaussian, row, column):
    word = mix(mix((key << 16) | row) ^ column)
    return (sum(word.to_bytes(4)) - 506) // 8 if gaussian else 2 * (word >> 31) - 1


@functools.cache
def frame_of(kind):
    return first_frame(**{"codec.kind": kind})


def first_frame(**chosen):
    design = design_of({"sampler.channels": ["O1", "F3"], "duration_s": 4} | chosen)
    length = design.scenario.codec.segment
    return design, design.new_framer().make(0, length, length)


@pytest.mark.parametrize(
    ("segment", "matrix", "count", "bits", "adc_bits"),
    [(128, "bernoulli", 64, 6, 14), (128, "gaussian", 1, 1, 8), (512, "gaussian", 20, 16, 24)],
)
def test_a_frame_holds_the_quantised_projections_and_nothing_else(
    segment, matrix, count, bits, adc_bits
):
    codec = {
        "kind": "cs",
        "segment": segment,
        "matrix": matrix,
        "measurements": count,
        "bits": bits,
    }
    design, frames = first_frame(codec=codec, **{"sampler.bits": adc_bits})
    stream = Bits(frames.data.tobytes()[9 + 13 : -4])
    is_long, gaussian, key, more, count_less_1, bits_less_1 = map(stream.take, (1, 1, 16, 3, 9, 4))
    assert (is_long, gaussian, more) == (segment == 512, matrix == "gaussian", 0)
    assert (count_less_1, bits_less_1) == (count - 1, bits - 1)
    for codes in design.sampler.codes[:, :segment].tolist():
        mean, exponent, mantissa = map(stream.take, (adc_bits, 6, 3))
        assert mean == (sum(codes) + segment // 2) // segment
        values = [
            sum(plain_entry(key, gaussian, row, n) * (code - mean) for n, code in enumerate(codes))
            for row in range(count)
        ]
        reach, largest = (8 + mantissa) << exponent, max(map(abs, values))
        assert largest < reach <= max(largest * 9 / 8, 9)
        assert [stream.take(bits) for _ in values] == [
            (v + reach) * 2**bits // (2 * reach) for v in values
        ]
    assert (
        stream.at
        == frames.table["payload_bits"][0]
        == 2 * (count * bits + side_bits(adc_bits, 1, 2))
    )


def test_the_matrices_have_their_distributions():
    signs, normal = (sensing_matrix(SensingMatrix(512, gaussian, 7)) for gaussian in (False, True))
    assert set(signs.ravel()) == {-1, 1}
    for entries in (signs, normal):
        assert abs(entries.mean()) < 0.01 * entries.std()
        assert abs(np.corrcoef(entries) - np.eye(512)).max() < 0.25
    assert stats.kstest(normal.ravel() / normal.std(), "norm").statistic < 0.03


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from(["cs", "adaptive-cs", "transform"]),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), min_size=1, max_size=4),
)
def test_nonsense_under_a_good_crc_gives_nothing_or_codes_in_range(kind, changes):
    design, frames = frame_of(kind)
    frame = bytearray(frames.data.tobytes()[:-4])
    for at, value in changes:
        frame[9 + at % (len(frame) - 9)] = value
    decoder = design.packet_format.new_decoder(design, design.sampler)
    rows = feed(decoder, frame + zlib.crc32(frame).to_bytes(4))
    assert ((rows.codes >= 0) & (rows.codes < 2 ** frame[19])).all()


def test_the_codec_may_change_at_any_frame():
    chosen = {"sampler.channels": ["O1", "F3"], "codec.target_prd_percent": 30}
    designs = [
        design_of(chosen | {"codec.kind": kind}) for kind in ("raw", "cs", "lossless", "transform")
    ]
    frames = [one.new_framer().make(128 * n, 128 * n + 128, 512) for n, one in enumerate(designs)]
    decoder = designs[1].packet_format.new_decoder(designs[1], designs[1].sampler)
    rows = feed(decoder, b"".join(frame.data.tobytes() for frame in frames))
    errors = (rows.codes - designs[0].sampler.codes[:, :512]).reshape(2, 4, 128).any(axis=(0, 2))
    assert (errors.tolist(), decoder.skipped_bytes) == ([False, True, False, True], 0)


@given(st.integers(0, 99), st.sampled_from([3, 1000, 2**22]))
def test_features_are_log_shares_of_energy_at_any_level(seed, scale):
    walk = np.cumsum(np.random.default_rng(seed).normal(size=(3, 512)), axis=1)
    codes = np.rint(2**23 + scale * walk / abs(walk).max() * 1.9).astype(np.int32)
    energy = np.square(codes - np.floor(codes.mean(axis=1, keepdims=True) + 0.5)).sum(axis=1)
    shares = [
        np.square(codes[:, lag:] - codes[:, :-lag], dtype=float).sum(axis=1) / energy
        for lag in (1, 2, 4, 8)
    ]
    expected = np.clip(1 + np.log2(np.transpose(shares)) / 2, -4, 4)
    assert segment_features(codes) / 4096 == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("target", [10, 20, 35])
def test_the_table_for_a_target_is_no_worse_than_a_coarser_exhaustive_search(target):
    knob = load_knob(None)
    fronts = [np.array(front)[::4] for front in knob.fronts["learned"]]
    bits, prd = (
        sum(
            np.ix_(
                *(share * column(front) for share, front in zip(knob.shares, fronts, strict=True))
            )
        )
        for column in (lambda front: front[:, 0] * front[:, 1], lambda front: front[:, 2])
    )
    table = choose_settings(knob.fronts["learned"], knob.shares, target_prd_percent=target)
    prds = [
        next(p for m, b, p in front if [m, b] == row)
        for front, row in zip(knob.fronts["learned"], table.tolist(), strict=True)
    ]
    assert np.dot(knob.shares, prds) <= target
    assert knob.shares @ table.prod(axis=1) <= bits[prd <= target].min() + 1e-9


def test_the_table_for_a_bound_gives_each_category_its_best():
    fronts = [((10, 2, 90.0), (20, 3, 50.0), (40, 3, 30.0)), ((10, 2, 60.0), (15, 4, 20.0))]
    assert choose_settings(fronts, [0.5, 0.5], max_bits=100).tolist() == [[20, 3], [15, 4]]
    with pytest.raises(InputError, match="too low"):
        choose_settings(fronts, [0.5, 0.5], max_bits=19)


def damaged_knobs():
    good = json.loads(SHIPPED.read_text())
    yield "weights: [1, 2]", "not JSON"
    yield SHIPPED.read_text()[:2000], "damaged"
    yield json.dumps({"format": 1, "weights": []}), "not a knob"
    yield "[1]", "not a knob"
    yield json.dumps(good | {"format": 2}), "format 2"
    for key, value in itertools.product(
        sorted(good.keys() - {"format", "kind", "recordings"}), [None, [], {}]
    ):
        yield json.dumps(good | {key: value}), "damaged"
    yield json.dumps(good | {"shares": [0.5, 0.5]}), "disagree"
    yield json.dumps(good | {"priors": {"128": [0.1] * 5}}), "priors"
    yield (
        json.dumps(good | {"fronts": {d: [[[999, 4, 1]]] * 4 for d in good["fronts"]}}),
        "more measurements",
    )


def test_a_damaged_or_foreign_model_file_gets_a_clear_error(tmp_path):
    for text, message in damaged_knobs():
        (tmp_path / "knob.json").write_text(text)
        with pytest.raises(InputError, match=f"knob.json.*{message}"):
            load_knob(tmp_path / "knob.json")
