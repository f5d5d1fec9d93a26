"""The bytes on the wire, against `struct` and against other libraries' COBS, SLIP and CRCs."""

import struct
from functools import reduce
from operator import xor

import crccheck.crc
import numpy as np
import pytest
import sliplib
from cobs import cobs
from hypothesis import example, given
from hypothesis import strategies as st

from eegtwin.firmware_model.packets.framing import FRAMINGS
from tests.firmware_model.packets.support import format_of, read_all, write_all

RUNS = st.lists(
    st.tuples(st.sampled_from(b"\0\1\xc0\xdb\xdc\xdd"), st.integers(1, 300)), min_size=1
)


def test_every_kind_of_field_is_written_as_by_hand():
    described = format_of(
        channels=2,
        header=[
            {"bytes": "text:E"},
            {"counter": "u16le", "step": 3},
            {"time": "u32be", "tick_hz": 1e6},
        ],
        rows_per_packet=2,
        row=[{"counter": "u8"}, {"samples": "i24be"}, {"skip": 3, "fill": "C0"}],
        footer=[{"skip": 1}, {"checksum": "sum8-inverted", "from_byte": 1}, {"checksum": "xor8"}],
    )
    counts = [[1, -2], [2**23 - 1, -(2**23)]]
    packet = b"E" + struct.pack("<H", 600) + struct.pack(">I", 1_600_000)
    for number, row in zip((400 % 256, 401 % 256), counts, strict=True):
        packet += (
            bytes([number]) + b"".join(one.to_bytes(3, signed=True) for one in row) + b"\xc0" * 3
        )
    packet += bytes([0, ~sum(packet[1:]) & 255])
    packet += bytes([reduce(xor, packet)])
    assert write_all(described, counts, first_packet=200) == [packet]
    found = read_all(described, [packet])
    assert found.counts.tolist() == counts
    assert (found.counters.tolist(), found.ticks.tolist()) == ([600, 600], [1_600_000] * 2)


@pytest.mark.parametrize(
    ("name", "code", "counts"),
    [
        ("u8", "2B", [0, 255]),
        ("i8", "2b", [-128, 127]),
        ("u16le", "<2H", [1, 65535]),
        ("i16be", ">2h", [-32768, 258]),
        ("u32be", ">2I", [2**32 - 1, 258]),
        ("i32le", "<2i", [-(2**31), 258]),
        ("f32be", ">2f", [-1.5, 2.0**-20]),
        ("f32le", "<2f", [-1.5, 2.0**20]),
    ],
)
def test_each_type_is_structs(name, code, counts):
    described = format_of(channels=2, framing="notification", row=[{"samples": name}])
    assert write_all(described, [counts]) == [struct.pack(code, *counts)]
    assert read_all(described, [struct.pack(code, *counts)]).counts.tolist() == [counts]


@pytest.mark.parametrize(("order", "byte_order"), [("be", "big"), ("le", "little")])
@pytest.mark.parametrize(
    "name",
    [
        *("CRC-7/MMC", "CRC-8/MAXIM-DOW", "CRC-16/XMODEM", "CRC-16/CCITT-FALSE", "CRC-16/MODBUS"),
        *("CRC-24/BLE", "CRC-32/ISO-HDLC", "CRC-32/MPEG-2", "CRC-64/XZ"),
    ],
)
def test_a_crc_is_the_catalogues(name, order, byte_order):
    footer = [{"checksum": name, "order": order, "from_byte": 1}]
    described = format_of(
        channels=9, header=[{"bytes": "A0"}], row=[{"samples": "u8"}], footer=footer
    )
    (model,) = (one for one in crccheck.crc.ALLCRCCLASSES if name in one._names)
    crc = model.calcbytes(b"123456789", byteorder=byte_order)
    assert write_all(described, [list(b"123456789")]) == [b"\xa0123456789" + crc]


@given(RUNS)
@example([(1, 254)])
@example([(1, 254), (0, 1)])
@example([(1, 508), (0, 1), (1, 255)])
def test_stuffing_is_that_of_the_cobs_and_slip_libraries(runs):
    packet = b"".join(bytes([byte]) * count for byte, count in runs)
    for name, stuffed in (("cobs", cobs.encode(packet)), ("slip", sliplib.encode(packet))):
        assert FRAMINGS[name].stuff(packet) == stuffed
        assert FRAMINGS[name].unstuff([stuffed, b"", stuffed]) == [packet, b"", packet]


