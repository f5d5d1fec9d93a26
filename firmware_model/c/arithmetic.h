/* Integer arithmetic that rounds as the twin's does: always down. */
#ifndef EEGTWIN_ARITHMETIC_H
#define EEGTWIN_ARITHMETIC_H

#include <stdint.h>

/* C99 leaves >> of a negative number to the compiler. This stops one that does not round down. */
typedef char shifts_round_down[(INT32_C(-3) >> 1) == -2 && (INT64_C(-3) >> 1) == -2 ? 1 : -1];

static inline uint32_t least(uint32_t first, uint32_t second)
{
    return first < second ? first : second;
}

static inline int32_t clamp(int32_t value, int32_t lowest, int32_t highest)
{
    return value < lowest ? lowest : value > highest ? highest : value;
}

/* The divisor must be positive. */
static inline int64_t floor_divide(int64_t dividend, int64_t divisor)
{
    return dividend < 0 ? ~(int64_t)((uint64_t)~dividend / (uint64_t)divisor)
                        : (int64_t)((uint64_t)dividend / (uint64_t)divisor);
}

/* log2 rounded down, or 0 for 0. */
static inline uint32_t top_bit(uint32_t value)
{
#if defined(__GNUC__) && __SIZEOF_INT__ == 4
    return 31 - (uint32_t)__builtin_clz(value | 1);
#else
    uint32_t bit = 0;
    while (value >>= 1)
        bit++;
    return bit;
#endif
}

#endif
