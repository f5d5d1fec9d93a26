#include "lossless.h"

#include <stddef.h>

#include "arithmetic.h"
#include "prediction.h"
#include "rice.h"

#define GAIN_BITS 3 /* in quarters, 0 to 1.75 */
#define LARGEST_GAIN ((1 << GAIN_BITS) - 1)

/* Peers are successive channels that keep the same instants, so their errors are alike. */
struct peers {
    int32_t *previous; /* the last one's errors */
    int32_t *average;  /* a running average of them all */
    uint32_t count;
};

struct reference {
    int32_t gain;
    int64_t saving;
};

/* Load the kept - 1 steps of a channel that keeps any sample, and return its first code. */
static uint32_t load_steps(const struct window *window, uint32_t channel, uint32_t kept,
                           int32_t *steps)
{
    uint32_t first;
    window_load(window, channel, 0, steps, kept);
    first = (uint32_t)steps[0];
    for (uint32_t index = 1; index < kept; index++)
        steps[index - 1] = steps[index] - steps[index - 1];
    return first;
}

static void fit(const struct window *window, const struct channel *channels, int32_t *steps,
                int8_t reflections[PREDICTOR_ORDER])
{
    int64_t correlation[PREDICTOR_ORDER + 1];
    for (uint32_t lag = 0; lag <= PREDICTOR_ORDER; lag++)
        correlation[lag] = 0;
    for (uint32_t number = 0; number < window->channels; number++) {
        uint32_t kept = channels[number].kept;
        if (kept > 1) {
            load_steps(window, number, kept, steps);
            add_correlation(correlation, steps, kept - 1);
        }
    }
    fit_reflections(correlation, reflections);
}

static bool are_peers(const struct channel *last, const struct channel *channel)
{
    return last != NULL && last->rate == channel->rate && !is_thinned_by(last, METHOD_RANDOM) &&
           !is_thinned_by(channel, METHOD_RANDOM);
}

/* Find the gain on `others` that leaves the least energy in `errors`. */
static struct reference weigh(const int32_t *others, const int32_t *errors, uint32_t count)
{
    struct reference reference = {0, 0};
    int64_t energy = dot_product(others, others, count) >> 3;
    int64_t shared = dot_product(others, errors, count) >> 3;
    if (energy > 0 && shared > 0) {
        int64_t gain = floor_divide(4 * shared + energy / 2, energy);
        reference.gain = gain < LARGEST_GAIN ? (int32_t)gain : LARGEST_GAIN;
        reference.saving = reference.gain * (8 * shared - reference.gain * energy);
    }
    return reference;
}

static void start_peers(struct peers *peers, const int32_t *errors, uint32_t count)
{
    peers->count = 1;
    for (uint32_t index = 0; index < count; index++)
        peers->previous[index] = peers->average[index] = errors[index];
}

/* Replace `errors` by what the better reference leaves of them, and write which that is. */
static void join_peers(struct peers *peers, struct bit_writer *writer, int32_t *errors,
                       uint32_t count, uint32_t bits)
{
    int32_t *previous = peers->previous, *average = peers->average;
    struct reference by_previous = weigh(previous, errors, count);
    struct reference by_average = weigh(average, errors, count);
    bool takes_average = by_average.saving > 0 && by_average.saving > by_previous.saving;
    const int32_t *others = takes_average ? average : previous;
    int32_t gain = takes_average ? by_average.gain : by_previous.saving > 0 ? by_previous.gain : 0;
    uint32_t shift = least(++peers->count / 2, 2);
    put_bits(writer, (uint32_t)takes_average << GAIN_BITS | (uint32_t)gain, 1 + GAIN_BITS);
    for (uint32_t index = 0; index < count; index++) {
        int32_t error = errors[index];
        errors[index] = wrap_signed((uint32_t)(error - ((others[index] * gain + 2) >> 2)), bits);
        previous[index] = error;
        average[index] += (error - average[index] + (1 << shift >> 1)) >> shift;
    }
}

static void encode_channels(struct bit_writer *writer, const struct window *window,
                            const struct channel *channels, uint32_t rows, int32_t *scratch,
                            const int8_t reflections[PREDICTOR_ORDER])
{
    struct peers peers = {scratch + rows, scratch + 2 * rows, 0};
    const struct channel *last = NULL;
    struct predictor predictor;
    expand_reflections(reflections, &predictor);
    for (uint32_t number = 0; number < window->channels; number++) {
        const struct channel *channel = &channels[number];
        uint32_t kept = channel->kept, bits = window->bits;
        if (kept > 0)
            put_bits(writer, load_steps(window, number, kept, scratch), bits);
        if (kept < 2)
            continue;
        subtract_prediction(&predictor, scratch, kept - 1, bits);
        if (are_peers(last, channel))
            join_peers(&peers, writer, scratch, kept - 1, bits);
        else
            start_peers(&peers, scratch, kept - 1);
        rice_encode(writer, scratch, kept - 1, bits);
        last = channel;
    }
}

/* Fitting and coding are apart so that the stack need not hold both at once. */
void lossless_encode(struct bit_writer *writer, const struct window *window,
                     const struct channel *channels, uint32_t rows, int32_t *scratch)
{
    int8_t reflections[PREDICTOR_ORDER];
    fit(window, channels, scratch, reflections);
    for (uint32_t order = 0; order < PREDICTOR_ORDER; order++)
        put_bits(writer, (uint32_t)(reflections[order] + (1 << (REFLECTION_BITS - 1))),
                 REFLECTION_BITS);
    encode_channels(writer, window, channels, rows, scratch, reflections);
}
