"""The Muse S Athena: real captures, and packets made here without the product's code."""

import json

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin import tools
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols import muse
from eegtwin.host.devices.protocols.muse_athena_firmware import AthenaFirmware
from eegtwin.host.devices.protocols.muse_athena_packets import DATA, GATT, LAYOUTS, read_blocks
from eegtwin.host.devices.protocols.muse_control import CONTROL, command_frame
from eegtwin.host.devices.recording.text_log import find_text_log
from eegtwin.host.rows import Origin
from eegtwin.traces.base.errors import InputError
from tests.host.devices.ble_support import decoded, packets_of, random_codes, with_faults

# Rows, the first row and the means in counts, and the rate, as OpenMuse reads the captures.
REFERENCE = {
    "p21": (15_532, [8192, 8192, 8191, 8191], [7690.282, 8299.321, 8153.787, 7912.146], 256.19),
    "p1041": (
        15_568,
        [16383, 16383, 0, 0, 7464, 8288, 7868, 15601],
        [7795.454, 8277.840, 8145.786, 7632.302, 8450.226, 8573.061, 8262.551, 13329.011],
        256.42,
    ),
}
NAMES = ["TP9", "AF7", "AF8", "TP10", "AUX1", "AUX2", "AUX3", "AUX4"]
both_presets = pytest.mark.parametrize("channels", [4, 8])


def block(tag, counter, body):
    return bytes([tag, counter % 256, 0, 0, 0]) + body


def packet(counter, blocks, time_ns=0):
    rest = (counter % 65536).to_bytes(2, "little") + bytes(6) + b"".join(blocks)
    return Packet(DATA[0], bytes([1 + len(rest)]) + rest, time_ns)


def stream(channels, count=40, first=0, start_s=0, other=lambda number: b""):
    """Give codes, and packets of four EEG blocks. `other` gives what lies amid each packet."""
    values = np.random.default_rng(count).integers(1 << 14, size=(count, 4, 16))
    packets = []
    for at, bodies in enumerate(values.tolist()):
        numbers = [sum(one << (14 * k) for k, one in enumerate(body)) for body in bodies]
        tag = {4: 0x11, 8: 0x12}[channels]
        blocks = [
            block(tag, 4 * at + k, one.to_bytes(28, "little")) for k, one in enumerate(numbers)
        ]
        time_ns = round(1e9 * (start_s + (at + 1) * 64 / channels / 256))
        packets.append(packet(first + at, [*blocks[:2], other(at), *blocks[2:]], time_ns))
    return values.reshape(-1, channels).T, packets


def decode(packets):
    decoder = muse.MuseDecoder({})
    return decoded(decoder, packets), decoder.status


def assert_whole(packets, codes):
    rows, status = decode(packets)
    assert rows.index.tolist() == list(range(codes.shape[1]))
    assert np.array_equal(rows.codes, codes)
    return status


def real_packets(data, preset):
    return list(find_text_log(data / f"captures/athena-{preset}.txt").events({}))[1:]


@pytest.mark.slow
@pytest.mark.parametrize("preset", REFERENCE)
def test_a_real_capture_gives_the_reference_values(data, preset, tmp_path):
    rows, first, means, rate_hz = REFERENCE[preset]
    result = tools.decode("muse", data / f"captures/athena-{preset}.txt", tmp_path / "out")
    assert (result.rows, result.missing_rows, result.warnings) == (rows, 0, [])
    assert result.channels == NAMES[: len(first)]
    assert result.measured_rate_hz == pytest.approx(rate_hz, abs=0.02)
    assert result.battery_percent == pytest.approx({"p21": 88.7, "p1041": 78.7}[preset], abs=0.1)
    signals = edfio.read_edf(tmp_path / "out/recording.edf").signals
    counts = np.array([one.data[:rows] for one in signals]) * 16383 / 1450 + 8192
    assert counts[:, 0] == pytest.approx(first, abs=0.01)
    assert counts.mean(axis=1) == pytest.approx(means, abs=0.01)
    again = tools.decode("muse", tmp_path / "out/capture.jsonl", tmp_path / "again")
    assert again.model_dump(exclude={"device"}) == result.model_dump(exclude={"device"})


