"""A table's sample rate, from its title lines or its time stamps."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_STATED = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sampling|srate|sfreq|fs)(?:_hz)?"
    r"[^\w\n.-]*(?:hz[^\w\n]*)?(?:eeg_)?([0-9]+(?:[.,][0-9]+)?(?:e\+?[0-9]{1,2})?) *(khz|ms|s\b)?",
    re.I,
)
_THOUSANDS = re.compile(r"[0-9]{1,2}[.,][0-9]{3}")
_UNITS = {
    "s": ("seconds", 1.0),
    "ms": ("milliseconds", 1e-3),
    "us": ("microseconds", 1e-6),
    "ns": ("nanoseconds", 1e-9),
}
# The range spans a factor of 1,000, so that only one unit can fit it.
_LOWEST_HZ, _HIGHEST_HZ = 17.0, 17_000.0
_WINDOW_ROWS = 1024
_CRYSTAL_ERROR = 5e-4


class Clock(NamedTuple):
    rate_hz: float
    unit: str
    times_s: NDArray[np.float64]


def stated_rate_hz(preamble: Sequence[str]) -> float | None:
    """Return the rate that the lines above a table state beyond doubt."""
    for number, unit in _STATED.findall("\n".join(preamble)):
        value = float(number.replace(",", "."))
        if value and unit.casefold() == "khz":
            return value * 1000
        if value and not unit and not _THOUSANDS.fullmatch(number):
            return value
    return None


def rate_from_stamps(
    stamps: NDArray[np.float64], unit: str, missing: NDArray[np.int64] | None
) -> Clock | None:
    """Estimate the rate from stamps that may be rounded, come in bursts and have pauses."""
    steps = np.diff(stamps)
    if not steps.size or (unit not in _UNITS and (steps == 1).all()):
        return None  # row numbers look the same as milliseconds at 1 kHz
    periods = np.ones(len(steps))
    if missing is not None:
        periods[missing[:, 0] - 1] += missing[:, 1]
    positions = np.concatenate([[0], np.cumsum(periods)])
    # Windows average out rounding and bursts; those that hold a pause are far from the median.
    lag = min(_WINDOW_ROWS, max(1, len(steps) // 4))
    spacings = (stamps[lag:] - stamps[:-lag]) / (positions[lag:] - positions[:-lag])
    typical = float(np.quantile(spacings, 0.5, method="lower"))
    if not 0 < typical < np.inf:
        return None
    spacings = spacings[np.abs(spacings - typical) <= 0.05 * typical]
    spacing = float(spacings.mean())
    if unit not in _UNITS:
        fits = (u for u in _UNITS if _LOWEST_HZ <= 1 / spacing / _UNITS[u][1] < _HIGHEST_HZ)
        unit = next(fits, "")
        if not unit:
            return None
    name, unit_s = _UNITS[unit]
    rate_hz = 1 / spacing / unit_s
    # Headsets run at whole rates, which a host's clock and rounded stamps only come near.
    doubt = max(_CRYSTAL_ERROR, float(spacings.std()) / spacing)
    if np.isfinite(rate_hz) and abs(rate_hz - round(rate_hz)) <= doubt * rate_hz:
        rate_hz = float(round(rate_hz))
    return Clock(float(f"{rate_hz:.6g}"), name, (stamps - stamps[0]) * unit_s)
