"""The values of a packet's fields as bytes: numbers, constants and checksums."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.traces.base.kernels import Bytes, Floats, Integers
from eegtwin.traces.base.nearest import nearest

TEXT = "text"
_NUMBER = re.compile(r"([ui])(8)()|([ui])(16|24|32)(be|le)|(f)(32)(be|le)")


def data_bytes(data: str) -> bytes:
    """Return the bytes that a format file writes as hex, `A5 5A`, or as text, `text:START`."""
    try:
        found = data[5:].encode() if data.startswith("text:") else bytes.fromhex(data)
    except ValueError:
        found = b""
    if not found:
        raise ValueError('write bytes as hex with no 0x, as in "A5 5A", or as "text:START"')
    return found


def as_hex(data: bytes) -> str:
    """Return bytes as a format file writes them."""
    return data.hex(" ").upper()


@dataclass(frozen=True, slots=True)
class NumberType:
    """An unsigned (`u`), signed (`i`) or floating-point (`f`) number, and its byte order."""

    kind: str
    bits: int
    order: str

    @classmethod
    @functools.cache
    def named(cls, name: str) -> Self:
        """Return the type with a name such as `i24be`."""
        if not (match := _NUMBER.fullmatch(name)):
            raise ValueError(
                "a type is u8, i8, f32be or f32le, or has three parts, as in i24be: u or i "
                "(unsigned or signed), then 16, 24 or 32 bits, then be or le (big- or "
                'little-endian). With framing = "lines", the type is text'
            )
        kind, bits, order = (group for group in match.groups() if group is not None)
        return cls(kind, int(bits), order)

    def __str__(self) -> str:
        return f"{self.kind}{self.bits}{self.order}"

    @property
    def size(self) -> int:
        """Its length in bytes."""
        return self.bits // 8

    def read(self, data: Bytes) -> Floats:
        """Return the numbers whose bytes lie along the last axis of `data`."""
        # Each number is put at the top of a 32-bit word, so that shifting it down keeps its sign.
        words = np.zeros((*data.shape[:-1], 4), np.uint8)
        for byte in range(self.size):  # NumPy is slow to copy along so short an axis
            words[..., 3 - byte] = data[..., -1 - byte if self.order == "le" else byte]
        numbers = words.view(f"<{self.kind}4")[..., 0]
        with np.errstate(invalid="ignore"):  # any four bytes may be read as a float
            return (numbers if self.kind == "f" else numbers >> (32 - self.bits)).astype(np.float64)

    def write(self, numbers: Floats | Integers) -> Bytes:
        """Return the bytes of each number, along a new last axis. An integer wraps at its width."""
        words = np.ascontiguousarray(numbers, "<f4" if self.kind == "f" else "<i8")
        data = words[..., None].view(np.uint8)[..., : self.size]
        return data if self.order == "le" else data[..., ::-1]


@dataclass(frozen=True, slots=True)
class Checksum:
    """A checksum of `size` bytes.

    `compute(data, starts, length)` returns its bytes, as [span, byte], for each span of `data`.
    """

    size: int
    compute: Callable[[Bytes, Integers, int], Bytes]


def _sum8(data: Bytes, starts: Integers, length: int) -> Bytes:
    sums = np.cumsum(np.insert(data, 0, 0), dtype=np.uint8)
    return np.asarray(sums[starts + length] - sums[starts])[:, None]


def _xor8(data: Bytes, starts: Integers, length: int) -> Bytes:
    sums = np.bitwise_xor.accumulate(np.insert(data, 0, 0))
    return np.asarray(sums[starts + length] ^ sums[starts], np.uint8)[:, None]


_SUMS = {
    "sum8": Checksum(1, _sum8),
    "sum8-inverted": Checksum(1, lambda *span: ~_sum8(*span)),
    "xor8": Checksum(1, _xor8),
}


def find_checksum(name: str, order: str = "be") -> Checksum:
    """Return an 8-bit sum, or the CRC with a name from Greg Cook's catalogue."""
    if name.lower() in _SUMS:
        return _SUMS[name.lower()]
    import anycrc

    known = {_plain(one): one for one in (*anycrc.models, *anycrc.aliases)}
    if _plain(name) not in known:
        near = nearest(name, checksum_names())
        raise ValueError(
            f"a checksum is {', '.join(_SUMS)}, or the standard name of a CRC"
            + (f"; the nearest is {near}" if near else ", such as CRC-16/XMODEM")
        )
    model = anycrc.aliases.get(known[_plain(name)], known[_plain(name)])
    crc = anycrc.Model(model)
    size = -(-anycrc.models[model].width // 8)

    def compute(data: Bytes, starts: Integers, length: int) -> Bytes:
        whole, calculate = data.tobytes(), crc.calc
        values = np.array([calculate(whole[at : at + length]) for at in starts.tolist()], "<u8")
        low_first = values[:, None].view(np.uint8)[:, :size]
        return low_first if order == "le" else low_first[:, ::-1]

    return Checksum(size, compute)


def checksum_names(size: int | None = None) -> list[str]:
    """Return the names of all checksums, or of those that are `size` bytes long."""
    import anycrc

    sizes = {name: one.size for name, one in _SUMS.items()} | {
        re.sub(r"CRC(\d+)-", r"CRC-\1/", name): -(-model.width // 8)
        for name, model in anycrc.models.items()
    }
    return [name for name in sizes if size in (None, sizes[name])]


def _plain(name: str) -> str:
    """Return a CRC's name without the punctuation, in which catalogues differ."""
    return re.sub("[-/_ ]", "", name.upper())
