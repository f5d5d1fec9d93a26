/* The orthonormal cosine transform (DCT-II) of 128 or 512 values, and its inverse, in place.
 *
 * Term 0, the mean, is left out. Each direction is one complex FFT of half the length (Makhoul,
 * 1980), which takes samples and terms in an order of its own: see the two dct_place functions.
 *
 * A value is narrow, in one word, or wide, in two. Both give the same result if the narrow ones do
 * not overflow. They do not while the input's squares sum to under 2^(61.7 - 2 * DCT_SHIFT(n)).
 */
#ifndef EEGTWIN_DCT_H
#define EEGTWIN_DCT_H

#include <stdbool.h>
#include <stdint.h>

#include "arithmetic.h"

/* The right shift that makes the transform orthonormal. */
#define DCT_SHIFT(n) ((n) == 128 ? 4u : 5u)

SPECIALISED int64_t dct_get(const int32_t *values, uint32_t place, bool is_wide)
{
    return is_wide ? get_wide(values + 2 * place) : values[place];
}

SPECIALISED void dct_put(int32_t *values, uint32_t place, int64_t value, bool is_wide)
{
    if (is_wide)
        put_wide(values + 2 * place, value);
    else
        values[place] = (int32_t)value;
}

/* Return `value` as it is. This tells the compiler that a narrow one needs only 32 bits. */
SPECIALISED int64_t dct_fit(int64_t value, bool is_wide)
{
    return is_wide ? value : (int32_t)value;
}

/* The even rows come first, and then the odd ones, reversed. */
static inline uint32_t dct_place_of_row(uint32_t row, uint32_t n)
{
    return row % 2 ? n - 1 - row / 2 : row / 2;
}

/* Term k and term n - k make one complex number. Term n / 2 goes with term 0. */
static inline uint32_t dct_place_of_term(uint32_t term, uint32_t n)
{
    return 2 * term < n ? 2 * term : (2 * (n - term) + 1) & (n - 1);
}

/* Replace samples by terms, in the same unit. */
void dct_forward(int32_t *values, uint32_t n, bool is_wide);

/* Replace terms by samples, in the same unit. */
void dct_inverse(int32_t *values, uint32_t n, bool is_wide);

#endif
