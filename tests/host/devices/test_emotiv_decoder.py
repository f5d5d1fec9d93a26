import time

import numpy as np
import pytest

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.emotiv import GATT, PROTOCOL, EmotivDecoder
from eegtwin.host.devices.protocols.emotiv_cipher import KEY_PATTERNS, Key
from eegtwin.host.devices.protocols.emotiv_reports import emotiv_layout, write_report
from tests.host.devices.emotiv_support import SERIAL, decoded, emulated, tones


def split(dump, seed=0):
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(dump), len(dump) // 40)).tolist()
    return [Packet("", dump[a:b]) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]


def noise(reports, seed=0):
    random = np.random.default_rng(seed)
    return [Packet("", random.bytes(32)) for _ in range(reports)]


@pytest.mark.parametrize("key", KEY_PATTERNS)
@pytest.mark.parametrize(
    ("bits", "rate_hz", "rows_per_motion"), [(14, 128, 0), (16, 128, 1), (16, 256, 2)]
)
def test_every_key_and_mode_is_found_and_no_report_is_lost(key, bits, rate_hz, rows_per_motion):
    codes = tones(300, bits)
    packets = emulated(codes, key, bits=bits, rate_hz=rate_hz, rows_per_motion=rows_per_motion)
    rows, decoder = decoded(packets)
    assert np.array_equal(rows.codes, codes)
    assert rows.index.tolist() == list(range(300))
    assert (decoder.layout.bits, decoder.layout.rate_hz) == (bits, rate_hz)
    assert (decoder.problem, decoder.status.battery_percent) == (None, 100)


@pytest.mark.parametrize("packets", [noise(400), emulated(tones(400), seed=b"else")])
def test_noise_and_an_unknown_key_point_to_cortex(packets):
    decoder = EmotivDecoder({"serial": SERIAL})
    assert not decoder.feed(packets)
    assert "No known key decrypts" in decoder.problem
    assert "Cortex" in decoder.problem
    assert not decoder.finish()


def test_without_a_serial_it_asks_for_one():
    rows, decoder = decoded(emulated(tones(100)), name="EPOC")
    assert not rows
    assert "--serial" in decoder.problem


@pytest.mark.parametrize("bits", [14, 16])
def test_noise_later_in_a_stream_is_left_out(bits):
    codes = tones(1500, bits)
    packets, lost = emulated(codes, bits=bits), [127, 200, 201, *range(300, 400), 640]
    for row, junk in zip(lost, noise(len(lost)), strict=True):
        packets[row] = junk
    rows, decoder = decoded(packets + noise(5000, seed=1))
    assert rows.index.tolist() == sorted(set(range(1500)) - set(lost))
    assert np.array_equal(rows.codes, codes[:, rows.index])
    assert "No known key decrypts" in decoder.problem
    assert any("no known key" in note for note in decoder.status.notes)


@pytest.mark.parametrize("bits", [14, 16])
@pytest.mark.parametrize("lead", [b"", b"\0"], ids=["plain", "windows"])
@pytest.mark.parametrize("byte", [3, 20])
@pytest.mark.parametrize("patch", [b"", b"?", b"??"], ids=["dropped", "changed", "added"])
def test_one_damaged_byte_in_a_dump_costs_one_report(bits, lead, byte, patch):
    codes = tones(400, bits)
    dump = b"".join(lead + packet.data for packet in emulated(codes, bits=bits))
    at = 200 * (32 + len(lead)) + byte
    rows, _ = decoded(split(b"start" + dump[:at] + patch + dump[at + 1 :]), at_once=7)
    assert rows.index.tolist() == [*range(200), *range(201, 400)]
    assert np.array_equal(rows.codes, codes[:, rows.index])


@pytest.mark.parametrize("bits", [14, 16])
@pytest.mark.parametrize("at_once", [1, 1000])
def test_a_signal_may_leap_or_be_flat(bits, at_once):
    codes = tones(300, bits)
    codes[:, 70], codes[:, 90:130] = 0, 2**bits - 1
    codes[:, 200:] = np.random.default_rng(0).integers(0, 2**bits, (14, 100))
    rows, _ = decoded(emulated(codes, bits=bits), at_once)
    assert np.array_equal(rows.codes, codes)


