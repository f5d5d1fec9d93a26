"""Measure the segmenter's hits, misses and false boundaries on signals whose changes are known.

python -m eegtwin.tools.benchmarks.segmentation
"""

import time
from collections.abc import Iterable, Sequence

import numpy as np

from eegtwin.host.segmentation import boundaries
from eegtwin.traces.base.kernels import Floats

Case = tuple[Floats, Sequence[int]]  # a signal, and the rows where it changes

RATE_HZ = 100
PAPER_HZ = (10, 18), (13, 20), (10, 15)

_WITHIN_S = 0.25
_SEEDS = 200
_NOISE_H = 8
# The shortest and longest segment in seconds, and the noise.
_PATTERNS = (2, 2, 0.05), (3, 6, 0.05), (5, 30, 0.05), (10, 10, 0), (10, 10, 0.1), (10, 10, 0.2)
_NOISES = {
    "White": (0, 50, 0),
    "Pink": (0, 50, 0.5),
    "Brown": (0, 50, 1),
    "0.5 to 2 Hz": (0.5, 2, 0),
    "8 to 12 Hz": (8, 12, 0),
    "9.5 to 10.5 Hz": (9.5, 10.5, 0),
    "9.9 to 10.1 Hz": (9.9, 10.1, 0),
}


def patterns(
    rng: np.random.Generator,
    lengths_s: Floats,
    rate_hz: int = RATE_HZ,
    noise: float = 0.05,
    tones_hz: Sequence[Sequence[float]] = PAPER_HZ,
) -> Case:
    """Return a signal with one segment for each of `tones_hz`, and the rows where it changes.

    A segment is a sum of unit sines with random phases. Gaussian noise of standard deviation
    `noise` is added.
    """
    rows = (lengths_s * rate_hz).astype(int)
    pieces = [
        np.sum(
            [np.sin(2 * np.pi * (hz * np.arange(n) / rate_hz + rng.random())) for hz in tones], 0
        )
        for tones, n in zip(tones_hz, rows, strict=True)
    ]
    return np.concatenate(pieces) + rng.normal(0, noise, rows.sum()), rows.cumsum()[:-1].tolist()


def coloured(white: Floats, low_hz: float, high_hz: float, slope: float) -> Floats:
    """Keep one band of `white`, with an amplitude proportional to 1 / frequency ** `slope`."""
    hz = np.fft.rfftfreq(white.size, 1 / RATE_HZ)
    gains = ((hz > low_hz) & (hz < high_hz)) / (hz + 0.01) ** slope
    return np.fft.irfft(np.fft.rfft(white) * gains)


def scores(
    cases: Iterable[Case], rate_hz: int = RATE_HZ, window: int | None = None
) -> tuple[float, float]:
    """Return the share of true changes with a boundary within 0.25 s, and the F1 score."""
    hits = changes = reported = 0
    for signal, truth in cases:
        found = np.array(boundaries(signal, rate_hz, window))
        hits += sum(bool(np.any(abs(found - row) <= _WITHIN_S * rate_hz)) for row in truth)
        changes, reported = changes + len(truth), reported + len(found)
    return hits / changes, 2 * hits / (changes + reported)


def main() -> None:
    """Print three tables of accuracy, and the time that a night's recording takes."""
    rng = np.random.default_rng(0)
    print("| Segments | Noise | F1 |")
    for shortest_s, longest_s, noise in _PATTERNS:
        lengths_s = rng.uniform(shortest_s, longest_s, (_SEEDS, len(PAPER_HZ)))
        _, f1 = scores(patterns(rng, one, noise=noise) for one in lengths_s)
        print(f"| {shortest_s} to {longest_s} s | {noise} | {f1:.3f} |")

    print("\n| Step in the amplitude of white noise | Found and placed |")
    for gain in (1.5, 2, 3):
        signals = rng.normal(size=(5 * _SEEDS, 3000)) * np.repeat([1, gain], 1500)
        found, _ = scores((signal, [1500]) for signal in signals)
        print(f"| {gain} times | {100 * found:.0f} % |")

    print("\n| Gaussian noise | False boundaries an hour | With a window of 0.2 s |")
    for name, band in _NOISES.items():
        signal = coloured(rng.normal(size=_NOISE_H * 3600 * RATE_HZ), *band)
        usual, short = (len(boundaries(signal, RATE_HZ, n)) / _NOISE_H for n in (None, 20))
        print(f"| {name} | {usual:.1f} | {short:.1f} |")

    night, start_s = rng.normal(size=8 * 3600 * 256), time.process_time()
    boundaries(night, 256)
    print(f"\nEight hours at 256 Hz take {time.process_time() - start_s:.1f} s of one core.")


if __name__ == "__main__":
    main()
