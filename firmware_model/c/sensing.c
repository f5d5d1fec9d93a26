#include "sensing.h"

#include <stddef.h>

#include "arithmetic.h"
#include "knob.h"

#define MOST_SETTINGS 8
#define MOST_BITS 16
#define KEY_BITS 16
#define COUNT_BITS 3
#define MEASUREMENTS_BITS 9
#define WIDTH_BITS 4
#define RANGE_BITS 9

enum setting_word { SETTING_MEASUREMENTS, SETTING_BITS, SETTING_WORDS };

static uint32_t setting_count(const int32_t *parameters)
{
    return (uint32_t)parameters[SENSING_SETTINGS];
}

/* The knob's tables are where one more setting would be. */
static const int32_t *setting_at(const int32_t *parameters, uint32_t number)
{
    return parameters + SENSING_FIRST_SETTING + SETTING_WORDS * number;
}

static uint32_t choice_bits(uint32_t settings)
{
    return top_bit(2 * settings - 1);
}

bool sensing_accepts(const int32_t *parameters, uint32_t words, uint32_t n)
{
    uint32_t settings, own_words;
    if (words < SENSING_FIRST_SETTING || !is_within(parameters[SENSING_IS_GAUSSIAN], 0, 1) ||
        !is_within(parameters[SENSING_KEY], 0, (1 << KEY_BITS) - 1) ||
        !is_within(parameters[SENSING_SETTINGS], 1, MOST_SETTINGS))
        return false;
    settings = setting_count(parameters);
    own_words = SENSING_FIRST_SETTING + SETTING_WORDS * settings;
    if (words < own_words)
        return false;
    for (uint32_t number = 0; number < settings; number++) {
        const int32_t *setting = setting_at(parameters, number);
        if (!is_within(setting[SETTING_MEASUREMENTS], 1, (int32_t)n) ||
            !is_within(setting[SETTING_BITS], 1, MOST_BITS))
            return false;
    }
    return knob_accepts(parameters + own_words, words - own_words, settings - 1);
}

uint32_t sensing_most_measurements(const int32_t *parameters)
{
    int32_t most = 0;
    for (uint32_t number = 0; number < setting_count(parameters); number++)
        if (setting_at(parameters, number)[SETTING_MEASUREMENTS] > most)
            most = setting_at(parameters, number)[SETTING_MEASUREMENTS];
    return (uint32_t)most;
}

uint32_t sensing_longest_payload_bits(const int32_t *parameters, uint32_t channels, uint32_t bits)
{
    uint32_t settings = setting_count(parameters), most_bits = 0;
    for (uint32_t number = 0; number < settings; number++) {
        const int32_t *setting = setting_at(parameters, number);
        if ((uint32_t)(setting[SETTING_MEASUREMENTS] * setting[SETTING_BITS]) > most_bits)
            most_bits = (uint32_t)(setting[SETTING_MEASUREMENTS] * setting[SETTING_BITS]);
    }
    return 2 + KEY_BITS + COUNT_BITS + settings * (MEASUREMENTS_BITS + WIDTH_BITS) +
           channels * (choice_bits(settings) + bits + RANGE_BITS + most_bits);
}

/* A Bernoulli entry is 1 or -1. The sum of a hash's four bytes is close to Gaussian. */
static void fill_row(const int32_t *parameters, uint32_t row, uint32_t n, int8_t *entries)
{
    uint32_t row_key = mix((uint32_t)parameters[SENSING_KEY] << 16 | row);
    bool is_gaussian = parameters[SENSING_IS_GAUSSIAN];
    for (uint32_t column = 0; column < n; column++) {
        uint32_t word = mix(row_key ^ column);
        if (is_gaussian) {
            uint32_t total = (word & 255) + (word >> 8 & 255) + (word >> 16 & 255) + (word >> 24);
            entries[column] = (int8_t)(((int32_t)total - 506) >> 3);
        } else {
            entries[column] = word >> 31 ? 1 : -1;
        }
    }
}

void sensing_fill_matrix(const int32_t *parameters, uint32_t n, int8_t *matrix)
{
    for (uint32_t row = 0; row < sensing_most_measurements(parameters); row++)
        fill_row(parameters, row, n, matrix + row * n);
}

/* Pad `kept` codes to `n`, subtract their rounded mean, and return that. */
static uint32_t centre(int32_t *codes, uint32_t kept, uint32_t n)
{
    int64_t total = n / 2;
    int32_t mean;
    for (uint32_t row = kept; row < n; row++)
        codes[row] = codes[kept - 1];
    for (uint32_t row = 0; row < n; row++)
        total += codes[row];
    mean = (int32_t)(total >> top_bit(n));
    for (uint32_t row = 0; row < n; row++)
        codes[row] -= mean;
    return (uint32_t)mean;
}

