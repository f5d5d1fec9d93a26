"""What all device decoders must withstand."""

import functools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.kinds import emulated_kinds
from eegtwin.host.rows import Rows
from eegtwin.tools.benchmarks.devices import PROTOCOLS, stream

BYTE_STREAMS = "cyton", "cyton-daisy", "twin"


@functools.cache
def emulated(protocol):
    connected, *packets = (event for events in stream(protocol, 6) for event in events)
    return connected.info, packets


def decoded(protocol, info, batches):
    decoder = emulated_kinds()[protocol].load().new_decoder(info)
    return Rows.joined([*(decoder.feed(batch) for batch in batches), decoder.finish()])


@pytest.mark.slow
@pytest.mark.parametrize("protocol", PROTOCOLS)
@settings(max_examples=30)
@given(junk=st.lists(st.binary(max_size=70), max_size=12), place=st.floats(0, 0.4), data=st.data())
def test_after_any_bytes_the_stream_is_found_again(protocol, junk, place, data):
    info, packets = emulated(protocol)
    clean = decoded(protocol, info, [packets])
    at, sources = int(place * len(packets)), st.sampled_from(sorted({p.source for p in packets}))
    noise = [Packet(data.draw(sources), one, packets[at].time_ns) for one in junk]
    packets = packets[:at] + noise + packets[at:]
    if protocol in BYTE_STREAMS:
        size = data.draw(st.integers(20, 300))
        packets = [
            packet._replace(data=packet.data[start : start + size])
            for packet in packets
            for start in range(0, len(packet.data), size)
        ]
    count = data.draw(st.integers(5, 200))
    rows = decoded(protocol, info, [packets[n : n + count] for n in range(0, len(packets), count)])
    tail = len(clean) // 3
    assert np.array_equal(rows.codes[:, -tail:], clean.codes[:, -tail:])
    assert (np.diff(rows.index) > 0).all()
    assert (np.diff(rows.index[-tail:]) == 1).all()


@pytest.mark.parametrize("protocol", BYTE_STREAMS)
def test_a_stream_may_be_split_at_every_byte(protocol):
    info, packets = emulated(protocol)
    whole = b"".join(packet.data for packet in packets)[:4000]
    rows = decoded(protocol, info, [[Packet("", bytes([byte]))] for byte in whole])
    assert len(rows) > 50
    assert np.array_equal(rows.codes, decoded(protocol, info, [[Packet("", whole)]]).codes)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.slow
def test_endless_noise_grows_no_buffer(protocol):
    info, packets = emulated(protocol)
    decoder, rng = emulated_kinds()[protocol].load().new_decoder(info), np.random.default_rng(0)

    def feed(rounds):
        for _ in range(rounds):
            models = [packets[n] for n in rng.integers(len(packets), size=100)]
            decoder.feed([one._replace(data=rng.bytes(len(one.data))) for one in models])
        return tracemalloc.get_traced_memory()[0]

    feed(10)
    tracemalloc.start()
    try:
        assert abs(feed(20) - feed(40)) < 60_000
    finally:
        tracemalloc.stop()
