"""The twin's own frames over a UART or the Nordic UART service.

docs/reference/formats.md has the bytes.
"""

import math
import struct
from collections import deque
from collections.abc import Sequence

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import EPOC_RANGE_UV
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames import envelope
from eegtwin.firmware_model.frames.sample_frame import SAMPLES_FRAME
from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.host.decoders.frames import FrameDecoder
from eegtwin.host.devices import interfaces
from eegtwin.host.interpolator import Interpolator
from eegtwin.host.rows import Rows
from eegtwin.host.sensing.decoders import Reconstructor
from eegtwin.traces.recordings.labels import numbered_channels

LAYOUT_FRAME = 3
HELLO = envelope.wrap(LAYOUT_FRAME, 0, b"")  # an empty one asks for the layout

GATT = interfaces.Gatt(
    name_marks=("eegtwin",),
    emulated_name="eegtwin",
    service=interfaces.NORDIC_UART.service,
    write=interfaces.NORDIC_UART.write,
    notify=(interfaces.NORDIC_UART.notify,),
    start=(HELLO,),
    is_stream=True,
    silence_s=10.0,
    may_pause=True,
    probe=HELLO,
)

_HEAD = struct.Struct(">HBd")  # rate, bits, step
_CHANNEL = struct.Struct(">dB")  # zero, and the bytes of its name
_SAMPLES_HEAD = struct.Struct(">6sHHB")  # first row, rows, channels, bits
_MAX_HELD_BYTES = 1 << 18  # while there is no layout
_MAX_STRAY_BYTES = 1 << 17
_MAX_CHANNELS = 512
_RESENT_FRAMES = 8  # how far back a board may go to send frames again


def layout_frame(layout: interfaces.SignalLayout) -> bytes:
    """Return the frame in which a board states its EEG channels, rate and scale."""
    body = _HEAD.pack(layout.rate_hz, layout.bits, layout.step_uv)
    for name, zero_uv in zip(layout.channels, layout.zero_uv, strict=True):
        text = name.encode()[:32]
        body += _CHANNEL.pack(zero_uv, len(text)) + text
    return envelope.wrap(LAYOUT_FRAME, 0, body)


def read_layout(body: bytes) -> interfaces.SignalLayout | None:
    """Parse the body of a layout frame. Return None if it is malformed or out of range."""
    if len(body) < _HEAD.size:
        return None
    (rate_hz, bits, step_uv), at, names, zeros_uv = _HEAD.unpack_from(body), _HEAD.size, [], []
    while at + _CHANNEL.size <= len(body):
        zero_uv, size = _CHANNEL.unpack_from(body, at)
        at += _CHANNEL.size + size
        names.append(body[at - size : at].decode(errors="replace"))
        zeros_uv.append(zero_uv)
    layout = interfaces.SignalLayout(
        channels=tuple(names), rate_hz=rate_hz, bits=bits, step_uv=step_uv, zero_uv=tuple(zeros_uv)
    )
    return layout if at == len(body) and _is_possible(layout) else None


def _is_possible(layout: interfaces.SignalLayout) -> bool:
    return (
        0 < len(layout.channels) <= _MAX_CHANNELS
        and 0 < layout.rate_hz <= interfaces.MAX_RATE_HZ
        and 2 <= layout.bits <= 24
        and 1e-6 <= layout.step_uv <= 1e4
        and all(map(math.isfinite, layout.zero_uv))
    )


class FrameSplitter:
    """Splits a byte stream into frames. Frames of another format version are dropped."""

    def __init__(self) -> None:
        self.skipped_bytes, self._pending = 0, b""

    def feed(self, data: bytes) -> list[bytes]:
        """Take the next bytes, and return the whole frames with a correct CRC."""
        self._pending += data
        array, end = np.frombuffer(bytearray(self._pending + bytes(SLACK_BYTES)), np.uint8), 0
        frames, size = list[bytes](), len(self._pending)
        while True:
            start, stop = envelope.find_frame(array, end, size)
            self.skipped_bytes += start - end
            if not stop:
                self._pending = self._pending[start:]
                return [frame for frame in frames if frame[2] == envelope.VERSION]
            frames.append(self._pending[start:stop])
            end = stop


def type_and_body(frame: bytes) -> tuple[int, bytes]:
    """Return a frame's type, and its bytes between the header and the CRC."""
    return frame[3], frame[envelope.HEADER_BYTES : -envelope.CRC_BYTES]


class _RestartDetector:
    """Tell a board that has restarted from one that sends a frame again. Both go back in rows.

    The frame of row 0 cannot be relied on to show a restart, since it may be lost.
    """

    def __init__(self) -> None:
        self._recent: deque[tuple[int, bytes]] = deque(maxlen=_RESENT_FRAMES)  # first row, CRC
        self.layout_came = False  # since the last new frame, as it does when a board starts

    def is_restart(self, frame: bytes) -> bool:
        first_row, crc = _first_row(frame), frame[-envelope.CRC_BYTES :]
        if not self._recent or first_row > self._recent[-1][0]:
            return False
        if first_row == self._recent[-1][0]:  # link-aware firmware may have thinned it since
            return first_row == 0 and crc != self._recent[-1][1]
        has_other_samples = dict(self._recent).get(first_row, crc) != crc
        is_long_ago = first_row == 0 or first_row < self._recent[0][0]
        return has_other_samples or is_long_ago or self.layout_came

    def note_new(self, frame: bytes) -> None:
        self._recent.append((_first_row(frame), frame[-envelope.CRC_BYTES :]))
        self.layout_came = False


