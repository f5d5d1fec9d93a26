"""What must hold for any format, and for any bytes."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.packets.decoder import PacketDecoder
from tests.firmware_model.packets.support import format_of, read_all, write_all
from tests.host.packets.support import decode, eeg_codes, packets_of

pytestmark = pytest.mark.slow
WHOLE = ["u8", "i8", *(f"{k}{b}{o}" for k in "ui" for b in (16, 24, 32) for o in ("be", "le"))]
BINARY = "sync", "notification", "cobs", "slip"
CHECKSUMS = "sum8", "sum8-inverted", "xor8", "CRC-8/SMBUS", "CRC-16/MODBUS", "CRC-32/ISO-HDLC"
PACKETS = 90


@st.composite
def formats(draw, framings=(*BINARY, "lines"), counter=None, checksum=None):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    def constant():
        return {"bytes": draw(st.binary(min_size=1, max_size=3)).hex()}

    keys = {"framing": pick(*framings), "channels": draw(st.integers(1, 9))}
    is_text = keys["framing"] == "lines"
    parts = {
        "header": [],
        "row": [{"samples": "text" if is_text else pick(*WHOLE, "f32be", "f32le")}],
    }
    parts["footer"] = []
    extras = [{"skip": draw(st.integers(1, 3))} for _ in range(draw(st.integers(0, 2)))]
    if pick(True, False) if counter is None else counter:
        extras.append({"counter": pick(*WHOLE), "step": pick(1, 1, 1, 3, 4)})
    if pick(True, False, False):
        extras.append({"time": pick("u16le", "u24be", "u32le"), "tick_hz": pick(1000, 32768)})
    if is_text:
        keys["separator"] = pick(",", ", ", ";", "\t", " ")
    else:
        keys["rows_per_packet"] = pick(1, 1, 2, 3, 4)
        extras += [constant() for _ in range(draw(st.integers(0, 1)))]
    for field in extras:
        fields = parts[pick(*parts)]
        fields.insert(draw(st.integers(0, len(fields))), field)
    if keys["framing"] == "sync":
        parts["header"].insert(0, constant())
    if not is_text and (pick(True, False) if checksum is None else checksum):
        parts["footer"].append({"checksum": pick(*CHECKSUMS), "order": pick("be", "le")})
    if not is_text and pick(True, False):
        parts["footer"].append(constant())
    return format_of(**keys, **parts)


def any_counts(described, rng):
    """Counts from the whole range of the wire's type, which may be more than a code holds."""
    name = described.file.sample_type
    shape = PACKETS * described.file.rows_per_packet, len(described.file.channel_names)
    if name[0] in "ft":
        counts = rng.normal(0, 1e3, shape)
        return counts.round(4) if name == "text" else counts.astype(np.float32)
    bits = int(name[1:].rstrip("bel"))
    return rng.integers(0, 2**bits, shape) - 2 ** (bits - 1) * (name[0] == "i")


def cut(described, packets, rng):
    if not described.framing.is_stream:
        return packets
    data = b"".join(packets)
    cuts = np.sort(rng.integers(0, len(data), rng.choice([0, 5, 200])))
    return [data[start:stop] for start, stop in pairwise([0, *cuts, len(data)])]


@settings(max_examples=80)
@given(formats(), st.integers(0, 2**32), st.integers(0, 10**7))
def test_a_round_trip_is_exact_wherever_the_bytes_are_split(described, seed, first_packet):
    rng = np.random.default_rng(seed)
    counts = any_counts(described, rng)
    found = read_all(described, cut(described, write_all(described, counts, first_packet), rng))
    assert np.array_equal(found.counts, counts)


@settings(max_examples=100)
@given(formats(), st.integers(0, 2**32), st.integers(0, 10**7))
def test_every_code_gets_its_own_row(described, seed, first_packet):
    rng, codes = np.random.default_rng(seed), eeg_codes(described, PACKETS, seed)
    rows, decoder = decode(
        described, cut(described, packets_of(described, codes, first_packet), rng)
    )
    assert np.array_equal(rows.codes, codes)
    assert np.array_equal(rows.index, np.arange(codes.shape[1]))
    assert not [note for note in decoder.status.notes if "not used" in note]


