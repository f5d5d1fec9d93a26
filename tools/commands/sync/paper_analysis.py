"""Wu and Wen's Equations 6 to 17 as printed, beside Monte Carlo runs."""

import math

import numpy as np

from eegtwin.host.segmentation import energy_operator
from eegtwin.radio.sync.baseband import Baseband
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.report.document import Table, figure
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.randomness import random_stream

RATE_HZ = 100
TONES_HZ = np.array([10.0, 20.0])  # one on each node, with an amplitude of 1
QUOTED_SPREADS = {1e-6: 0.0048, 1e-3: 0.477}  # by the timing error in seconds

_OMEGAS = 2 * np.pi * TONES_HZ / RATE_HZ
_DRAWS = 20_000


def printed_mean() -> float:
    return float(np.sum(_OMEGAS**2))


def printed_spread(timing_s: float) -> float:
    """Equations 14 to 17 with no noise, and the same timing error on both nodes."""
    return math.sqrt(np.sum(_OMEGAS**2 * 2 * (2 * np.pi * TONES_HZ * timing_s) ** 2))


def modelled_energy(timing_s: float, seed: int) -> Floats:
    """Draw from Equations 12 and 16 before they are made linear, with U = V centred on Ω."""
    errors_s = random_stream(seed, "paper model").normal(0, timing_s, (_DRAWS, TONES_HZ.size))
    return np.asarray(np.sum(np.sin(_OMEGAS + 2 * np.pi * TONES_HZ * errors_s) ** 2, axis=1))


def sampled_energy(timing_s: float, seed: int) -> Floats:
    """Equation 16 by Equation 1, on sines whose every sample is taken at a wrong instant."""
    rng, energies = random_stream(seed, "paper samples"), np.empty((TONES_HZ.size, _DRAWS))
    for tone_hz, energy in zip(TONES_HZ, energies, strict=True):
        instants_s = rng.normal(np.arange(_DRAWS + 2) / RATE_HZ, timing_s)
        energy_operator(np.cos(2 * np.pi * tone_hz * instants_s), energy)
    return np.asarray(energies.sum(axis=0))


def propagation_table(settings: SyncSettings, propagation_error_ns: float) -> Table:
    # The estimate is half a sum of two arrivals, and of four time stamps.
    noise_ns = Baseband(settings, seed=0).bound_ns
    arrival_ns = noise_ns * math.sqrt(2)
    root = math.sqrt(2 * 10 ** (settings.snr_db / 10))
    beta_ghz = 1 / (2 * math.pi * arrival_ns * root)
    clock_ns = math.hypot(settings.jitter_ns, settings.timer_resolution_ns / math.sqrt(12))
    printed = settings.distance_m / (2 * beta_ghz * root)
    rows = [
        ("RMS bandwidth β", figure(1e3 * beta_ghz, "MHz")),
        ("Equation 7 as printed, d / (2β √(2 SNR)), which is no time", figure(printed, "m·ns")),
        ("The bound for one arrival, 1 / (2πβ √(2 E/N₀))", figure(arrival_ns, "ns")),
        ("The noise's part of the two-way estimate", figure(noise_ns, "ns")),
        ("The clocks' part: jitter and timer rounding", figure(clock_ns, "ns")),
        ("Equations 6 and 8 from these two parts", figure(math.hypot(noise_ns, clock_ns), "ns")),
        ("Monte Carlo: this run's exchanges, multipath too", figure(propagation_error_ns, "ns")),
    ]
    return Table("The paper's Equations 6 to 8: propagation time", (), rows, (1,), brief=False)


def energy_table(seed: int) -> Table:
    rows = []
    for timing_s in (1e-6, 1e-5, 1e-4, 1e-3):
        quoted = QUOTED_SPREADS.get(timing_s)
        modelled, sampled = modelled_energy(timing_s, seed), sampled_energy(timing_s, seed)
        spreads = printed_spread(timing_s), float(modelled.std()), float(sampled.std())
        name = f"Standard deviation at {1e6 * timing_s:,.0f} µs"
        rows.append((name, f"{quoted or ''}", *map(figure, spreads)))
    means = printed_mean(), float(modelled.mean()), float(sampled.mean())
    rows.append((f"Mean at {1e6 * timing_s:,.0f} µs", "", *map(figure, means)))
    return Table(
        "The paper's Equations 9 to 17: energy of 10 and 20 Hz at 100 Hz, by timing error",
        ("", "Quoted", "As printed", "Monte Carlo, Equation 12", "Monte Carlo, sampled sines"),
        rows,
        (1, 2, 3, 4),
        brief=False,
    )
