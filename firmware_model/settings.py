"""The tables of a scenario that describe the headset."""

from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.traces.base.settings import Arguments, CountOrNames, Names, Settings, as_list

MAX_RATE_HZ, MAX_BITS, MAX_STEP_UV = 16_000, 24, 1e4  # of the sampler
MAX_ERROR_FACTOR = 1e4
Method = Literal["random", "even", "filtered"]
SensingDecoder = Literal["l1", "learned"]
Fraction = Annotated[float, Field(ge=0, le=1)]
Identifier = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
if TYPE_CHECKING:
    CodecKind = str
else:
    CodecKind = Literal[tuple(CODECS)]


def _check_band(band_hz: tuple[float, ...]) -> tuple[float, ...]:
    if len(band_hz) != 2 or not 0 <= band_hz[0] < band_hz[1] <= MAX_RATE_HZ:
        raise ValueError("it takes a lower and a higher frequency, such as 8,13 or 0,30")
    return band_hz


Band = Annotated[tuple[float, ...], BeforeValidator(as_list), AfterValidator(_check_band)]
PrdPercent = Annotated[float, Field(ge=0.01, le=100)]
ErrorUv = Annotated[float, Field(gt=0, le=1e6)]
_Value = TypeVar("_Value")
# One value for each step of link-aware firmware. On a command line they are typed as A,B.
Steps = Annotated[tuple[_Value, ...], Field(max_length=64), BeforeValidator(as_list)]


class SamplerSettings(Settings):
    """The front end and its ADC."""

    channels: CountOrNames | None = Field(
        None,
        examples=[["AF3", "AF4", "O1", "O2"]],
        description="Names, or a count such as 8. Default: all that the recording has.",
    )
    rate_hz: int = Field(128, ge=1, le=MAX_RATE_HZ, description="The recording is resampled to it.")
    bits: int = Field(
        14, ge=2, le=MAX_BITS, description="More bits give finer steps over one range."
    )
    step_uv: float | None = Field(
        None,
        ge=1e-6,
        le=MAX_STEP_UV,
        examples=[0.02235],
        description="Default: set by gain, or else the EPOC's 8.4 mV range (1/1.95 µV at 14 bits).",
    )
    high_pass_hz: float | None = Field(
        None,
        ge=0,
        examples=[0.16],
        description="0 is DC-coupled. Default: 0, or 0.16 if drift would clip the default range.",
    )
    clock_error_ppm: float = Field(
        0.0, ge=-50_000, le=50_000, description="A fast clock (above 0) takes samples early."
    )
    front_end: str = Field("ads1292", description="A front end's name, or a part file.")
    rail: str | None = Field(
        None,
        examples=["analog"],
        description="The analog supply. Default: what it needs, through an assumed converter.",
    )
    negative_rail: str | None = Field(
        None, examples=["avss"], description="The lower rail of a supply such as ±2.5 V."
    )
    digital_rail: str | None = Field(
        None, examples=["main"], description="Default: main, if sampler.rail is set."
    )
    mode: str | None = Field(
        None,
        examples=["lp"],
        description="hr, lp or vlp. Default: the first of those that runs at rate_hz.",
    )
    gain: float | None = Field(
        None,
        gt=0,
        examples=[24.0],
        description="Sets the step and the noise. Default: the highest, for the noise only.",
    )
    noise_uv: float | None = Field(
        None,
        ge=0,
        le=1e4,
        examples=[0.14],
        description="RMS, added to synthetic and upsampled EEG. Default: the front end's.",
    )

    def channels_among(self, available: tuple[str, ...]) -> tuple[str, ...]:
        """Return the names in `channels`, or that many of `available`, or else all of those."""
        if isinstance(self.channels, int):
            return available[: self.channels]
        return self.channels or available


class DecimationSettings(Settings):
    """Which samples are sent. The receiver fills in the rest."""

    method: Method = Field("filtered", description="filtered is even, behind a low-pass filter.")
    methods: dict[str, Method] = Field(
        {}, examples=[{"O1": "even"}], description="For channels that differ from method."
    )
    default_rate: Fraction = Field(1.0, description="For the channels that rates leaves out.")
    rates: dict[str, Fraction] = Field(
        {}, examples=[{"O1": 0.5, "T7": 0.0}], description="The share kept; 0 powers a channel off."
    )


class LinkAwareSettings(Settings):
    """Firmware that steps its rates or quality down, to cover an outage or last a target life."""

    enabled: bool = Field(
        False, description="`eegtwin plan buffer` turns it on and sets the rates."
    )
    rates: dict[str, tuple[Fraction, ...]] = Field(
        {},
        examples=[{"O1": [0.25, 0.125]}],
        description="A channel's rate at each step down. After its last, each step keeps 70 %.",
    )
    error_factors: dict[str, Steps[Annotated[float, Field(ge=1, le=MAX_ERROR_FACTOR)]]] = Field(
        {},
        examples=[{"O1": [2.0, 2.8]}],
        description="For transform: a channel's error at each step, over its own. Then × 1.4.",
    )
    target_prd_percent: Steps[PrdPercent] = Field(
        (),
        examples=[[20.0, 40.0, 80.0]],
        description="For transform and adaptive-cs: every step's target.",
    )
    max_error_uv: Steps[ErrorUv] = Field(
        (), examples=[[4.0, 8.0, 16.0]], description="For transform: every step's limit."
    )
    energy_bound_uj: Steps[Annotated[float, Field(gt=0)]] = Field(
        (), examples=[[100.0, 60.0]], description="For adaptive-cs: every step's bound."
    )
    measurements: Steps[Annotated[int, Field(ge=1, le=512)]] = Field(
        (), examples=[[48, 24]], description="For cs: every step's M. Default: M × b keeps 70 %."
    )
    bits: Steps[Annotated[int, Field(ge=1, le=16)]] = Field(
        (), examples=[[4, 3]], description="For cs: every step's b."
    )
    target_life_h: float | None = Field(
        None,
        ge=1e-3,
        le=8760,
        examples=[400.0],
        description="Step down on a good link too, so as to last this long.",
    )


