"""Emotiv streams for tests, emulated or from the shared vectors."""

import json

import numpy as np

from eegtwin.host.devices.protocols.emotiv import EmotivDecoder, EmotivFirmware
from eegtwin.host.devices.protocols.emotiv_cipher import Key
from eegtwin.host.rows import Rows

SERIAL = "UD2020000000K7Q2"
DISPLAY_ORDER = (
    "AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4",
)  # fmt: skip


def vector(data, name):
    return json.loads((data / "vectors" / f"{name}.json").read_text())


def displayed(values, channels):
    """Turn a list of rows into [channel, row] in display order."""
    return np.array(values).T[[channels.index(name) for name in DISPLAY_ORDER]]


def tones(rows, bits=16):
    """A different tone on each electrode."""
    turns = np.outer(np.arange(2, 16), np.arange(rows)) / 128
    return np.rint(2**bits * (0.5 + 0.005 * np.sin(2 * np.pi * turns))).astype(np.int32)


def emulated(codes, key="E", *, form="usb", seed=None, **mode):
    firmware = EmotivFirmware(Key(key, seed or SERIAL[-4:].encode()), form=form, **mode)
    return [packet for row in codes.T for packet in firmware.sample(row)]


def decoded(packets, at_once=50, **info):
    decoder = EmotivDecoder(info or {"serial": SERIAL})
    pieces = [decoder.feed(packets[at : at + at_once]) for at in range(0, len(packets), at_once)]
    return Rows.joined([*pieces, decoder.finish()]), decoder