static int64_t measure(const int8_t *entries, const int32_t *centred, uint32_t n)
{
    int64_t total = 0;
    /* Eight at a time, or the loop itself costs almost as much as the products. */
    for (const int32_t *end = centred + n; centred < end; entries += 8, centred += 8) {
        total += (int64_t)entries[0] * centred[0];
        total += (int64_t)entries[1] * centred[1];
        total += (int64_t)entries[2] * centred[2];
        total += (int64_t)entries[3] * centred[3];
        total += (int64_t)entries[4] * centred[4];
        total += (int64_t)entries[5] * centred[5];
        total += (int64_t)entries[6] * centred[6];
        total += (int64_t)entries[7] * centred[7];
    }
    return total;
}

/* The smallest range that holds `peak`, as 6 bits of exponent and 3 of mantissa. 0 means flat. */
static uint32_t range_code(uint64_t peak)
{
    uint32_t exponent = top_bit_of_wide(peak | 8) - 3, mantissa = (uint32_t)(peak >> exponent);
    return peak > 0 ? 8 * exponent + (mantissa < 8 ? 8 : mantissa) - 7 : 0;
}

/* Write the range and the measurements of the centred segment at the start of the scratch. */
static void write_measurements(struct bit_writer *writer, const struct sensing *sensing,
                               uint32_t count, uint32_t bits)
{
    uint32_t n = sensing->n, code;
    int8_t *own_row = (int8_t *)(sensing->scratch + n);
    int32_t *measurements = sensing->scratch + n + n / 4;
    int64_t limit;
    uint64_t peak = 0;
    for (uint32_t row = 0; row < count; row++) {
        int64_t value;
        if (sensing->matrix == NULL)
            fill_row(sensing->parameters, row, n, own_row);
        value = measure(sensing->matrix ? sensing->matrix + row * n : own_row, sensing->scratch, n);
        put_wide(measurements + 2 * row, value);
        if ((uint64_t)(value < 0 ? -value : value) > peak)
            peak = (uint64_t)(value < 0 ? -value : value);
    }
    put_bits(writer, code = range_code(peak), RANGE_BITS);
    limit = (int64_t)(8 + code % 8) << code / 8;
    for (uint32_t row = 0; row < count; row++) {
        uint64_t raised = (uint64_t)(get_wide(measurements + 2 * row) + limit);
        put_bits(writer, (uint32_t)divide(raised << (bits - 1), (uint64_t)limit), bits);
    }
}

void sensing_encode(struct bit_writer *writer, const struct window *window,
                    const struct channel *channels, const struct sensing *sensing)
{
    const int32_t *parameters = sensing->parameters, *setting;
    uint32_t n = sensing->n, settings = setting_count(parameters);
    put_bits(writer, n == LONG_SEGMENT, 1);
    put_bits(writer, (uint32_t)parameters[SENSING_IS_GAUSSIAN], 1);
    put_bits(writer, (uint32_t)parameters[SENSING_KEY], KEY_BITS);
    put_bits(writer, settings - 1, COUNT_BITS);
    for (uint32_t number = 0; number < settings; number++) {
        setting = setting_at(parameters, number);
        put_bits(writer, (uint32_t)setting[SETTING_MEASUREMENTS] - 1, MEASUREMENTS_BITS);
        put_bits(writer, (uint32_t)setting[SETTING_BITS] - 1, WIDTH_BITS);
    }
    for (uint32_t number = 0; number < window->channels; number++) {
        uint32_t kept = channels[number].kept, choice = 0, mean;
        if (kept == 0)
            continue;
        window_load(window, number, 0, sensing->scratch, kept);
        mean = centre(sensing->scratch, kept, n);
        if (settings > 1) {
            int32_t *decision = sensing->decisions + number * DECISION_WORDS;
            knob_features(sensing->scratch, n, decision);
            choice = knob_classify(setting_at(parameters, settings), settings - 1, decision);
        }
        put_bits(writer, choice, choice_bits(settings));
        put_bits(writer, mean, window->bits);
        setting = setting_at(parameters, choice);
        write_measurements(writer, sensing, (uint32_t)setting[SETTING_MEASUREMENTS],
                           (uint32_t)setting[SETTING_BITS]);
    }
}
