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
    """The analog front end: the chip that amplifies and digitises the EEG."""

    channels: CountOrNames | None = Field(
        None,
        examples=[["AF3", "AF4", "O1", "O2"]],
        description="The EEG channels to sample, as a list of names or as a count. A count such "
        "as 8 takes the recording's first 8. Default: all that the recording has.",
    )
    rate_hz: int = Field(
        128,
        ge=1,
        le=MAX_RATE_HZ,
        description="The ADC's sample rate, in Hz. The recording is resampled to this rate.",
    )
    bits: int = Field(
        14,
        ge=2,
        le=MAX_BITS,
        description="The bits in each sample, 2 to 24. More bits divide the same input range into "
        "finer steps, unless step_uv is set.",
    )
    step_uv: float | None = Field(
        None,
        ge=1e-6,
        le=MAX_STEP_UV,
        examples=[0.02235],
        description="The size of one ADC step (LSB), in µV. Default: calculated from gain if that "
        "is set, and otherwise from the 8.4 mV input range of an Emotiv EPOC headset (1/1.95 µV "
        "at 14 bits).",
    )
    high_pass_hz: float | None = Field(
        None,
        ge=0,
        examples=[0.16],
        description="The corner frequency of a first-order high-pass filter before the ADC, in "
        "Hz. Use 0 for a DC-coupled input. Default: 0, or 0.16 if the recording's drift would "
        "clip the default input range.",
    )
    clock_error_ppm: float = Field(
        0.0,
        ge=-50_000,
        le=50_000,
        description="The error of the ADC's clock, in ppm. Above 0 the clock is fast, and takes "
        "its samples early.",
    )
    front_end: str = Field(
        "ads1292",
        description="The front-end chip. Give a name from `eegtwin parts front_end`, or a part "
        "file.",
    )
    rail: str | None = Field(
        None,
        examples=["analog"],
        description="The rail that feeds the front end's analog supply: main, battery, or a "
        "[rails.NAME] table. Default: the voltage in its data sheet, from an assumed converter.",
    )
    negative_rail: str | None = Field(
        None,
        examples=["avss"],
        description="The negative rail, if the analog supply is bipolar, such as ±2.5 V. Default: "
        "none.",
    )
    digital_rail: str | None = Field(
        None,
        examples=["main"],
        description="The rail that feeds the front end's digital supply. Default: main, if "
        "sampler.rail is set.",
    )
    mode: str | None = Field(
        None,
        examples=["lp"],
        description="The front end's power mode, if it has several: hr (high resolution), lp (low "
        "power) or vlp (very low power). Default: the first of these that can run at rate_hz.",
    )
    gain: float | None = Field(
        None,
        gt=0,
        examples=[24.0],
        description="The gain of the front end's amplifier. It sets the ADC's step and the noise. "
        "Default: the noise is that of the chip's highest gain, and the step does not depend on "
        "the gain.",
    )
    noise_uv: float | None = Field(
        None,
        ge=0,
        le=1e4,
        examples=[0.14],
        description="The front end's noise, in µV RMS. It is added to synthetic EEG, and to a "
        "recording whose own rate is below rate_hz. Default: the chip's figure for this rate and "
        "gain.",
    )

    def channels_among(self, available: tuple[str, ...]) -> tuple[str, ...]:
        """Return the names in `channels`, or that many of `available`, or else all of those."""
        if isinstance(self.channels, int):
            return available[: self.channels]
        return self.channels or available


class DecimationSettings(Settings):
    """Send only some of the samples, to save radio energy and buffer space.

    The receiver interpolates the samples that were not sent.
    """

    method: Method = Field(
        "filtered",
        description="How the samples to send are chosen. `random` keeps each sample by chance. "
        "`even` keeps evenly spaced samples. `filtered` is like `even`, with an anti-alias "
        "low-pass filter first.",
    )
    methods: dict[str, Method] = Field(
        {},
        examples=[{"O1": "even"}],
        description="A different method for single EEG channels, by name.",
    )
    default_rate: Fraction = Field(
        1.0,
        description="The fraction of samples to send, from 0 to 1, for each EEG channel that is "
        "not listed in rates. 1 sends every sample.",
    )
    rates: dict[str, Fraction] = Field(
        {},
        examples=[{"O1": 0.5, "T7": 0.0}],
        description="The fraction of samples to send for single EEG channels, by name. 0.5 sends "
        "half of them, and 0 powers the channel off.",
    )


