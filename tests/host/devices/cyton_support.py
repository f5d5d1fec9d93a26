"""Cyton packets made without the product's code, and ways to decode them."""

import numpy as np

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols import cyton
from eegtwin.host.rows import Rows

MIDDLE = 2**23


def random_counts(rows, channels=8, seed=0):
    return np.random.default_rng(seed).integers(-MIDDLE, MIDDLE, (rows, channels))


def packets_of(counts, first=0, stop=0xC0):
    return [
        bytes([0xA0, number % 256])
        + b"".join(int(count).to_bytes(3, "big", signed=True) for count in row)
        + bytes([0] * 6 + [stop])
        for number, row in enumerate(counts, first)
    ]


def decoded(data, protocol=cyton, piece_bytes=4096):
    decoder = protocol.PROTOCOL.new_decoder({})
    pieces = [
        decoder.feed([Packet("", data[at : at + piece_bytes])])
        for at in range(0, len(data), piece_bytes)
    ]
    return Rows.joined([*pieces, decoder.finish()])


def counts_of(rows):
    return rows.codes.T - MIDDLE
