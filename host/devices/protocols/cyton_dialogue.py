"""The host's commands to a Cyton: reset it, start it, and notice when it has restarted."""

import re
import time
from functools import partial

from eegtwin.host.devices.interfaces import Listener, Packet, SerialLine, SerialProfile
from eegtwin.host.packets.pattern import ByteSample, describe_foreign
from eegtwin.traces.base.errors import DetailedError, InputError

_START, _STOP = b"b", b"s"
_DONGLE = {(0x0403, 0x6015): "perhaps a Cyton's dongle"}  # FTDI's FT231X
_REPEAT_S, _SILENCE_S = 1.0, 2.0
_RESETS = 3
_BANNER = re.compile(rb"(OpenBCI|Failure).*?\$\$\$", re.DOTALL)
_REPLY = re.compile(rb"\$\$\$")
_DEFAULTS = re.compile(rb"\d{6}\$\$\$")


def cyton_profile(*, daisy: bool) -> SerialProfile:
    """Return a profile that resets the board to the settings that its decoder assumes."""
    return SerialProfile(
        start=_START,
        stop=_STOP,
        prepare=partial(_prepare, daisy=daisy),
        stream=_stream,
        usb_ports={} if daisy else _DONGLE,  # the dongle does not show whether there is a Daisy
    )


def _prepare(line: SerialLine, *, daisy: bool) -> None:
    """Reset the board to 250 Hz and default settings, and switch its Daisy on or off."""
    banner = _reset(line)
    if b"Firmware: v3" in banner:  # older firmware would take this to switch channel 6 off
        line.ask(b"~6", _REPLY)  # 250 Hz. It detects the Daisy again, so it must precede `c`.
    if daisy and b"Daisy" not in banner and b"16$$$" not in line.ask(b"C", _REPLY):
        raise InputError(
            f"the Cyton on {line.name} has no Daisy. Seat the Daisy with the power off, "
            f"or record 8 channels from cyton:{line.name}."
        )
    if not daisy and b"Daisy" in banner:
        line.ask(b"c", _REPLY)  # or every other packet would be the Daisy's
    _check_board_is_on(line, line.ask(b"d", _REPLY))


def _reset(line: SerialLine) -> bytes:
    """Stop and reset the board, and return the text that it prints on starting."""
    line.write(_STOP)  # opening the port does not stop a board that was left streaming
    for piece in line.pieces(_REPEAT_S):
        if not piece:
            break
    others = ByteSample()
    for _ in range(_RESETS):
        reply = line.ask(b"v", _BANNER)
        if banner := _BANNER.search(reply):
            _check_board_is_on(line, banner[0])
            return banner[0]
        if reply.endswith(b"$$$"):  # custom firmware
            return reply
        others.add([Packet("", reply)])
    raise DetailedError(
        f"no Cyton answers on {line.name}. Check that this is the port of its dongle, that the "
        "dongle's switch is set to GPIO 6, and that the board's switch is set to PC.",
        *(describe_foreign(others) if others.total_bytes else ()),
    )


def _check_board_is_on(line: SerialLine, reply: bytes) -> None:
    if reply.startswith(b"Failure"):
        raise InputError(
            f"the dongle on {line.name} cannot reach its Cyton. Switch the board to PC, check its "
            "battery, and set the board and the dongle to the same radio channel."
        )


def _stream(line: SerialLine, listener: Listener) -> None:
    """Start the board and pass on its data. Return if it has restarted and is idle.

    A restart leaves the port open and silent, but so does a board that streams out of range. So
    after a silence the host asks for the default settings. Only an idle board answers.
    """
    line.write(_START)
    ask_at_s, latest = time.monotonic() + _SILENCE_S, b""
    for piece in line.pieces():
        if piece:
            listener.data("", piece)
            ask_at_s, latest = time.monotonic() + _SILENCE_S, (latest + piece)[-16:]
        elif _DEFAULTS.search(latest):
            return
        elif time.monotonic() > ask_at_s:
            line.write(b"D")
            ask_at_s = time.monotonic() + _REPEAT_S
