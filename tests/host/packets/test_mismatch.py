"""A stream that does not fit its format is explained, and never passes for EEG in silence."""

import re
import struct
import tomllib

import numpy as np
import pytest
from crccheck.crc import Crc16Ibm3740, CrcModbus, CrcXmodem

from eegtwin import tools
from eegtwin.firmware_model.packets.described import load_format, shipped_formats
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.packets.decoder import PacketDecoder
from eegtwin.traces import InputError
from tests.firmware_model.packets.support import BOARD_TOML, format_of
from tests.host.packets.support import decode, eeg_codes, packets_of, warnings_of
from tests.support import eegtwin


def keys_of(name):
    return tomllib.loads(BOARD_TOML if name == "board" else shipped_formats()[name].read_text())


def sent_by(name, packets=400):
    described = format_of(**keys_of(name))
    return packets_of(described, eeg_codes(described, packets)), described.packet_s


def misread(name, **wrong):
    packets, packet_s = sent_by(name)
    return decode(format_of(**keys_of(name) | wrong), packets, packet_s * np.arange(len(packets)))


def at_another_baud(packets, bit_length):
    """What a UART reads if its own bit lasts `bit_length` of the sender's."""
    data = np.frombuffer(b"".join(packets), np.uint8)[:, None]
    bits = np.pad(
        np.unpackbits(data, axis=1, bitorder="little"),
        ((0, 0), (1, 1)),
        constant_values=((0, 0), (0, 1)),
    )
    line = np.pad(bits.reshape(len(packets), -1), ((0, 0), (0, 300)), constant_values=1).ravel()
    falls, read, ready = np.flatnonzero(np.diff(line.astype(int), prepend=1) < 0), bytearray(), 0
    for fall in falls.tolist():
        if fall >= ready:
            middles = (fall + (np.arange(8) + 1.5) * bit_length).astype(int)
            read += np.packbits(line[middles], bitorder="little").tobytes()
            ready = fall + 9.5 * bit_length
    return bytes(read)


@pytest.mark.parametrize("name", shipped_formats())
def test_a_stream_that_fits_gets_no_warning(name):
    described = load_format(name)
    packets = packets_of(described, eeg_codes(described, 300))
    rows, decoder = decode(described, packets, described.packet_s * np.arange(300))
    assert rows.index[-1] + 1 == len(rows) >= 299 * described.file.rows_per_packet
    assert not decoder.status.notes
    assert len(decoder.status.warnings) == (decoder.status.loss_counted_by == "host_clock")


@pytest.mark.parametrize(
    ("name", "wrong", "warning"),
    [
        ("freeeeg32", {"row": [{"samples": "i24le"}]}, 'samples = "i24be"'),
        ("modulareeg-p2", {"row": [{"samples": "u16le"}]}, '"u16be".*one byte early'),
        ("modulareeg-p2", {"adc_bits": 9, "zero_count": 256}, "samples were clipped"),
        ("openearable-exg", {"row": [{"samples": "f32be"}]}, 'samples = "f32le"'),
        (
            "freeeeg32",
            {"row": [{"skip": 1}, {"samples": "i24be"}], "footer": [{"skip": 5}, {"bytes": "C0"}]},
            "may place them one byte off",
        ),
        ("board", {"row": [{"samples": "i16be"}], "channels": 12}, "look like noise"),
        ("board", {"rows_per_packet": 5}, "242 bytes long.*only the first 122"),
        ("board", {"rows_per_packet": 20, "channels": 4}, "About 50. rows.*format says 250"),
        ("board", {"header": [{"counter": "u16be"}]}, "byte order seems to be reversed"),
        ("board", {"header": [{"counter": "u16le", "step": 10}]}, "add step = 1"),
        (
            "board",
            {"header": [{"time": "u16le", "tick_hz": 1000}]},
            "rises by 1 where 40 is expected",
        ),
    ],
)
def test_valid_packets_that_are_misread_get_a_warning(name, wrong, warning):
    rows, decoder = misread(name, **wrong)
    assert rows
    assert re.search(warning, warnings_of(decoder))


@pytest.mark.parametrize(("stated", "is_warned"), [({}, True), ({"zero_count": 0}, False)])
def test_offset_binary_samples_need_their_zero_count(stated, is_warned):
    keys = keys_of("board") | {"row": [{"samples": "u16le"}]}
    board = format_of(**keys, zero_count=32768)
    _, decoder = decode(format_of(**keys | stated), packets_of(board, eeg_codes(board, 50)))
    assert ("add zero_count = 32768." in warnings_of(decoder)) == is_warned