def damage(packet, kind, rng):
    at = int(rng.integers(1, len(packet))) if len(packet) > 1 else 0
    if kind == "flip":
        at = int(rng.integers(len(packet)))
        return packet[:at] + bytes([packet[at] ^ int(rng.integers(1, 256))]) + packet[at + 1 :]
    if kind == "insert":
        return packet[:at] + rng.bytes(int(rng.integers(1, 6))) + packet[at:]
    return packet[:at] + packet[at + int(rng.integers(1, 4)) :] if kind == "drop" else b""


@settings(max_examples=200)
@given(formats(counter=True), st.integers(0, 2**32), st.data())
def test_the_stream_is_found_again_and_the_counter_gives_the_loss(described, seed, data):
    rng, codes = np.random.default_rng(seed), eeg_codes(described, PACKETS, seed)
    packets, per_packet = packets_of(described, codes), described.file.rows_per_packet
    for at in (25, 40):
        packets[at] = damage(
            packets[at], data.draw(st.sampled_from(["flip", "insert", "drop"])), rng
        )
    lost = data.draw(st.integers(1, 7))
    del packets[55 : 55 + lost]
    rows, _ = decode(described, cut(described, packets, rng))
    tail = 20 * per_packet
    assert np.array_equal(rows.codes[:, -tail:], codes[:, -tail:])
    assert rows.index[-1] + 1 == codes.shape[1]
    assert lost * per_packet <= codes.shape[1] - len(rows) <= (lost + 6) * per_packet
    is_wrong = (rows.codes != codes[:, rows.index]).any(axis=0)
    assert set(rows.index[is_wrong] // per_packet) <= {24, 25, 26, 39, 40, 41}


@settings(max_examples=150)
@given(formats(BINARY, counter=True, checksum=True), st.integers(0, 2**32))
def test_a_checksum_rejects_a_flipped_byte(described, seed):
    rng, codes = np.random.default_rng(seed), eeg_codes(described, PACKETS, seed)
    packets, framing = packets_of(described, codes), described.framing
    for at in (30, 60):
        (plain,) = framing.unstuff([packets[at].removesuffix(framing.delimiter)])
        packets[at] = framing.stuff(damage(plain, "flip", rng)) + framing.delimiter
    rows, _ = decode(described, cut(described, packets, rng))
    assert np.array_equal(rows.codes, codes[:, rows.index])
    assert set(range(PACKETS)) - set(rows.index // described.file.rows_per_packet) == {30, 60}


@settings(max_examples=150)
@given(formats(), st.lists(st.binary(max_size=300), max_size=20), st.booleans(), st.booleans())
def test_any_bytes_give_no_exception(described, junk, with_packets, is_timed):
    good = packets_of(described, eeg_codes(described, 20)) if with_packets else []
    pieces = good[:17] + junk + good[17:] + junk
    rows, decoder = decode(described, pieces, np.arange(len(pieces)) * 0.3 if is_timed else None)
    assert (np.diff(rows.index) > 0).all()
    assert ((rows.codes >= 0) & (rows.codes < 2**24)).all()
    assert not any(pieces) or decoder.explain()


@settings(max_examples=12)
@given(formats(), st.sampled_from(["random", "constant", "sync"]))
def test_endless_junk_grows_no_buffer(described, kind):
    decoder, rng = PacketDecoder(described).connect({}), np.random.default_rng(0)
    packet, clock = packets_of(described, eeg_codes(described, 1))[0], iter(range(1, 10**6))

    def junk():
        size = len(packet) * int(rng.integers(1, 3))
        return {"random": rng.bytes(size), "constant": b"7" * size, "sync": packet[:1] * size}[kind]

    def feed(rounds):
        for _ in range(rounds):
            decoder.feed([Packet("uuid", junk(), next(clock) * 10**7) for _ in range(150)])
        return tracemalloc.get_traced_memory()[0]

    feed(1 + 2**15 // len(packet) // 150)  # the first bytes are kept, to explain a mismatch
    tracemalloc.start()
    try:
        assert abs(feed(2) - feed(12)) < 30_000
    finally:
        tracemalloc.stop()
