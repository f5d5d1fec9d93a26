"""One test of a board: the settings that it is given, and the rows that are injected."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.c.parameters import CodecParameters, SensingParameters, parameters_of
from eegtwin.firmware_model.codecs.interface import SegmentCodec
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames.framer import decimation_key, fitting_frame_rows
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.host.board.protocol import METHODS, BoardConfig
from eegtwin.tools.report.document import counted
from eegtwin.traces.base.errors import listed


@dataclass(frozen=True, kw_only=True)
class Case:
    """What a board gets between one Configure and the next. `rows` is the length of the run."""

    name: str
    source: SampleSource
    rows: int
    codec: CodecSettings
    rate_table: RateTable
    seed: int
    buffer_bytes: int
    drops_oldest: bool
    segment_codec: SegmentCodec | None = None  # `raw` and `lossless` have none

    @cached_property
    def parameters(self) -> CodecParameters | None:
        """What `transform` or `cs` needs beside Configure."""
        return parameters_of(self.segment_codec, self.seed)

    @property
    def cascade(self) -> Cascade | None:
        """The knob's classifier, if the codec has one."""
        return self.parameters.cascade if isinstance(self.parameters, SensingParameters) else None

    @property
    def active_channels(self) -> list[str]:
        """The names of the EEG channels that are on."""
        return list(compress(self.source.channels, self.rate_table.rates[0]))

    @cached_property
    def config(self) -> BoardConfig:
        """The body of its Configure command."""
        parameters = self.parameters
        rows = parameters.segment if parameters else fitting_frame_rows(self.codec, self.source)
        return BoardConfig(
            rows_per_frame=rows,
            bits=self.source.bits,
            codec=CODECS[self.codec.kind].number,
            key=decimation_key(self.seed),
            buffer_bytes=self.buffer_bytes,
            drops_oldest=self.drops_oldest,
            rate_table=self.rate_table,
            parameters=parameters.words() if parameters else (),
        )

    @cached_property
    def decimators(self) -> dict[str, tuple[str, int]]:
        """The method and the rate of each EEG channel that keeps some samples, but not all."""
        rules = zip(self.source.channels, self.config.rules(), strict=True)
        return {name: (METHODS[method], rate) for name, (rate, method) in rules if rate % FULL_RATE}

    def describe(self) -> list[str]:
        """Return the settings in words, for someone who debugs the firmware."""
        config, channels = self.config, self.source.channels
        lines = [
            f"settings: {counted(len(channels), 'channel')} of {config.bits} bits, "
            f"{self.codec.kind}, {counted(config.rows_per_frame, 'row')} a frame, a buffer of "
            f"{counted(self.buffer_bytes, 'byte')} that drops the "
            f"{'oldest' if self.drops_oldest else 'newest'}"
        ]
        rates = [f"{name} {method} {rate}" for name, (method, rate) in self.decimators.items()]
        rules = zip(channels, self.rate_table.rates[0], strict=True)
        rates += [f"{name} off" for name, rate in rules if not rate]
        if rates:
            lines.append(f"rates, in 32,768ths: {listed(rates)}; key 0x{config.key:08X}")
        if self.parameters:
            lines.append(f"codec:    {'; '.join(self.parameters.describe())}")
        return lines
