/* Integer arithmetic that rounds as the twin's does: always down. */
#ifndef EEGTWIN_ARITHMETIC_H
#define EEGTWIN_ARITHMETIC_H

#include <stdbool.h>
#include <stdint.h>

/* C99 leaves >> of a negative number to the compiler. This stops one that does not round down. */
typedef char shifts_round_down[(INT32_C(-3) >> 1) == -2 && (INT64_C(-3) >> 1) == -2 ? 1 : -1];

/* For a function that is compiled once for each constant that its callers give it. */
#ifdef __GNUC__
#define SPECIALISED static inline __attribute__((always_inline))
#else
#define SPECIALISED static inline
#endif

static inline uint32_t least(uint32_t first, uint32_t second)
{
    return first < second ? first : second;
}

static inline int32_t clamp(int32_t value, int32_t lowest, int32_t highest)
{
    return value < lowest ? lowest : value > highest ? highest : value;
}

static inline bool is_within(int32_t value, int32_t lowest, int32_t highest)
{
    return value >= lowest && value <= highest;
}

/* The divisor must be positive. */
static inline int64_t floor_divide(int64_t dividend, int64_t divisor)
{
    return dividend < 0 ? ~(int64_t)((uint64_t)~dividend / (uint64_t)divisor)
                        : (int64_t)((uint64_t)dividend / (uint64_t)divisor);
}

/* A 32-bit core divides 32 bits in one instruction, and 64 in a library function. */
static inline uint64_t divide(uint64_t dividend, uint64_t divisor)
{
    return (dividend | divisor) >> 32 ? dividend / divisor : (uint32_t)dividend / (uint32_t)divisor;
}

/* Shift right by at least 1, and round to the nearest. */
static inline int64_t descale(int64_t value, uint32_t shift)
{
    return (value + (INT32_C(1) << (shift - 1))) >> shift;
}

/* A port's memory is an array of int32_t, so a wider value lies in two words, the low one first. */
static inline int64_t get_wide(const int32_t *at)
{
    return at[1] * (INT64_C(1) << 32) + (uint32_t)at[0];
}

static inline void put_wide(int32_t *at, int64_t value)
{
    *(uint32_t *)at = (uint32_t)value;
    at[1] = (int32_t)(value >> 32);
}

/* Scramble a word, one to one, with Chris Wellons's lowbias32 constants. */
static inline uint32_t mix(uint32_t value)
{
    value = (value ^ value >> 16) * UINT32_C(0x7FEB352D);
    value = (value ^ value >> 15) * UINT32_C(0x846CA68B);
    return value ^ value >> 16;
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

static inline uint32_t top_bit_of_wide(uint64_t value)
{
    return value >> 32 ? 32 + top_bit((uint32_t)(value >> 32)) : top_bit((uint32_t)value);
}

#endif
