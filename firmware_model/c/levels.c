#include "levels.h"

#include "arithmetic.h"
#include "dct.h"

#define WINDOW_BITS 30 /* the precision of the coder's interval */
#define WINDOW (UINT32_C(1) << WINDOW_BITS)
#define ENDING_BITS 2
#define PROBABILITY_BITS 12
#define ONE_HALF (1u << (PROBABILITY_BITS - 1))
#define SIZE_BITS 8 /* fraction bits of an expected size */
#define INITIAL_SIZE (1 << (SIZE_BITS - 2))
#define SMALL_EXPECTED (UINT32_C(1) << 19) /* below this, a probability needs only 32 bits */

struct coder {
    struct bit_writer out; /* a copy can stay in registers */
    uint32_t low, width;
};

/* Add one to the number that the written bits make. The carry never leaves this segment's code. */
static inline void carry(struct bit_writer *writer)
{
    uint32_t mask = (1u << writer->pending_bits) - 1, at = writer->bytes;
    if ((++writer->pending & mask) == 0 && at <= writer->room_bytes)
        while (++writer->data[--at] == 0)
            continue;
}

/* `probability` is that of a yes. */
SPECIALISED void encode_answer(struct coder *coder, bool is_yes, uint32_t probability)
{
    uint32_t split = (coder->width >> PROBABILITY_BITS) * probability;
    uint32_t low = is_yes ? coder->low : coder->low + split;
    uint32_t width = is_yes ? split : coder->width - split;
    uint32_t settled_bits = WINDOW_BITS - 1 - top_bit(width - 1);
    if (low >= WINDOW)
        carry(&coder->out);
    put_bits(&coder->out, low % WINDOW >> (WINDOW_BITS - settled_bits), settled_bits);
    coder->low = (low << settled_bits) % WINDOW;
    coder->width = width << settled_bits;
}

/* The chance that a size is beyond the bucket that starts at `start`, in 256ths like `expected`. */
static uint32_t probability_of_more(uint64_t expected, uint64_t start, uint32_t bucket)
{
    if (expected < SMALL_EXPECTED) {
        uint32_t small = (uint32_t)expected;
        uint32_t hazard = (160 * small + 640 * (uint32_t)start) / (small + (uint32_t)start);
        return (small << PROBABILITY_BITS) / (small + hazard * bucket);
    }
    return (uint32_t)((expected << PROBABILITY_BITS) /
                      (expected + (160 * expected + 640 * start) / (expected + start) * bucket));
}

/* The size is known to be at least `start`. */
static void encode_level(struct coder *coder, uint32_t size, bool is_negative, uint32_t start,
                         uint64_t expected)
{
    uint32_t bucket = UINT32_C(1) << top_bit((uint32_t)(expected >> (SIZE_BITS + 1))), rest;
    uint64_t outlier = (expected >> (SIZE_BITS - 2)) + 2;
    for (;;) {
        uint32_t probability = ONE_HALF;
        if (start > outlier)
            bucket *= 2; /* so that an outlier, such as mains hum, costs only log2 bits */
        else
            probability = probability_of_more(expected, (uint64_t)start << SIZE_BITS, bucket);
        encode_answer(coder, size - start >= bucket, probability);
        if (size - start < bucket)
            break;
        start += bucket;
    }
    /* The size's place in its bucket, and then its sign. Zero has none. */
    for (rest = (size - start) << 1 | is_negative; bucket > (size == 0); bucket /= 2)
        encode_answer(coder, rest & bucket, ONE_HALF);
}

void levels_encode(struct bit_writer *writer, const int32_t *levels, uint32_t n, bool is_wide,
                   uint32_t last, uint32_t most_bits)
{
    struct coder coder = {*writer, 0, WINDOW};
    int64_t fast_mean = INITIAL_SIZE, slow_mean = INITIAL_SIZE;
    uint32_t quarter;
    for (uint32_t term = last; term > 0 && bits_written(&coder.out) <= most_bits; term--) {
        int32_t level = (int32_t)dct_get(levels, dct_place_of_term(term, n), is_wide);
        uint32_t size = (uint32_t)(level < 0 ? -level : level);
        uint64_t expected = (uint64_t)(fast_mean + slow_mean) / 2 + 8;
        expected += divide(4 * expected, term); /* EEG grows towards 0 Hz faster than the means */
        encode_level(&coder, size, level < 0, term == last, expected);
        fast_mean += (((int64_t)size << SIZE_BITS) - fast_mean) >> 2;
        slow_mean += (((int64_t)size << SIZE_BITS) - slow_mean) >> 4;
    }
    /* The interval is wider than half the window, so two bits name a quarter within it. */
    quarter = (coder.low + WINDOW / 4 - 1) >> (WINDOW_BITS - ENDING_BITS);
    *writer = coder.out;
    if (quarter >> ENDING_BITS)
        carry(writer);
    put_bits(writer, quarter % 4, ENDING_BITS);
}
