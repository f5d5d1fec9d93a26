"""Read a text log that another program made of a device's packets, such as `OpenMuse record`.

A line has an ISO date and time, for BLE the characteristic's UUID, and the bytes in hex. Blanks or
tabs lie between these. They may lie between the bytes too, and so may dashes or colons.
"""

import itertools
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from eegtwin.firmware_model.packets.format_file import short_uuid
from eegtwin.host.devices.interfaces import DeviceInfo, Packet
from eegtwin.host.devices.recording.capture import MAX_TIME_NS, NEW_SESSION, Connected, Event
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.text import open_text

_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\S+"
_UUID = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_MAX_LINE_CHARACTERS = 1 << 14
_OPENING_LINES = 20  # among which the first packet must be
_SESSION_GAP, _MICROSECOND = timedelta(minutes=1), timedelta(microseconds=1)


class _Line(NamedTuple):
    time: datetime
    source: str
    data: bytes


class _LineParser:
    """Reads the lines of a log, in which the UUID `notify` may be in its 16-bit form."""

    def __init__(self, notify: str) -> None:
        self._notify, short = notify, short_uuid(notify)
        source = f"(?P<uuid>{_UUID})" + (f"|(?P<short>(?:0x)?{short})" if short else "")
        self._pattern = re.compile(
            rf"(?P<time>{_TIME})\s+(?:(?:{source})\s+)?(?P<hex>[0-9a-f\s:-]+)", re.IGNORECASE
        )

    def parse(self, text: str) -> _Line | None:
        """Return the packet on a line, or None if it has none."""
        if not (match := self._pattern.fullmatch(text.strip())):
            return None
        try:
            time = datetime.fromisoformat(match["time"])
            data = bytes.fromhex(re.sub(r"[\s:-]", " ", match["hex"]))
        except ValueError:
            return None
        source = self._notify if match.groupdict().get("short") else match["uuid"]
        return _Line(time, (source or "").lower(), data)


class TextLog:
    """A log's events. `zero_time` is the time of its first packet.

    A silence of over a minute, or such a step back in time, begins a new session. `warnings` tells
    of lines that were left out, once `events` has been read to its end.
    """

    def __init__(self, path: Path, first: _Line, parser: _LineParser) -> None:
        self.zero_time, self.over_ble, self.warnings = first.time, bool(first.source), list[str]()
        self._path, self._parser = path, parser

    def events(self, info: DeviceInfo) -> Iterator[Event]:
        """Yield the packets, after a `Connected` with this `info` for each session."""
        yield Connected(info)
        then, elapsed, bad_lines, first_bad = self.zero_time, timedelta(), 0, 0
        for number, text in enumerate(_lines(self._path), 1):
            line = self._parser.parse(text)
            if not line or bool(line.time.tzinfo) != bool(then.tzinfo):
                if text.strip():
                    bad_lines, first_bad = bad_lines + 1, first_bad or number
                continue
            if abs(line.time - then) > _SESSION_GAP:
                yield Connected({**info, NEW_SESSION: "yes"})
            elif line.time < then:  # a capture's times never go back
                line = line._replace(time=then)
            then, elapsed = line.time, elapsed + max(line.time - then, timedelta())
            yield Packet(line.source, line.data, min(elapsed // _MICROSECOND * 1000, MAX_TIME_NS))
        if bad_lines:
            self.warnings = [
                (
                    f"{self._path.name} has lines that are not packets, which were left out: "
                    f"{bad_lines:,} in all, the first at line {first_bad:,}."
                )
            ]


def find_text_log(path: Path, notify: str = "") -> TextLog | None:
    """Return the log in this file, or None if the file is something else.

    `notify` is the full UUID of the characteristic that sends, if it is known. The log may then
    give its 16-bit form, which could otherwise not be told from two bytes of the packet.
    """
    parser = _LineParser(notify)
    try:
        opening = itertools.islice(_lines(path), _OPENING_LINES)
        first = next(filter(None, map(parser.parse, opening)), None)
    except InputError:  # it is not text
        return None
    return TextLog(path, first, parser) if first else None


def _lines(path: Path) -> Iterator[str]:
    with open_text(path) as file:
        yield from iter(lambda: file.readline(_MAX_LINE_CHARACTERS), "")
