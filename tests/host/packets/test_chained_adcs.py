"""A row whose EEG channels come in groups, with a status word before each, as from chained ADCs."""

import numpy as np
import pytest

from tests.firmware_model.packets.support import format_of, write_all
from tests.host.packets.support import decode

COUNTS = np.arange(8 * 5).reshape(8, 5) * 1000 - 17_000


def as_bytes(number, rows):
    def chip(counts):
        return b"\xc0\0\0" + b"".join(int(one).to_bytes(3, "big", signed=True) for one in counts)

    return bytes([0xA5, number]) + b"".join(chip(row[:3]) + chip(row[3:]) for row in rows)


def as_line(number, rows):
    return "{},0,{},{},{},0,{},{}\r\n".format(number, *rows[0]).encode()


def chain(status, kind):
    return [status, {"samples": kind, "count": 3}, status, {"samples": kind, "count": 2}]


BINARY = {
    "header": [{"bytes": "A5"}, {"counter": "u8"}],
    "rows_per_packet": 2,
    "row": chain({"skip": 3, "fill": "C0 00 00"}, "i24be"),
}
TEXT = {"framing": "lines", "header": [{"counter": "u8"}], "row": chain({"skip": 1}, "text")}


@pytest.mark.parametrize(("keys", "spell"), [(BINARY, as_bytes), (TEXT, as_line)])
def test_each_group_has_its_own_channels(keys, spell):
    described = format_of(channels=5, start=["01"], **keys)
    groups = COUNTS.reshape(-1, described.file.rows_per_packet, 5)
    packets = [spell(number, rows) for number, rows in enumerate(groups)]
    assert write_all(described, COUNTS.astype(float)) == packets
    rows, _ = decode(described, packets)
    np.testing.assert_array_equal(described.scale.counts(rows.codes), COUNTS)
