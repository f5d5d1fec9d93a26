"""The shipped formats, against packets that are built here the way each maker's source does."""

import json
import struct
import time

import numpy as np
import pytest

from eegtwin.firmware_model.packets.described import load_format, shipped_formats
from eegtwin.firmware_model.packets.wire_types import data_bytes
from eegtwin.traces.base.errors import InputError
from tests.firmware_model.packets.support import read_all, write_all

PACKETS = 4
FIRST = 254  # the first packet's number, so that an 8-bit counter wraps
I24 = -(2**23), 2**23 - 1
ADS_STATUS = b"\xc0\x12\x30"
MENTALAB_END = b"\xaf\xbe\xad\xde"


def int24(values, order="big"):
    return b"".join(value.to_bytes(3, order, signed=True) for value in values)


def arduino_packet(number, rows):
    return f"{rows[0][0]}\r\n".encode()


def backyard_packet(number, rows):
    return b"".join(bytes([0x80 + value // 128, value % 128]) for (value,) in rows)


def biogap_packet(number, rows):
    packet = bytearray(range(234))  # whatever is not set below is motion, trigger or battery
    packet[0], packet[1], packet[233] = 0x55, number % 256, 0xAA
    for offset, row in zip((2, 34, 66, 98, 130, 162, 194), rows, strict=True):
        packet[offset : offset + 24] = int24(row)
    return bytes(packet)


def cerelog_packet(number, rows):
    body = struct.pack(">BI", 31, 4 * number) + ADS_STATUS + int24(rows[0])
    return struct.pack(">H32sBH", 0xABCD, body, sum(body) % 256, 0xDCBA)


def chords_packet(number, rows):
    return struct.pack(">3B6HB", 0xC7, 0x7C, number % 256, *rows[0], 1)


def freeeeg_packet(number, rows):
    return struct.pack(">BB96s3hB", 0xA0, number % 256, int24(rows[0]), 0, 0, 0, 0xC0)


def hackeeg_packet(number, rows):
    body = struct.pack("<II", 2000 * number, number) + ADS_STATUS + int24(rows[0])
    return b"\x82\xa1C\xcc" + bytes([200]) + b"\xa1D\xc4" + bytes([len(body)]) + body


def healthypi_packet(number, rows):
    body = struct.pack("<2h2iH6B", *rows[0], 91_000, 87_000, 3660, 14, 98, 61, 80, 120, 0)
    return struct.pack("<BBHB", 0x0A, 0xFA, len(body), 2) + body + b"\x00\x0b"


def bare_packet(number, rows):
    return b"".join(int24(row) for row in rows)


def mentalab_packet(kind, count, ticks, body):
    return struct.pack("<BBHI", kind, count % 256, 4 + len(body) + 4, ticks) + body + MENTALAB_END


def explore_body(rows):
    return b"".join(b"\xff\x00\x06" + int24(row, "little") for row in rows)


def explore_packet(number, rows):
    return mentalab_packet(146, number, 640 * number, explore_body(rows))


def explore_pro_packet(number, rows):
    return mentalab_packet(153, number, 400 * number, int24(rows[0]))


def modulareeg_packet(number, rows):
    return struct.pack(">4B6HB", 0xA5, 0x5A, 2, number % 256, *rows[0], 0b0101)


def npg_packet(number, rows):
    numbered = enumerate(rows, 10 * number)
    return b"".join(struct.pack(">B3H", count % 256, *row) for count, row in numbered)


def openearable_packet(number, rows):
    return struct.pack("<5f", *(volts for (volts,) in rows))


def seerlikejazz_packet(number, rows):
    return b"\xbb\xaa" + bare_packet(number, rows) + bytes([0, number % 256])


def unicorn_packet(number, rows):
    motion = 40, -75, 4096, 3, -2, 1
    return b"\xc0\x00\x0c" + int24(rows[0]) + struct.pack("<6hI", *motion, number) + b"\r\n"


# For each board: its packet builder, rate in Hz, rows in a packet, channels and range of counts.
BOARDS = {
    "arduino-lines": (arduino_packet, 125, 1, 1, (0, 1023)),
    "backyard-brains": (backyard_packet, 10_000, 100, 1, (0, 1023)),
    "biogap": (biogap_packet, 500, 7, 8, I24),
    "cerelog": (cerelog_packet, 250, 1, 8, I24),
    "chords-uno-r4": (chords_packet, 500, 1, 6, (0, 16383)),
    "freeeeg32": (freeeeg_packet, 512, 1, 32, I24),
    "hackeeg": (hackeeg_packet, 500, 1, 8, I24),
    "healthypi-4": (healthypi_packet, 125, 1, 2, (-32768, 32767)),
    "ironbci": (bare_packet, 250, 1, 8, I24),
    "mentalab-explore-8": (explore_packet, 250, 16, 8, I24),
    "mentalab-explore-pro-16": (explore_pro_packet, 250, 1, 16, I24),
    "modulareeg-p2": (modulareeg_packet, 256, 1, 6, (0, 1023)),
    "musa-ads1299": (bare_packet, 8000, 82, 1, I24),
    "npg-lite-ble": (npg_packet, 500, 10, 3, (0, 4095)),
    "openearable-exg": (openearable_packet, 256, 5, 1, (-2.5, 2.5)),
    "seerlikejazz": (seerlikejazz_packet, 500, 9, 8, I24),
    "unicorn": (unicorn_packet, 250, 1, 8, I24),
}


def counts_for(name):
    """Return random counts as [row, channel], with both ends of the board's range among them."""
    _, _, rows, channels, (lowest, highest) = BOARDS[name]
    rng, shape = np.random.default_rng(1), (PACKETS * rows, channels)
    if isinstance(lowest, float):
        counts = rng.uniform(lowest, highest, shape).astype(np.float32)
    else:
        counts = rng.integers(lowest, highest, shape)
    counts[0, 0], counts[-1, -1] = lowest, highest
    return counts


def makers_packets(name):
    blocks = enumerate(np.split(counts_for(name), PACKETS), FIRST)
    return [BOARDS[name][0](number, block.tolist()) for number, block in blocks]


def pieces_of(stream, size):
    return [stream[at : at + size] for at in range(0, len(stream), size)]


def microvolts(described, counts):
    return (counts - described.file.zero_count) * described.file.uv_per_count


def test_every_shipped_format_has_a_packet_builder():
    assert shipped_formats().keys() == BOARDS.keys()


@pytest.mark.parametrize("name", BOARDS)
def test_a_file_says_where_it_is_from_and_how_it_was_checked(name):
    title, source, check, *rest = shipped_formats()[name].read_text("utf-8").splitlines()
    assert title.startswith("# ")
    assert source.startswith("# Source: ")
    assert source.count(", ") >= 2
    assert check.startswith("# Checked against: ")
    assert "format = 1" in rest


@pytest.mark.parametrize("name", BOARDS)
def test_the_makers_packets_decode(name):
    described, packets = load_format(name), makers_packets(name)
    if described.file.framing != "notification":
        packets = pieces_of(b"".join(packets), 61)
    assert described.file.sample_rate_hz == BOARDS[name][1]
    np.testing.assert_array_equal(read_all(described, packets).counts, counts_for(name))


@pytest.mark.parametrize("name", BOARDS)
def test_written_packets_are_as_long_as_the_makers_and_decode(name):
    described, counts = load_format(name), counts_for(name)
    packets = write_all(described, counts)
    assert [*map(len, packets)] == [*map(len, makers_packets(name))]
    np.testing.assert_array_equal(read_all(described, packets).counts, counts)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("biogap", [254, 255, 0, 1]),
        ("chords-uno-r4", [254, 255, 0, 1]),
        ("freeeeg32", [254, 255, 0, 1]),
        ("hackeeg", [254, 255, 256, 257]),
        ("modulareeg-p2", [254, 255, 0, 1]),
        ("npg-lite-ble", [236, 246, 0, 10]),
        ("seerlikejazz", [254, 255, 0, 1]),
        ("unicorn", [254, 255, 256, 257]),
    ],
)
def test_the_counter_is_read(name, expected):
    found = read_all(load_format(name), makers_packets(name))
    assert found.counters[:: BOARDS[name][2]].tolist() == expected


@pytest.mark.parametrize(
    "name", ["cerelog", "hackeeg", "mentalab-explore-8", "mentalab-explore-pro-16"]
)
def test_the_clock_advances_by_one_packets_time(name):
    described = load_format(name)
    (tick_hz,) = [field.tick_hz for field in described.file.header if field.time]
    ticks = read_all(described, makers_packets(name)).ticks[:: BOARDS[name][2]]
    np.testing.assert_allclose(np.diff(ticks) / tick_hz, [described.packet_s] * (PACKETS - 1))


@pytest.mark.parametrize(
    ("name", "volts", "gain", "counts"),
    [
        ("biogap", 2.4, 12, I24[1]),
        ("cerelog", 4.5, 24, I24[1]),
        ("freeeeg32", 2.5, 8, I24[1]),
        ("hackeeg", 4.5, 1, I24[1]),
        ("ironbci", 4.5, 1, 2**24 - 1),
        ("musa-ads1299", 4.5, 24, I24[1]),
        ("openearable-exg", 1, 50, 1),
        ("seerlikejazz", 4.5, 24, I24[1]),
    ],
)
def test_the_scale_follows_from_the_reference_and_the_gain(name, volts, gain, counts):
    assert load_format(name).file.uv_per_count == pytest.approx(1e6 * volts / gain / counts, 1e-8)


def test_the_example_in_the_unicorns_protocol_document():
    packet = bytes.fromhex(
        "c000 0f 009faf 009fd4 00a040 009f43 009f9a 009fe3 009f85 009fbb"
        "2ef6 e902 8df2 f3ff efff 2300 b0000000 0d0a"
    )
    expected_uv = [3654.87, 3658.18, 3667.83, 3645.21, 3652.99, 3659.52, 3651.11, 3655.94]
    described = load_format("unicorn")
    found = read_all(described, [b"\0\0\0", packet])  # after the answer to the start command
    np.testing.assert_allclose(microvolts(described, found.counts), [expected_uv], 0, 0.005)
    assert found.counters.tolist() == [176]


def test_the_explore_pro_packet_in_explorepys_test_data():
    first_adc = "d4a30e c8f129 7fffff b025b5 4740e7 fd08fe 800000 eacd82"
    packet = bytes.fromhex(f"99 00 3800 e2410300 {first_adc} {'800000' * 8} afbeadde")
    expected_uv = [-66241.37, -400000.05, -9265.23, 222667.29, -249539.74, 400000.0, -172056.17]
    expected_uv += [-135509.6, *[-400000.05] * 8]
    described = load_format("mentalab-explore-pro-16")
    found = read_all(described, [packet])
    (row_uv,) = microvolts(described, found.counts)
    by_name = dict(zip(described.file.channel_names, row_uv, strict=True))
    np.testing.assert_allclose([by_name[f"ch{n}"] for n in range(1, 17)], expected_uv, 0, 0.005)
    assert found.ticks.tolist() == [213474]


def test_the_explore_values_in_explorepys_test_data():
    expected_uv = [-368731.64, -367554.76, -370650.67, -375501.92]
    expected_uv += [-370288.13, -370172.02, -373924.97, -371164.56]
    # They are given to a fifth of a count, so only the right scale has whole counts for all eight.
    row = [round(uv * 6 * I24[1] / 2.4e6) for uv in expected_uv]
    packet = struct.pack("<BBHI", 146, 7, 440, 556250) + explore_body([row] * 16) + MENTALAB_END
    described = load_format("mentalab-explore-8")
    found = read_all(described, [packet])
    np.testing.assert_allclose(microvolts(described, found.counts), [expected_uv] * 16, 0, 0.005)
    assert found.ticks[0] == 556250


@pytest.mark.parametrize("name", ["mentalab-explore-8", "mentalab-explore-pro-16"])
def test_mentalabs_other_packet_types_are_skipped(name):
    motion = mentalab_packet(13, 0, 1234, struct.pack("<9h", *range(145, 154)))
    found = read_all(load_format(name), [packet + motion for packet in makers_packets(name)])
    np.testing.assert_array_equal(found.counts, counts_for(name))


@pytest.mark.parametrize("name", sorted(BOARDS.keys() - {"backyard-brains"}))
def test_the_prototype_decodes_what_the_shipped_format_writes(name, data):
    shipped, counts = load_format(name), counts_for(name)
    prototype = load_format(data.parent / "cases/packets" / f"{name}.toml")
    np.testing.assert_array_equal(read_all(prototype, write_all(shipped, counts)).counts, counts)
    for key in "sample_rate_hz", "channel_names", "uv_per_count", "zero_count", "adc_bits", "baud":
        assert getattr(shipped.file, key) == getattr(prototype.file, key)


def test_every_prototype_loads(data):
    paths = sorted((data.parent / "cases/packets").glob("*.toml"))
    assert paths
    for path in paths:
        load_format(path)


SPIKERBOX_MESSAGE = b"\xff\xff\x01\x01\x80\xffHWT:HBLEOSB;\xff\xff\x01\x01\x81\xff"


def test_a_spikerbox_writes_every_count_as_the_firmware_does():
    counts = np.arange(1100)[:, None] % 1024
    packets = write_all(load_format("backyard-brains"), counts)
    assert b"".join(packets) == backyard_packet(0, counts.tolist())


def test_a_spikerbox_message_is_skipped_wherever_the_stream_is_split():
    described, rows = load_format("backyard-brains"), [[1023], [0], [129], [127]]
    before, after = backyard_packet(0, rows[:2]), backyard_packet(0, rows[2:])
    stream = b"StartUp!\r\n" + before + SPIKERBOX_MESSAGE + after
    splits = [[stream[:at], stream[at:]] for at in range(len(stream))]
    for pieces in [*splits, pieces_of(stream, 1)]:
        assert read_all(described, pieces).counts.tolist() == rows


def test_a_spikerbox_stream_may_begin_inside_a_message_or_a_row():
    described, stream = load_format("backyard-brains"), SPIKERBOX_MESSAGE + b"\x81\x02\x83\x04"
    for at in range(len(SPIKERBOX_MESSAGE)):
        assert read_all(described, [stream[at:]]).counts.tolist() == [[130], [388]]
    assert read_all(described, [stream[-3:]]).counts.tolist() == [[388]]


class FakePort:
    """A serial port whose board streams and never answers. Time passes only in `now_s`."""

    def __init__(self, name, monkeypatch):
        self.described, self.now_s = load_format(name), 0.0
        self.baudrate, self.incoming = self.described.file.baud, b"".join(makers_packets(name))
        monkeypatch.setattr(time, "sleep", self.sleep)

    def connect(self):
        self.described.hooks.connect(self)

    def sleep(self, seconds):
        self.now_s += seconds

    def write(self, data):
        pass

    def read_until(self, expected):
        before, found, self.incoming = self.incoming.partition(expected)
        self.sleep(0 if found else 1)
        return before + found

    def reset_input_buffer(self):
        self.incoming = b""


class CerelogPort(FakePort):
    """The board is at 9600 baud, and reads what it was sent once it has booted at `ready_s`."""

    BAUDS = 9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600

    def __init__(self, monkeypatch, ready_s):
        super().__init__("cerelog", monkeypatch)
        self.ready_s, self.board_baud, self.received = ready_s, 9600, b""
        self.incoming = b"rst:0x1 (POWERON_RESET),boot:0x13\r\n"

    def write(self, data):
        assert self.baudrate == self.board_baud, "noise would fill the board's 24-byte buffer"
        self.received += data

    def sleep(self, seconds):
        super().sleep(seconds)
        if self.now_s >= self.ready_s and len(self.received) >= 12:
            mark, unix_s, setting, code, total, end = struct.unpack(">3sIBBB2s", self.received)
            assert (mark, setting, end) == (b"\xaa\xbb\x02", 1, b"\xcc\xdd")
            assert total == sum(self.received[2:9]) % 256
            assert unix_s == pytest.approx(time.time(), abs=60)
            self.board_baud, self.received = self.BAUDS[code], b""
            self.incoming += b"".join(makers_packets("cerelog"))


class HackEegPort(FakePort):
    """The board takes text commands in text mode, and JSON commands in the other two."""

    def __init__(self, monkeypatch, mode, is_streaming):
        super().__init__("hackeeg", monkeypatch)
        self.mode, self.is_converting, self.is_sending = mode, is_streaming, is_streaming
        self.registers = {0x01: 0x96, **dict.fromkeys(range(0x05, 0x0D), 0x61), 0x15: 0x20}

    def write(self, data):
        assert data.endswith(b"\n")
        if self.mode == "text":
            self.run(data.decode().strip())
        elif data.startswith(b"{"):
            command = json.loads(data)
            self.run(command["COMMAND"], *command.get("PARAMETERS", ()))
        else:
            self.incoming += b'{"STATUS_CODE":400,"STATUS_TEXT":"Bad Request"}\r\n'

    def run(self, name, address=0, value=0):
        if name in ("jsonlines", "messagepack"):
            self.mode = name
        elif name in ("start", "stop"):
            self.is_converting = name == "start"
        elif name in ("rdatac", "sdatac"):
            self.is_sending = name == "rdatac"
        else:
            assert name == "wreg"
            if not self.is_sending:
                self.registers[address] = value
        self.incoming += b'{"STATUS_CODE":200,"STATUS_TEXT":"Ok"}\r\n'


@pytest.mark.parametrize("name", ["cerelog", "hackeeg"])
def test_connect_accepts_a_board_that_streams_and_never_answers(name, monkeypatch):
    port = FakePort(name, monkeypatch)
    port.connect()
    assert port.baudrate == port.described.file.baud
    assert port.now_s < 1


@pytest.mark.parametrize("baud", [115200, 230400, 460800, 921600])
@pytest.mark.parametrize("ready_s", [0, 3.9])  # the firmware waits 3.6 s as it starts
def test_cerelog_is_moved_to_the_ports_baud(baud, ready_s, monkeypatch):
    port = CerelogPort(monkeypatch, ready_s)
    port.baudrate = baud
    port.connect()
    assert port.board_baud == port.baudrate == baud
    assert port.incoming == b"".join(makers_packets("cerelog")[1:])


def test_cerelog_stops_waiting_for_a_board_that_is_off(monkeypatch):
    port = CerelogPort(monkeypatch, ready_s=np.inf)
    port.connect()
    assert port.baudrate == 115200
    assert port.now_s < 6


def test_cerelog_refuses_a_baud_that_is_too_slow(monkeypatch):
    port = CerelogPort(monkeypatch, ready_s=0)
    port.baudrate = 57600
    with pytest.raises(InputError, match="cannot stream at 57600 baud"):
        port.connect()


@pytest.mark.parametrize("mode", ["text", "jsonlines", "messagepack"])
@pytest.mark.parametrize("is_streaming", [False, True])
def test_hackeeg_is_set_up_started_and_stopped(mode, is_streaming, monkeypatch):
    port = HackEegPort(monkeypatch, mode, is_streaming)
    port.connect()
    assert (port.mode, port.is_sending, port.incoming) == ("messagepack", False, b"")
    assert 16_000 >> (port.registers.pop(0x01) ^ 0x90) == port.described.file.sample_rate_hz
    assert not any(port.registers.values())  # gain 1, electrode inputs, and SRB1 open

    for command in port.described.file.start:
        port.write(data_bytes(command))
    assert (port.is_converting, port.is_sending) == (True, True)
    found = read_all(port.described, [port.incoming, *makers_packets("hackeeg")])
    np.testing.assert_array_equal(found.counts, counts_for("hackeeg"))

    for command in port.described.file.stop:
        port.write(data_bytes(command))
    assert (port.is_converting, port.is_sending) == (False, False)
