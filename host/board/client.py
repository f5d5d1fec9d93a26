"""Send the commands of the board protocol to a board, one at a time, and check its replies."""

import struct
import time
from typing import Protocol

from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.frames.envelope import wrap
from eegtwin.host.board.protocol import (
    CONFIGURATION,
    COUNTERS_REPLY,
    DECISION_REPLY,
    IDENTITY_REPLY,
    INJECTION,
    MAX_GRANT_BYTES,
    REPLY_OFFSET,
    RULE,
    STAGES,
    VERSION,
    BoardConfig,
    BoardCounters,
    BoardIdentity,
    Command,
    KnobDecision,
    Status,
    parameter_bodies,
    row_bytes,
)
from eegtwin.host.devices.protocols.twin import FrameSplitter, type_and_body
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes

TIMEOUT_S = 5.0
MAX_TRANSCRIPT_BYTES = 1 << 24

_IDENTIFY_ATTEMPTS = 4
_PADDING = bytes(4200)  # ends any command that an earlier host left half sent


_REFUSALS: dict[int, str] = {
    Status.DONE: "sent a reply that is too short",
    Status.UNKNOWN: "does not know the command",
    Status.MALFORMED: "finds the command malformed",
    Status.NOT_CONFIGURED: "has lost its configuration, so it must have been reset",
    Status.OUT_OF_TURN: "has lost count of the rows that it was sent",
}


class BoardError(Exception):
    """The board broke the protocol. This fails the test; it is not an error in the user's input."""


class UnsupportedError(BoardError):
    """The board refuses a setting that the protocol allows, such as a codec that it lacks."""


class TooLargeError(InputError):
    """The settings need more memory than the board has."""


class Wire(Protocol):
    """A byte stream to and from a board. Both methods raise OSError once the board has gone."""

    def write(self, data: bytes) -> None:
        """Send bytes to the board."""

    def read(self) -> bytes:
        """Return the bytes that have arrived, or `b""` after a short wait."""


def _name_of(command: int) -> str:
    return Command(command).name.lower() if command in list(Command) else f"command {command}"


