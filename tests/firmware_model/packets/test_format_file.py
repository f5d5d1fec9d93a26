"""A format file is read as it is meant, or refused with one clear message."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.firmware_model.packets.described import TEMPLATE, from_table, load_format
from eegtwin.traces import InputError
from tests.firmware_model.packets.support import (
    BOARD_TOML,
    format_of,
    read_all,
    write_all,
    write_format,
)

BOARD = tomllib.loads(BOARD_TOML)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sample_rate_hz = 250", "", "sample_rate_hz is missing"),
        ("= 250", "= 250.5", "sample_rate_hz = 250.5 is not possible"),
        ("= 250", "= 250\nformat = 2", "has format 2.*upgrade"),
        ("uv_per_count", "uv_per_cnt", "the nearest valid one is uv_per_count"),
        ("0.02235", "1e6", "step of 1e\\+06 µV"),
        ("channels = 8", 'channels = ["O1", "O1"]', "different from the others"),
        ("channels = 8", "channels = 8\nadc_bits = 25", "more than i24be holds"),
        ('"notification"', '"ble"', "framing = 'ble' is not possible.*'cobs'"),
        ('"notification"', '"sync"', "must begin with constant sync bytes"),
        ('"notification"', '"lines"', "needs rows_per_packet = 1"),
        ("i24be", "i24", "a type is u8, i8"),
        ("i24be", "text", '"text" needs framing = "lines"'),
        ("samples", "sample", "unknown key row.0.sample; the nearest is samples"),
        ('samples = "i24be"', "skip = 3", "row needs a samples field"),
        ('"i24be"', '"i24be" }, { samples = "i24be"', "hold 16 values, but there are 8 channels"),
        ('"i24be"', '"i24be", count = 7', "hold 7 values"),
        ('"i24be"', '"i24be", count = 4 }, { samples = "i16be", count = 4', "different types"),
        ('"u16le"', '"u16le", count = 2', "a counter field takes no count"),
        ('counter = "u16le"', 'samples = "u16le"', "the footer cannot have one"),
        ('"u16le"', '"u16le", skip = 1', "exactly one of the keys bytes, samples"),
        ('"u16le"', '"u16le", tick_hz = 1', "a counter field takes no tick_hz"),
        ('"u16le"', '"f32le"', "holds a whole number"),
        ('"u16le"', '"u8", step = 200', "step = 200 is too large"),
        ("counter", "time", "needs tick_hz"),
        ('counter = "u16le"', 'bytes = "0xA0"', "hex with no 0x"),
        ('counter = "u16le"', 'skip = 1, fill = "01 02"', "longer than skip = 1"),
        ('counter = "u16le"', 'checksum = "sum8"', "covers nothing"),
        ('counter = "u16le"', 'checksum = "CRC-16/XMODEN"', "the nearest is CRC-16/XMODEM"),
        ('[{ counter = "u16le" }]', '"A0"', "a list of fields"),
        ("packet = 10", "packet = 60000", "1,440,002 bytes long"),
        ("packet = 10", 'packet = 10\npython = "absent.py"', "absent.py, which is not an existing"),
        ("packet = 10", 'packet = 10\n[ble]\nnotify = "ff01"', "row is below the line \\[ble\\]"),
        ('be" }]', 'be" }]\n[ble]\nnotify = "6e40"\nwrite = "x"', "a UUID has 32 hex digits"),
        ('be" }]', 'be" }]\n[ble]\nname = "x"', "ble.notify is missing"),
        ('be" }]', 'be" }', "not valid TOML"),
    ],
)
def test_a_mistake_gets_one_message_with_its_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as raised:
        load_format(write_format(tmp_path, BOARD_TOML.replace(old, new)))
    assert "board.toml" in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_constant_in_a_line_cannot_hold_the_separator():
    with pytest.raises(InputError, match="do not contain the separator"):
        format_of(channels=1, framing="lines", row=[{"bytes": "text:A,B"}, {"samples": "text"}])


VALUES = st.recursive(
    st.integers(-3, 70_000)
    | st.floats()
    | st.booleans()
    | st.sampled_from(["", "u8", "A0", "text", "xor8", "lines", "slip"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                ["bytes", "samples", "counter", "time", "skip", "checksum", "step", "notify"]
            ),
            inner,
            max_size=2,
        )
    ),
    max_leaves=4,
)
KEYS = *BOARD, "footer", "adc_bits", "zero_count", "separator", "start", "replies", "ble", "baud"


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_of_any_key_works_or_is_refused(key, value):
    try:
        described = format_of(**BOARD | {key: value})
    except InputError:
        return
    codes = np.ones((len(described.file.channel_names), described.file.rows_per_packet), np.int32)
    found = read_all(described, write_all(described, described.scale.counts(codes)))
    assert np.array_equal(described.scale.codes(found.counts), codes)
    assert from_table(described.to_table(), "capture").file == described.file


def test_the_template_and_each_of_its_examples_are_valid(tmp_path):
    assert load_format(TEMPLATE).layout.length == 242
    lines = TEMPLATE.read_text().splitlines()
    keys = ("zero_count", "adc_bits", "separator", "baud", "st", "command", "replies", "[ble]")
    starts = tuple(f"# {key}" for key in (*keys, "name", "service", "notify", "write"))
    text = "\n".join(line[2:] if line.startswith(starts) else line for line in lines)
    assert load_format(write_format(tmp_path, text)).file.ble.name == "MyBoard"


@pytest.mark.parametrize(
    ("keys", "lowest", "step", "bits"),
    [
        ({"samples": "i24be"}, -(2**23), 1, 24),
        ({"samples": "u16be", "adc_bits": 10, "zero_count": 512}, 0, 1, 10),
        ({"samples": "i16be", "adc_bits": 12, "zero_count": 2048}, 0, 1, 12),
        ({"samples": "i16be", "adc_bits": 12}, -2048, 1, 12),
        ({"samples": "i32le", "uv_per_count": 0.02235}, -(2**23), 1, 24),  # 24 bits, sign-extended
        ({"samples": "i32le", "uv_per_count": 0.02235 / 256}, -(2**31), 256, 24),  # left-aligned
        ({"samples": "u32le"}, 0, 1, 24),
        ({"samples": "f32le"}, -(2**18), 1 / 32, 24),
    ],
)
def test_the_range_follows_from_the_type(keys, lowest, step, bits):
    keys = dict(keys)
    scale = format_of(
        channels=1, framing="cobs", row=[{"samples": keys.pop("samples")}], **keys
    ).scale
    assert (scale.lowest_count, scale.step_counts, scale.bits) == (lowest, step, bits)
    count = lowest + 5 * step
    in_uv = (count - keys.get("zero_count", 0)) * keys.get("uv_per_count", 1)
    assert scale.zero_uv + scale.step_uv * scale.codes(np.array([[count]]))[0, 0] == pytest.approx(
        in_uv
    )