class LinkAwareSettings(Settings):
    """Firmware that lowers the signal quality in steps, so that it has less to send.

    It does so when the link is down and the buffer fills, or to make the battery last for a target
    time. Each list has one value for each step down. An empty list means the default steps.
    """

    enabled: bool = Field(
        False,
        description="Whether to use link-aware firmware. `eegtwin plan buffer` writes a scenario "
        "that turns it on and sets the steps.",
    )
    rates: dict[str, tuple[Fraction, ...]] = Field(
        {},
        examples=[{"O1": [0.25, 0.125]}],
        description="For the codecs raw and lossless: the fraction of an EEG channel's samples to "
        "keep at each step. After the last value, each further step keeps 70 % of the step before.",
    )
    error_factors: dict[str, Steps[Annotated[float, Field(ge=1, le=MAX_ERROR_FACTOR)]]] = Field(
        {},
        examples=[{"O1": [2.0, 2.8]}],
        description="For the codec transform: the error allowed on an EEG channel at each step, "
        "as a multiple of its normal error. After the last value, each further step allows 1.4 "
        "times as much.",
    )
    target_prd_percent: Steps[PrdPercent] = Field(
        (),
        examples=[[20.0, 40.0, 80.0]],
        description="For the codecs transform and adaptive-cs: codec.target_prd_percent at each "
        "step. The last value is the lowest quality that you accept.",
    )
    max_error_uv: Steps[ErrorUv] = Field(
        (),
        examples=[[4.0, 8.0, 16.0]],
        description="For the codec transform: codec.max_error_uv at each step. The last value is "
        "the lowest quality that you accept.",
    )
    energy_bound_uj: Steps[Annotated[float, Field(gt=0)]] = Field(
        (),
        examples=[[100.0, 60.0]],
        description="For the codec adaptive-cs: codec.energy_bound_uj at each step.",
    )
    measurements: Steps[Annotated[int, Field(ge=1, le=512)]] = Field(
        (),
        examples=[[48, 24]],
        description="For the codec cs: codec.measurements at each step. Default: each step keeps "
        "70 % of the bits (measurements × bits) of the step before.",
    )
    bits: Steps[Annotated[int, Field(ge=1, le=16)]] = Field(
        (), examples=[[4, 3]], description="For the codec cs: codec.bits at each step."
    )
    target_life_h: float | None = Field(
        None,
        ge=1e-3,
        le=8760,
        examples=[400.0],
        description="The battery life to aim for, in hours. The firmware then steps down on a "
        "good link too, whenever it is using the battery too fast. Make duration_s longer than "
        "this life to see the effect. Default: no target.",
    )


