/* A linear predictor fitted to one frame and shared by its channels.
 *
 * It travels as reflection coefficients, which give a stable predictor of every lower order too.
 * Those serve the first samples of a frame. Steps are the differences between a channel's codes.
 */
#ifndef EEGTWIN_PREDICTION_H
#define EEGTWIN_PREDICTION_H

#include <stdint.h>

#define PREDICTOR_ORDER 8
#define REFLECTION_BITS 6

/* The weights of order 1, then of order 2 and so on, each with its newest tap first. */
struct predictor {
    int32_t weights[PREDICTOR_ORDER * (PREDICTOR_ORDER + 1) / 2];
};

int64_t dot_product(const int32_t *first, const int32_t *second, uint32_t count);

/* Add a channel's autocorrelation, scaled so that a loud artefact gets no louder a say. */
void add_correlation(int64_t correlation[PREDICTOR_ORDER + 1], const int32_t *steps,
                     uint32_t count);

/* This consumes `correlation`. */
void fit_reflections(int64_t correlation[PREDICTOR_ORDER + 1], int8_t reflections[PREDICTOR_ORDER]);

void expand_reflections(const int8_t reflections[PREDICTOR_ORDER], struct predictor *predictor);

/* Replace each step by the error of its prediction, wrapped to `bits`. */
void subtract_prediction(const struct predictor *predictor, int32_t *steps, uint32_t count,
                         uint32_t bits);

/* Read the low `bits` of `value` as a signed number. */
static inline int32_t wrap_signed(uint32_t value, uint32_t bits)
{
    uint32_t half = UINT32_C(1) << (bits - 1);
    return (int32_t)((value + half) & (2 * half - 1)) - (int32_t)half;
}

#endif