@pytest.mark.parametrize(("bits", "rate_hz"), [(14, 128), (16, 128), (16, 256)])
def test_a_third_of_the_reports_lost(bits, rate_hz):
    codes = tones(1000, bits)
    packets = emulated(codes, bits=bits, rate_hz=rate_hz)
    kept = np.flatnonzero((np.random.default_rng(0).random(1000) > 0.35) | (np.arange(1000) < 5))
    rows, decoder = decoded([packets[row] for row in kept])
    assert np.array_equal(rows.index, kept)
    assert np.array_equal(rows.codes, codes[:, kept])
    assert decoder.layout.rate_hz == rate_hz


@pytest.mark.parametrize(("byte", "percent"), [(128, 0), (200, 0), (240, 71.54), (255, 100)])
def test_any_battery_byte_is_read_and_its_report_holds_eeg(byte, percent):
    codes, layout = tones(140, 14), emotiv_layout(14, 128)
    plain = np.array([write_report(codes[:, row], row, layout) for row in range(140)])
    plain[128, 0] = byte
    rows, decoder = decoded([Packet("", Key("A", b"K7Q2").encrypt(plain).tobytes())])
    assert np.array_equal(rows.codes, codes)
    assert decoder.status.battery_percent == percent


def test_noise_in_the_battery_reports_place_is_left_out():
    packets = emulated(tones(129 * 12, 14), bits=14)
    packets[128::129] = noise(12)
    rows, _ = decoded(packets)
    assert rows.index.tolist() == [row for row in range(129 * 12) if row % 129 != 128]


def test_a_short_stream_does_not_show_its_rate():
    packets = emulated(tones(60), rate_hz=256)
    assert any("--rate-hz" in note for note in decoded(packets)[1].status.notes)
    assert decoded(packets, serial=SERIAL, rate_hz="256")[1].layout.rate_hz == 256


def test_another_mode_within_a_connection_is_not_misread():
    rows, decoder = decoded(emulated(tones(200)) + emulated(tones(200, 14), "C", bits=14))
    assert np.array_equal(rows.codes, tones(200))
    assert any("changed its mode" in note for note in decoder.status.notes)


def test_the_emulated_headset_despite_repeats_and_odd_lengths():
    firmware, codes, (source,) = PROTOCOL.new_firmware(), tones(200), GATT.notify
    assert not firmware.command(Packet(source, b""))
    assert firmware.is_streaming
    packets = []
    for packet in (packet for row in codes.T for packet in firmware.sample(row)):
        packets += [packet, packet, *(Packet(source, bytes(size)) for size in (0, 1, 19))]
    rows, _ = decoded(packets, name=GATT.emulated_name)
    assert np.array_equal(rows.codes, codes)
    assert rows.index[-1] == 199
    firmware.hang_up()
    assert not firmware.is_streaming


def test_an_epoc_x_is_keyed_by_its_name_read_backwards():
    packets = emulated(tones(200), "G", form="ble-whole", seed=bytes([0xD4, 0xC3, 0xB2, 0xA1]))
    rows, _ = decoded([one for one in packets for _ in range(2)], name="EPOCX (A1B2C3D4)")
    assert np.array_equal(rows.codes, tones(200))


def test_halves_of_different_reports_are_not_joined():
    codes = tones(300)
    packets = emulated(codes, form="ble-halves")
    del packets[401:403]
    rows, _ = decoded(packets)
    assert rows.index.tolist() == [*range(200), *range(202, 300)]
    assert np.array_equal(rows.codes, codes[:, rows.index])


def test_decoding_is_a_hundred_times_real_time():
    second = emulated(tones(256), rate_hz=256, rows_per_motion=2)
    decoded(second)
    start_s = time.process_time()
    rows, _ = decoded(second * 60, at_once=256)
    assert time.process_time() - start_s < 0.6
    assert len(rows) == 60 * 256