def test_strong_hum_is_not_taken_for_a_wrong_format():
    described = format_of(**keys_of("board"))
    codes = eeg_codes(described, 40) + (9e4 * np.sin(2 * np.pi * 50 / 250 * np.arange(400))).astype(
        int
    )
    assert not warnings_of(decode(described, packets_of(described, codes))[1])


def test_a_greeting_that_is_longer_than_a_packet_is_no_eeg():
    described = load_format("ironbci")
    codes = eeg_codes(described, 40)
    pieces = [b"My board, firmware 1.2.3, is ready", *packets_of(described, codes)]
    assert np.array_equal(decode(described, pieces, batch=1)[0].codes, codes)


def test_decimals_that_begin_late_are_kept_or_warned_of():
    lines = [b"0\n"] * 50 + [b"0.05\n", b"-0.05\n"] * 50
    keys = {"channels": 1, "framing": "lines", "row": [{"samples": "text"}]}
    rows, decoder = decode(format_of(**keys, uv_per_count=1000), lines)
    assert decoder.layout.microvolts(rows.codes)[0, -2:] == pytest.approx([50, -50], abs=0.02)
    assert "100 samples were rounded" in warnings_of(decode(format_of(**keys), lines)[1])


def test_signed_samples_that_are_read_as_unsigned_get_a_warning():
    described, keys = load_format("freeeeg32"), keys_of("freeeeg32")
    codes = eeg_codes(described, 300)
    codes[0] = 2**23 + 10 * np.arange(-100, 200)  # one channel crosses zero, once
    wrong = format_of(**keys | {"row": [{"samples": "u24be"}]})
    assert 'samples = "i24be"' in warnings_of(decode(wrong, packets_of(described, codes))[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wrong", "phrases"),
    [
        (
            "freeeeg32",
            {"channels": 24},
            ["42,000 bytes arrived", "packets of 105 bytes", "A0", "Byte 1,"],
        ),
        (
            "modulareeg-p2",
            {"channels": 5},
            ["0 had the next packet 15", "of 17 bytes", "A5 5A 02."],
        ),
        ("unicorn", {"header": [{"bytes": "C1 00 0F"}]}, ["<- should be C1 00 0F", "Byte 39,"]),
        ("board", {"rows_per_packet": 11}, ["400 notifications came", "are 242 bytes", "Byte 0,"]),
        ("arduino-lines", {"channels": 2}, ["0 had 2 columns", "has 1 column."]),
    ],
)
def test_a_wrong_length_gives_no_rows_and_the_right_one_is_suggested(name, wrong, phrases):
    rows, decoder = misread(name, **wrong)
    assert not rows
    assert [one for one in phrases if one not in "\n".join(decoder.explain())] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["freeeeg32", "modulareeg-p2", "arduino-lines"])
@pytest.mark.parametrize("bit_length", [0.5, 1.33, 2, 8])
def test_a_wrong_baud_rate_gives_no_rows(name, bit_length):
    garbled = at_another_baud(sent_by(name, 200)[0], bit_length)
    assert not decode(load_format(name), [garbled])[0]


@pytest.mark.slow
def test_chance_packets_in_noise_are_no_part_of_the_recording():
    described, (packets, _) = load_format("freeeeg32"), sent_by("freeeeg32")
    noise = np.random.default_rng(0).bytes(3_000_000)
    rows, decoder = decode(described, [noise])
    assert not rows
    assert "baud rate" in decoder.explain()[-1]
    rows, _ = decode(described, [noise, *packets])
    assert np.array_equal(rows.codes, eeg_codes(described, 400)[:, -len(rows) :])
    assert len(rows) > 390


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cyton", "twin", "ganglion"])
def test_another_kind_of_device_says_that_the_bytes_were_not_its_own(tmp_path, kind):
    (tmp_path / "dump").write_bytes(b"".join(sent_by("modulareeg-p2")[0]))
    with pytest.raises(InputError, match=r"(?s)6,800 bytes arrived.*packets of 17 bytes.*--format"):
        tools.decode(kind, tmp_path / "dump", tmp_path / "out")


