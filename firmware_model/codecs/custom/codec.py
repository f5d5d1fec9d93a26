"""A user's codec, ready to run, and the instances of its encoder and decoder."""

from collections.abc import Sequence

import numpy as np

from eegtwin.firmware_model.codecs.custom.build import build_library
from eegtwin.firmware_model.codecs.custom.process import Call, CodecProcess, Failure
from eegtwin.firmware_model.codecs.custom.sources import CodecSources
from eegtwin.firmware_model.codecs.custom.verdicts import CodedFrame, RawFrame, frame_error
from eegtwin.firmware_model.frames.envelope import MAX_BODY_BYTES
from eegtwin.firmware_model.frames.sample_frame import body_header_bytes
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.base.user_code import announce_file

_SAMPLE_BYTES = 4
_SPARE_BYTES = 1024  # for the headers of a general compressor, which may not shrink its input
_LITTLE_ROOM = (
    "A frame holds 64 KiB at most, so this one has less than the usual 4 bytes for each sample. "
    "If the encoder needs more room, lower codec.frame_ms."
)


def capacity_bytes(rows: int, channels: int, all_channels: int) -> int:
    """Return the room for a frame's payload. Of `all_channels` EEG channels, `channels` are on."""
    in_frame = MAX_BODY_BYTES - body_header_bytes(all_channels)
    return min(_SAMPLE_BYTES * rows * channels + _SPARE_BYTES, in_frame)


class CustomCodec:
    """The codec that `settings` name, compiled if it is in C. Raise InputError if that fails.

    The headset has `all_channels` EEG channels. Each new encoder or decoder has fresh state.
    Its files are named on standard error, unless it `is_shipped` with eegtwin.
    """

    def __init__(
        self, settings: CodecSettings, all_channels: int, *, is_shipped: bool = False
    ) -> None:
        self.settings, self.sources = settings, CodecSources.of(settings)
        self._all_channels = all_channels
        if not is_shipped:
            announce_codec(self.sources)
        self._library = build_library(self.sources) if self.sources.c_files else None

    def new_encoder(self) -> "CustomEncoder":
        """Return an encoder. The caller closes it."""
        process = CodecProcess("encode", self.sources, self._library, self.settings.timeout_s)
        return CustomEncoder(process, self._all_channels)

    def new_decoder(self) -> "CustomDecoder":
        """Return a decoder. The caller closes it."""
        process = CodecProcess("decode", self.sources, self._library, self.settings.timeout_s)
        return CustomDecoder(process)


def announce_codec(sources: CodecSources) -> None:
    """Log the files whose code is about to run."""
    for path in filter(None, (*sources.c_files, sources.python_file)):
        announce_file(path)


class CustomEncoder:
    """One instance of a user's encoder."""

    def __init__(self, process: CodecProcess, all_channels: int) -> None:
        self._process, self._all_channels, self.close = process, all_channels, process.close

    def encode(self, frames: Sequence[RawFrame]) -> list[bytes]:
        """Return each frame's payload, or raise the error for the first frame that fails."""
        calls, payloads = [], []
        for frame in frames:
            rows, channels = frame.samples.shape
            room = capacity_bytes(rows, channels, self._all_channels)
            calls.append(Call(frame.samples.tobytes(), rows, channels, frame.bits, room))
        for frame, call, outcome in zip(frames, calls, self._process.call(calls), strict=False):
            if isinstance(outcome, Failure):
                hints = [_LITTLE_ROOM] * (call.room_bytes < _SAMPLE_BYTES * frame.samples.size)
                details = *outcome.details, *hints
                raise frame_error("the encoder", outcome.clause, *details, raw=frame)
            payloads.append(outcome)
        return payloads


class CustomDecoder:
    """One instance of a user's decoder."""

    def __init__(self, process: CodecProcess) -> None:
        self._process, self.close = process, process.close

    def decode(self, frames: Sequence[CodedFrame]) -> list[Codes | Failure]:
        """Return each frame's samples as [row, channel], clipped to the ADC's range.

        The list ends early at a failure that is no refusal.
        """
        calls = [
            Call(payload, rows, channels, bits, _SAMPLE_BYTES * rows * channels)
            for _, payload, rows, channels, bits in frames
        ]
        return [
            outcome if isinstance(outcome, Failure) else _as_codes(outcome, frame)
            for frame, outcome in zip(frames, self._process.call(calls), strict=False)
        ]


def _as_codes(decoded: bytes, frame: CodedFrame) -> Codes:
    values = np.frombuffer(decoded, np.int32).reshape(frame.rows, frame.channels)
    # On short frames this is faster than `clip`.
    return np.asarray(np.minimum(np.maximum(values, 0), 2**frame.bits - 1))
