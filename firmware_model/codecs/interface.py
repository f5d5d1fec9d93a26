"""What a codec that works on segments must provide, and what it is given.

A segment is `codec.segment` consecutive samples of one EEG channel. A frame holds one segment of
each EEG channel that is on. Samples are unsigned ADC codes, and positions in `data` count bits.
Distortion is given as PRD, the percentage root-mean-square difference.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.firmware_model.settings import CodecSettings, LinkAwareSettings
from eegtwin.traces.base.kernels import Bytes, Codes, Floats, Integers

if TYPE_CHECKING:
    from eegtwin.firmware_model.codecs.sensing import SensingMatrix

# Rebuilds segments from compressed-sensing measurements. It needs floating point, so the receiver
# supplies it. It takes the matrix, the quantiser's bits, the measurements and their step sizes.
Solver = Callable[["SensingMatrix", int, Floats, Floats], Floats]


@dataclass(frozen=True, slots=True, kw_only=True)
class CodecContext:
    """What a codec may know of the headset when it is set up."""

    settings: CodecSettings
    parts: Parts
    adc_bits: int
    step_uv: float
    rate_hz: int
    channels: tuple[str, ...]  # the names of all EEG channels, on or off
    active: Integers  # the indices of those that are on at the start
    frame_overhead_bits: int  # the envelope, the header and the padding around a payload
    energy_per_bit_uj: float


class EncodedFrame(NamedTuple):
    """What an encoder returns: the position at which its payload ends, and what it cost to make."""

    position: int
    cycles: float
    classifier_j: float = 0.0  # the energy of a classifier circuit outside the CPU


class Payload(NamedTuple):
    """A frame's payload, between bits `start` and `end` of `data`, and what its header says."""

    data: Bytes
    start: int
    end: int
    channels: int  # the number of EEG channels that are on
    rows: int
    adc_bits: int


class Encoder(Protocol):
    """The function that codes one frame."""

    def __call__(
        self, segments: Codes, channels: Integers, rows: int, data: Bytes, position: int
    ) -> EncodedFrame:
        """Code `segments`, which is [channel, row], into `data` from `position` on.

        `channels` has the index of each segment's EEG channel. The encoder may overwrite
        `segments`. A run's last frame may be short. Then only the first `rows` rows are real, and
        the others repeat the last real one.
        """


class StoredPayload(NamedTuple):
    """The payload of a frame that waits in the buffer, and the codec of its level."""

    payload: Payload
    codec: "SegmentCodec"


class PayloadRecoder(Protocol):
    """The function with which link-aware firmware lowers the quality of waiting frames."""

    def __call__(self, old: Sequence[StoredPayload], data: Bytes, position: int) -> EncodedFrame:
        """Code the rows of `old` as one payload, into `data` from `position` on.

        There are several only if the codec has `joined_rows`. The cycles include decoding them.
        """


class Aims(NamedTuple):
    """What a result says of one level of a codec. Of several EEG channels it has the highest."""

    target_prd_percent: float | None = None
    max_error_uv: float | None = None
    energy_bound_uj: float | None = None
    measurements: int | None = None
    bits: int | None = None


class SegmentCodec(ABC):
    """A codec, set up for one design. Its constructor raises InputError for bad settings.

    `max_segment_bits` sizes the array that the encoder writes to, and kernels do not check bounds.
    Beyond it, an encoder may use 40 bits for each segment and 16 bytes for each frame.

    For link-aware firmware a codec also has `step_down` and `new_recoder`.
    """

    max_segment_bits: int
    target_prd_percent: float | None = None  # the distortion that it aims at, if any
    missed_target_advice: str | None = None  # replaces the usual warning about a missed target
    notes: Sequence[str] = ()  # warnings about the settings
    uses_classifier: bool = False  # if so, the classifier circuit's leakage is charged
    priors: Mapping[int, Sequence[float]] | None = None  # trained spectra, for the `Solver`
    aims = Aims()
    joined_rows = 0  # the most rows that its recoder can join into one frame

    def __init__(self, context: CodecContext) -> None:
        self.context = context

    @abstractmethod
    def new_encoder(self, parts: Parts, seed: int) -> Encoder:
        """Return the encoder of one run. With `--runs`, each run has its own `parts` and `seed`."""

    def step_down(self, steps: LinkAwareSettings) -> list[Self]:
        """Return the codec of each level after 0. None has a higher quality than the one before."""
        return []

    def new_recoder(self, parts: Parts) -> PayloadRecoder:
        """Return what codes the payloads of earlier levels again, at this codec's quality."""
        raise NotImplementedError

    @staticmethod
    @abstractmethod
    def decode(payload: Payload, solve: Solver) -> tuple[Codes, int]:
        """Return the samples as [channel, row], and the position after the last bit read.

        That position is -1 if the payload is invalid. The method is static because a frame must be
        enough to decode it, without the scenario's settings. It may return more rows than the frame
        has.
        """
