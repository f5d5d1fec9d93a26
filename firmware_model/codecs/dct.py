"""The orthonormal DCT-II and its inverse in integers, without the mean's term.

Both go through one complex FFT of half the length (Makhoul, 1980). The scale, sqrt(2 / n), is a
shift when n is 128 or 512. Products fit int64 while the magnitudes put in sum to at most 2^41.
"""

from typing import NamedTuple, Self

import numpy as np

from eegtwin.traces.base.kernels import Integers, kernel

_COSINE_BITS = 20
_SCALE_SHIFTS = {128: 4, 512: 5}  # log2(2 / scale): the butterflies that split the FFT double it


class Dct(NamedTuple):
    shift: int
    multiplies: int  # in one transform, either way
    cosines: Integers  # of pi * index / (2 * n), over half a turn
    reversal: Integers
    real: Integers
    imaginary: Integers

    @classmethod
    def new(cls, n: int) -> Self:
        if n not in _SCALE_SHIFTS:
            raise ValueError(f"a transform of {n} samples is not supported; use 128 or 512")
        half = n // 2
        stages = half.bit_length() - 1
        cosines = np.cos(np.pi * np.arange(2 * n) / (2 * n))
        return cls(
            _SCALE_SHIFTS[n],
            4 * (stages * half // 2 - (half - 1)) + 12 * (half // 2) + 2,
            np.rint(cosines * (1 << _COSINE_BITS)).astype(np.int64),
            np.array([int(f"{index:0{stages}b}"[::-1], 2) for index in range(half)], np.int64),
            np.zeros(half, np.int64),
            np.zeros(half, np.int64),
        )


@kernel
def forward_dct(samples: Integers, dct: Dct, spectrum: Integers) -> None:
    """Fill `spectrum`, in the unit of `samples`. Its first term is set to zero."""
    n, half = samples.size, samples.size >> 1
    real, imaginary, cosines, shift = dct.real, dct.imaginary, dct.cosines, dct.shift
    for index in range(half):
        real[dct.reversal[index]] = samples[_sample_at(2 * index, n)]
        imaginary[dct.reversal[index]] = samples[_sample_at(2 * index + 1, n)]
    _fft(real, imaginary, cosines)
    spectrum[0] = 0
    spectrum[half] = _round((real[0] - imaginary[0]) * cosines[half], _COSINE_BITS + shift - 1)
    for low in range(1, half // 2 + 1):
        high = half - low
        even_x, even_y = real[low] + real[high], imaginary[low] - imaginary[high]
        odd_x, odd_y = imaginary[low] + imaginary[high], real[high] - real[low]
        odd_x, odd_y = _rotate(odd_x, odd_y, 4 * low, cosines)
        x, y = _rotate(even_x + odd_x, even_y + odd_y, low, cosines)
        spectrum[low], spectrum[n - low] = _round(x, shift), _round(-y, shift)
        x, y = _rotate(even_x - odd_x, odd_y - even_y, high, cosines)
        spectrum[high], spectrum[n - high] = _round(x, shift), _round(-y, shift)


@kernel
def inverse_dct(spectrum: Integers, dct: Dct, samples: Integers) -> None:
    """Fill `samples`, in the unit of `spectrum`, whose first term is taken as zero."""
    n, half = samples.size, samples.size >> 1
    real, imaginary, cosines = dct.real, dct.imaginary, dct.cosines
    # Working on conjugates lets the forward rotation and FFT serve here too.
    real[0] = imaginary[0] = _round(spectrum[half] * cosines[half], _COSINE_BITS - 1)
    for low in range(1, half // 2 + 1):
        high = half - low
        low_x, low_y = _rotate(spectrum[low], spectrum[n - low], low, cosines)
        high_x, high_y = _rotate(spectrum[high], spectrum[n - high], high, cosines)
        even_x, even_y = low_x + high_x, low_y - high_y
        odd_x, odd_y = _rotate(low_y + high_y, high_x - low_x, 4 * low, cosines)
        first, second = dct.reversal[low], dct.reversal[high]
        real[first], imaginary[first] = even_x + odd_x, even_y + odd_y
        real[second], imaginary[second] = even_x - odd_x, odd_y - even_y
    _fft(real, imaginary, cosines)
    for index in range(half):
        samples[_sample_at(2 * index, n)] = _round(real[index], dct.shift)
        samples[_sample_at(2 * index + 1, n)] = _round(-imaginary[index], dct.shift)


@kernel
def _fft(real: Integers, imaginary: Integers, cosines: Integers) -> None:
    """Transform in place, from bit-reversed order to natural order."""
    span = 1
    while span < real.size:
        stride = cosines.size // span
        for offset in range(span):
            top = offset
            while top < real.size:
                bottom = top + span
                x, y = real[bottom], imaginary[bottom]
                if offset:
                    x, y = _rotate(x, y, offset * stride, cosines)
                real[bottom], imaginary[bottom] = real[top] - x, imaginary[top] - y
                real[top] += x
                imaginary[top] += y
                top = bottom + span
        span *= 2


@kernel
def _rotate(x: int, y: int, angle: int, cosines: Integers) -> tuple[int, int]:
    """Turn x + iy clockwise by pi * angle / (2 * n)."""
    cosine, sine = cosines[angle], cosines[abs((cosines.size >> 1) - angle)]
    return _round(x * cosine + y * sine, _COSINE_BITS), _round(y * cosine - x * sine, _COSINE_BITS)


@kernel
def _sample_at(place: int, n: int) -> int:
    """The FFT sees the even samples in order, then the odd ones backwards."""
    return min(2 * place, 2 * (n - place) - 1)


@kernel
def _round(value: int, shift: int) -> int:
    return (value + (1 << (shift - 1))) >> shift
