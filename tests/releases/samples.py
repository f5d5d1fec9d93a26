"""The frames and the dialogue with a board that are kept of each release."""

import struct
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.tools import load_scenario
from eegtwin.tools.simulation.design import prepare

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))
CODECS = "raw", "lossless", "transform", "cs", "adaptive-cs"

BOARD_CODES = [[8000 + 3 * row, 8100 - row * row] for row in range(16)]
# Identify, Configure, Inject, Link (down, then up), Grant and Counters.
BOARD_SCRIPT = (
    (16, b""),
    (17, struct.pack(">HHBBIIB", 16, 2, 14, 1, 0, 1024, 1) + 2 * struct.pack(">HB", 32768, 0)),
    (18, struct.pack(">IB", 0, 1) + np.array(BOARD_CODES, ">u2").tobytes()),
    (19, b"\0"),
    (19, b"\1"),
    (20, b"\xff\xff"),
    (21, b""),
)


def frame_scenario(codec):
    return load_scenario(None, {"codec.kind": codec, "sampler.channels": "O1,O2"})


def decode_frames(codec, data):
    """Return the codes, by channel, that a receiver makes of these bytes."""
    design = prepare(frame_scenario(codec))
    decoder = design.packet_format.new_decoder(design, design.sampler)
    delivery = Delivery(np.frombuffer(data, np.uint8), np.array([len(data)]), np.array([0]))
    return decoder.feed(delivery).codes
