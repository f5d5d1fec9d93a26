"""The raw capture: all that a device sent, as a line of JSON for each event."""

import itertools
import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from eegtwin.host.devices.interfaces import MAX_RATE_HZ, DeviceInfo, Packet
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.settings import check_format
from eegtwin.traces.base.text import open_bytes

FORMAT = 1
FILE_NAME = "capture.jsonl"
NEW_SESSION = "new_session"  # in a connection's info: its rows go into files of their own
MAX_TIME_NS = 2**62 - 1
_MARK = b'"eegtwin capture"'
_PIECE_BYTES = 1 << 12  # a whole number of USB reports
_MAX_LINE_BYTES = 1 << 20
_EVENTS_AT_ONCE = 256


class CaptureHeader(NamedTuple):
    """The first line of a capture. `duration_s` is the length that the user asked for.

    `zero_time` is the date and time from which the events' times count, if it is known.
    """

    protocol: str
    over_ble: bool = False
    duration_s: float | None = None
    is_dump: bool = False  # made from a plain dump, so it has no times
    packet_format: dict[str, Any] | None = None  # of the protocol `custom`
    zero_time: datetime | None = None
    is_log: bool = False  # made from another program's text log


class Connected(NamedTuple):
    """The event that a connection has begun. Its packets follow."""

    info: DeviceInfo


class Ended(NamedTuple):
    """The event that the recording was stopped, at this time by the host's clock."""

    time_ns: int


Event = Connected | Packet | Ended


class CaptureWriter:
    """Writes a capture to an open file, beginning with its header."""

    def __init__(self, file: TextIO, header: CaptureHeader) -> None:
        self._file = file
        keys = {"kind": "eegtwin capture", "format": FORMAT, **header._asdict()}
        for optional in ("packet_format", "zero_time", "is_log"):
            if not keys[optional]:
                del keys[optional]
        file.write(json.dumps(keys, default=datetime.isoformat) + "\n")

    def write(self, events: Sequence[Event]) -> None:
        """Append events and flush the file, so that they survive if the program is killed."""
        for event in events:
            line: object
            if isinstance(event, Packet):
                line = event.time_ns, event.source, event.data.hex()
            elif isinstance(event, Connected):
                line = {"connected": dict(event.info)}
            else:
                line = {"ended_ns": event.time_ns}
            self._file.write(json.dumps(line) + "\n")
        self._file.flush()


def read_header(path: Path) -> CaptureHeader | None:
    """Return a capture's header, or None if the file is no capture."""
    with open_bytes(path) as file:
        line = file.readline(_MAX_LINE_BYTES).removeprefix(b"\xef\xbb\xbf")
    if _MARK not in line[:256].replace(b"\0", b""):
        return None
    if b"\0" in line:
        raise InputError(f"{path} has been saved as UTF-16; save it as UTF-8")
    try:
        table = json.loads(line)
        duration_s = table["duration_s"]
        if duration_s is not None and not 0 < duration_s < 2**32:
            raise ValueError
        header = CaptureHeader(
            str(table["protocol"]),
            bool(table["over_ble"]),
            duration_s,
            bool(table.get("is_dump")),
            dict(table["packet_format"]) if "packet_format" in table else None,
            datetime.fromisoformat(table["zero_time"]) if "zero_time" in table else None,
            bool(table.get("is_log")),
        )
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}, line 1: the capture's header is damaged; copy it again"
        ) from None
    check_format(table.get("format"), FORMAT, path)
    return header


def read_dump(path: Path, info: DeviceInfo) -> Iterator[Event]:
    """Yield a plain dump of a device's bytes as the events of one connection, with no times."""
    yield Connected(info)
    with open_bytes(path) as file:
        while piece := file.read(_PIECE_BYTES):
            yield Packet("", piece)


def read_capture(path: Path) -> Iterator[Event]:
    """Yield a capture's events. A last line that was cut short, as by a power cut, is ignored."""
    with open_bytes(path) as file:
        file.readline(_MAX_LINE_BYTES)
        for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE_BYTES), b""), 2):
            try:
                if line.strip():
                    yield _event(json.loads(line))
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                if line.endswith(b"\n") or file.read(1):
                    raise InputError(
                        f"{path}, line {number}: this line is not a valid event of a capture; "
                        "correct or delete it"
                    ) from None


def batches(events: Iterator[Event]) -> Iterator[list[Event]]:
    """Group events into lists, so that a long file is handled in bounded memory."""
    while batch := list(itertools.islice(events, _EVENTS_AT_ONCE)):
        yield batch


def _event(line: Any) -> Event:
    if isinstance(line, list):
        time_ns, source, data = line
        return Packet(str(source), bytes.fromhex(data), _time(time_ns))
    if "connected" in line:
        info = {str(key): str(value) for key, value in line["connected"].items()}
        if not 0 <= float(info.get("rate_hz", 0)) <= MAX_RATE_HZ:
            raise ValueError
        return Connected(info)
    return Ended(_time(line["ended_ns"]))


def _time(value: Any) -> int:
    if not isinstance(value, int) or not 0 <= value <= MAX_TIME_NS:
        raise ValueError
    return value
