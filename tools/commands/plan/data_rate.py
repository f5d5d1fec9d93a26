"""Measure the bits that a planned scenario sends, with the headset's own framer."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import build_rate_table
from eegtwin.firmware_model.settings import LinkAwareSettings
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, with_codec
from eegtwin.traces.base.kernels import Flags, Integers

_FRAMES_AT_ONCE = 512


@dataclass(frozen=True, slots=True)
class DataRate:
    """What some recordings took. `samples` are those of the EEG channels that are on, sent or not.

    `payload_bits` are the codec's, and `frame_bits` also have each frame's envelope and header.
    """

    samples: int = 0
    payload_bits: int = 0
    frame_bits: int = 0

    def __add__(self, other: "DataRate") -> "DataRate":
        return DataRate(
            self.samples + other.samples,
            self.payload_bits + other.payload_bits,
            self.frame_bits + other.frame_bits,
        )

    @property
    def bits_per_sample(self) -> float:
        """The codec's bits for each sample."""
        return self.payload_bits / self.samples

    @property
    def frame_bits_per_sample(self) -> float:
        """The whole frames' bits for each sample."""
        return self.frame_bits / self.samples


class DataMeter:
    """Codes the recordings of `designs` by a scenario's `[decimation]` and `[codec]` tables."""

    def __init__(self, designs: Sequence[Design], pool: Executor) -> None:
        self._designs, self._pool = designs, pool
        self._measured: dict[tuple[str, int], DataRate] = {}

    def measure(self, scenario: Scenario, recordings: Flags | None = None) -> DataRate:
        """Return the data of the recordings that are flagged, or else of all."""
        settings = scenario.model_dump_json(include={"decimation", "codec"})
        numbers: Integers = np.arange(len(self._designs))

        def measure_one(number: int) -> DataRate:
            if (settings, number) not in self._measured:
                self._measured[settings, number] = _code(self._designs[number], scenario)
            return self._measured[settings, number]

        chosen = numbers if recordings is None else numbers[recordings]
        return sum(self._pool.map(measure_one, chosen.tolist()), DataRate())


def _code(design: Design, scenario: Scenario) -> DataRate:
    sampler, total = design.sampler, DataRate()
    rates = build_rate_table(
        scenario.decimation, LinkAwareSettings(), sampler.channels, sampler.clock.rate_hz
    )
    framer = with_codec(replace(design, rate_table=rates), scenario.codec).new_framer()
    rows, step = sampler.codes.shape[1], _FRAMES_AT_ONCE * framer.rows_per_frame
    for start in range(0, rows, step):
        frames = framer.make(start, min(start + step, rows), rows)
        samples = int(frames.table["rows"].sum()) * framer.active_channels
        total += DataRate(samples, int(frames.table["payload_bits"].sum()), 8 * frames.data.size)
    return total
