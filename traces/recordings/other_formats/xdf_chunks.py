"""Walk through the chunks of an XDF file, and keep only those that are whole.

pyxdf believes a chunk's counts. Given a file that a dying recorder has cut, it fails or invents a
last sample. So it gets a copy that has only whole chunks, of only the streams that are wanted.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from eegtwin.traces.base.text import content_size, open_bytes

SIGNATURE = b"XDF:"
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_SEARCH_BYTES = 2**20
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}


@dataclass(slots=True, kw_only=True)
class XdfStream:
    """One stream of a file: its header, and the number of samples in its whole chunks."""

    id: int
    name: str
    type: str
    rate_hz: float  # 0 if it is irregular
    width: int
    value_bytes: int  # 0 for text
    header: ElementTree.Element
    rows: int = 0

    @property
    def has_numbers(self) -> bool:
        """Whether it has any samples, and they are no text."""
        return bool(self.value_bytes and self.rows and self.width)


class _Chunk(NamedTuple):
    tag: int
    stream: int | None
    content: bytes  # from the tag on


class XdfChunks:
    """The whole chunks of a file. Making it reads the file once, to find its `streams`.

    `date` is the time at which the file was begun, as written. `damage` is the position of each
    stretch of bytes that is no whole chunk.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.streams: dict[int, XdfStream] = {}
        self.date = ""
        self.damage: set[int] = set()
        for tag, stream, content in self._whole_chunks():
            if tag == _FILE_HEADER:
                self.date = _parse(content[2:]).findtext("datetime", "")
            elif tag == _STREAM_HEADER and stream is not None:
                self.streams[stream] = _describe(stream, _parse(content[6:]))
            elif tag == _SAMPLES and stream is not None:
                self.streams[stream].rows += _read_count(io.BytesIO(content[6:15])) or 0

    def copy(self, streams: set[int], target: Path) -> None:
        """Write a valid file that has only these streams."""
        with target.open("wb") as file:
            file.write(SIGNATURE)
            for tag, stream, content in self._whole_chunks():
                # pyxdf may cut a stream to the count in its footer, after its samples are taken.
                if stream in streams and tag != _FOOTER:
                    file.write(struct.pack("<BQ", 8, len(content)) + content)

    def _whole_chunks(self) -> Iterator[_Chunk]:
        size = content_size(self._path)
        with open_bytes(self._path) as file:
            file.seek(len(SIGNATURE))
            while (start := file.tell()) < size:
                length = _read_count(file)
                if length and length <= size - file.tell():
                    content = file.read(length)
                    tag = int.from_bytes(content[:2], "little")
                    has_stream = tag in (_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER)
                    stream = int.from_bytes(content[2:6], "little") if has_stream else None
                    if self._has_valid_size(chunk := _Chunk(tag, stream, content)):
                        yield chunk
                        continue
                self.damage.add(start)
                file.seek(start + 1)
                _skip_to_boundary(file)

    def _has_valid_size(self, chunk: _Chunk) -> bool:
        """Tell whether a chunk's size fits what it says that it holds."""
        if chunk.tag not in (_SAMPLES, _CLOCK_OFFSET) or chunk.stream is None:
            return chunk.tag > 0
        if chunk.stream not in self.streams:
            return False
        if chunk.tag == _CLOCK_OFFSET:
            return len(chunk.content) == 22
        stream, body = self.streams[chunk.stream], io.BytesIO(chunk.content)
        body.seek(6)
        if (rows := _read_count(body)) is None:
            return False
        for _ in range(rows):
            # A sample opens with the size of its time stamp, which may be left out.
            if (stamp := body.read(1)) not in (b"\0", b"\x08"):
                return False
            body.seek(stamp[0] + stream.width * stream.value_bytes, io.SEEK_CUR)
            for _ in range(0 if stream.value_bytes else stream.width):
                if (length := _read_count(body)) is None or length > len(chunk.content):
                    return False
                body.seek(length, io.SEEK_CUR)
        return body.tell() == len(chunk.content)


def _read_count(file: io.BufferedIOBase) -> int | None:
    """Read a number that is preceded by its size in bytes. Return None if there is none."""
    size = file.read(1)
    if size not in (b"\x01", b"\x04", b"\x08") or len(data := file.read(size[0])) < size[0]:
        return None
    return int.from_bytes(data, "little")


def _skip_to_boundary(file: io.BufferedIOBase) -> None:
    """Move past the next of the marks that a recorder writes every few seconds, or to the end."""
    tail = b""
    while block := file.read(_SEARCH_BYTES):
        block = tail + block
        if (found := block.find(_BOUNDARY_MARK)) >= 0:
            file.seek(file.tell() - len(block) + found + len(_BOUNDARY_MARK))
            return
        tail = block[-len(_BOUNDARY_MARK) :]


def _parse(xml: bytes) -> ElementTree.Element:
    return ElementTree.fromstring(xml.decode(errors="replace"))


def _describe(id: int, header: ElementTree.Element) -> XdfStream:
    format = header.findtext("channel_format", "")
    return XdfStream(
        id=id,
        name=header.findtext("name", "").strip(),
        type=header.findtext("type", "").strip(),
        rate_hz=float(header.findtext("nominal_srate", "")),
        width=int(header.findtext("channel_count", "")),
        value_bytes=0 if format == "string" else _VALUE_BYTES[format],
        header=header,
    )
