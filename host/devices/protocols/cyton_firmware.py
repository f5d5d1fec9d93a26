"""An emulated Cyton and its dongle, with the commands and replies of OpenBCI's firmware 3."""

import re
import struct

import numpy as np

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.cyton_packets import (
    CHANNELS,
    DEFAULT_GAIN,
    MIDDLE,
    PACKET_RATE_HZ,
    PERIOD,
    cyton_layout,
    pack,
)
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.base.units import SECOND_NS

_NAMES, _OFF, _ON = "12345678QWERTYUI", "12345678qwertyui", "!@#$%^&*QWERTYUI"
_GAINS = (1, 2, 4, 6, 8, 12, 24)
_MODES = ("default", "debug", "analog", "digital", "marker")
_TEST_SIGNALS = "0-=p[]"
_RADIO, _SET_RADIO_CHANNEL, _RADIO_STATUS = "\xf0", "\xf0\x01", "\xf0\x07"
_LENGTHS = {"x": 9, "z": 5, "~": 2, "/": 2, "`": 2, _RADIO: 2, _SET_RADIO_CHANNEL: 3}
_SETTINGS = {"x": re.compile("[01][0-6][0-7][01]{3}"), "z": re.compile("[01]{2}")}
_VERSION = "v3.1.2"
# Lying nearly flat. BrainFlow takes an X of 0 to mean that there is no new reading.
_ACCELERATION = struct.pack(">3h", 16, 0, 8000)
_ACCELERATION_EVERY = 10  # packets
_STOP, _STOP_FIRST_STAMPED, _STOP_STAMPED, _STOP_RAW = 0xC0, 0xC3, 0xC4, 0xC1