class CodecSettings(Settings):
    """How samples become bytes."""

    kind: CodecKind = Field("lossless", description="With radio.kind = epoc the default is raw.")
    frame_ms: float = Field(
        1000.0,
        gt=0,
        le=1000,
        description="For raw, lossless and custom. Shorter is sooner, and costs more.",
    )
    segment: Literal[128, 512] = Field(128, description="N: the rows in a frame of the others.")
    target_prd_percent: PrdPercent | None = Field(
        None,
        examples=[10.0],
        description="Default: 10 for transform and 20 for adaptive-cs, with no other limit.",
    )
    max_error_uv: ErrorUv | None = Field(
        None, examples=[2.0], description="For transform: the most RMS error in any segment."
    )
    band_hz: Band | None = Field(
        None, examples=[[0.0, 40.0]], description="For transform: what it keeps. Default: all."
    )
    targets_prd_percent: dict[str, PrdPercent] = Field(
        {}, examples=[{"F3": 15.0}], description="For channels that differ from target_prd_percent."
    )
    max_errors_uv: dict[str, ErrorUv] = Field(
        {}, examples=[{"O1": 1.5}], description="For channels that differ from max_error_uv."
    )
    bands_hz: dict[str, Band] = Field(
        {}, examples=[{"F3": [7.0, 14.0]}], description="For channels that differ from band_hz."
    )
    measurements: int = Field(64, ge=1, le=512, description="M, for cs.")
    bits: int = Field(6, ge=1, le=16, description="b, for cs.")
    matrix: Literal["bernoulli", "gaussian"] = Field("bernoulli", description="For cs.")
    decoder: SensingDecoder = Field("learned", description="For cs and adaptive-cs.")
    energy_bound_uj: float | None = Field(
        None,
        gt=0,
        examples=[150.0],
        description="For adaptive-cs: one channel's segment, at radio.energy_per_bit_uj.",
    )
    knob: str | None = Field(
        None, examples=["knob.json"], description="The knob and the prior. Default: those shipped."
    )
    classifier: str = Field("knob-130nm", description="The knob's circuit, or a part file.")
    features: Literal["cpu", "circuit"] = Field(
        "cpu", description="What works out the knob's features."
    )
    cycles: str = Field("cortex-m4", description="The firmware's cycle counts, or a part file.")
    source: Names = Field(
        (), description="For custom, which it implies: .c files, a .py file, or both."
    )
    include_dirs: Names = Field((), description="For custom: the folders of its headers.")
    defines: dict[Identifier, int | float | str] = Field(
        {}, examples=[{"ORDER": 2}], description="For custom: macros in C, and globals in Python."
    )
    flags: Arguments = Field((), description="For custom: compiler arguments, as in -Os or -llz4.")
    host_flags: Arguments = Field((), description="Further ones, for this computer's build only.")
    arm_flags: Arguments = Field((), description="Further ones, for the Arm build of `profile`.")
    cycles_per_sample: float | None = Field(
        None,
        ge=0,
        le=1e9,
        examples=[40.0],
        description="For custom, from `eegtwin profile`. Default: as lossless.",
    )
    timeout_s: float = Field(
        10.0, gt=0, le=86_400, description="For custom: the real time that one frame may take."
    )


class FirmwareSettings(Settings):
    """Firmware of your own, which switches loads, rates and the link as the run goes on."""

    policy: str | None = Field(
        None, examples=["policy.py:save_power"], description="A SimPy generator, as FILE.py:NAME."
    )
    timeout_s: float = Field(
        10.0, gt=0, le=86_400, description="The real time that it may take between two yields."
    )


class PacketSettings(Settings):
    """Packets of your own, in place of the twin's frames. They set the rate, channels and scale."""

    format: str | None = Field(
        None,
        min_length=1,
        examples=["board.toml"],
        description="A file from `eegtwin init --packet`, or the name of a shipped format.",
    )


class BciSettings(Settings):
    """A headset that classifies, and sends decisions instead of samples."""

    model: str | None = Field(
        None, examples=["model.json"], description="From `eegtwin bci select`. Default: none."
    )
    threshold_percent: float | None = Field(
        None, ge=0, examples=[2.0], description="The model's step to use, or to start from."
    )
    target_life_h: float | None = Field(
        None,
        ge=1e-3,
        le=8760,
        examples=[500.0],
        description="Step down to cheaper features so as to last this long.",
    )
    interval_s: float | None = Field(
        None,
        ge=0.01,
        le=3600,
        examples=[2.0],
        description="Between decisions. Default: at each cue, or as in training.",
    )


class BufferSettings(Settings):
    """Where frames wait while the link is down or busy."""

    size_kib: float = Field(128.0, ge=0, le=2**30, description="Beside the one frame on the air.")
    memory: str = Field("ram", description="A memory's name, or a part file.")
    drop: Literal["oldest", "newest"] = Field("oldest", description="What a full buffer gives up.")
