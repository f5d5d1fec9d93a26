#include "prediction.h"

#include "arithmetic.h"

#define WEIGHT_BITS 12
#define FIT_BITS 20
/* Signed values are multiplied by this, as shifting a negative one left is undefined. */
#define FIT_UNITY (INT64_C(1) << FIT_BITS)
#define REFLECTION_SHIFT (REFLECTION_BITS - 1)
#define LARGEST_REFLECTION ((1 << REFLECTION_SHIFT) - 1)

static uint32_t first_weight(uint32_t order)
{
    return order * (order - 1) / 2;
}

int64_t dot_product(const int32_t *first, const int32_t *second, uint32_t count)
{
    int64_t total = 0;
    /* Four at a time, or the loop itself costs almost as much as the products. */
    for (uint32_t fours = count / 4; fours > 0; fours--, first += 4, second += 4) {
        total += (int64_t)first[0] * second[0];
        total += (int64_t)first[1] * second[1];
        total += (int64_t)first[2] * second[2];
        total += (int64_t)first[3] * second[3];
    }
    for (count %= 4; count > 0; count--)
        total += (int64_t)*first++ * *second++;
    return total;
}

void add_correlation(int64_t correlation[PREDICTOR_ORDER + 1], const int32_t *steps, uint32_t count)
{
    int64_t energy = dot_product(steps, steps, count);
    uint32_t shift = 0;
    if (energy == 0)
        return;
    for (; energy > INT32_MAX; energy >>= 1)
        shift++;
    correlation[0] += count * FIT_UNITY;
    for (uint32_t lag = 1; lag <= PREDICTOR_ORDER && lag < count; lag++) {
        int64_t product = dot_product(steps + lag, steps, count - lag) >> shift;
        correlation[lag] += count * floor_divide(product * FIT_UNITY, energy);
    }
}

/* Schur's recursion, whose terms never outgrow the energy. */
void fit_reflections(int64_t correlation[PREDICTOR_ORDER + 1], int8_t reflections[PREDICTOR_ORDER])
{
    int64_t backward[PREDICTOR_ORDER];
    for (uint32_t lag = 0; lag < PREDICTOR_ORDER; lag++)
        backward[lag] = correlation[lag];
    for (uint32_t order = 0; order < PREDICTOR_ORDER; order++) {
        int64_t *forward = correlation + order + 1;
        int32_t reflection = 0, rounded;
        if (-backward[0] < forward[0] && forward[0] < backward[0])
            reflection = (int32_t)floor_divide(forward[0] * FIT_UNITY, backward[0]);
        for (uint32_t lag = 0; lag < PREDICTOR_ORDER - order; lag++) {
            int64_t ahead = forward[lag], behind = backward[lag];
            forward[lag] = ahead - (reflection * behind >> FIT_BITS);
            backward[lag] = behind - (reflection * ahead >> FIT_BITS);
        }
        rounded = ((reflection >> (FIT_BITS - REFLECTION_BITS)) + 1) >> 1;
        reflections[order] = (int8_t)clamp(rounded, -LARGEST_REFLECTION, LARGEST_REFLECTION);
    }
}

void expand_reflections(const int8_t reflections[PREDICTOR_ORDER], struct predictor *predictor)
{
    for (uint32_t order = 0; order < PREDICTOR_ORDER; order++) {
        const int32_t *last = predictor->weights + first_weight(order);
        int32_t *next = predictor->weights + first_weight(order + 1);
        int32_t reflection = reflections[order];
        for (uint32_t tap = 0; tap < order; tap++)
            next[tap] = last[tap] - (reflection * last[order - 1 - tap] >> REFLECTION_SHIFT);
        next[order] = reflection * (1 << (WEIGHT_BITS - REFLECTION_SHIFT));
    }
}

static int32_t error_of(int32_t step, int64_t weighted, uint32_t bits)
{
    return wrap_signed((uint32_t)step - (uint32_t)(weighted >> WEIGHT_BITS), bits);
}

/* Newest first, so that an error overwrites a step that no other prediction needs. */
void subtract_prediction(const struct predictor *predictor, int32_t *steps, uint32_t count,
                         uint32_t bits)
{
    const int32_t *weights = predictor->weights + first_weight(PREDICTOR_ORDER);
    for (; count > PREDICTOR_ORDER; count--) {
        int32_t *step = steps + count - 1;
        int64_t total = 1 << (WEIGHT_BITS - 1);
        total += (int64_t)weights[0] * step[-1];
        total += (int64_t)weights[1] * step[-2];
        total += (int64_t)weights[2] * step[-3];
        total += (int64_t)weights[3] * step[-4];
        total += (int64_t)weights[4] * step[-5];
        total += (int64_t)weights[5] * step[-6];
        total += (int64_t)weights[6] * step[-7];
        total += (int64_t)weights[7] * step[-8];
        *step = error_of(*step, total, bits);
    }
    while (count--) {
        int64_t total = 1 << (WEIGHT_BITS - 1);
        weights = predictor->weights + first_weight(count);
        for (uint32_t tap = 0; tap < count; tap++)
            total += (int64_t)weights[tap] * steps[count - 1 - tap];
        steps[count] = error_of(steps[count], total, bits);
    }
}
