"""Short ways to write and read described packets."""

from itertools import pairwise

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.packets.described import from_table
from eegtwin.firmware_model.packets.reader import PacketReader
from eegtwin.firmware_model.packets.writer import PacketWriter

# A counter and ten rows of eight 24-bit samples in one notification: 242 bytes.
BOARD_TOML = """\
sample_rate_hz = 250
channels = 8
uv_per_count = 0.02235
framing = "notification"
header = [{ counter = "u16le" }]
rows_per_packet = 10
row = [{ samples = "i24be" }]
"""


def format_of(**keys):
    return from_table({"name": "test", "keys": {"sample_rate_hz": 250, **keys}}, "test.toml")


def write_format(folder, text=BOARD_TOML, name="board.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


def delivery_of(pieces):
    ends = np.cumsum([len(piece) for piece in pieces], dtype=np.int64)
    return Delivery(np.frombuffer(b"".join(pieces), np.uint8), ends, np.zeros_like(ends))


def read_all(described, pieces):
    reader = PacketReader(described)
    found = reader.feed(delivery_of([]))
    for piece in pieces:
        found += reader.feed(delivery_of([piece]))
    return found + reader.feed(delivery_of([]), is_last=True)


def write_all(described, counts, first_packet=0):
    data, lengths = PacketWriter(described).write(np.asarray(counts, float), first_packet)
    return [data[start:stop].tobytes() for start, stop in pairwise([0, *np.cumsum(lengths)])]
