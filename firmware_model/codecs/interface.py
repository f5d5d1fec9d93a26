"""What a codec that works on segments must provide, and what it is given.

A segment is `codec.segment` consecutive samples of one EEG channel. A frame holds one segment of
each channel that is on. Samples are unsigned ADC codes, and positions in `data` count bits.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from eegtwin.firmware_model.power.ledger import Parts
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.traces.base.kernels import Bytes, Codes, Floats

if TYPE_CHECKING:
    from eegtwin.firmware_model.codecs.sensing import SensingMatrix

# Solves compressed sensing's measurements for their segments. The receiver supplies it, because it
# needs floating point. Its arguments are the matrix, the bits, the measurements and their steps.
Solver = Callable[["SensingMatrix", int, Floats, Floats], Floats]


@dataclass(frozen=True, slots=True, kw_only=True)
class CodecContext:
    """What a codec may know of the headset when it is set up."""

    settings: CodecSettings
    parts: Parts
    adc_bits: int
    rate_hz: int
    active_channels: int
    frame_overhead_bits: int  # the envelope, the header and the padding around a payload
    energy_per_bit_uj: float


class EncodedFrame(NamedTuple):
    """Where an encoder's payload ends, and what it cost to make."""

    position: int
    cycles: float
    classifier_j: float = 0.0  # spent outside the CPU


class Payload(NamedTuple):
    """A frame's payload, between bits `start` and `end` of `data`, and what its header says."""

    data: Bytes
    start: int
    end: int
    channels: int  # that are on
    rows: int
    adc_bits: int


class Encoder(Protocol):
    """The function that codes one frame."""

    def __call__(self, segments: Codes, rows: int, data: Bytes, position: int) -> EncodedFrame:
        """Write `segments`, which is [channel, row] and may be changed, from `position` on.

        A run's last frame may be short. Then only `rows` are real, and the rest repeat the last.
        """


class SegmentCodec(ABC):
    """A codec, set up for one design. Its constructor raises InputError for bad settings."""

    max_segment_bits: int  # the most that one channel's segment can take, apart from 40 of its own
    target_prd_percent: float | None = None  # the distortion that it aims at
    missed_target_advice: str | None = None  # if a general warning would not help
    notes: Sequence[str] = ()  # warnings about the settings
    uses_classifier: bool = False  # so the classifier's circuit leaks power all the time
    priors: Mapping[int, Sequence[float]] | None = None  # for the receiver's `Solver`

    def __init__(self, context: CodecContext) -> None:
        self.context = context

    @abstractmethod
    def new_encoder(self, parts: Parts, seed: int) -> Encoder:
        """Return the encoder of one run. Under `--runs`, each has its own figures and seed."""

    @staticmethod
    @abstractmethod
    def decode(payload: Payload, solve: Solver) -> tuple[Codes, int]:
        """Return [channel, row] and the position after the last bit read, or -1 if it is invalid.

        It has no settings to go by, because a frame must be enough to decode it. It may return
        more rows than the frame has.
        """
