"""A codec needs only its own file and a row in the table."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.interface import EncodedFrame, SegmentCodec
from eegtwin.firmware_model.codecs.table import CODECS, Codec
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.tools import load_scenario
from eegtwin.tools.simulation.design import with_codec
from eegtwin.traces import InputError
from tests.support import design_of, simulate


class TopByte(SegmentCodec):
    """Send the top 8 bits of each code."""

    max_segment_bits = 8 * 512

    def new_encoder(self, parts, seed):
        def encode(segments, channels, rows, data, position):
            for code in segments[:, :rows].ravel().tolist():
                position = put_bits(data, position, code >> (self.context.adc_bits - 8), 8)
            return EncodedFrame(position, cycles=3.0 * segments.size)

        return encode

    @staticmethod
    def decode(payload, solve):
        places = range(payload.start, payload.start + 8 * payload.channels * payload.rows, 8)
        codes = np.array([peek_bits(payload.data, at, 8) for at in places], np.int32)
        return codes.reshape(payload.channels, -1) << (payload.adc_bits - 8), places.stop


@pytest.fixture
def top_byte(monkeypatch):
    module = SimpleNamespace(TopByte=TopByte, __spec__=None)
    monkeypatch.setitem(sys.modules, "eegtwin.firmware_model.codecs.top_byte", module)
    monkeypatch.setitem(CODECS, "top-byte", Codec(200, ("segment",), "top_byte.TopByte"))
    design = design_of({"duration_s": 5.5, "sampler.channels": ["O1", "O2"]})
    # The schema read the table when it was imported, so it is bypassed here.
    return with_codec(design, CodecSettings.model_construct(kind="top-byte"))


def test_a_new_row_is_coded_sent_and_decoded(top_byte):
    result, rows = simulate(top_byte)
    assert result.bits_per_sample == 8
    assert np.array_equal(rows.codes, top_byte.sampler.read(0, 704) >> 6 << 6)


def test_a_receiver_skips_frames_of_a_codec_that_it_does_not_have(top_byte, monkeypatch):
    framer = top_byte.new_framer()
    monkeypatch.setitem(CODECS, "top-byte", replace(CODECS["top-byte"], number=201))
    packets = replace(top_byte.packet_format, new_framer=lambda *_: framer)
    result, _ = simulate(replace(top_byte, packet_format=packets))
    assert result.link.delivered_kbps > 2
    assert result.samples.delivered == 0


def test_the_schema_takes_the_names_of_the_table_and_no_other():
    assert [load_scenario(None, {"codec.kind": kind}).codec.kind for kind in CODECS] == [*CODECS]
    with pytest.raises(InputError, match=r"codec\.kind.*adaptive-cs"):
        load_scenario(None, {"codec.kind": "top-byte"})


@pytest.mark.parametrize("kind", CODECS)
def test_each_row_names_real_keys_and_shares_a_number_only_with_its_decoder(kind):
    codec = CODECS[kind]
    assert set(codec.keys) <= set(CodecSettings.model_fields)
    assert 0 <= codec.number < 256
    alike = [one.load_class() for one in CODECS.values() if one.number == codec.number]
    assert len(alike) == 1 or all(one.decode is alike[0].decode for one in alike)


def test_a_codec_that_understates_its_size_is_stopped(top_byte, monkeypatch):
    monkeypatch.setattr(TopByte, "max_segment_bits", 4 * 128)
    with pytest.raises(RuntimeError, match="max_segment_bits"):
        simulate(top_byte)