@given(st.lists(st.binary(max_size=12), max_size=6))
def test_cobs_refuses_the_frames_that_its_library_refuses(frames):
    def by_library(frame):
        try:
            return cobs.decode(frame)
        except cobs.DecodeError:
            return b""

    frames = [bytes(byte % 5 + 1 for byte in frame) for frame in frames]
    assert FRAMINGS["cobs"].unstuff(frames) == [by_library(frame) for frame in frames]


def test_a_slip_packet_may_also_begin_with_its_delimiter():
    described = format_of(channels=2, framing="slip", row=[{"samples": "u8"}])
    found = read_all(described, [b"\xc0\x01\xdb\xdc\xc0\xc0\x02\xdb\xc0\xc0\x03\x04\xc0"])
    assert found.counts.tolist() == [[1, 0xC0], [3, 4]]


def test_lines_are_read_as_sketches_print_them():
    row = [{"bytes": "text:EEG"}, {"counter": "u8"}, {"samples": "text"}, {"skip": 1}]
    described = format_of(channels=2, framing="lines", separator=", ", row=row)
    text = b"Booting\r\nEEG,7,1.5,-2,on\r\nEEG, 8, 3e2, +4, off,\n"
    text += b"ACC,9,1,2,3\nEEG,9,ovf,1,on\nEEG,10,5"
    found = read_all(described, [text])
    assert (found.counts.tolist(), found.counters.tolist()) == ([[1.5, -2], [300, 4]], [7, 8])
    assert write_all(described, [[1.5, -2]], 263) == [b"EEG, 7, 1.5, -2, 0\r\n"]


@pytest.mark.parametrize("ending", [b"\n", b"\r", b"\r\n", b"\n\r"])
def test_a_line_may_have_any_ending(ending):
    described = format_of(channels=2, framing="lines", row=[{"samples": "text"}])
    text = b"1,2" + ending + b"3,4" + ending
    for pieces in ([text], [bytes([byte]) for byte in text]):
        assert read_all(described, pieces).counts.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("footer", [[], [{"bytes": "C0"}]])
def test_a_packet_that_lacks_a_byte_is_never_taken(footer):
    header = [{"bytes": "A0"}, {"counter": "u8"}]
    described = format_of(channels=6, header=header, row=[{"samples": "u16be"}], footer=footer)
    rng = np.random.default_rng(0)
    counts = rng.integers(0, 1024, (1000, 6))
    packets = write_all(described, counts)
    for number in range(5, 1000, 10):
        at = rng.integers(2, 14)
        packets[number] = packets[number][:at] + packets[number][at + 1 :]
    found = read_all(described, [b"".join(packets)])
    assert np.array_equal(found.counts, np.delete(counts, range(5, 1000, 10), axis=0))


def test_a_packet_with_no_end_mark_needs_the_next_sync():
    described = format_of(channels=2, header=[{"bytes": "A5 5A"}], row=[{"samples": "u8"}])
    stream = bytes.fromhex("A55A0102 A55A03FF04 A55A0506 A55A0708")
    assert read_all(described, [stream]).counts.tolist() == [[1, 2], [5, 6], [7, 8]]


def test_a_steady_signal_that_looks_like_the_sync_does_not_hold_the_decoder():
    header, footer = [{"bytes": "A0"}, {"counter": "u8"}], [{"bytes": "C0"}]
    described = format_of(channels=3, header=header, row=[{"samples": "u16be"}], footer=footer)
    packets = write_all(described, [[0xC0A0, 1, 2]] * 20)
    found = read_all(described, [b"".join(packets)[3:]])  # it starts at the false sync
    assert found.counters.tolist() == list(range(1, 20))


def test_other_kinds_of_packet_between_them_cost_none():
    header, footer = [{"bytes": "92"}], [{"bytes": "AF BE"}]
    described = format_of(channels=2, header=header, row=[{"samples": "i16le"}], footer=footer)
    counts = np.arange(40).reshape(20, 2)
    stream = b"\x0d\x01\x02\xaf\xbe".join(write_all(described, counts))
    assert np.array_equal(read_all(described, [stream]).counts, counts)
