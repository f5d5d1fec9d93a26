"""Serial ports, through pyserial. Its calls block, so each link has a thread."""

import asyncio
import contextlib
import errno
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import serial
from serial.tools.list_ports import comports

from eegtwin.host.devices.interfaces import DeviceLink, FoundDevice, Listener
from eegtwin.traces.base.errors import InputError

_BAUD, _HIGHEST_BAUD = 115_200, 100_000_000
_DONGLE_IDS = (0x0403, 0x6015)  # FTDI's FT231X
_READ_S = 0.05  # a read waits this long, and so may a cancelled link
_REPEAT_S = 1.0
_REPLY_S = 2.0
_RESETS = 3
_BANNER = re.compile(rb"(OpenBCI|Failure).*?\$\$\$", re.DOTALL)
_REPLY = re.compile(rb"\$\$\$")
_DEFAULTS = re.compile(rb"\d{6}\$\$\$")


def find_ports() -> list[FoundDevice]:
    """List the USB serial ports. None is opened, since that resets some boards."""
    found = []
    for port in sorted(comports()):
        if port.vid is not None:
            kind = "cyton" if (port.vid, port.pid) == _DONGLE_IDS else "twin"
            what = "perhaps a Cyton's dongle" if kind == "cyton" else "a serial port"
            is_barred = os.name == "posix" and not os.access(port.device, os.R_OK | os.W_OK)
            remedy = _permission_remedy(port.device) if is_barred else ""
            found.append(
                FoundDevice(f"{kind}:{port.device}", f"{port.description}: {what}", remedy)
            )
    return found


def open_port(port: str) -> serial.Serial:
    """Open PORT or PORT@BAUD for this program alone. A read returns within 50 ms."""
    path, has_baud, baud = port.partition("@")
    if has_baud and not (re.fullmatch("[0-9]{1,9}", baud) and 0 < int(baud) <= _HIGHEST_BAUD):
        raise InputError(f"{port} has no usable baud rate after the @; write {path}@{_BAUD}")
    if not path:
        raise InputError(f"name the serial port, as in cyton:/dev/ttyUSB0. {_available()}")
    try:
        return serial.Serial(
            path, int(baud or _BAUD), timeout=_READ_S, write_timeout=_REPLY_S, exclusive=True
        )
    except ValueError:
        raise InputError(f"{path} cannot run at {baud or _BAUD} baud; name another rate") from None
    except OSError as error:
        raise InputError(_why_not(path, error)) from None


def _why_not(path: str, error: OSError) -> str:
    # On Windows pyserial keeps only the text of the cause, and a port in use denies access.
    if error.errno == errno.ENOENT or "FileNotFoundError" in str(error):
        return f"there is no serial port {path}. {_available()}"
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"{path} is busy. Close the program that has it, such as the OpenBCI GUI."
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"cannot open {path}. {_permission_remedy(path)}"
    return f"{path} does not open as a serial port ({error}). {_available()}"


def _available() -> str:
    if names := sorted(port.device for port in comports()):
        return f"The ports available are {', '.join(names)}."
    return "No ports are available: plug the device in, and give the whole path."


def _permission_remedy(path: str) -> str:
    group = "root"
    with contextlib.suppress(KeyError, OSError):
        group = Path(path).group()
    group = "dialout" if group == "root" else group  # joining root is no remedy
    return f"It needs permission: run `sudo usermod -aG {group} $USER`, then log in again."


class _Line:
    """An open port, whose reads end when its link is cancelled."""

    def __init__(self, port: serial.Serial) -> None:
        self.port, self.stop = port, threading.Event()

    def pieces(self, for_s: float = float("inf")) -> Iterator[bytes]:
        """Give what comes, and an empty piece for each moment of silence."""
        end_s = time.monotonic() + for_s
        while time.monotonic() < end_s:
            if self.stop.is_set():
                raise InterruptedError
            yield self.port.read(self.port.in_waiting or 1)

    def ask(self, command: bytes, whole: re.Pattern[bytes] = _REPLY) -> bytes:
        """Return the reply, or as much of it as came in time."""
        self.port.write(command)
        reply = b""
        for piece in self.pieces(_REPLY_S):
            if whole.search(reply := reply + piece):
                break
        return reply


