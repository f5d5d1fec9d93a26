"""The equations and the test signals of the paper that `eegtwin sync` follows.

The paper is Wu and Wen, "The Design of Wireless Sleep EEG Measurement System With Asynchronous
Pervasive Sensing". Its Equations 6 to 17 are computed as printed, and checked by Monte Carlo runs.
"Energy" is the non-linear energy of its Equation 1, and `timing_s` is an RMS timing error.
"""

import math
from dataclasses import dataclass

import numpy as np

from eegtwin.host.segmentation import energy_operator
from eegtwin.radio.sync.baseband import Baseband
from eegtwin.radio.sync.data_link import send_bytes
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.report.document import Table, figure
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.randomness import random_stream
from eegtwin.traces.base.units import SECOND_NS

RATE_HZ = 100
TONES_HZ = np.array([10.0, 20.0])  # one on each node, with an amplitude of 1
QUOTED_STDS = {1e-6: 0.0048, 1e-3: 0.477}  # from the paper's text, by timing error in seconds

_OMEGAS = 2 * np.pi * TONES_HZ / RATE_HZ
_DRAWS = 20_000
_SPREAD_SYMBOLS = 2  # the delay spread of the multipath, in symbols
_CODES_PER_UNIT = 2**13  # 16 bits hold four times a sine's amplitude


def printed_mean() -> float:
    """Return the mean energy of the two tones, by the paper's formula."""
    return float(np.sum(_OMEGAS**2))


def printed_std(timing_s: float) -> float:
    """Return the standard deviation of the energy, by Equations 14 to 17.

    There is no noise, and both nodes have the same timing error.
    """
    return math.sqrt(np.sum(_OMEGAS**2 * 2 * (2 * np.pi * TONES_HZ * timing_s) ** 2))


def modelled_energy(timing_s: float, seed: int) -> Floats:
    """Draw energies from Equations 12 and 16, not linearised, with U = V centred on Ω."""
    errors_s = random_stream(seed, "paper model").normal(0, timing_s, (_DRAWS, TONES_HZ.size))
    return np.asarray(np.sum(np.sin(_OMEGAS + 2 * np.pi * TONES_HZ * errors_s) ** 2, axis=1))


def sampled_energy(timing_s: float, seed: int) -> Floats:
    """Draw energies by Equations 1 and 16, from sines with a timing error on every sample."""
    rng, energies = random_stream(seed, "paper samples"), np.empty((TONES_HZ.size, _DRAWS))
    for tone_hz, energy in zip(TONES_HZ, energies, strict=True):
        instants_s = rng.normal(np.arange(_DRAWS + 2) / RATE_HZ, timing_s)
        energy_operator(np.cos(2 * np.pi * tone_hz * instants_s), energy)
    return np.asarray(energies.sum(axis=0))


def propagation_table(settings: SyncSettings, propagation_error_ns: float) -> Table:
    """Return Equations 6 to 8 for these settings, beside the RMS error that a run measured."""
    # The two-way estimate is half the sum of two arrival times, taken from four time stamps.
    noise_ns = Baseband(settings, seed=0).bound_ns
    arrival_ns = noise_ns * math.sqrt(2)
    root = math.sqrt(2 * 10 ** (settings.snr_db / 10))
    beta_ghz = 1 / (2 * math.pi * arrival_ns * root)
    clock_ns = math.hypot(settings.jitter_ns, settings.timer_resolution_ns / math.sqrt(12))
    printed = settings.distance_m / (2 * beta_ghz * root)
    rows = [
        ("RMS bandwidth β", figure(1e3 * beta_ghz, "MHz")),
        (
            "Equation 7 as printed, d / (2β √(2 SNR)), which is not in units of time",
            figure(printed, "m·ns"),
        ),
        ("The bound for one arrival, 1 / (2πβ √(2 E/N₀))", figure(arrival_ns, "ns")),
        ("The noise's part of the two-way estimate", figure(noise_ns, "ns")),
        ("The clocks' part: jitter and timer rounding", figure(clock_ns, "ns")),
        ("Equations 6 and 8 from these two parts", figure(math.hypot(noise_ns, clock_ns), "ns")),
        ("Monte Carlo: this run's exchanges, multipath too", figure(propagation_error_ns, "ns")),
    ]
    return Table("The paper's Equations 6 to 8: propagation time", (), rows, (1,), brief=False)


def energy_table(seed: int) -> Table:
    """Return the energy's statistics as the paper quotes them, by its equations, and simulated."""
    rows = []
    for timing_s in (1e-6, 1e-5, 1e-4, 1e-3):
        quoted = QUOTED_STDS.get(timing_s)
        modelled, sampled = modelled_energy(timing_s, seed), sampled_energy(timing_s, seed)
        stds = printed_std(timing_s), float(modelled.std()), float(sampled.std())
        name = f"Standard deviation at {1e6 * timing_s:,.0f} µs"
        rows.append((name, f"{quoted or ''}", *map(figure, stds)))
    means = printed_mean(), float(modelled.mean()), float(sampled.mean())
    rows.append((f"Mean at {1e6 * timing_s:,.0f} µs", "", *map(figure, means)))
    return Table(
        "The paper's Equations 9 to 17: energy of 10 and 20 Hz at 100 Hz, by timing error",
        ("", "Quoted", "As printed", "Monte Carlo, Equation 12", "Monte Carlo, sampled sines"),
        rows,
        (1, 2, 3, 4),
        brief=False,
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class Patterns:
    """A test signal: a series of patterns, each `rows` samples long, with one sine per node.

    `primary` and `secondary` give that node's frequency in each pattern, in cycles per sample. The
    sink sees the sum of the two sines. The paper gives no lengths or amplitudes, so those are our
    choice.
    """

    rate_hz: float
    primary: tuple[float, ...]
    secondary: tuple[float, ...]
    amplitude: float
    rows: int

    @property
    def changes(self) -> list[int]:
        """The rows at which a new pattern starts."""
        return [self.rows * n for n in range(1, len(self.primary))]

    def mixed(
        self, seed: int, *, noise: float = 0.0, jitter_s: float = 0.0, offset_rows: int = 0
    ) -> Floats:
        """Return the sum of the two sines, plus Gaussian noise with an RMS of `noise`.

        Each sample has a timing error of `jitter_s` RMS, and the primary is `offset_rows` late.
        """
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


_TONES = (0.1, 0.2, 0.35, 0.275)  # in cycles per sample
FOUR_TONES = Patterns(rate_hz=50_000, primary=_TONES, secondary=_TONES, amplitude=0.5, rows=80)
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
    """Send the signal over the multipath link as 16-bit samples, with no check or retry.

    Return the signal that arrives, and the fraction of its samples that are wrong.
    """
    codes = np.rint(signal * _CODES_PER_UNIT).astype("<i2")
    link = settings.model_copy(update={"precoding": precoding})
    arrived = send_bytes(codes.tobytes(), link, symbol_rate_hz=symbol_rate_hz(link), seed=seed)
    received = np.frombuffer(arrived, "<i2")
    return received / _CODES_PER_UNIT, float(np.mean(received != codes))