@pytest.mark.slow
def test_the_command_prints_the_bytes_beside_the_fields(tmp_path):
    (tmp_path / "dump").write_bytes(b"".join(sent_by("modulareeg-p2")[0]))
    done = eegtwin("decode", "custom", "dump", "--format=chords-uno-r4", "--out=out", cwd=tmp_path)
    assert done.returncode == 2
    lines = [" ".join(line.split()) for line in done.stderr.splitlines()]
    assert "0 bytes C7 7C A5 5A <- should be C7 7C" in lines
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("skipped_bytes", [0, 7])
def test_bytes_are_counted_from_the_formats_own_sync_and_not_from_a_constant_footer(skipped_bytes):
    keys = keys_of("board") | {"framing": "sync", "header": [{"bytes": "E7"}, {"counter": "u8"}]}
    board = format_of(**keys, footer=[{"skip": 4, "fill": "text:abcd"}])
    dump = b"".join(packets_of(board, eeg_codes(board, 50)))[skipped_bytes:]
    _, decoder = decode(format_of(**keys, footer=[{"skip": 3}]), [dump])
    assert decoder.explain()[-3:] == [
        "The stream seems to have packets of 246 bytes. The format describes 245.",
        "Each packet seems to begin with the sync bytes E7.",
        "Byte 1, counted from 0, seems to be a counter: it rises by 1 in each packet.",
    ]


@pytest.mark.parametrize(
    ("is_log", "length"),
    [(True, "Most notifications are 242 bytes long."), (False, "have packets of 242 bytes.")],
)
def test_a_tone_that_repeats_every_few_packets_does_not_make_them_one(is_log, length):
    board = format_of(**keys_of("board"))
    tone = 2**23 + 90_000 * np.sin(2 * np.pi * np.arange(1200) / 40 + np.arange(8)[:, None])
    packets = packets_of(board, tone.astype(np.int64))
    decoder = PacketDecoder(format_of(**keys_of("board") | {"footer": [{"checksum": "sum8"}]}))
    log = [Packet("", one, 40_000_000 * at) for at, one in enumerate(packets)]
    decoder.feed(log if is_log else [Packet("", b"".join(packets))])
    decoder.finish()
    assert length in " ".join(decoder.explain())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "warned"),
    [
        ('{ counter = "u16le" }, { time = "u32le", tick_hz = 1000 }', []),
        ('{ counter = "u16le" }, { time = "u32le", tick_hz = 32768 }', ["cannot be detected."]),
        ('{ skip = 2 }, { time = "u16le", tick_hz = 1000 }, { skip = 2 }', ["gap of 65.5 s or"]),
    ],
)
def test_a_dump_warns_of_unseen_loss_unless_a_long_time_field_works(tmp_path, fields, warned):
    text = 'sample_rate_hz = 250\nchannels = 1\nuv_per_count = 1\nframing = "notification"\n'
    text += f'row = [{{ samples = "i16le" }}]\nheader = [{fields}]\n'
    (tmp_path / "format.toml").write_text(text)
    (tmp_path / "dump").write_bytes(b"".join(struct.pack("<HIh", n, 4 * n, n) for n in range(500)))
    out = tmp_path / "out"
    result = tools.decode("custom", tmp_path / "dump", out, format=tmp_path / "format.toml")
    warnings = [one for one in result.warnings if one.startswith("A plain dump")]
    assert all(part in one for part, one in zip(warned, warnings, strict=True))


@pytest.mark.parametrize("sync", [[], [{"bytes": "E1 7E"}]])
@pytest.mark.parametrize("is_dump", [False, True])
@pytest.mark.parametrize(
    ("crc", "order", "first", "named"),
    [
        (CrcXmodem, "little", 0, '"CRC-16/XMODEM", order = "le", from_byte = 0'),
        (CrcModbus, "little", 2, '"CRC-16/MODBUS", order = "le", from_byte = 2'),
        (Crc16Ibm3740, "big", 1, '"CRC-16/IBM-3740", order = "be", from_byte = 1'),
    ],
)
def test_the_crc_that_another_library_made_is_named(sync, is_dump, crc, order, first, named):
    keys = keys_of("board") | {"header": [*sync, {"counter": "u16le"}], "footer": []}
    board = format_of(**keys)
    packets = [
        one + crc.calc(one[first:]).to_bytes(2, order)
        for one in packets_of(board, eeg_codes(board, 50))
    ]
    packets[3] = packets[3][:-1] + bytes([packets[3][-1] ^ 1])
    decoder = PacketDecoder(format_of(**keys | {"footer": [{"checksum": "CRC-16/XMODEM"}]}))
    dump = [Packet("", b"".join(packets))]
    decoder.feed(dump if is_dump else [Packet("uuid", one) for one in packets])
    decoder.finish()
    assert decoder.explain()[-1].endswith(f"this one does: {{ checksum = {named} }}")


