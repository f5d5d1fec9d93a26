"""The host's end of a serial device, through pyserial. Its calls block, so a link has a thread."""

import asyncio
import contextlib
import os
import re
import threading
import time
from collections.abc import Iterator, Mapping

from eegtwin.host.devices import interfaces
from eegtwin.host.devices.links.serial_port import (
    READ_S,
    OpenPort,
    comports,
    open_port,
    permission_remedy,
)
from eegtwin.traces.base.errors import InputError

_REPEAT_S = 1.0
_REPLY_S = 2.0


def find_ports(profiles: Mapping[str, interfaces.SerialProfile]) -> list[interfaces.FoundDevice]:
    """List the USB serial ports. None is opened, since that resets some boards.

    `profiles` is by kind of device. A port that none of them knows may be the user's own board.
    """
    known = {
        ids: (kind, what) for kind, one in profiles.items() for ids, what in one.usb_ports.items()
    }
    found = []
    for port in sorted(comports()):
        if port.vid is not None and port.pid is not None:
            kind, what = known.get((port.vid, port.pid), ("twin", "a serial port"))
            is_denied = os.name == "posix" and not os.access(port.device, os.R_OK | os.W_OK)
            remedy = permission_remedy(port.device) if is_denied else ""
            found.append(
                interfaces.FoundDevice(
                    f"{kind}:{port.device}", f"{port.description}: {what}", remedy
                )
            )
    return found


class _Line:
    """The `SerialLine` of a link. Setting `stop` makes its reads raise InterruptedError."""

    def __init__(self, name: str, port: OpenPort, stop: threading.Event) -> None:
        self.name, self.port, self.stop = name, port, stop

    def write(self, data: bytes) -> None:
        self.port.write(data)

    def pieces(self, for_s: float = float("inf")) -> Iterator[bytes]:
        end_s = time.monotonic() + for_s
        while time.monotonic() < end_s:
            if self.stop.is_set():
                raise InterruptedError
            yield self.port.read(self.port.in_waiting or 1)

    def ask(self, command: bytes, end: re.Pattern[bytes]) -> bytes:
        self.port.write(command)
        reply = b""
        for piece in self.pieces(_REPLY_S):
            if end.search(reply := reply + piece):
                break
        return reply

    @contextlib.contextmanager
    def lend_port(self, timeout_s: float) -> Iterator[OpenPort]:
        self.port.timeout = timeout_s
        yield self.port
        self.port.timeout = READ_S


def serial_link(profile: interfaces.SerialProfile, port: str) -> interfaces.DeviceLink:
    """Return a link to the device on `port`, which is as `open_port` takes it.

    The first connection waits for the port to appear. Its caller repeats the later ones anyway.
    """
    is_first = True

    def stream(line: interfaces.SerialLine, listener: interfaces.Listener) -> None:
        first = b""
        while not first:
            line.write(profile.start)
            first = next(filter(None, line.pieces(_REPEAT_S)), b"")
        listener.data("", first)
        for piece in filter(None, line.pieces()):
            listener.data("", piece)

    def serve(listener: interfaces.Listener, stop: threading.Event, waits: bool) -> None:
        line = _Line(port, open_port(port, profile.baud, waits=waits, stop=stop), stop)
        with line.port:
            try:
                profile.prepare(line)
            except OSError:
                raise InputError(f"{port} disappeared while connecting; check its cable") from None
            listener.connected({})
            with contextlib.suppress(OSError):  # the port has vanished, or the link is cancelled
                try:
                    (profile.stream or stream)(line, listener)
                finally:
                    line.write(profile.stop)

    async def link(listener: interfaces.Listener) -> None:
        nonlocal is_first
        stop, waits, is_first = threading.Event(), is_first, False
        serving = asyncio.ensure_future(asyncio.to_thread(serve, listener, stop, waits))
        try:
            await asyncio.shield(serving)
        finally:
            stop.set()
            with contextlib.suppress(InputError):
                await serving

    return link
