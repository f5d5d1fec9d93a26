"""The table of framings: how a receiver tells where one packet ends and the next begins.

COBS is written here because its library has no wheel for Linux, and would need a C compiler.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from eegtwin.traces.base.kernels import Bytes, Integers, kernel

FramingName = Literal["sync", "notification", "lines", "cobs", "slip"]
_COBS_BLOCK = 254  # the most bytes that one length byte can stand before
_COBS_CODES = [bytes([length + 1]) for length in range(_COBS_BLOCK + 1)]
_SLIP_END, _SLIP_ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD


@dataclass(frozen=True, slots=True, kw_only=True)
class Framing:
    """One framing. With no `delimiter`, packets are sent as they are.

    `stuff` rewrites a packet so that it holds no delimiter. `unstuff` undoes that for many frames
    at once, and gives `b""` for one that `stuff` cannot have made.
    """

    is_stream: bool = True  # the link may split and join its bytes anywhere
    delimiter: bytes = b""  # it follows each packet
    unify: Callable[[bytes], bytes] = bytes  # gives other delimiters that form, at the same length
    stuff: Callable[[bytes], bytes] = bytes
    unstuff: Callable[[list[bytes]], list[bytes]] = list


def _stuff_cobs(packet: bytes) -> bytes:
    blocks = runs = packet.split(b"\0")
    if len(packet) >= _COBS_BLOCK:
        # A full block implies no zero after it, so it needs another block unless the packet ends.
        stops = [len(run) + 1 for run in runs[:-1]] + [len(runs[-1]) or 1]
        starts = (
            (run, at)
            for run, stop in zip(runs, stops, strict=True)
            for at in range(0, stop, _COBS_BLOCK)
        )
        blocks = [run[at : at + _COBS_BLOCK] for run, at in starts]
    return b"".join([_COBS_CODES[len(block)] + block for block in blocks])


def _unstuff(decode: Callable[[Bytes, Integers, Bytes], None], frames: list[bytes]) -> list[bytes]:
    data = np.frombuffer(b"".join(frames), np.uint8)
    stops, packets = np.cumsum([0, *map(len, frames)]), np.empty(data.size, np.uint8)
    decode(data, stops, packets)
    joined = packets.tobytes()
    return [joined[start:stop] for start, stop in pairwise(stops.tolist())]


@kernel
def _decode_cobs(data: Bytes, stops: Integers, packets: Bytes) -> None:
    """Decode the frames between `stops` into `packets`, and change `stops` to match.

    Each length byte stands for a zero, except the first and any that follows a full block.
    """
    at = end = 0
    for frame in range(1, stops.size):
        stop, owes_zero = stops[frame], False
        while at < stop and at + data[at] <= stop:
            length = int(data[at])
            packets[end] = 0
            end += owes_zero
            for offset in range(1, length):
                packets[end + offset - 1] = data[at + offset]
            at, end, owes_zero = at + length, end + length - 1, length <= _COBS_BLOCK
        if at < stop:  # a block runs past the end of its frame
            at, end = stop, stops[frame - 1]
        stops[frame] = end


def _stuff_slip(packet: bytes) -> bytes:
    for byte, escaped in ((_SLIP_ESCAPE, _ESCAPED_ESCAPE), (_SLIP_END, _ESCAPED_END)):
        packet = packet.replace(bytes([byte]), bytes([_SLIP_ESCAPE, escaped]))
    return packet


@kernel
def _decode_slip(data: Bytes, stops: Integers, packets: Bytes) -> None:
    """Do as `_decode_cobs` does, for SLIP."""
    at = end = 0
    for frame in range(1, stops.size):
        stop = stops[frame]
        while at < stop:
            byte, following = data[at], data[at + 1] if at + 1 < stop else 0
            if byte == _SLIP_ESCAPE and following != _ESCAPED_END and following != _ESCAPED_ESCAPE:
                at, end = stop, stops[frame - 1]
                break
            is_end = byte == _SLIP_ESCAPE and following == _ESCAPED_END
            packets[end] = _SLIP_END if is_end else byte
            at, end = at + 1 + (byte == _SLIP_ESCAPE), end + 1
        stops[frame] = end


FRAMINGS: dict[FramingName, Framing] = {
    "sync": Framing(),
    "notification": Framing(is_stream=False),
    "lines": Framing(
        delimiter=b"\n",
        stuff=lambda line: line + b"\r",
        unify=lambda text: text.replace(b"\r\n", b" \n").replace(b"\r", b"\n"),
    ),
    "cobs": Framing(delimiter=b"\0", stuff=_stuff_cobs, unstuff=partial(_unstuff, _decode_cobs)),
    "slip": Framing(
        delimiter=bytes([_SLIP_END]), stuff=_stuff_slip, unstuff=partial(_unstuff, _decode_slip)
    ),
}