class Board:
    """A client for one board. Call `identify`, then `configure`, then the other methods.

    `transcript` has the bytes sent since the last Configure began, up to `MAX_TRANSCRIPT_BYTES`.
    """

    def __init__(self, wire: Wire, timeout_s: float = TIMEOUT_S) -> None:
        self._wire, self._timeout_s, self._splitter = wire, timeout_s, FrameSplitter()
        self._sequence = self._row = self._bits = 0
        self._identity = BoardIdentity(0, 0, 0, 0, 0, "")
        self.transcript, self.damaged_bytes_sent = bytearray(), 0

    def identify(self) -> BoardIdentity:
        """Ask the board what it is. Only this command is retried: opening a port may reset it."""
        foreign_bytes = 0
        for attempt in range(_IDENTIFY_ATTEMPTS):
            self._splitter = FrameSplitter()
            self._send(Command.IDENTIFY, b"", _PADDING if attempt else b"")
            if body := self._await(Command.IDENTIFY, self._timeout_s / 2, is_strict=False):
                break
            foreign_bytes += self._splitter.skipped_bytes
        else:
            raise BoardError(
                "the board does not answer; check its port, baud rate and firmware"
                + f". {foreign_bytes:,} bytes arrived that are not eegtwin frames. If the board "
                "sends its own packets, use serial:PORT or ble:NAME with --format"
                * bool(foreign_bytes)
            )
        body = self._checked(Command.IDENTIFY, body, 1)
        if body[0] != VERSION:
            raise BoardError(f"the board speaks version {body[0]} of the protocol, not {VERSION}")
        body = self._checked(Command.IDENTIFY, b"\0" + body, IDENTITY_REPLY.size)
        name = body[IDENTITY_REPLY.size :].decode(errors="replace")
        self._identity = BoardIdentity._make((*IDENTITY_REPLY.unpack_from(body), name))
        return self._identity

    def configure(self, wanted: BoardConfig) -> None:
        """Send the settings. Raise TooLargeError or UnsupportedError if it cannot take them."""
        limits, channels = self._identity, wanted.rate_table.rates.shape[1]
        self._row, self._bits = 0, wanted.bits
        longest = max(
            CONFIGURATION.size + RULE.size * channels,
            INJECTION.size + channels * -(-wanted.bits // 8),
        )
        if channels > limits.max_channels or longest > limits.max_body_bytes:
            lack = (
                f"{limits.max_channels} channels and commands of {limits.max_body_bytes:,} bytes. "
                f"The scenario needs {channels} channels and {longest:,} bytes. Use fewer "
                "sampler.channels."
            )
        elif wanted.buffer_bytes > limits.max_buffer_bytes:
            lack = f"a buffer of {limits.max_buffer_bytes // 1024:,} KiB. Lower buffer.size_kib."
        elif self._takes(wanted):
            return
        else:
            shorter = "codec.segment = 128" if wanted.parameters else "a lower codec.frame_ms"
            can_shorten = wanted.rows_per_frame > (min(SEGMENTS) if wanted.parameters else 1)
            lack = (
                f"{limits.sample_bytes:,} bytes of samples. That is too little to encode frames "
                f"of {wanted.rows_per_frame:,} rows and {channels} channels (channels that are "
                "switched off count too). Use fewer "
                f"sampler.channels{f', or {shorter}' * can_shorten}."
            )
        raise TooLargeError(f"the scenario does not fit the board, which has room for {lack}")

    def inject(self, codes: Codes, *, is_last: bool = False) -> None:
        """Send the next rows, as [channel, row], in place of the ADC's. `is_last` ends the run."""
        rows = row_bytes(codes, self._bits)
        max_rows = (self._identity.max_body_bytes - INJECTION.size) // rows[0].size
        for start in range(0, len(rows), max_rows):
            head = INJECTION.pack(self._row % 2**32, is_last and start + max_rows >= len(rows))
            self._ask(Command.INJECT, head + rows[start : start + max_rows].tobytes())
            self._row += min(max_rows, len(rows) - start)

    def set_link(self, is_up: bool) -> None:
        """Tell the board that its radio link has come up or gone down."""
        self._ask(Command.LINK, bytes([is_up]))

    def grant(self, count: int) -> bytes:
        """Let the board send up to `count` more bytes of its current frame, and return them."""
        data = self._ask(Command.GRANT, struct.pack(">H", min(count, MAX_GRANT_BYTES)))
        if len(data) > count:
            raise BoardError(f"the board sent {len(data):,} bytes where {count:,} were granted")
        return data

    def counters(self) -> BoardCounters:
        """Read the board's counters."""
        values = COUNTERS_REPLY.unpack_from(self._ask(Command.COUNTERS, b"", COUNTERS_REPLY.size))
        return BoardCounters._make((*values[:7], dict(zip(STAGES, values[7:], strict=True))))

    def decisions(self) -> list[KnobDecision]:
        """Read what the knob found in the last frame, for each EEG channel that is on."""
        body = self._ask(Command.DECISIONS, b"")
        if len(body) % DECISION_REPLY.size:
            raise BoardError(
                f"the reply to decisions has {len(body):,} bytes, but must have 16 per channel"
            )
        return [
            KnobDecision(fields[:-1], fields[-1]) for fields in DECISION_REPLY.iter_unpack(body)
        ]

    def status_of(self, command: int, body: bytes) -> int:
        """Send any command, such as one that the board should refuse, and return its status."""
        return self._exchange(command, body)[0]

    def send_damaged(self, data: bytes) -> None:
        """Send bytes that are not a command, which the board should count and skip."""
        self._write(data)
        self.damaged_bytes_sent += len(data)

    @property
    def max_body_bytes(self) -> int:
        """The longest body of a command that the board takes."""
        return self._identity.max_body_bytes

    def _takes(self, wanted: BoardConfig) -> bool:
        """Send the configuration, and return whether it fits the board's memory."""
        self.transcript.clear()
        bodies = parameter_bodies(wanted.parameters, self._identity.max_body_bytes)
        return self._has_room(Command.CONFIGURE, wanted.body()) and all(
            self._has_room(Command.PARAMETERS, body) for body in bodies
        )

    def _has_room(self, command: Command, body: bytes) -> bool:
        """Send a part of the configuration, and return whether it fits the board's memory."""
        reply = self._exchange(command, body)
        lacks_command = (command, reply[0]) == (Command.PARAMETERS, Status.UNKNOWN)
        if reply[0] == Status.MALFORMED or lacks_command:
            raise UnsupportedError(
                f"at {_name_of(command)}, the board reports that a setting is out of range, or "
                "that the command is malformed"
            )
        if reply[0] != Status.TOO_LARGE:
            self._checked(command, reply)
        return reply[0] == Status.DONE

    def _ask(self, command: Command, body: bytes, min_bytes: int = 0) -> bytes:
        return self._checked(command, self._exchange(command, body), min_bytes)

    def _exchange(self, command: int, body: bytes) -> bytes:
        self._send(command, body)
        if reply := self._await(command, self._timeout_s, is_strict=True):
            return reply
        raise BoardError(
            f"no complete reply to {_name_of(command)} arrived in {self._timeout_s:g} s, after "
            f"{self._row:,} rows: the board has stopped, or the connection lost or changed a byte"
        )

    def _send(self, command: int, body: bytes, padding: bytes = b"") -> None:
        self._sequence = (self._sequence + 1) % 2**16
        self._write(padding + wrap(command, self._sequence, body))

    def _write(self, data: bytes) -> None:
        self.transcript += data[: MAX_TRANSCRIPT_BYTES - len(self.transcript)]
        try:
            self._wire.write(data)
        except OSError:
            raise BoardError(
                f"the board stopped accepting bytes, after {self._row:,} rows"
            ) from None

    def _await(self, command: int, timeout_s: float, *, is_strict: bool) -> bytes:
        """Return the reply's body, or nothing if none comes in time."""
        end_s, skipped = time.monotonic() + timeout_s, self._splitter.skipped_bytes
        while True:
            is_late = time.monotonic() > end_s  # first, in case it is the host that stalls
            try:
                frames = self._splitter.feed(data := self._wire.read())
            except OSError:
                raise BoardError(
                    f"the board disconnected, after {self._row:,} rows: it crashed, or was "
                    "unplugged"
                ) from None
            if is_strict and self._splitter.skipped_bytes > skipped:
                raise BoardError(
                    f"the reply to {_name_of(command)} is damaged, after {self._row:,} rows: the "
                    "connection lost or changed a byte, or the board sent something else on it, "
                    "such as a log line"
                )
            reply = None
            for frame in frames:
                kind, body = type_and_body(frame)
                is_due = (kind, int.from_bytes(frame[6:8])) == (
                    command + REPLY_OFFSET,
                    self._sequence,
                )
                if is_due and reply is None:
                    reply = body
                elif (
                    is_strict and kind != Command.IDENTIFY + REPLY_OFFSET
                ):  # Identify may have been retried
                    raise BoardError(
                        f"the board sent an unexpected frame of type {kind}, after {self._row:,} "
                        "rows"
                    )
            if reply is not None:
                return reply
            if is_late and (not data or time.monotonic() > end_s + 3 * timeout_s):
                return b""

    def _checked(self, command: Command, reply: bytes, min_bytes: int = 0) -> bytes:
        """Return a reply without its status byte. Raise if it is a refusal or too short."""
        if reply[0] or len(reply) <= min_bytes:
            why = _REFUSALS.get(reply[0], f"gives status {reply[0]}")
            raise BoardError(
                f"at {command.name.lower()}, after {self._row:,} rows, the board {why}"
            )
        return reply[1:]
