"""The table of framings: how a receiver tells where one packet ends and the next begins.

COBS is written here because its library has no wheels, so installing it would need a C compiler.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

FramingName = Literal["sync", "notification", "lines", "cobs", "slip"]
_COBS_BLOCK = 254  # the most bytes that one length byte can stand before
_SLIP_END, _SLIP_ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"


@dataclass(frozen=True, slots=True, kw_only=True)
class Framing:
    """One framing. With no `delimiter`, packets are sent as they are.

    `stuff` rewrites a packet so that it holds no delimiter. `unstuff` undoes that, and returns
    `b""` for bytes that `stuff` cannot have made.
    """

    is_stream: bool = True  # the link may split and join its bytes anywhere
    delimiter: bytes = b""  # it follows each packet
    stuff: Callable[[bytes], bytes] = bytes
    unstuff: Callable[[bytes], bytes] = bytes


def _stuff_cobs(packet: bytes) -> bytes:
    blocks, runs = [], packet.split(b"\0")
    for number, run in enumerate(runs, 1):
        # A full block implies no zero after it, so it needs another block unless the packet ends.
        stop = len(run) if run and number == len(runs) else len(run) + 1
        blocks += [run[at : at + _COBS_BLOCK] for at in range(0, stop, _COBS_BLOCK)]
    return b"".join([bytes([len(block) + 1]) + block for block in blocks])


def _unstuff_cobs(stuffed: bytes) -> bytes:
    packet, at, ends_in_zero = bytearray(), 0, False
    while at < len(stuffed):
        length = stuffed[at]
        if ends_in_zero:
            packet.append(0)
        packet += stuffed[at + 1 : at + length]
        at, ends_in_zero = at + length, length <= _COBS_BLOCK
    return bytes(packet) if at == len(stuffed) else b""


def _stuff_slip(packet: bytes) -> bytes:
    return packet.replace(_SLIP_ESCAPE, _ESCAPED_ESCAPE).replace(_SLIP_END, _ESCAPED_END)


def _unstuff_slip(stuffed: bytes) -> bytes:
    if stuffed.count(_SLIP_ESCAPE) != stuffed.count(_ESCAPED_END) + stuffed.count(_ESCAPED_ESCAPE):
        return b""
    return stuffed.replace(_ESCAPED_END, _SLIP_END).replace(_ESCAPED_ESCAPE, _SLIP_ESCAPE)


FRAMINGS: dict[FramingName, Framing] = {
    "sync": Framing(),
    "notification": Framing(is_stream=False),
    "lines": Framing(
        delimiter=b"\n", stuff=lambda line: line + b"\r", unstuff=lambda line: line.strip(b"\r")
    ),
    "cobs": Framing(delimiter=b"\0", stuff=_stuff_cobs, unstuff=_unstuff_cobs),
    "slip": Framing(delimiter=_SLIP_END, stuff=_stuff_slip, unstuff=_unstuff_slip),
}
