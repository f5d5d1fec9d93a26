"""Measure how fast described packets are decoded: 32 EEG channels at 2 kHz, in each framing.

python -m eegtwin.tools.benchmarks.packets [SECONDS]

The peer is the loop that a firmware engineer would write for the `sync` framing.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.firmware_model.packets.described import DescribedFormat, from_table
from eegtwin.firmware_model.packets.writer import PacketWriter
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.kinds import load_protocol
from eegtwin.host.devices.recording.capture import Connected
from eegtwin.host.devices.recording.recorder import Recorder
from eegtwin.host.devices.recording.session import TICK_S
from eegtwin.tools.commands.record.files import RecordingFiles
from eegtwin.traces.base.units import SECOND_NS

_CHANNELS, _RATE_HZ = 32, 2000
_BINARY = {"header": [{"bytes": "A0"}, {"counter": "u8"}], "row": [{"samples": "i24be"}]}
_CRC = {"footer": [{"checksum": "CRC-16/XMODEM"}]}
_FORMATS: dict[str, dict[str, Any]] = {
    "sync": {**_BINARY, "footer": [{"bytes": "C0"}]},
    "notification": {**_BINARY, "rows_per_packet": 2},
    "cobs": {**_BINARY, **_CRC},
    "slip": {**_BINARY, **_CRC},
    "lines": {"row": [{"samples": "text"}]},
}


def _described(framing: str) -> DescribedFormat:
    keys = {"sample_rate_hz": _RATE_HZ, "channels": _CHANNELS, "framing": framing}
    return from_table({"name": framing, "keys": keys | _FORMATS[framing]}, framing)


def _ticks(described: DescribedFormat, duration_s: float) -> Iterator[list[Packet]]:
    """Yield what comes between two ticks of `record`. Each packet comes by itself."""
    writer, rng, rows = PacketWriter(described), np.random.default_rng(0), int(TICK_S * _RATE_HZ)
    for tick in range(round(duration_s / TICK_S)):
        first = tick * rows // described.file.rows_per_packet
        data, lengths = writer.write(np.rint(rng.normal(0, 2000, (rows, _CHANNELS))), first)
        yield [
            Packet("", data[start:stop].tobytes(), int(number * described.packet_s * SECOND_NS))
            for number, (start, stop) in enumerate(pairwise([0, *np.cumsum(lengths)]), first + 1)
        ]


def _times_real_time(
    feed: Callable[[list[Packet]], object], framing: str, duration_s: float
) -> float:
    """Give `feed` a stream, and return the stream's length over the CPU time that it took."""
    spent_s = 0.0
    for packets in _ticks(_described(framing), duration_s):
        started_s = time.process_time()
        feed(packets)
        spent_s += time.process_time() - started_s
    return duration_s / spent_s


def measure(framing: str, duration_s: float) -> tuple[float, float]:
    """Return the multiples of real time at which a stream is decoded, and recorded to files."""
    decoder = load_protocol("custom", _described(framing)).new_decoder({})
    decoding = _times_real_time(decoder.feed, framing, duration_s)
    with (
        tempfile.TemporaryDirectory() as folder,
        RecordingFiles(Path(folder), over_ble=False) as files,
    ):
        recorder = Recorder(
            load_protocol("custom", _described(framing)).new_decoder, files.new_sinks
        )
        recorder.feed([Connected({})])
        recording = _times_real_time(recorder.feed, framing, duration_s)
        recorder.finish()
    if recorder.missing_rows or recorder.duration_s < duration_s - TICK_S:
        raise RuntimeError(f"rows were lost with the framing {framing}")
    return decoding, recording


def _decode_in_a_loop(packets: list[Packet]) -> list[list[int]]:
    data, length, at, rows = b"".join(packet.data for packet in packets), 3 * _CHANNELS + 3, 0, []
    while 0 <= (at := data.find(0xA0, at)) <= len(data) - length:
        if data[at + length - 1] == 0xC0:
            starts = range(at + 2, at + length - 1, 3)
            rows.append([int.from_bytes(data[one : one + 3], signed=True) for one in starts])
            at += length - 1
        at += 1
    return rows


if __name__ == "__main__":
    seconds = float(sys.argv[1]) if sys.argv[1:] else 60
    peer = _times_real_time(_decode_in_a_loop, "sync", seconds)
    print(f"{'peer':12} decodes at {peer:4.0f} times real time")
    for name in _FORMATS:
        measure(name, 1)  # which compiles any kernel
        decoding, recording = measure(name, seconds)
        print(
            f"{name:12} decodes at {decoding:4.0f} times real time, {decoding / peer:.1f} times "
            f"the peer, and records at {recording:3.0f}",
            flush=True,
        )
