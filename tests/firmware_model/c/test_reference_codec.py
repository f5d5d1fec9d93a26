"""The built-in codecs' C, behind the interface of a custom codec."""

import contextlib
from itertools import product

import pytest

from eegtwin.firmware_model.c.build import reference_codec
from eegtwin.firmware_model.c.parameters import parameters_of
from eegtwin.firmware_model.codecs.custom.codec import CustomCodec
from eegtwin.firmware_model.codecs.custom.verdicts import RawFrame
from eegtwin.firmware_model.frames.envelope import CRC_BYTES
from eegtwin.tools import load_scenario
from tests.support import design_of


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "frame_ms"),  # two rows do not compress, so they are left raw
    [*product(("raw", "lossless"), (16, 100)), ("transform", 1000), ("adaptive-cs", 1000)],
)
def test_its_bytes_are_the_built_in_payload(kind, frame_ms):
    design = design_of({"codec.kind": kind, "codec.frame_ms": frame_ms, "sampler.channels": 3})
    batch, sampler = design.new_framer().make(0, 125, 125), design.sampler
    frames, expected = [], []
    for number, frame in enumerate(batch.table):
        samples = sampler.read(frame["first_row"], frame["first_row"] + frame["rows"]).T
        frames.append(RawFrame(number, samples, sampler.bits))
        end = frame["start"] + frame["length"] - CRC_BYTES
        expected.append(bytes(batch.data[end - (frame["payload_bits"] + 7) // 8 : end]))
    settings = reference_codec(kind, 128, 3, parameters_of(design.segment_codec, 0))
    codec = CustomCodec(load_scenario(None, settings).codec, 3)
    with contextlib.closing(codec.new_encoder()) as encoder:
        assert encoder.encode(frames) == expected