@pytest.mark.parametrize("preset", REFERENCE)
@pytest.mark.parametrize("is_timed", [True, False])
def test_losses_cut_from_a_real_capture_are_counted_exactly(data, preset, is_timed):
    packets = [one._replace(time_ns=one.time_ns * is_timed) for one in real_packets(data, preset)]
    whole, rng = decode(packets[:800])[0], np.random.default_rng(0)
    cuts = [range(100, 100 + count) for count in (1, 55, 56, 72, 73, 145, 600)]
    cuts += [range(2, 300)] * is_timed + [{*rng.integers(3, 790, 300).tolist()}]
    for cut in cuts:
        kept = [one for at, one in enumerate(packets[:800]) if at not in cut]
        rows, status = decode(kept)
        assert (rows.index[-1], status.notes) == (whole.index[-1], set())
        assert np.array_equal(rows.codes, whole.codes[:, rows.index])
        blocks = [b for one in kept for b in read_blocks(one.data)[0] if b.tag in LAYOUTS]
        assert rows.codes.size == 16 * len(blocks)


@both_presets
def test_repeats_wrong_lengths_and_the_wrap_change_nothing(channels):
    codes, packets = stream(channels, first=65_520)
    assert all("cut" in note for note in assert_whole(with_faults(packets), codes).notes)
    assert not assert_whole([*packets[:30], *packets[20:]], codes).notes


@both_presets
def test_several_packets_in_a_notification_on_either_characteristic(channels):
    codes, packets = stream(channels)
    joined = [
        Packet(DATA[at % 3 == 0], packets[at].data + packets[at + 1].data) for at in range(0, 40, 2)
    ]
    assert_whole(joined, codes)


@pytest.mark.parametrize("tag", [0x88, 0x98])
def test_eeg_follows_a_battery_block(tag):
    codes, packets = stream(8, other=lambda n: block(tag, n, b"\x80\x54" + b"\x12" * 18))
    status = assert_whole(packets, codes)
    assert (status.battery_percent, status.notes) == (84.5, set())


@pytest.mark.parametrize("size", [0, 7, 28, 60])
def test_eeg_follows_a_block_of_an_unknown_kind(size):
    rng = np.random.default_rng(0)
    codes, packets = stream(8, other=lambda n: block(0xA7, n, rng.bytes(size)))
    assert "unknown kind" in assert_whole(packets, codes).notes.pop()


@both_presets
def test_the_packet_counter_shows_whole_turns_and_a_stalled_host_none(channels):
    codes, packets = stream(channels, 300)
    for lost in (63, 64, 65, 128):
        rows, _ = decode([one._replace(time_ns=0) for one in packets[:99] + packets[99 + lost :]])
        assert len(rows) == (300 - lost) * 64 // channels
        assert np.array_equal(rows.codes, codes[:, rows.index])
    assert_whole([one._replace(time_ns=max(one.time_ns, 9 * 10**9)) for one in packets], codes)


@pytest.mark.parametrize("first", [0, 40_000, 65_000])
def test_a_restart_is_placed_by_the_hosts_clock(first):
    (before, early), (after, late) = stream(4, 40, first), stream(4, 20, start_s=4)
    rows, status = decode(early + late)
    assert rows.index.tolist() == [*range(640), *range(1024, 1344)]
    assert np.array_equal(rows.codes, np.hstack([before, after]))
    assert "restarted" in status.notes.pop()


def delayed(packets, delay_s):
    return [one._replace(time_ns=one.time_ns + round(delay_s * 1e9)) for one in packets]


@pytest.mark.parametrize("preset", REFERENCE)
@pytest.mark.parametrize(("end", "lost", "pause_s"), [(400, 0, 20), (400, 0, 1), (5, 4, 10)])
def test_a_pause_that_the_counters_hide_is_a_gap(data, preset, end, lost, pause_s):
    packets = real_packets(data, preset)[:600]
    whole = decode(packets)[0]
    rows, status = decode(packets[:end] + delayed(packets[end + lost :], pause_s))
    assert np.count_nonzero(np.diff(rows.index) > 1) == 1
    assert (rows.index[-1] - whole.index[-1]) / 256 == pytest.approx(pause_s, abs=0.08)
    assert "paused" in status.notes.pop()


