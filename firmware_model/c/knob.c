#include "knob.h"

#include "arithmetic.h"
#include "prediction.h"

#define FRACTION_BITS 12 /* of a feature, and of the exponential's argument */
#define ONE (1 << FRACTION_BITS)
#define WORD_MAX 0xFFFF
#define MOST_VECTORS 64 /* of one node */
#define GAMMA_BITS 15
#define OUTPUT_BITS 15 /* fraction bits of the exponential */
#define WORK_BITS 20
#define LN2 726817
#define CORDIC_START 1266152
#define CORDIC_STEPS 16

static const uint8_t cordic_shifts[CORDIC_STEPS] = {
    1, 2, 3, 4, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 13, 14,
};
static const int32_t cordic_angles[CORDIC_STEPS] = {
    575989, 267820, 131761, 65622, 65622, 32779, 16385, 8192,
    4096, 2048, 1024, 512, 256, 128, 128, 64,
};

static bool is_word(int32_t value)
{
    return is_within(value, INT16_MIN, INT16_MAX);
}

/* A child is a category, or a later node. So every decision ends. */
static bool is_child(int32_t child, int32_t parent, int32_t nodes)
{
    return is_within(child, 0, nodes) || is_within(child, 1 - nodes, -1 - parent);
}

bool knob_accepts(const int32_t *tables, uint32_t words, uint32_t nodes)
{
    int32_t vectors = (int32_t)((words - nodes * NODE_WORDS) / VECTOR_WORDS);
    if (words < nodes * NODE_WORDS || (words - nodes * NODE_WORDS) % VECTOR_WORDS != 0)
        return false;
    for (uint32_t number = 0; number < nodes; number++) {
        const int32_t *node = tables + number * NODE_WORDS;
        if (!is_within(node[NODE_COUNT], 1, MOST_VECTORS) ||
            !is_within(node[NODE_FIRST], 0, vectors - node[NODE_COUNT]) ||
            !is_within(node[NODE_GAMMA], 1 << GAMMA_BITS, WORD_MAX) ||
            !is_within(node[NODE_GAMMA_SHIFT], 0, 31) || !is_word(node[NODE_BIAS]) ||
            !is_child(node[NODE_LEFT], (int32_t)number, (int32_t)nodes) ||
            !is_child(node[NODE_RIGHT], (int32_t)number, (int32_t)nodes))
            return false;
    }
    for (uint32_t at = nodes * NODE_WORDS; at < words; at++)
        if (!is_word(tables[at]))
            return false;
    return true;
}

/* Mitchell's approximation: the top bit's place is the whole part, and those below the fraction. */
static int32_t log2_of(uint64_t value)
{
    uint32_t top = top_bit_of_wide(value);
    uint32_t mantissa = top > FRACTION_BITS ? (uint32_t)(value >> (top - FRACTION_BITS))
                                            : ((uint32_t)value | 1) << (FRACTION_BITS - top);
    return ((int32_t)top - 1) * ONE + (int32_t)mantissa;
}

void knob_features(const int32_t *centred, uint32_t n, int32_t features[KNOB_FEATURES])
{
    int64_t energy = dot_product(centred, centred, n);
    for (uint32_t feature = 0, lag = 1; feature < KNOB_FEATURES; feature++, lag *= 2) {
        /* The sum of (x[i + lag] - x[i])^2, multiplied out. Its squares leave out each end once. */
        int64_t change = 2 * (energy - dot_product(centred, centred + lag, n - lag)) -
                         dot_product(centred, centred, lag) -
                         dot_product(centred + n - lag, centred + n - lag, lag);
        int32_t value = ((log2_of((uint64_t)change) - log2_of((uint64_t)energy)) >> 1) + ONE;
        features[feature] = energy > 0 ? clamp(value, -4 * ONE, 4 * ONE) : -4 * ONE;
    }
}

/* exp(-x) in UQ1.15, for x in UQ4.12, by hyperbolic CORDIC. */
static int32_t exp_negative(uint32_t x)
{
    uint32_t halvings = (x << (WORK_BITS - FRACTION_BITS)) / LN2;
    int32_t angle = (int32_t)((x << (WORK_BITS - FRACTION_BITS)) % LN2), value = CORDIC_START;
    for (uint32_t step = 0; step < CORDIC_STEPS; step++) {
        int32_t change = value >> cordic_shifts[step];
        value += angle < 0 ? change : -change;
        angle += angle < 0 ? cordic_angles[step] : -cordic_angles[step];
    }
    return ((value >> (halvings + WORK_BITS - OUTPUT_BITS - 1)) + 1) >> 1;
}

/* bias + the sum of coefficient * exp(-gamma * |features - vector|^2), in Q8.30. */
static int64_t node_value(const int32_t *node, const int32_t *vectors, const int32_t *features)
{
    const int32_t *vector = vectors + (uint32_t)node[NODE_FIRST] * VECTOR_WORDS;
    int64_t value = node[NODE_BIAS] * (INT32_C(1) << OUTPUT_BITS);
    for (int32_t left = node[NODE_COUNT]; left > 0; left--, vector += VECTOR_WORDS) {
        int64_t distance = 0;
        uint32_t x;
        for (uint32_t feature = 0; feature < KNOB_FEATURES; feature++) {
            int32_t difference = features[feature] - vector[feature];
            distance += (int64_t)difference * difference;
        }
        distance >>= node[NODE_GAMMA_SHIFT];
        x = distance < WORD_MAX ? (uint32_t)distance : WORD_MAX;
        x = least(x * (uint32_t)node[NODE_GAMMA] >> GAMMA_BITS, WORD_MAX);
        value += vector[KNOB_FEATURES] * exp_negative(x);
    }
    return value;
}

uint32_t knob_classify(const int32_t *tables, uint32_t nodes, int32_t decision[DECISION_WORDS])
{
    int64_t total = 0;
    int32_t child = 0;
    do {
        const int32_t *node = tables + -child * NODE_WORDS;
        int64_t value = node_value(node, tables + nodes * NODE_WORDS, decision);
        child = node[value < 0 ? NODE_LEFT : NODE_RIGHT];
        total += value;
    } while (child < 0);
    put_wide(decision + KNOB_FEATURES, total);
    return (uint32_t)child;
}