class CodecSettings(Settings):
    """The compression that turns samples into the frames that are sent.

    A row is one sample of every EEG channel, and a frame is a block of coded rows.
    """

    kind: CodecKind = Field(
        "lossless",
        description="The codec, which compresses the samples. `raw` packs the samples without "
        "compression, and `lossless` compresses them with no error. `transform` is lossy, and "
        "needs the fewest bits for a given error. `cs` is compressed sensing, which is also "
        "lossy. `adaptive-cs` is cs with a small classifier, the knob, that chooses the settings "
        "for each segment of EEG. `custom` is your own code, named in source. With radio.kind = "
        "epoc, the default is raw.",
    )
    frame_ms: float = Field(
        1000.0,
        gt=0,
        le=1000,
        description="The time that one frame covers, in ms, for the codecs raw, lossless and "
        "custom. Shorter frames arrive sooner, but cost more energy. The most is 1000.",
    )
    segment: Literal[128, 512] = Field(
        128,
        description="For transform, cs and adaptive-cs: the number of rows that are coded "
        "together as one frame. One EEG channel's samples in such a frame are called a segment.",
    )
    target_prd_percent: PrdPercent | None = Field(
        None,
        examples=[10.0],
        description="For transform and adaptive-cs: the error to aim for, as a PRD in percent. "
        "PRD (percentage root-mean-square difference) is the RMS error relative to the RMS of the "
        "signal. Default: 10 for transform and 20 for adaptive-cs, unless max_error_uv or "
        "energy_bound_uj is set.",
    )
    max_error_uv: ErrorUv | None = Field(
        None,
        examples=[2.0],
        description="For transform: the largest RMS error allowed in any segment, in µV. If "
        "target_prd_percent is set too, both apply. Default: no limit.",
    )
    band_hz: Band | None = Field(
        None,
        examples=[[0.0, 40.0]],
        description="For transform: the lowest and the highest frequency to keep, in Hz. Default: "
        "all frequencies.",
    )
    targets_prd_percent: dict[str, PrdPercent] = Field(
        {},
        examples=[{"F3": 15.0}],
        description="A different target_prd_percent for single EEG channels, by name.",
    )
    max_errors_uv: dict[str, ErrorUv] = Field(
        {},
        examples=[{"O1": 1.5}],
        description="A different max_error_uv for single EEG channels, by name.",
    )
    bands_hz: dict[str, Band] = Field(
        {},
        examples=[{"F3": [7.0, 14.0]}],
        description="A different band_hz for single EEG channels, by name.",
    )
    measurements: int = Field(
        64,
        ge=1,
        le=512,
        description="For cs: how many measurements are sent for each segment, in place of its "
        "samples. A measurement is a randomly weighted sum of the samples. Reports call this "
        "number M.",
    )
    bits: int = Field(
        6,
        ge=1,
        le=16,
        description="For cs: the bits in each measurement, 1 to 16. Reports call this number b.",
    )
    matrix: Literal["bernoulli", "gaussian"] = Field(
        "bernoulli",
        description="For cs: the random weights. `bernoulli` uses +1 and -1, and `gaussian` uses "
        "normally distributed values.",
    )
    decoder: SensingDecoder = Field(
        "learned",
        description="For cs and adaptive-cs: how the receiver rebuilds a segment. `l1` searches "
        "for the sparsest wavelet signal that fits the measurements (basis pursuit). `learned` "
        "makes a linear estimate from the typical EEG spectrum in the knob's model file.",
    )
    energy_bound_uj: float | None = Field(
        None,
        gt=0,
        examples=[150.0],
        description="For adaptive-cs: the most energy that one segment of one EEG channel may "
        "cost, in µJ. Each bit sent is priced at radio.energy_per_bit_uj. Default: no bound.",
    )
    knob: str | None = Field(
        None,
        examples=["knob.json"],
        description="A model file from `eegtwin knob train`. It holds the knob for adaptive-cs, "
        "and the EEG spectrum for the learned decoder. Default: the built-in model.",
    )
    classifier: str = Field(
        "knob-130nm",
        description="For adaptive-cs: the circuit that runs the knob, which sets the energy of "
        "each decision. Give a name from `eegtwin parts classifier`, or a part file.",
    )
    features: Literal["cpu", "circuit"] = Field(
        "cpu",
        description="For adaptive-cs: whether the CPU or a dedicated circuit calculates the "
        "knob's inputs (its features) from the samples.",
    )
    cycles: str = Field(
        "cortex-m4",
        description="The table of CPU cycles that each stage of the firmware takes. Give a name "
        "from `eegtwin parts cycles`, or a part file.",
    )
    source: Names = Field(
        (),
        description="The source files of your own codec: .c files, one .py file, or both. Setting "
        "this also sets kind to custom, unless you give a kind. `eegtwin init --codec DIR` writes "
        "a codec to start from.",
    )
    include_dirs: Names = Field(
        (), description="For custom: the folders in which the compiler looks for headers."
    )
    defines: dict[Identifier, int | float | str] = Field(
        {},
        examples=[{"ORDER": 2}],
        description="For custom: values that become macros in C, and global variables in Python.",
    )
    flags: Arguments = Field(
        (),
        description="For custom: extra arguments for the compiler and the linker, such as -Os or "
        "-llz4.",
    )
    host_flags: Arguments = Field(
        (), description="For custom: like flags, but only for the build that runs on this computer."
    )
    arm_flags: Arguments = Field(
        (),
        description="For custom: like flags, but only for the Arm build that `eegtwin profile` "
        "makes.",
    )
    cycles_per_sample: float | None = Field(
        None,
        ge=0,
        le=1e9,
        examples=[40.0],
        description="For custom: the CPU cycles that your encoder takes for each sample. `eegtwin "
        "profile` measures this. Default: the same as the lossless codec.",
    )
    timeout_s: float = Field(
        10.0,
        gt=0,
        le=86_400,
        description="For custom: how long your code may take for one frame on this computer, in "
        "seconds. If it takes longer, the run stops with an error.",
    )


