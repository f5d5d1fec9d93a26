"""Wu and Wen's test signals, as two nodes sample them and as the sink receives them.

Frequencies are in cycles a sample. The paper gives no lengths or amplitudes, so those are ours.
"""

from dataclasses import dataclass

import numpy as np

from eegtwin.radio.sync.data_link import send_bytes
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.randomness import random_stream
from eegtwin.traces.base.units import SECOND_NS

_SPREAD_SYMBOLS = 2
_CODES_PER_UNIT = 2**13  # 16 bits hold four times a sine's amplitude


@dataclass(frozen=True, slots=True, kw_only=True)
class Patterns:
    """Patterns of `rows` each. The sink sees the sum of the two nodes' sines."""

    rate_hz: float
    primary: tuple[float, ...]
    secondary: tuple[float, ...]
    amplitude: float
    rows: int

    @property
    def changes(self) -> list[int]:
        return [self.rows * n for n in range(1, len(self.primary))]

    def mixed(
        self, seed: int, *, noise: float = 0.0, jitter_s: float = 0.0, offset_rows: int = 0
    ) -> Floats:
        """Return the sum, with each sample off by `jitter_s` RMS and the primary's all late."""
        rows = np.arange(self.rows * len(self.primary))
        draws = random_stream(seed, "paper patterns").standard_normal((3, rows.size))
        instants = rows + jitter_s * self.rate_hz * draws[:2]
        return np.asarray(
            self._sine(self.primary, instants[0] - offset_rows)
            + self._sine(self.secondary, instants[1])
            + noise * draws[2]
        )

    def _sine(self, cycles: tuple[float, ...], instants: Floats) -> Floats:
        pattern = (instants // self.rows).astype(int).clip(0, len(cycles) - 1)
        return np.asarray(self.amplitude * np.sin(2 * np.pi * np.take(cycles, pattern) * instants))


_JUMPS = (0.1, 0.2, 0.35, 0.275)
FOUR_TONES = Patterns(rate_hz=50_000, primary=_JUMPS, secondary=_JUMPS, amplitude=0.5, rows=80)
THREE_PATTERNS = Patterns(
    rate_hz=100, primary=(0.10, 0.13, 0.10), secondary=(0.18, 0.20, 0.15), amplitude=1, rows=500
)


def symbol_rate_hz(settings: SyncSettings) -> float:
    """Return a rate at which echoes overlap the next symbols, if there are any echoes."""
    if not settings.delay_spread_ns:
        return settings.bandwidth_mhz * 1e6
    return _SPREAD_SYMBOLS * SECOND_NS / settings.delay_spread_ns


def through_link(
    signal: Floats, settings: SyncSettings, seed: int, *, precoding: bool
) -> tuple[Floats, float]:
    """Send 16-bit samples with no check or retry. Return what arrives, and the share wrong."""
    codes = np.rint(signal * _CODES_PER_UNIT).astype("<i2")
    link = settings.model_copy(update={"precoding": precoding})
    heard = send_bytes(codes.tobytes(), link, symbol_rate_hz=symbol_rate_hz(link), seed=seed)
    received = np.frombuffer(heard, "<i2")
    return received / _CODES_PER_UNIT, float(np.mean(received != codes))
