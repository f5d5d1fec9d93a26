#include "rice.h"

#include "arithmetic.h"

#define ESCAPE 16
#define START_BITS 5
#define MEMORY_SHIFT 4
#define OPENING 16

static uint32_t fold(int32_t value)
{
    return (uint32_t)value << 1 ^ (uint32_t)(value >> 31);
}

static uint32_t first_split(const int32_t *values, uint32_t count)
{
    uint32_t opening = least(count, OPENING), total = 0;
    for (uint32_t index = 0; index < opening; index++)
        total += fold(values[index]);
    return top_bit(total / opening);
}

void rice_encode(struct bit_writer *writer, const int32_t *values, uint32_t count, uint32_t bits)
{
    struct bit_writer out = *writer; /* a copy can stay in registers */
    uint32_t split = first_split(values, count);
    uint32_t mean = UINT32_C(3) << (split + MEMORY_SHIFT - 1);
    put_bits(&out, split, START_BITS);
    while (count--) {
        uint32_t folded = fold(*values++), high, code, width;
        split = top_bit(mean >> MEMORY_SHIFT);
        mean += folded - (mean >> MEMORY_SHIFT);
        high = folded >> split;
        code = folded ^ (high ^ 1) << split; /* a one in place of the high part */
        width = high + 1 + split;
        if (high >= ESCAPE) {
            put_bits(&out, 0, ESCAPE);
            code = folded;
            width = bits;
        } else if (width > WIDEST_FIELD_BITS) {
            put_bits(&out, 0, high);
            width -= high;
        }
        put_bits(&out, code, width);
    }
    *writer = out;
}