@pytest.mark.parametrize("preset", REFERENCE)
@pytest.mark.parametrize(
    "arrival_ns",
    [
        lambda t: t if t < 3e9 else max(t, 8e9),
        lambda t: t if t < 3e9 else max(t, 6e9 + (t - 3e9) / 2),
        lambda t: t - t % 1e9,
    ],
    ids=["burst", "slow catching up", "whole seconds"],
)
def test_late_packets_that_catch_up_are_no_gap(data, preset, arrival_ns):
    packets = real_packets(data, preset)[:600]
    late = [one._replace(time_ns=int(arrival_ns(one.time_ns))) for one in packets]
    assert not assert_whole(late, decode(packets)[0].codes).notes


@both_presets
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_restart_just_after_the_start_invents_no_loss(channels, count):
    before, early = stream(channels, count)
    after, late = stream(channels, start_s=early[-1].time_ns / 1e9)
    assert "restarted" in assert_whole(early + late, np.hstack([before, after])).notes.pop()


def test_a_cut_packet_keeps_its_whole_blocks():
    codes, packets = stream(8)
    rows, status = decode([one._replace(data=one.data[:120]) for one in packets])
    assert rows.index.tolist() == [row for row in range(320) if row % 8 < 6]
    assert np.array_equal(rows.codes, codes[:, rows.index])
    assert ["MTU" in note for note in status.notes] == [True]


def test_packets_cut_too_short_for_any_eeg_are_named(tmp_path):
    lines = (f"2026-03-01T09:30:00 {DATA[0]} {one.data[:20].hex()}\n" for one in stream(8)[1])
    (tmp_path / "log.txt").write_text("".join(lines))
    with pytest.raises(InputError, match=r"cut short.*MTU") as caught:
        tools.decode("muse", tmp_path / "log.txt", tmp_path / "out")
    assert "Only 20 bytes of a 141-byte packet arrived." in str(caught.value)
    assert "format" not in str(caught.value)


def test_a_change_of_preset_keeps_the_four_electrodes():
    for one, other in ((4, 8), (8, 4)):
        (before, early), (after, late) = stream(one), stream(other, 20, start_s=4)
        rows, status = decode(early + late)
        assert np.array_equal(rows.codes[:4], np.hstack([before[:4], after[:4]]))
        assert (rows.origins[4:, -1] == Origin.OFF).all()
        assert ("left out" in " ".join(status.notes)) == (other == 8)


@pytest.mark.slow
@settings(max_examples=200)
@given(
    number=st.integers(0, 39),
    place=st.sampled_from([0, 1, 2, *(9 + 33 * k + n for k in range(4) for n in (0, 1))]),
    value=st.integers(0, 255),
)
def test_a_damaged_header_costs_no_more_than_its_packet(number, place, value):
    codes, packets = stream(8)
    data = bytearray(packets[number].data)
    data[place] = value
    packets[number] = packets[number]._replace(data=bytes(data))
    rows, _ = decode(packets)
    assert len(rows) >= codes.shape[1] - 8
    assert rows.index[-1] < codes.shape[1]
    kept = rows.index + 2 * np.flatnonzero((rows.codes[:, 0] == codes[:, ::2].T).all(axis=1))[0]
    assert (rows.codes != codes[:, kept]).any(axis=0).sum() <= 2


def test_noise_is_not_taken_for_eeg():
    rng = np.random.default_rng(0)
    assert not decode([Packet(DATA[0], rng.bytes(244)) for _ in range(1000)])[0]


@pytest.mark.parametrize(("preset", "channels"), [("p21", 4), ("p1034", 4), ("p1041", 8)])
def test_the_emulator_needs_the_handshake_and_follows_the_preset(preset, channels):
    firmware = AthenaFirmware()
    for text in (preset, "d", "dc001", "dc001", "s"):
        assert firmware.is_streaming == (text == "s")
        replies = firmware.command(Packet(CONTROL, command_frame(text)))
    assert json.loads(b"".join(one.data[1 : 1 + one.data[0]] for one in replies))["bp"] == 80
    codes = random_codes(firmware.layout, 1000)
    packets = packets_of(firmware, codes)
    assert all(200 <= len(one.data) <= 244 for one in packets)
    rows, status = decode(packets)
    assert (len(rows) > 970, status.battery_percent) == (True, 80)
    assert np.array_equal(rows.codes, codes[:channels, : len(rows)])


def test_the_start_is_that_of_the_other_clients():
    assert b"".join(GATT.start) == (
        b"\x03v6\n\x02s\n\x02h\n\x06p1041\n\x02s\n\x06dc001\n\x06dc001\n\x03L1\n\x02s\n"
    )