def test_a_signal_of_zeros_is_no_evidence_for_a_checksum():
    wrong = with_crc("CRC-8/I-432-1")
    packets = [bytes([0xE1, number]).ljust(wrong.layout.length, b"\0") for number in range(50)]
    assert decode(wrong, packets)[1].explain()[-1].startswith("Only the checksum does not fit")


def with_crc(name, **keys):
    header = [{"bytes": "E1"}, {"counter": "u16le"}]
    return format_of(**keys_of("board") | {"header": header, "footer": [{"checksum": name}]} | keys)


@pytest.mark.parametrize("framing", ["notification", "sync", "cobs"])
@pytest.mark.parametrize("channels", [8, 7])
def test_only_a_crc_with_the_wrong_name_is_blamed_on_the_crc(framing, channels):
    board = with_crc("CRC-8/MAXIM-DOW", framing=framing)
    wrong = with_crc("CRC-8/SMBUS", framing=framing, channels=channels)
    _, decoder = decode(wrong, packets_of(board, eeg_codes(board, 50)))
    assert ('"CRC-8/MAXIM-DOW", from_byte = 0' in decoder.explain()[-1]) == (channels == 8)
    assert ("The checksum does not fit" in decoder.explain()[-1]) == (channels == 8)


def test_packets_with_a_wrong_crc_are_counted_apart_from_those_that_never_came():
    board = with_crc("CRC-8/SMBUS")
    packets = packets_of(board, eeg_codes(board, 50))
    for number in (10, 20, 30):
        packets[number] = packets[number][:-1] + bytes([packets[number][-1] ^ 1])
    del packets[40]
    assert "wrong checksum count as lost: 3 in all" in warnings_of(decode(board, packets)[1])


@pytest.mark.parametrize("framing", ["cobs", "slip"])
def test_packets_that_lack_their_stuffing_are_named(framing):
    board = with_crc("CRC-8/SMBUS")
    _, decoder = decode(
        with_crc("CRC-8/SMBUS", framing=framing), packets_of(board, eeg_codes(board, 50))
    )
    assert f'without the stuffing of framing = "{framing}"' in decoder.explain()[-1]


@pytest.mark.parametrize(
    ("sent", "wrong", "ending"),
    [
        ("slip", {"framing": "cobs"}, 'with framing = "slip".'),
        ("cobs", {"framing": "slip"}, 'with framing = "cobs".'),
        ("cobs", {"framing": "sync"}, 'with framing = "cobs".'),
        ("slip", {"framing": "slip", "channels": 7}, "rows_per_packet and the fields."),
    ],
)
def test_a_wrong_framing_is_told_from_a_wrong_length(sent, wrong, ending):
    board = with_crc("CRC-8/SMBUS", framing=sent)
    _, decoder = decode(with_crc("CRC-8/SMBUS", **wrong), packets_of(board, eeg_codes(board, 50)))
    assert decoder.explain()[-1].endswith(ending)


@pytest.mark.parametrize(
    ("wrong", "ending"),
    [({"channels": 3}, 'separator = "\\t".'), ({"channels": 2, "separator": "\t"}, "describes 2.")],
)
def test_a_wrong_separator_is_told_from_a_wrong_number_of_columns(wrong, ending):
    _, decoder = decode(format_of(**keys_of("arduino-lines") | wrong), [b"12\t-7\t300\r\n"] * 50)
    assert decoder.explain()[-1].endswith(ending)


def test_a_column_between_tabs_may_hold_spaces():
    keys = {"channels": 2, "separator": "\t", "footer": [{"skip": 1}]}
    rows, _ = decode(format_of(**keys_of("arduino-lines") | keys), [b"12\t7\tbatt ok\r\n"] * 50)
    assert len(rows) == 50


def test_a_byte_of_a_time_stamp_is_not_taken_for_the_counter():
    header = [{"counter": "u16le", "step": 10}, {"time": "u24le", "tick_hz": 32768}]
    keys = keys_of("board") | {"header": header}
    board = format_of(**keys, footer=[{"skip": 2}, {"checksum": "sum8"}])
    wrong = format_of(**keys, footer=[{"checksum": "sum8"}])
    lines = decode(wrong, packets_of(board, eeg_codes(board, 50)))[1].explain()
    assert "Most notifications are 248 bytes long. The format describes 246." in lines
    assert lines[-1].startswith("Byte 0, counted from 0, seems to be a counter: it rises by 10")
