import json

import numpy as np
import pytest

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols import muse
from eegtwin.host.devices.protocols import muse_classic as classic
from eegtwin.host.devices.protocols.bit_fields import unpack_fields
from eegtwin.host.devices.protocols.muse_control import CONTROL, command_frame
from eegtwin.host.rows import Origin
from tests.host.devices.ble_support import decoded, packets_of, random_codes, with_faults

CODES = random_codes(classic.LAYOUT, 12 * 60)


def stream(first_sequence=0):
    return packets_of(classic.ClassicFirmware(first_sequence), CODES)


def decode(packets):
    return decoded(muse.MuseDecoder({}), packets)


def sequence(packet):
    return int.from_bytes(packet.data[:2])


def assert_whole(rows):
    assert rows.index.tolist() == list(range(CODES.shape[1]))
    assert np.array_equal(rows.codes, CODES)
    assert not rows.origins.any()


def test_packets_decode_as_muse_lsl_does(data):
    vectors = json.loads((data / "vectors/muse_generated.json").read_text())["packets"]
    rows = decode([Packet(classic.EEG[1], bytes.fromhex(one["hex"])) for one in vectors])
    assert classic.LAYOUT.microvolts(rows.codes)[1].tolist() == [
        u for v in vectors for u in v["uV"]
    ]
    assert rows.index[::12].tolist() == [12 * ((v["seq"] - 65526) % 65536) for v in vectors]


def test_the_vectors_of_muse_js(data):
    vectors = json.loads((data / "vectors/muse_musejs_tests.json").read_text())
    raw = {name: bytes.fromhex(one["hex"]) for name, one in vectors.items() if "hex" in one}
    rows = decode([Packet(source, bytes(2) + raw["u12"]) for source in classic.EEG])
    assert rows.codes.tolist() == [vectors["u12"]["values"]] * 4
    assert command_frame(vectors["command"]["text"]) == raw["command"]

    decoder = muse.MuseDecoder({})
    texts = [one.encode() for one in vectors["control_fragments"]]
    replies = [Packet(CONTROL, bytes([len(one)]) + one.ljust(19)) for one in texts]
    assert not decoded(decoder, [Packet(classic.TELEMETRY, raw["telemetry"]), *replies])
    assert decoder.status.battery_percent == vectors["telemetry"]["battery_pct"]

    # A recording holds no pulse or motion, so these check the unpacking of fields alone.
    pulse = unpack_fields(np.frombuffer(raw["u24"], np.uint8), 24, 6)
    assert pulse.tolist() == vectors["u24"]["values"]
    for name, unit, step in (("accel", "g", 0.0000610352), ("gyro", "dps", 0.0074768)):
        number, *words = unpack_fields(np.frombuffer(raw[name], np.uint8), 16, 10)
        assert number == vectors[name]["seq"]
        assert step * np.array(words) == pytest.approx(np.ravel(vectors[name][unit]))


def test_repeats_and_wrong_lengths_change_nothing():
    assert_whole(decode(with_faults(stream())))


@pytest.mark.parametrize("lag_blocks", [0, 1, 2])
def test_the_sequence_wraps_with_channels_interleaved(lag_blocks):
    packets = [one for one in stream(65_520) if one.source in classic.EEG]
    packets.sort(
        key=lambda p: (sequence(p) + 16) % 65536 + lag_blocks * classic.EEG.index(p.source)
    )
    assert_whole(decode(packets))


def test_the_stream_goes_on_without_a_channel():
    decoder = muse.MuseDecoder({})
    rows = decoder.feed([one for one in stream() if one.source != classic.EEG[2]])
    assert len(rows) >= 12 * 50
    rows += decoder.finish()
    assert np.array_equal(rows.codes[[0, 1, 3]], CODES[[0, 1, 3]])
    assert (rows.origins.T == [0, 0, Origin.OFF, 0]).all()


def test_every_lost_packet_is_marked_and_the_rest_stay_in_place():
    random = np.random.default_rng(1)
    kept = [
        one
        for one in stream()
        if one.source in classic.EEG
        and not 20 <= sequence(one) < 40
        and (not sequence(one) or random.random() > 0.35)
    ]
    rows = decode(kept)
    is_sent = rows.origins == Origin.SENT
    assert is_sent.sum() == 12 * len(kept)
    assert np.array_equal(rows.codes[is_sent], CODES[:, rows.index][is_sent])


def test_a_stray_packet_or_a_new_count_is_no_hour_of_loss():
    packets = stream(500)
    packets.insert(50, Packet(classic.EEG[0], b"\x02\x99" * 10))
    assert_whole(decode(packets))
    later = [one._replace(time_ns=one.time_ns + 3 * 10**9) for one in stream()]
    assert decode(packets + later).index[720] == 3 * 256


def test_a_plain_dump_is_refused_with_the_reason():
    decoder = muse.MuseDecoder({})
    assert not decoded(decoder, [Packet("", one.data) for one in stream()])
    assert "which BLE characteristic" in decoder.problem


def test_the_firmware_answers_starts_and_halts():
    firmware = classic.ClassicFirmware()

    def ask(text):
        replies = firmware.command(Packet(CONTROL, command_frame(text)))
        assert {len(one.data) for one in replies} == {20}
        return json.loads(b"".join(one.data[1 : 1 + one.data[0]] for one in replies))

    assert ask("p20") == {"rc": 0}
    assert (ask("s")["ps"], ask("s")["bp"], ask("v1")["pv"]) == (32, 80, 1)
    for text, is_streaming in (("d", True), ("k", True), ("h", False), ("d", True)):
        ask(text)
        assert firmware.is_streaming == is_streaming
    for junk in (b"", b"h", b"\x05h\n", b"\x02\xff\n", bytes(500)):
        assert not firmware.command(Packet(CONTROL, junk))
    assert firmware.is_streaming
    assert packets_of(firmware, CODES[:, :12])[3].source == classic.EEG[1]
