"""exp(−x) by hyperbolic CORDIC: shifts and additions only, so the multiplier stays free.

The usual algorithm rotates the pair (cosh, sinh). Only their difference, exp(−angle), is needed
here. It obeys the same recurrence by itself, so one register replaces the two.
On every input, the result is within 3 least significant bits of the exact value.
"""

import math

from eegtwin.traces.base.kernels import kernel

INPUT_FRACTION_BITS = 12
OUTPUT_FRACTION_BITS = 15
WORK_FRACTION_BITS = 20

# Hyperbolic rotations converge only if steps 4 and 13 are taken twice.
SHIFTS = (1, 2, 3, 4, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 13, 14)
ANGLES = tuple(round(math.atanh(2.0**-shift) * 2**WORK_FRACTION_BITS) for shift in SHIFTS)
# The rotations shrink their vector by a fixed factor, so it starts that much longer.
START: int = round(
    2**WORK_FRACTION_BITS / math.prod(math.sqrt(1 - 4.0**-shift) for shift in SHIFTS)
)
LN2 = round(math.log(2) * 2**WORK_FRACTION_BITS)


@kernel
def exp_negative(x: int) -> int:
    """Return exp(−x) in UQ1.15, for x in UQ4.12 (0 to 65535)."""
    angle = x << (WORK_FRACTION_BITS - INPUT_FRACTION_BITS)

    # Long division leaves x = halvings × ln 2 + angle, with the angle in the CORDIC's range.
    halvings = 0
    for bit in range(4, -1, -1):
        if angle >= LN2 << bit:
            angle -= LN2 << bit
            halvings += 1 << bit

    value = START
    for step in range(len(SHIFTS)):
        if angle >= 0:
            value -= value >> SHIFTS[step]
            angle -= ANGLES[step]
        else:
            value += value >> SHIFTS[step]
            angle += ANGLES[step]

    # Keep one extra bit, to round half up.
    return ((value >> (halvings + WORK_FRACTION_BITS - OUTPUT_FRACTION_BITS - 1)) + 1) >> 1