def _link(
    port: str, start: Callable[[_Line], None], run: Callable[[_Line, Listener], None]
) -> DeviceLink:
    def serve(line: _Line, listener: Listener) -> None:
        with line.port:
            try:
                start(line)
            except OSError:
                raise InputError(f"{port} went away while connecting; check its cable") from None
            listener.connected({})
            with contextlib.suppress(OSError):  # the port has vanished, or the link is cancelled
                run(line, listener)

    async def link(listener: Listener) -> None:
        line = _Line(open_port(port))
        serving = asyncio.ensure_future(asyncio.to_thread(serve, line, listener))
        try:
            await asyncio.shield(serving)
        finally:
            line.stop.set()
            with contextlib.suppress(InputError):
                await serving

    return link


def plain_link(port: str, hello: bytes) -> DeviceLink:
    """`hello` is repeated until the first byte comes, since a board may reset on opening."""

    def run(line: _Line, listener: Listener) -> None:
        first = b""
        while not first:
            line.port.write(hello)
            first = next(filter(None, line.pieces(_REPEAT_S)), b"")
        listener.data("", first)
        for piece in filter(None, line.pieces()):
            listener.data("", piece)

    return _link(port, lambda line: None, run)


def cyton_link(port: str, *, daisy: bool) -> DeviceLink:
    """The board is reset to the settings that its decoder assumes."""
    return _link(port, lambda line: _prepare_cyton(line, port, daisy), _stream_cyton)


def _prepare_cyton(line: _Line, port: str, daisy: bool) -> None:
    banner = _reset_cyton(line, port)
    if b"Firmware: v3" in banner:  # older firmware would take this to switch channel 6 off
        line.ask(b"~6")  # 250 Hz. It also detects the Daisy again, so it must come before `c`.
    if daisy and b"Daisy" not in banner and b"16$$$" not in line.ask(b"C"):
        raise InputError(
            f"the Cyton on {port} has no Daisy. Seat the Daisy with the power off, "
            f"or record 8 channels from cyton:{port}."
        )
    if not daisy and b"Daisy" in banner:
        line.ask(b"c")  # or every other packet would be the Daisy's
    _check_board_is_on(line.ask(b"d"), port)


def _reset_cyton(line: _Line, port: str) -> bytes:
    line.port.write(b"s")  # opening the port does not stop a board that was left streaming
    for piece in line.pieces(_REPEAT_S):
        if not piece:
            break
    for _ in range(_RESETS):
        reply = line.ask(b"v", _BANNER)
        if banner := _BANNER.search(reply):
            _check_board_is_on(banner[0], port)
            return banner[0]
        if reply.endswith(b"$$$"):  # custom firmware
            return reply
    raise InputError(
        f"no Cyton answers on {port}. Check that this is its dongle's port, that the dongle's "
        "switch is at GPIO 6, and that the board's is at PC."
    )


def _check_board_is_on(reply: bytes, port: str) -> None:
    if reply.startswith(b"Failure"):
        raise InputError(
            f"the dongle on {port} cannot reach its Cyton. Switch the board to PC, check its "
            "battery, and set both to one radio channel."
        )


def _stream_cyton(line: _Line, listener: Listener) -> None:
    """Return if the board has restarted, which leaves the port open and the board idle.

    Silence may also be a board out of reach that still streams, so it is asked a harmless
    question. Only an idle one answers and then falls silent again.
    """
    line.port.write(b"b")
    ask_at_s, latest = time.monotonic() + _REPLY_S, b""
    try:
        for piece in line.pieces():
            if piece:
                listener.data("", piece)
                ask_at_s, latest = time.monotonic() + _REPLY_S, (latest + piece)[-16:]
            elif _DEFAULTS.search(latest):
                return
            elif time.monotonic() > ask_at_s:
                line.port.write(b"D")
                ask_at_s = time.monotonic() + _REPEAT_S
    finally:
        line.port.write(b"s")