def _first_row(frame: bytes) -> int:
    return int.from_bytes(_SAMPLES_HEAD.unpack_from(frame, envelope.HEADER_BYTES)[0])


class TwinDecoder:
    """The `DeviceDecoder` of a board that sends the twin's frames.

    Unlike other devices' rows, these keep the board's own numbers. Frames of samples are held until
    a layout frame arrives. If none does, a layout is assumed from `rate_hz` in the `DeviceInfo`.
    """

    def __init__(self, info: interfaces.DeviceInfo) -> None:
        self.status = interfaces.DeviceStatus()
        self.layout: interfaces.SignalLayout | None = None
        self._rate_hz = interfaces.stated_rate_hz(info)
        self._splitter, self._held, self._held_bytes = FrameSplitter(), list[interfaces.Packet](), 0
        self._frames: FrameDecoder | None = None
        self._interpolator: Interpolator | None = None
        self._restarts, self._offset, self._next_row = _RestartDetector(), 0, 0
        self._gave_up_on_layout = False

    @property
    def problem(self) -> str | None:
        """A message if the frames' rate is unknown, or if many bytes have come and no frame."""
        if self._gave_up_on_layout and not self.layout:
            return "its frames do not state their rate; give it with --rate-hz"
        if not self.layout and not self._held and self._splitter.skipped_bytes > _MAX_STRAY_BYTES:
            return "it holds none of the twin's frames; check the kind of device and the baud rate"
        return None

    def feed(self, packets: Sequence[interfaces.Packet]) -> Rows:
        """Take the next pieces of the byte stream, and return the rows that are complete."""
        pieces = []
        for packet in packets:
            for frame in self._splitter.feed(packet.data):
                kind, body = type_and_body(frame)
                if kind == LAYOUT_FRAME:
                    self.layout = self.layout or read_layout(body)
                    self._restarts.layout_came = True
                elif kind == SAMPLES_FRAME and len(body) >= _SAMPLES_HEAD.size:
                    self._held.append(packet._replace(data=frame))
                    self._held_bytes += len(frame)
                if self.layout or self._held_bytes > _MAX_HELD_BYTES:
                    pieces += self._release()
        return self._joined(pieces)

    def finish(self) -> Rows:
        """Return the rows that were held back."""
        pieces = self._release()
        if self._interpolator:
            pieces.append(self._interpolator.finish())
        return self._joined(pieces)

    def _joined(self, pieces: list[Rows]) -> Rows:
        return Rows.joined([Rows.empty(len(self.layout.channels) if self.layout else 0), *pieces])

    def _release(self) -> list[Rows]:
        held, self._held, self._held_bytes = self._held, [], 0
        if held and not self.layout:
            self.layout, self._gave_up_on_layout = (
                self._assume(type_and_body(held[0].data)[1]),
                True,
            )
        return [self._decode(frame, self.layout) for frame in held if self.layout]

    def _assume(self, body: bytes) -> interfaces.SignalLayout | None:
        *_, channels, bits = _SAMPLES_HEAD.unpack_from(body)
        layout = interfaces.SignalLayout(
            channels=numbered_channels(channels),
            rate_hz=self._rate_hz,
            bits=bits,
            step_uv=EPOC_RANGE_UV / 2**bits,
            zero_uv=(0.0,) * channels,
        )
        if not _is_possible(layout):
            return None
        self.status.notes.add(
            "No frame gives the channels' names or scale, so the EPOC's scale is assumed."
        )
        return layout

    def _decode(self, frame: interfaces.Packet, layout: interfaces.SignalLayout) -> Rows:
        channels = len(layout.channels)
        if has_restarted := self._restarts.is_restart(frame.data):
            self.status.notes.add("The board restarted. How long it was down is not known.")
            self._restarts, self._offset = _RestartDetector(), self._next_row
        if has_restarted or not self._frames:
            solver = Reconstructor("learned", load_knob(None).priors)
            self._frames = FrameDecoder(channels, solver.rebuild)
        if not self._interpolator:
            self._interpolator = Interpolator(channels, layout.rate_hz, layout.bits)
        data = np.frombuffer(frame.data, np.uint8)
        rows = self._frames.feed(Delivery(data, np.array([data.size]), np.array([frame.time_ns])))
        if rows:
            rows.index[:] += self._offset
            rows.codes.clip(0, 2**layout.bits - 1, out=rows.codes)
            self._next_row = int(rows.index[-1]) + 1
            self._restarts.note_new(frame.data)
        elif _first_row(frame.data) + self._offset < self._next_row:
            self.status.notes.add("Frames that came twice or out of order were left out.")
        elif frame.data[envelope.HEADER_BYTES + _SAMPLES_HEAD.size] == CODECS["custom"].number:
            self.status.notes.add(
                "Frames of a custom codec cannot be decoded here, so they were left out."
            )
        return self._interpolator.feed(rows)


PROTOCOL = interfaces.DeviceProtocol(
    new_decoder=TwinDecoder,
    new_firmware=None,
    serial=interfaces.SerialProfile(start=HELLO),
    gatt=GATT,
    keeps_numbers=True,
)
