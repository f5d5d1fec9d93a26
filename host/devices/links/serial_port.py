"""Open a serial port or a pyserial URL, and say what to do if it does not open."""

import contextlib
import errno
import functools
import logging
import os
import re
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from eegtwin.host.devices.links.socket_port import SocketPort
from eegtwin.traces.base.errors import InputError

if TYPE_CHECKING:  # a socket needs nothing of pyserial, so that is imported only for other ports
    from serial import Serial
    from serial.tools.list_ports_common import ListPortInfo

OpenPort: TypeAlias = "Serial | SocketPort"

READ_S = 0.05  # a read waits this long, and so may a cancelled link
APPEAR_S = 10.0  # a board's USB port is gone for some seconds after it has been flashed

_log = logging.getLogger(__name__)
_BAUD, _MAX_BAUD = 115_200, 100_000_000
_WRITE_S = 2.0
_RETRY_S = 0.1
_MAY_APPEAR = re.compile(r"(?i)com[0-9]+|.*[/\\].*")  # any other name is a mistake
_DRIVER_BUFFER_BYTES = 1 << 20
_FTDI_VENDOR = 0x0403
_FTDI_REMEDIES = {
    "win32": "In Device Manager, set the port's Port Settings > Advanced > Latency Timer to 1.",
    "darwin": "Apple's driver has no setting for this delay, but FTDI's own driver has one.",
    "linux": "As root, write 1 to its latency_timer in /sys/bus/usb-serial/devices.",
}


def comports() -> list["ListPortInfo"]:
    """List the system's serial ports."""
    from serial.tools import list_ports

    return list(list_ports.comports())


def open_port(
    port: str,
    default_baud: int | None = None,
    *,
    waits: bool = False,
    stop: threading.Event | None = None,
) -> OpenPort:
    """Open PORT or PORT@BAUD for exclusive use. A read returns within 50 ms.

    PORT may be a pyserial URL. With `waits`, one that is not there has `APPEAR_S` to appear, unless
    `stop` is set sooner.
    """
    path, has_baud, baud = port.partition("@")
    if has_baud and not (re.fullmatch("[0-9]{1,9}", baud) and 0 < int(baud) <= _MAX_BAUD):
        raise InputError(f"{port} has no usable baud rate after the @; write {path}@{_BAUD}")
    if not path:
        example = "COM3" if sys.platform == "win32" else "/dev/ttyUSB0"
        raise InputError(f"name the serial port, as in cyton:{example}. {_available()}")
    rate, stop, end_s = int(baud or default_baud or _BAUD), stop or threading.Event(), None
    while True:
        try:
            return _open(path, rate)
        except OSError as error:
            if end_s is None and waits and _is_absent(error) and _MAY_APPEAR.fullmatch(path):
                _log.info("Waiting up to %g s for %s to appear.", APPEAR_S, path)
                end_s = time.monotonic() + APPEAR_S
            # Any error is retried, since a new port is at first busy or lacks its permissions.
            if end_s is None or time.monotonic() > end_s or stop.wait(_RETRY_S):
                raise InputError(_why_not(path, error)) from None


def _open(path: str, rate: int) -> OpenPort:
    scheme = path.partition("://")[0].lower() if "://" in path else ""
    if scheme == "socket":
        return SocketPort(path, timeout=READ_S, write_timeout=_WRITE_S)
    import serial

    write_s = None if scheme == "rfc2217" else _WRITE_S  # pyserial refuses a timeout there
    try:
        opened = serial.serial_for_url(
            path, rate, timeout=READ_S, write_timeout=write_s, exclusive=True
        )
    except (ValueError, TypeError, ImportError, re.error) as error:
        if scheme:
            raise InputError(
                f"pyserial cannot open {path}: {error}. Name a port, or a URL such as "
                "socket://HOST:PORT or rfc2217://HOST:PORT."
            ) from None
        raise InputError(f"{path} cannot run at {rate} baud; name another rate") from None
    if not scheme:
        _tune_driver(opened, path)
    return opened


def _tune_driver(port: "Serial", path: str) -> None:
    if hasattr(port, "set_buffer_size"):  # Windows has 4 KiB, which a fast board fills in 40 ms
        port.set_buffer_size(_DRIVER_BUFFER_BYTES)
    try:
        port.set_low_latency_mode(True)  # Linux then sets an FTDI chip's latency timer to 1 ms
    except (AttributeError, NotImplementedError, ValueError):
        _mention_latency(path)


@functools.cache  # so that it is said once, and not at each reconnection
def _mention_latency(path: str) -> None:
    names = path.casefold(), os.path.realpath(path).casefold().replace("/tty.", "/cu.")
    if any(one.vid == _FTDI_VENDOR and one.device.casefold() in names for one in comports()):
        _log.info(
            "%s is an FTDI chip, which by default holds bytes back for up to 16 ms. That delays "
            "them, but loses none. %s",
            path,
            _FTDI_REMEDIES.get(sys.platform, "Lower its latency timer in its driver."),
        )


def _is_absent(error: OSError) -> bool:
    # On Windows, and for a URL, pyserial keeps the cause only as text or as the context.
    is_missing = error.errno == errno.ENOENT or "FileNotFoundError" in str(error)
    return is_missing or isinstance(error.__context__ or error, ConnectionRefusedError)


def _why_not(path: str, error: OSError) -> str:
    if "://" in path:
        return (
            f"{path} does not open ({error.__context__ or error}). Start the program that serves "
            "it first."
        )
    if _is_absent(error):
        return f"there is no serial port {path}. {_available()}"
    # On Windows a port that is in use denies access.
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return (
            f"{path} is busy. Close the program that has it open, such as the maker's application."
        )
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"cannot open {path}. {permission_remedy(path)}"
    return f"{path} does not open as a serial port ({error}). {_available()}"


def _available() -> str:
    if names := sorted(port.device for port in comports()):
        return f"The ports available are {', '.join(names)}."
    return "No ports are available: plug the device in, and give the whole path."


def permission_remedy(path: str) -> str:
    """Return how the user can get the right to open a port."""
    if sys.platform != "linux":
        return "It needs permission: ask this computer's administrator."
    group = "root"
    with contextlib.suppress(KeyError, OSError, NotImplementedError):
        group = Path(path).group()
    group = "dialout" if group == "root" else group  # joining root is no remedy
    return f"It needs permission: run `sudo usermod -aG {group} $USER`, then log in again."
