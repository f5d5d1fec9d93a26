import json
import time

import numpy as np
import pytest

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols import cyton, cyton_daisy
from tests.host.devices.cyton_support import counts_of, decoded, packets_of, random_counts

BANNER = b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\nFirmware: v3.1.2\n$$$"


def microvolts(protocol, rows):
    return protocol.PROTOCOL.new_decoder({}).layout.microvolts(rows.codes).T


def decoys(rows):
    """Every packet has stop bytes right before start bytes, which frame false packets."""
    counts = random_counts(rows)
    counts[:, 1] = 0x00C0A0
    counts[:, 4] = 0xC1A000 - 2**24 + np.random.default_rng(1).integers(0, 256, rows)
    # One even counts, but not from the start, where nothing could tell it from the true packets.
    counts[2:, 6] = 0xC0A000 - 2**24 + np.arange(2, rows)
    return counts


def test_cyton_vectors(data):
    vectors = json.loads((data / "vectors/cyton_brainflow.json").read_text())["packets"]
    rows = decoded(b"".join(bytes.fromhex(one["hex"]) for one in vectors))
    assert counts_of(rows).tolist() == [one["counts"] for one in vectors]
    assert ((rows.index + 246) % 256).tolist() == [one["sample_number"] for one in vectors]
    # The vectors' acceleration is not EEG, and is kept only in the capture.
    np.testing.assert_allclose(microvolts(cyton, rows), [one["uV"] for one in vectors], atol=1e-8)


def test_daisy_vectors(data):
    """OpenBCI calls packet 0 invalid. That is so only at the start, and BrainFlow keeps it."""
    vectors = json.loads((data / "vectors/cyton_daisy_brainflow.json").read_text())
    rows = decoded(bytes.fromhex("".join(vectors["packets_hex"])), cyton_daisy)
    samples = vectors["samples"]
    assert ((2 * rows.index + 246) % 256).tolist() == [one["sample_number"] for one in samples]
    expected_uv = [one["uV"] for one in samples]
    np.testing.assert_allclose(microvolts(cyton_daisy, rows), expected_uv, atol=1e-8)


@pytest.mark.parametrize("stop", range(0xC0, 0xC7))
@pytest.mark.parametrize("piece_bytes", [1, 34, 4096])
def test_every_stop_byte_is_read_between_text(stop, piece_bytes):
    counts = decoys(12)
    packets = packets_of(counts, 250, stop)
    dump = b"".join([b"\xa0\x01", BANNER, *packets[:6], b"Failure$$$", *packets[6:], BANNER])
    rows = decoded(dump, piece_bytes=piece_bytes)
    assert rows.index.tolist() == list(range(12))
    assert (counts_of(rows) == counts).all()


@pytest.mark.parametrize("counts", [random_counts(8), decoys(8), np.full((8, 8), -0x5F3F60)])
@pytest.mark.parametrize("first", [0, 156, 188, 252])  # so that counters look like framing too
def test_a_dropped_byte_costs_its_packet_alone(counts, first):
    stream = b"".join(packets_of(counts, first))
    for at in range(len(stream)):
        rows = decoded(stream[:at] + stream[at + 1 :], piece_bytes=50)
        kept = np.delete(np.arange(8), at // 33)
        assert rows.index.tolist() == (kept - kept[0]).tolist(), at
        assert (counts_of(rows) == counts[kept]).all(), at


def test_a_short_packet_that_ends_on_a_stop_byte_by_chance_is_no_row():
    counts = np.full((9, 8), 0x00C000)
    packets = packets_of(counts)
    packets[4] = packets[4][:9] + packets[4][13:]
    assert b"".join(packets)[5 * 33 - 1] == 0xC0
    assert decoded(b"".join(packets)).index.tolist() == [0, 1, 2, 3, 5, 6, 7, 8]


def test_an_undefined_stop_byte_costs_its_packet():
    packets = packets_of(random_counts(20))
    packets[5] = packets[5][:-1] + b"\xc7"
    assert decoded(b"".join(packets)).index.tolist() == [n for n in range(20) if n != 5]


def test_a_third_of_the_packets_lost_leaves_the_rest_in_place():
    counts = random_counts(2500)
    kept = np.flatnonzero(np.random.default_rng(2).random(2500) > 0.35)
    packets = packets_of(counts)
    rows = decoded(b"".join(packets[n] for n in kept))
    assert rows.index.tolist() == (kept - kept[0]).tolist()
    assert (counts_of(rows) == counts[kept]).all()


def test_2500_daisy_packets_are_ten_seconds():
    rows = decoded(b"".join(packets_of(random_counts(2500))), cyton_daisy)
    assert rows.index.tolist() == list(range(1250))
    assert cyton_daisy.PROTOCOL.new_decoder({}).layout.rate_hz == 125


def test_daisy_halves_pair_only_if_adjacent():
    counts = random_counts(14)
    packets = packets_of(counts)
    stream = b"".join(packets[n] for n in range(14) if n not in (0, 5, 6, 10))
    rows = decoded(stream, cyton_daisy, piece_bytes=33)
    assert rows.index.tolist() == [0, 3, 5]
    assert (counts_of(rows) == np.hstack([counts[[3, 9, 13]], counts[[2, 8, 12]]])).all()


def test_a_row_has_the_time_of_its_own_last_byte():
    decoder, packets = cyton.PROTOCOL.new_decoder({}), packets_of(random_counts(9))
    rows = decoder.feed([Packet("", one, 4_000_000 * n) for n, one in enumerate(packets)])
    assert (rows + decoder.finish()).arrival_ns.tolist() == [4_000_000 * n for n in range(9)]


def test_the_rate_can_be_given():
    assert cyton.PROTOCOL.new_decoder({"rate_hz": "1000"}).layout.rate_hz == 1000


def test_noise_gives_no_rows_and_a_reason():
    decoder = cyton.PROTOCOL.new_decoder({})
    assert not decoder.feed([Packet("", BANNER)])
    assert decoder.problem is None
    assert not decoder.feed([Packet("", np.random.default_rng(3).bytes(1 << 20))])
    assert "no Cyton packets" in decoder.problem


@pytest.mark.parametrize("protocol", [cyton, cyton_daisy])
def test_decoding_is_a_hundred_times_faster_than_real_time(protocol):
    stream = b"".join(packets_of(random_counts(256))) * 60
    start_s = time.process_time()
    decoded(stream, protocol)
    assert time.process_time() - start_s < 60 * 256 / 250 / 100
