"""The comparison names each mistake. The firmware here is a line of Python on each code's bytes."""

import itertools
import re

import numpy as np
import pytest

from eegtwin.firmware_model.packets.described import load_format
from eegtwin.host.devices.protocols.custom import CustomFirmware
from eegtwin.host.renode.log import Conversions
from eegtwin.tools.hil.image.comparison import Comparison
from eegtwin.tools.hil.image.stream import DescribedStream
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import RequireSettings
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.synthetic import synthetic_recording

STEP_UV = 4.5e6 / 24 / 2**23
ROWS = 700
EEG = np.rint(synthetic_recording(list("abcdefgh"), 250, ROWS / 250, 1).signal_uv.T / STEP_UV)


def conversions(codes=EEG, *, setting=0x60, rate_hz=250, unread=()):
    was_read = np.ones(len(codes), bool)
    was_read[list(unread)] = False
    return Conversions(
        times_ns=np.arange(len(codes)) * (10**9 // rate_hz),
        rates_hz=np.full(len(codes), rate_hz),
        settings=np.full(codes.shape, setting, np.uint8),
        codes=codes.astype(np.int64),
        was_read=was_read,
    )


def i32(value):
    return (int(value) % 2**32).to_bytes(4, "little")


def right(three):
    return i32(int.from_bytes(three, signed=True))


@pytest.fixture
def compare(tmp_path):
    def run(
        played=None,
        *,
        sample=right,
        order=range(8),
        sent=range(ROWS),
        kind="i32le",
        keys="uv_per_count = 0.02235",
        inputs=(),
        slowdown=1,
    ):
        played = played or conversions()
        fields = f'header = [{{ bytes = "A5 5A C3" }}]\nrow = [{{ samples = "{kind}" }}]\n'
        head = f"sample_rate_hz = 250\nchannels = {len(order)}\n{keys}\n"
        (tmp_path / "f.toml").write_text(head + fields)
        stream = DescribedStream(load_format(tmp_path / "f.toml"))
        for start in range(0, len(sent), 50):
            packets = b""
            for number in sent[start : start + 50]:
                words = [int(code).to_bytes(3, signed=True) for code in played.codes[number]]
                words.append(b"\xc0\0\0")  # the status word, as input -1
                packets += b"\xa5\x5a\xc3" + b"".join(sample(words[one]) for one in order)
            stream.feed(packets, int(slowdown * played.times_ns[max(sent[: start + 50])]) + 10**6)
        return Comparison(played, stream.finish(), inputs)

    return run


def failures(comparison, **limits):
    checks = comparison.checks(RequireSettings(**limits))
    return {check.name: check.message for check in checks if not check.passed}


def code(three):
    return int.from_bytes(three, signed=True)


def char(byte):
    return byte - 256 * (byte > 127)


@pytest.mark.parametrize(
    "firmware",
    [
        {},
        {"sent": range(123, ROWS)},
        {"keys": ""},
        {"order": [0]},
        {"order": [5, 2], "inputs": (6, 3)},
        {"order": [-1, *range(8)], "inputs": (0, *range(1, 9))},
        {"sample": lambda three: three, "kind": "i24be"},
        {"sample": lambda three: three[:2], "kind": "i16be", "keys": "uv_per_count = 5.722"},
        {"sample": lambda three: i32(code(three) << 8), "keys": "uv_per_count = 8.731e-5"},
        {
            "sample": lambda three: np.float32(code(three) * 0.02235).tobytes(),
            "kind": "f32le",
            "keys": "uv_per_count = 1",
        },
        {"sample": lambda three: i32(code(three) * STEP_UV * 10), "keys": "uv_per_count = 0.1"},
        {
            "sample": lambda three: (code(three) + 2**23).to_bytes(3),
            "kind": "u24be",
            "keys": "uv_per_count = 0.02235\nzero_count = 8388608",
        },
    ],
)
def test_right_firmware_passes(compare, firmware):
    assert failures(compare(**firmware)) == {}


@pytest.mark.parametrize(
    ("firmware", "check", "reason"),
    [
        ({"order": [0, 1, 3, 2, 4, 5, 6, 7]}, "channel order", "channels 3 and 4 are swapped"),
        ({"order": range(7, -1, -1)}, "channel order", "has channels 8, 7, 6, 5, 4, 3, 2, 1"),
        ({"order": [0, 0, 2, 3, 4, 5, 6, 7]}, "channel order", "has channels 1, 1, 3"),
        ({"order": [4]}, "channel order", "has channel 5, and should have channel 1"),
        ({"sample": lambda three: i32(int.from_bytes(three))}, "sign", "sign is not extended"),
        ({"sample": lambda three: three, "kind": "u24be"}, "sign", "sign is not extended"),
        ({"sample": lambda three: i32(-code(three))}, "sign", "opposite sign"),
        ({"sample": lambda three: i32(-code(three)), "order": [0]}, "sign", "opposite sign"),
        (
            {"sample": lambda three: i32(int.from_bytes(three) - 0xFFFFFF * (three[0] >> 7))},
            "sign",
            "1 too high",
        ),
        (
            {"sample": lambda b: i32(char(b[0]) << 16 | char(b[1]) << 8 | char(b[2]))},
            "sign",
            "uint8_t",
        ),
        ({"sample": lambda three: right(three)[::-1]}, "values", "byte order is the opposite"),
        ({"sample": lambda three: right(three[::-1])}, "values", "wrong byte order"),
        ({"sample": lambda three: i32(code(three) & ~1)}, "values", "rows differ|most samples"),
        ({"sample": lambda three: i32(0)}, "values", "every row is the same"),
        ({"sample": lambda three: i32(code(three) * 0.9 + 7)}, "values", "no common mistake"),
        ({"played": conversions(setting=0x50)}, "scale", "gain of 12 that .* for a gain of 24"),
        ({"sample": lambda three: i32(code(three) >> 8)}, "scale", "a count is 5.722"),
        ({"played": conversions(rate_hz=500)}, "rate", "500 Hz, but the format says 250"),
        ({"played": conversions(setting=0x61)}, "inputs", "shorted"),
        ({"sent": range(0, ROWS, 2)}, "loss", "one in every 2.* never sent in a valid packet"),
        ({"sent": range(0, ROWS, 2), "order": [0]}, "loss", "one in every 2"),
        (
            {"sent": [*range(300), *range(303, ROWS)], "played": conversions(unread=[300, 301])},
            "loss",
            "3 of .* at 1.200 s: 2 never read over SPI; 1 read",
        ),
        ({"sent": [*range(300), *range(299, ROWS)]}, "loss", "1 row repeated .* row 300"),
        ({"sent": [*range(9), 10, 9, *range(11, ROWS)]}, "loss", "out of order"),
    ],
)
def test_a_mistake_fails_its_own_check_alone(compare, firmware, check, reason):
    found = failures(compare(**firmware))
    assert list(found) == [check]
    assert re.search(reason, found[check])


def test_several_mistakes_are_all_named(compare):
    found = failures(
        compare(
            sample=lambda three: i32(int.from_bytes(three)),
            order=[1, 0, *range(2, 8)],
            sent=[number for number in range(ROWS) if number % 50],
        )
    )
    assert set(found) == {"channel order", "sign", "loss"}


def test_rows_with_a_named_mistake_count_as_wrong(compare):
    assert compare(order=[1, 0, *range(2, 8)]).wrong_rows == ROWS - 1  # the last is held back


def test_a_scenario_with_another_rate_gets_a_warning(compare):
    scenario = load_scenario(None, {"sampler.rate_hz": 500})
    assert "sampler.rate_hz is 500" in "".join(compare().warnings(scenario))
    assert not list(compare().warnings(load_scenario()))


def test_a_status_word_in_place_of_a_channel_is_named(compare):
    assert "Skip the 3 status bytes" in failures(compare(order=range(-1, 7)))["channel order"]


@pytest.mark.parametrize("order", [range(8), [0]])
def test_one_wrong_bit_is_found(compare, order):
    calls = itertools.count()
    flipped = 400 * len(order)
    comparison = compare(
        sample=lambda three: i32(code(three) ^ (next(calls) == flipped)), order=order
    )
    assert list(failures(comparison)) == ["values"]
    assert comparison.wrong_rows == 1
    assert "In row 400, channel 1" in failures(comparison)["values"]


def test_a_square_wave_is_followed_from_the_middle_of_a_step(compare):
    codes = np.tile(np.where(np.arange(ROWS) // 128 % 2, 83886, -83886)[:, None], 8)
    comparison = compare(conversions(codes, setting=0x65), sent=range(40, ROWS))
    assert failures(comparison) == {}
    assert "EEG on channels 1, 2" in "".join(comparison.not_exercised())


def test_a_pass_says_what_was_not_played(compare):
    comparison = compare(conversions(EEG + 180_000), sample=lambda b: i32(int.from_bytes(b)))
    assert failures(comparison) == {}
    assert "negative codes" in "".join(comparison.not_exercised())
    assert "negative" not in "".join(compare().not_exercised())


def test_rows_that_come_later_and_later_fail(compare):
    assert "more slowly than the ADS1299 converts" in failures(compare(slowdown=1.25))["loss"]


def test_a_missing_sign_extension_is_named_in_floats_too(compare):
    def microvolts(three):
        return np.float32(int.from_bytes(three) * 0.02235).tobytes()

    comparison = compare(sample=microvolts, kind="f32le", keys="uv_per_count = 1")
    assert "not extended" in failures(comparison)["sign"]


def test_a_limit_allows_some_loss(compare):
    comparison = compare(sent=[number for number in range(ROWS) if number % 100 != 50])
    assert failures(comparison, max_lost_percent=1.1) == {}
    assert list(failures(comparison, max_lost_percent=0.9)) == ["require.max_lost_percent"]


def test_inputs_must_fill_a_row(compare):
    with pytest.raises(InputError, match="names 2 channels, but a row has 8"):
        compare(inputs=(1, 2))


@pytest.mark.parametrize(("factor", "failed"), [(1, []), (2, ["scale"]), (-1, ["sign"])])
def test_lines_of_microvolts(tmp_path, factor, failed):
    keys = 'sample_rate_hz = 250\nchannels = 8\nuv_per_count = 1\nframing = "lines"\n'
    (tmp_path / "f.toml").write_text(keys + 'row = [{ samples = "text" }]')
    stream = DescribedStream(load_format(tmp_path / "f.toml"))
    lines = [",".join(f"{factor * code * STEP_UV:.2f}" for code in row) for row in EEG]
    stream.feed("\r\n".join(["Starting", *lines, ""]).encode(), 3 * 10**9)
    assert list(failures(Comparison(conversions(), stream.finish(), ()))) == failed


@pytest.mark.parametrize("name", ["cerelog", "hackeeg", "freeeeg32", "backyard-brains"])
def test_shipped_formats_with_other_signals_fail_cleanly(name):
    described = load_format(name)
    firmware, stream = CustomFirmware(described), DescribedStream(described)
    noise = np.random.default_rng(0).integers(0, 1000, (300, len(firmware.layout.channels)))
    packets = [packet for row in noise.astype(np.int32) for packet in firmware.sample(row)]
    stream.feed(b"".join(packet.data for packet in packets), 3 * 10**9)
    assert list(failures(Comparison(conversions(), stream.finish(), ()))) == ["values"]