class FirmwareSettings(Settings):
    """Your own firmware policy: Python code that makes decisions during the run.

    It can switch loads, change the share of samples sent, and change the BLE connection interval.
    """

    policy: str | None = Field(
        None,
        examples=["policy.py:save_power"],
        description="The policy to run, as FILE.py:FUNCTION. The function is a SimPy generator, "
        "which sleeps at each `yield`. Default: no policy.",
    )
    timeout_s: float = Field(
        10.0,
        gt=0,
        le=86_400,
        description="How long the policy may run on this computer between two yields, in seconds. "
        "If it takes longer, the run stops with an error.",
    )


class PacketSettings(Settings):
    """Send your board's own packets, in place of eegtwin's frames.

    The packet format also sets the sample rate, the EEG channels and the ADC's step.
    """

    format: str | None = Field(
        None,
        min_length=1,
        examples=["board.toml"],
        description="A file that describes your packets, or the name of a built-in format such as "
        "freeeeg32. `eegtwin init --packet FILE` writes a file to start from. Default: eegtwin's "
        "frames.",
    )


class BciSettings(Settings):
    """A brain-computer interface (BCI): the headset sends decisions instead of samples.

    It classifies the EEG itself. A model holds several classifiers, from the most accurate to the
    cheapest to calculate.
    """

    model: str | None = Field(
        None,
        examples=["model.json"],
        description="A model file from `eegtwin bci select`. Default: none, so the headset sends "
        "samples.",
    )
    threshold_percent: float | None = Field(
        None,
        ge=0,
        examples=[2.0],
        description="Which of the model's classifiers to use, named by the accuracy that it may "
        "give up to save computation, in percentage points. With target_life_h, the firmware "
        "starts from this one. Default: the one chosen in training, or the most accurate if "
        "target_life_h is set.",
    )
    target_life_h: float | None = Field(
        None,
        ge=1e-3,
        le=8760,
        examples=[500.0],
        description="The battery life to aim for, in hours. The firmware switches to cheaper "
        "classifiers as needed to last this long. Default: no target.",
    )
    interval_s: float | None = Field(
        None,
        ge=0.01,
        le=3600,
        examples=[2.0],
        description="The time between two decisions, in seconds. Default: one decision at each "
        "cue (a marked event) in the recording, or else as often as in training.",
    )


class BufferSettings(Settings):
    """The memory in which frames wait while the link is down or busy."""

    size_kib: float = Field(
        128.0,
        ge=0,
        le=2**30,
        description="The size of the buffer, in KiB. The frame that is being sent does not count "
        "towards it.",
    )
    memory: str = Field(
        "ram",
        description="The memory that holds the buffer. Give a name from `eegtwin parts memory`, "
        "or a part file.",
    )
    drop: Literal["oldest", "newest"] = Field(
        "oldest", description="Which frames are dropped when the buffer is full."
    )