class CytonFirmware:
    """The `Firmware` of a Cyton. `boards` is 2 if it has a Daisy, and otherwise 1.

    It has only one sample rate. An EEG channel that is switched to another input than its electrode
    reads 0. A real board's first Daisy packet holds no sample; here it does, since clients use it.
    """

    def __init__(self, boards: int) -> None:
        self.layout, self.is_streaming = cyton_layout(boards), False
        self._boards, self._packets, self._radio_channel = boards, 0, 1
        self._pending, self._pending_ns = "", 0
        self._stop: int
        self._reset()

    def command(self, packet: Packet) -> list[Packet]:
        """Execute the commands in these bytes. As on a real board, none replies while streaming."""
        replies: list[str | None] = []
        if self._pending and packet.time_ns - self._pending_ns > SECOND_NS:
            self._pending = ""
            if not self.is_streaming:
                replies.append("Timeout processing multi byte message - please send all at once")
        for letter in packet.data.decode("latin-1"):
            if not self._pending:
                self._pending_ns = packet.time_ns
            text = self._pending = self._pending + letter
            length = _LENGTHS.get(text[:2], _LENGTHS.get(text[0], 1))
            if len(text) == length or (text[0] in _SETTINGS and letter == text[0].upper()):
                self._pending = ""
                reply = self._execute(text) if length == 1 else self._execute_long(text)
                replies.append(None if self.is_streaming else reply)
        return [Packet("", f"{reply}$$$".encode("latin-1")) for reply in replies if reply]

    def sample(self, codes: Codes) -> list[Packet]:
        """Return the packets of one row, with each EEG channel's gain applied."""
        scaled = (codes.astype(np.int64) - MIDDLE) * self._gains * self._is_on * self._is_electrode
        counts = (scaled + DEFAULT_GAIN // 2) // DEFAULT_GAIN
        board, daisy = counts[:CHANNELS], counts[CHANNELS:]
        packets = []
        for half in (daisy, board) if self._uses_daisy else (board,) * self._boards:
            packets.append(Packet("", pack(self._packets % PERIOD, half, *self._tail())))
            self._packets += 1
        return packets

    def hang_up(self) -> None:
        """Do nothing, because the board cannot tell whether a host is there."""

    def _tail(self) -> tuple[bytes, int]:
        """Return the next packet's auxiliary bytes and stop byte."""
        turn = self._packets % _ACCELERATION_EVERY
        if self._mode != _MODES[0]:
            return bytes(6), _STOP_RAW
        if self._stop == _STOP:
            return bytes(6) if turn else _ACCELERATION, _STOP
        stop, self._stop = self._stop, _STOP_STAMPED
        part = b"XxYyZz"[turn : turn + 1] + _ACCELERATION[turn : turn + 1]
        time_ms = self._packets * 1000 // PACKET_RATE_HZ
        return struct.pack(">2sI", part, time_ms % 2**32), stop

    def _reset(self) -> None:
        self.is_streaming, self._mode, self._stop = False, _MODES[0], _STOP
        self._reset_converters()

    def _reset_converters(self) -> None:
        """The firmware's `initialize_ads` resets both ADS1299s, and looks for a Daisy again."""
        self._uses_daisy = self._boards > 1
        self._set_defaults()

    def _set_defaults(self) -> None:
        channels = len(self.layout.channels)
        self._gains = np.full(channels, DEFAULT_GAIN)
        self._is_on, self._is_electrode = np.ones(channels, bool), np.ones(channels, bool)

    def _execute(self, letter: str) -> str | None:
        """Execute a command of one character, and return its reply if it has one."""
        match letter:
            case "v":
                self._reset()
                return self._banner()
            case "b":
                self.is_streaming, self._packets = True, 0
            case "s":
                self.is_streaming = False
            case "d":
                self._set_defaults()
                return "updating channel settings to default"
            case "D":
                return "060110"
            case "V":
                return _VERSION
            case "?":
                return self._registers()
            case "c" if self._uses_daisy:
                self._uses_daisy = False
                return "daisy removed"
            case "C" if self._boards == 1:
                return "no daisy to attach!8"
            case "C":
                had_daisy, self._uses_daisy = self._uses_daisy, True
                return "16" if had_daisy else "daisy attached16"
            case "<" | ">":
                self._stop = _STOP_FIRST_STAMPED if letter == "<" else _STOP
                return f"Time stamp {'ON' if letter == '<' else 'OFF'}"
            case _ if letter in _TEST_SIGNALS:
                self._is_electrode[:] = False
                return "Success: Configured internal test signal."
            case _ if 0 <= (n := max(_ON.find(letter), _OFF.find(letter))) < self._is_on.size:
                self._is_on[n] = letter in _ON
        return None

    def _execute_long(self, text: str) -> str | None:
        """Execute a command of several characters, and return its reply if it has one."""
        kind, value = text[0], text[1]
        if kind in _SETTINGS:
            return self._set_channel(text)
        if kind == _RADIO:
            return self._execute_radio(text)
        if kind == "~":
            if value not in "~0123456":
                return "Failure: invalid sample value"
            if value != "~":  # `~~` only asks for the rate
                self._reset_converters()
            return "Success: Sample rate is 250Hz"
        if kind == "/":
            if value not in "/01234":
                return "Failure: invalid board mode value."
            self._mode = self._mode if value == "/" else _MODES[int(value)]
            return f"Success: {self._mode}"
        return None  # a marker, which is ignored

    def _set_channel(self, text: str) -> str:
        kind, length = text[0], _LENGTHS[text[0]]
        if len(text) < length:
            return "Failure: too few chars"
        if text[-1] != kind.upper():
            return f"Failure: Err: {length}th char not {kind.upper()}"
        n, settings = _NAMES.find(text[1]), text[2:-1]
        if n < 0 or not _SETTINGS[kind].fullmatch(settings):
            return "Failure: invalid channel setting"
        if kind == "z":
            return f"Success: Lead off set for {n + 1}"
        if n < self._gains.size:
            self._is_on[n], self._gains[n] = settings[0] == "0", _GAINS[int(settings[1])]
            self._is_electrode[n] = settings[2] == "0"
        return f"Success: Channel set for {n + 1}"

    def _execute_radio(self, text: str) -> str:
        if text == _RADIO_STATUS:
            return "Success: System is Up"
        if text.startswith(_SET_RADIO_CHANNEL):
            if not 1 <= ord(text[2]) <= 25:
                return "Failure: Verify channel number is 1-25"
            self._radio_channel = ord(text[2])
        return f"Success: Host and Device on Channel Number: {self._radio_channel}"

    def _board_names(self) -> tuple[str, ...]:
        return ("Board", "Daisy")[: 1 + self._uses_daisy]

    def _banner(self) -> str:
        chips = "".join(f"On {name} ADS1299 Device ID: 0x3E\n" for name in self._board_names())
        return f"OpenBCI V3 8-16 channel\n{chips}LIS3DH Device ID: 0x33\nFirmware: {_VERSION}\n"

    def _registers(self) -> str:
        lines = []
        for board, name in enumerate(self._board_names()):
            lines += [f"{name} ADS Registers", "ADS_ID, 00, 3E"]
            for channel in range(CHANNELS):
                n = board * CHANNELS + channel
                value = 0x08 | (_GAINS.index(self._gains[n]) << 4) | ((not self._is_on[n]) << 7)
                lines.append(f"CH{channel + 1}SET, {channel + 5:02X}, {value:02X}")
        return "\n".join([*lines, ""])
