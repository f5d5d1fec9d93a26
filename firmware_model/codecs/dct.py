"""The orthonormal discrete cosine transform (DCT-II) and its inverse, in integer arithmetic.

Term 0, the mean, is left out. Both directions use one complex FFT of half the length (Makhoul,
1980). The scale factor, sqrt(2 / n), is a power of two when n is 128 or 512. No product overflows
int64 as long as the absolute values of the input sum to at most 2^41.
"""

from typing import NamedTuple, Self

import numpy as np

from eegtwin.traces.base.kernels import Integers, kernel

_COSINE_BITS = 20
_SCALE_SHIFTS = {128: 4, 512: 5}  # log2(2 / scale), as splitting the FFT doubles each term


class Dct(NamedTuple):
    """The tables and scratch arrays for transforms of one length, n."""

    shift: int  # the right shift that makes the transform orthonormal
    multiplies: int  # in one transform, forward or inverse
    cosines: Integers  # of pi * index / (2 * n), over half a turn
    bit_reversed: Integers  # each index of the FFT with its bits in reverse order
    real: Integers
    imaginary: Integers

    @classmethod
    def new(cls, n: int) -> Self:
        """Build the tables for `n` samples, which must be 128 or 512."""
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
    """Fill `spectrum` with the DCT of `samples`, in the same unit. Term 0 is set to zero."""
    n, half = samples.size, samples.size >> 1
    real, imaginary, cosines, shift = dct.real, dct.imaginary, dct.cosines, dct.shift
    for index in range(half):
        real[dct.bit_reversed[index]] = samples[_sample_index(2 * index, n)]
        imaginary[dct.bit_reversed[index]] = samples[_sample_index(2 * index + 1, n)]
    _fft(real, imaginary, cosines)
    spectrum[0] = 0
    spectrum[half] = _descale((real[0] - imaginary[0]) * cosines[half], _COSINE_BITS + shift - 1)
    for low in range(1, half // 2 + 1):
        high = half - low
        even_x, even_y = real[low] + real[high], imaginary[low] - imaginary[high]
        odd_x, odd_y = imaginary[low] + imaginary[high], real[high] - real[low]
        odd_x, odd_y = _rotate(odd_x, odd_y, 4 * low, cosines)
        x, y = _rotate(even_x + odd_x, even_y + odd_y, low, cosines)
        spectrum[low], spectrum[n - low] = _descale(x, shift), _descale(-y, shift)
        x, y = _rotate(even_x - odd_x, odd_y - even_y, high, cosines)
        spectrum[high], spectrum[n - high] = _descale(x, shift), _descale(-y, shift)


@kernel
def inverse_dct(spectrum: Integers, dct: Dct, samples: Integers) -> None:
    """Fill `samples` with the inverse DCT of `spectrum`, in the same unit. Term 0 is ignored."""
    n, half = samples.size, samples.size >> 1
    real, imaginary, cosines = dct.real, dct.imaginary, dct.cosines
    # Working on complex conjugates lets the inverse use the forward rotation and FFT.
    real[0] = imaginary[0] = _descale(spectrum[half] * cosines[half], _COSINE_BITS - 1)
    for low in range(1, half // 2 + 1):
        high = half - low
        low_x, low_y = _rotate(spectrum[low], spectrum[n - low], low, cosines)
        high_x, high_y = _rotate(spectrum[high], spectrum[n - high], high, cosines)
        even_x, even_y = low_x + high_x, low_y - high_y
        odd_x, odd_y = _rotate(low_y + high_y, high_x - low_x, 4 * low, cosines)
        first, second = dct.bit_reversed[low], dct.bit_reversed[high]
        real[first], imaginary[first] = even_x + odd_x, even_y + odd_y
        real[second], imaginary[second] = even_x - odd_x, odd_y - even_y
    _fft(real, imaginary, cosines)
    for index in range(half):
        samples[_sample_index(2 * index, n)] = _descale(real[index], dct.shift)
        samples[_sample_index(2 * index + 1, n)] = _descale(-imaginary[index], dct.shift)


@kernel
def _fft(real: Integers, imaginary: Integers, cosines: Integers) -> None:
    """Compute a radix-2 FFT in place. The input is in bit-reversed order, and the output is not."""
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
    """Rotate the complex number x + iy clockwise by pi * angle / (2 * n)."""
    cosine, sine = cosines[angle], cosines[abs((cosines.size >> 1) - angle)]
    real, imaginary = x * cosine + y * sine, y * cosine - x * sine
    return _descale(real, _COSINE_BITS), _descale(imaginary, _COSINE_BITS)


@kernel
def _sample_index(fft_index: int, n: int) -> int:
    """Return which sample the FFT takes here: first the even ones, then the odd ones reversed."""
    return min(2 * fft_index, 2 * (n - fft_index) - 1)


@kernel
def _descale(value: int, shift: int) -> int:
    """Shift `value` right by `shift` bits, rounding to the nearest."""
    return (value + (1 << (shift - 1))) >> shift
