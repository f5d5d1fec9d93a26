"""Short ways to decode a described format as `record` does."""

import numpy as np

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.packets.decoder import PacketDecoder
from eegtwin.host.rows import Rows
from tests.firmware_model.packets.support import write_all


def eeg_codes(described, packets, seed=0):
    """A random walk about the middle of the range, with an offset in each channel."""
    shape = len(described.file.channel_names), packets * described.file.rows_per_packet
    rng, top = np.random.default_rng(seed), 2**described.scale.bits
    walk = np.cumsum(rng.normal(0, max(top / 2**17, 0.7), shape), axis=1)
    offsets = rng.uniform(-top / 200, top / 200, (shape[0], 1))
    return np.clip(top / 2 + offsets + walk, 0, top - 1).astype(np.int32)


def packets_of(described, codes, first_packet=0):
    return write_all(described, described.scale.counts(codes), first_packet)


def decode(described, pieces, times_s=None, batch=7, decoder=None):
    """Return the rows and the decoder. With no times, a stream counts as a plain dump."""
    source = "" if described.framing.is_stream else "uuid"
    times_s = np.zeros(len(pieces)) if times_s is None else np.asarray(times_s) + 1
    packets = [Packet(source, one, int(1e9 * at)) for one, at in zip(pieces, times_s, strict=True)]
    decoder = (decoder or PacketDecoder(described)).connect({})
    rows = [decoder.feed(packets[at : at + batch]) for at in range(0, len(packets), batch)]
    return Rows.joined([*rows, decoder.finish()]), decoder


def warnings_of(decoder):
    return " ".join([*decoder.status.notes, *decoder.status.warnings])
