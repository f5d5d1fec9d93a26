"""The parameters of `transform` and `cs` as the C firmware takes them, and the RAM that they need.

`transform.h` and `sensing.h` define the words, and the scratch memory.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from eegtwin.firmware_model.codecs.interface import SegmentCodec
from eegtwin.firmware_model.codecs.sensing import SensingMatrix
from eegtwin.firmware_model.codecs.sensing_codecs import AdaptiveSensingCodec, FixedSensingCodec
from eegtwin.firmware_model.codecs.transform_codec import TransformCodec
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.traces.base.kernels import Integers, Records

_WORD_BYTES = 4
_CHUNK_WORDS = 32
_DECISION_WORDS = 6
_QUALITY_WORDS = "prd", "max_error", "first_term", "last_term"


@dataclass(frozen=True, slots=True)
class TransformParameters:
    """The length of a segment, and a `Quality` for each EEG channel."""

    segment: int
    qualities: Records

    @property
    def has_band(self) -> bool:
        """Whether any EEG channel drops terms of its spectrum."""
        first, last = self.qualities["first_term"], self.qualities["last_term"]
        return bool(((first > 0) | (last < self.segment - 1)).any())

    def words(self) -> list[int]:
        """Return the parameters in the order of `transform.h`."""
        return [int(quality[name]) for quality in self.qualities for name in _QUALITY_WORDS]

    def scratch_words(self, channels: int) -> int:
        """Return the working memory of the encoder, which its EEG channels share."""
        return _CHUNK_WORDS + (2 + self.has_band) * self.segment

    def max_segment_bits(self, bits: int) -> int:
        """Return the most that a segment of such codes takes, without its side information."""
        return self.segment * bits

    def of_channels(self, channels: Integers) -> Self:
        """Return the parameters of the EEG channels with these indices."""
        return replace(self, qualities=self.qualities[channels])

    def defines(self) -> dict[str, int | str]:
        """Return the macros that make `ports/codec.c` this codec."""
        listed = ",".join(map(str, self.words()))
        return {
            "CODEC_IS_TRANSFORM": 1,
            "CODEC_PARAMETERS": listed,
            "CODEC_HAS_BAND": int(self.has_band),
        }

    def describe(self) -> list[str]:
        """Return each EEG channel's parameters in words, or only the first's if all are alike."""
        lines = [
            f"PRD {one['prd'] / 100:g} %, "
            + f"RMS error {one['max_error']}/16 of a code, " * bool(one["max_error"])
            + f"terms {one['first_term']} to {one['last_term']}"
            for one in self.qualities
        ]
        return lines if len(set(lines)) > 1 else lines[:1]


@dataclass(frozen=True, slots=True)
class SensingParameters:
    """The matrix, a row of M and b for each category, and the knob's classifier if there is one."""

    matrix: SensingMatrix
    settings: Integers
    cascade: Cascade | None

    @property
    def segment(self) -> int:
        """The length of a segment."""
        return self.matrix.segment

    @property
    def max_measurements(self) -> int:
        """The rows of the matrix that are used."""
        return int(self.settings[:, 0].max())

    def words(self) -> list[int]:
        """Return the parameters in the order of `sensing.h`."""
        head = int(self.matrix.gaussian), self.matrix.key, len(self.settings)
        tables = self.settings, *(self.cascade.tables() if self.cascade else ())
        return [*head, *np.concatenate([table.ravel() for table in tables]).tolist()]

    def scratch_words(self, channels: int) -> int:
        """Return the working memory of the encoder. The matrix is not in it."""
        decisions = _DECISION_WORDS * channels if self.cascade else 0
        return decisions + self.segment + self.segment // 4 + 2 * self.max_measurements

    def max_segment_bits(self, bits: int) -> int:
        """Return the most that a segment takes, without its side information."""
        return int(self.settings.prod(axis=1).max())

    def of_channels(self, channels: Integers) -> Self:
        """Return the parameters of some EEG channels, which are those of all."""
        return self

    def defines(self) -> dict[str, int | str]:
        """Return the macros that make `ports/codec.c` this codec."""
        listed, rows = ",".join(map(str, self.words())), self.max_measurements
        return {"CODEC_IS_SENSING": 1, "CODEC_PARAMETERS": listed, "CODEC_MAX_MEASUREMENTS": rows}

    def describe(self) -> list[str]:
        """Return the matrix and each setting in words."""
        kind = "Gaussian" if self.matrix.gaussian else "Bernoulli"
        settings = [f"M {count} and b {bits}" for count, bits in self.settings]
        return [f"{kind} with key {self.matrix.key}", *settings]


CodecParameters = TransformParameters | SensingParameters


def parameters_of(codec: SegmentCodec | None, seed: int) -> CodecParameters | None:
    """Return what the C firmware needs to code as `codec` does, or None if it has no such codec."""
    if isinstance(codec, TransformCodec):
        return TransformParameters(codec.context.settings.segment, codec.qualities)
    if isinstance(codec, FixedSensingCodec | AdaptiveSensingCodec):
        return SensingParameters(*codec.sensing_setup(seed))
    return None


def sample_memory_bytes(parameters: CodecParameters, channels: int, bits: int) -> int:
    """Return the RAM for a segment of each EEG channel, the parameters and the scratch."""
    words = len(parameters.words()) + parameters.scratch_words(channels)
    return _WORD_BYTES * words + channels * parameters.segment * -(-bits // 8)


def ram_bytes(parameters: CodecParameters, channels: int, bits: int) -> int:
    """Return that memory, with the payloads of the frame on the air and the one being made."""
    payload_bytes = channels * parameters.max_segment_bits(bits) // 8
    return sample_memory_bytes(parameters, channels, bits) + 2 * payload_bytes
