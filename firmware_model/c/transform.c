/* A "level" is a quantised term of the spectrum, and `last` is the last that is not zero. A "grade"
 * is the number that stands for a step: 16 grades double it. */
#include "transform.h"

#include <stddef.h>

#include "arithmetic.h"
#include "dct.h"
#include "levels.h"
#include "prediction.h"

#define FRACTION_BITS 8 /* the fraction bits of samples, terms and steps */
#define ERROR_BITS 3    /* of an error, so that its squares can be summed */
#define ERROR_SHIFT (FRACTION_BITS - ERROR_BITS)
#define ISOLATED_GAP 4 /* a level is isolated if it is further than this from the last */
#define LIMIT_BITS 4
#define LARGEST_LIMIT (INT32_C(1) << 26)
#define GRADE_BITS 9
#define MOST_GUESSES 5 /* after these, the search for a grade bisects */
#define PRD_SCALE INT64_C(10000)
#define FLAT 2u /* how these kinds of segment start; a coded spectrum starts with 0 */
#define EXACT 3u
#define NEVER_ENOUGH (-1)
#define LARGEST_NARROW_STEP (INT32_C(1) << 30) /* at which every narrow term rounds to zero */

/* One channel's segment, while it is coded.
 *
 * Only a segment that swings by thousands of codes needs wide values. Its `work` then also takes
 * the memory of `spectrum`, so the terms are lost with each output and must be computed again.
 */
struct segment {
    const struct window *window;
    const int32_t *quality;
    int32_t *chunk, *spectrum, *work;
    const int32_t *band_codes; /* what the codes have in the band, or NULL if nothing is dropped */
    uint32_t channel, count, n;
    int32_t own_mean, mean; /* of the codes, and of what is sent */
    int64_t spectrum_energy;
    uint32_t last;
    bool is_wide, has_spectrum;
};

enum output { NO_OUTPUT, LEVELS, DEQUANTISED };

struct quantiser {
    int64_t step;
    int64_t scale; /* of the levels that it writes, or 0 if it writes none */
    int64_t enough;
};

bool transform_accepts(const int32_t *qualities, uint32_t words, uint32_t channels, uint32_t n)
{
    if (words != QUALITY_WORDS * channels)
        return false;
    for (const int32_t *quality = qualities; channels--; quality += QUALITY_WORDS)
        if (!is_within(quality[QUALITY_PRD], 1, PRD_SCALE) ||
            !is_within(quality[QUALITY_MAX_ERROR], 0, LARGEST_LIMIT) ||
            !is_within(quality[QUALITY_LAST_TERM], 0, (int32_t)n - 1) ||
            !is_within(quality[QUALITY_FIRST_TERM], 0, quality[QUALITY_LAST_TERM]))
            return false;
    return true;
}

bool transform_has_band(const int32_t *qualities, uint32_t channels, uint32_t n)
{
    for (const int32_t *quality = qualities; channels--; quality += QUALITY_WORDS)
        if (quality[QUALITY_FIRST_TERM] > 0 || quality[QUALITY_LAST_TERM] < (int32_t)n - 1)
            return true;
    return false;
}

static int64_t step_of(int32_t grade)
{
    return (int64_t)(16 + grade % 16) << (grade / 16 + 2);
}

/* The mean is sent as coarsely as the other terms, without this many of its low bits. */
static uint32_t dropped_mean_bits(const struct segment *segment, int32_t grade)
{
    int32_t bits = (int32_t)segment->window->bits;
    return (uint32_t)clamp(grade / 16 - 2 - (int32_t)DCT_SHIFT(segment->n), 0, bits - 1);
}

static int32_t coarse_mean(const struct segment *segment, int32_t grade)
{
    uint32_t dropped = dropped_mean_bits(segment, grade);
    return (segment->mean >> dropped << dropped) + (INT32_C(1) << dropped >> 1);
}

static int32_t log2_x16(int64_t value)
{
    uint32_t octave = top_bit_of_wide((uint64_t)value);
    return (int32_t)(16 * octave + ((uint64_t)value << (62 - octave) >> 58) % 16);
}

/* Levels are rounded towards zero, as smaller ones cost fewer bits. An isolated one costs most. */
static inline int64_t bias_of(int64_t step, bool is_isolated)
{
    return is_isolated ? step >> 2 : step * 7 >> 4;
}

static inline int64_t squared_error(int32_t error)
{
    error = (error + (1 << ERROR_SHIFT >> 1)) >> ERROR_SHIFT;
    return (int64_t)error * error;
}

static inline int64_t wide_squared_error(int64_t error)
{
    error = descale(error, ERROR_SHIFT);
    return error * error;
}

static int64_t sum_of(const int32_t *codes, uint32_t count)
{
    int64_t total = 0;
    while (count--)
        total += *codes++;
    return total;
}

/* Return the sum of squared differences from the exact mean, rounded down, or -1 if it is flat. */
static int64_t centred_energy(const int32_t *codes, uint32_t count, int64_t total)
{
    int64_t mean = (int64_t)divide((uint64_t)total, count);
    uint32_t remainder = (uint32_t)(total - mean * count);
    int64_t energy = dot_product(codes, codes, count) - mean * (total + remainder);
    return energy > 0 ? energy - (remainder * remainder + count - 1) / count : -1;
}

/* Find the segment's mean and the width of its values, and return its centred_energy(). */
static int64_t survey(struct segment *segment)
{
    int32_t *codes = segment->spectrum;
    uint32_t count = segment->count, n = segment->n, padding = n - count;
    int64_t total, energy, last_offset;
    window_load(segment->window, segment->channel, 0, codes, count);
    total = sum_of(codes, count);
    energy = centred_energy(codes, count, total);
    segment->mean = (int32_t)((total + (int64_t)codes[count - 1] * padding + n / 2) >> top_bit(n));
    segment->own_mean = segment->mean;
    /* The sum is at least the padded segment's energy about its rounded mean. Rounding to a level
     * makes a term at most 16/9 as large, which with FRACTION_BITS is 2^17.7 in its square. */
    last_offset = codes[count - 1] - (int64_t)divide((uint64_t)total, count);
    segment->is_wide = energy + 2 * n + last_offset * last_offset * padding >=
                       INT64_C(1) << (44 - 2 * DCT_SHIFT(n));
    segment->work = segment->spectrum + (segment->is_wide ? 0 : n);
    return energy;
}

SPECIALISED void load_samples(const struct segment *segment, bool is_wide)
{
    int32_t *work = segment->work, *chunk = segment->chunk, mean = segment->own_mean;
    uint32_t n = segment->n, count = segment->count, row = 0;
    int64_t sample = 0;
    while (row < count) {
        uint32_t rows = least(count - row, CHUNK_ROWS);
        window_load(segment->window, segment->channel, row, chunk, rows);
        for (const int32_t *code = chunk; code < chunk + rows; code++, row++) {
            sample = (*code - mean) * (INT64_C(1) << FRACTION_BITS);
            dct_put(work, dct_place_of_row(row, n), sample, is_wide);
        }
    }
    for (; row < n; row++)
        dct_put(work, dct_place_of_row(row, n), sample, is_wide);
}

/* Unless there is a spectrum, compute the band's in `work`. A narrow one is also kept, in order. */
static void need_spectrum(struct segment *segment)
{
    int32_t *work = segment->work, *spectrum = segment->spectrum;
    uint32_t n = segment->n, last = (uint32_t)segment->quality[QUALITY_LAST_TERM];
    int64_t energy = 0;
    if (segment->has_spectrum)
        return;
    if (segment->is_wide)
        load_samples(segment, true);
    else
        load_samples(segment, false);
    dct_forward(work, n, segment->is_wide);
    for (int32_t term = 1; term < segment->quality[QUALITY_FIRST_TERM]; term++)
        dct_put(work, dct_place_of_term((uint32_t)term, n), 0, segment->is_wide);
    for (uint32_t term = last + 1; term < n; term++)
        dct_put(work, dct_place_of_term(term, n), 0, segment->is_wide);
    if (segment->is_wide) {
        for (uint32_t place = 0; place < n; place++) {
            int64_t value = get_wide(work + 2 * place);
            energy += wide_squared_error(value < 0 ? -value : value);
        }
    } else {
        for (uint32_t term = 1; term <= last; term++) {
            int32_t value = spectrum[term] = work[dct_place_of_term(term, n)];
            energy += squared_error(value < 0 ? -value : value);
        }
    }
    segment->spectrum_energy = energy;
    segment->has_spectrum = true;
}

/* Return the code that a row of `work` stands for, after the inverse transform. */
static inline int32_t decoded_code(const struct segment *segment, uint32_t row, int32_t mean,
                                   int32_t highest)
{
    uint32_t place = dct_place_of_row(row, segment->n);
    int32_t offset = segment->is_wide
                         ? (int32_t)descale(dct_get(segment->work, place, true), FRACTION_BITS)
                         : (segment->work[place] + (1 << FRACTION_BITS >> 1)) >> FRACTION_BITS;
    return clamp(mean + offset, 0, highest);
}

/* Fill `codes` with what the segment has in its band, and return their centred_energy(). */
static int64_t keep_band(struct segment *segment, int32_t *codes)
{
    int32_t highest = (INT32_C(1) << segment->window->bits) - 1;
    /* Without the slow terms beside them, the segments' own means would be a staircase. */
    if (segment->quality[QUALITY_FIRST_TERM] > 0)
        segment->mean = highest / 2 + 1;
    need_spectrum(segment);
    dct_inverse(segment->work, segment->n, segment->is_wide);
    segment->has_spectrum = !segment->is_wide;
    for (uint32_t row = 0; row < segment->count; row++)
        codes[row] = decoded_code(segment, row, segment->mean, highest);
    segment->band_codes = codes;
    return centred_energy(codes, segment->count, sum_of(codes, segment->count));
}

/* Point to some of the codes that the limits are for. They may overwrite the spectrum, if they are
 * more than CHUNK_ROWS. */
static const int32_t *codes_from(const struct segment *segment, uint32_t row, uint32_t rows)
{
    if (segment->band_codes != NULL)
        return segment->band_codes + row;
    window_load(segment->window, segment->channel, row, segment->chunk, rows);
    return segment->chunk;
}

/* Return the largest sum of squared errors that meets both limits. */
static int64_t most_error(const struct segment *segment, int64_t energy)
{
    int64_t prd = segment->quality[QUALITY_PRD], limit = segment->quality[QUALITY_MAX_ERROR];
    int64_t by_limit = segment->count * limit * limit >> 2 * LIMIT_BITS;
    uint64_t scale = PRD_SCALE * PRD_SCALE, whole = divide((uint64_t)energy, scale);
    /* energy * prd^2 would overflow, so it is computed in two parts. */
    uint64_t part = divide(((uint64_t)energy - whole * scale) * (uint64_t)(prd * prd), scale);
    int64_t by_prd = (int64_t)whole * prd * prd + (int64_t)part;
    /* Beside a limit, 100 % stands for no target. A segment that swings by less than a code would
     * still need most of its terms to meet it, because its mean is sent in whole codes. */
    if (limit > 0 && prd == PRD_SCALE && by_prd < segment->count)
        by_prd = segment->count;
    return limit > 0 && by_limit < by_prd ? by_limit : by_prd;
}

/* Return the error that the spectrum may have, if the decoded codes may have `most`. */
static int64_t allowed_error(const struct segment *segment, int64_t most)
{
    uint32_t n = segment->n, count = segment->count;
    int64_t each = (int64_t)divide((uint64_t)most, count), cap = INT64_C(1) << 55 >> top_bit(n);
    /* The spectrum's error also covers the padding. Rounding to codes adds 1/12 to each sample's
     * squared error, but removes an error that is well below half a code. */
    int64_t padded = (each < cap ? each : cap) * n + (uint32_t)(most - each * count) * n / count;
    int64_t if_large = padded - n / 12, if_small = padded / 2 + n / 32;
    return (if_large > if_small ? if_large : if_small) << 2 * ERROR_BITS;
}

/* The next two differ only in the width of their numbers, and in where the terms lie. */

static int64_t quantise_wide(struct segment *segment, struct quantiser quantiser, int64_t error)
{
    segment->last = 0;
    for (uint32_t term = 1; term < segment->n; term++) {
        int32_t *at = segment->work + 2 * dct_place_of_term(term, segment->n);
        int64_t value = get_wide(at), size = value < 0 ? -value : value, level = 0;
        int64_t rounded = size + bias_of(quantiser.step, term - segment->last > ISOLATED_GAP);
        if (rounded >= quantiser.step && error > quantiser.enough) {
            level = (int64_t)divide((uint64_t)rounded, (uint64_t)quantiser.step);
            error -= wide_squared_error(size) - wide_squared_error(size - level * quantiser.step);
            segment->last = term;
        }
        if (quantiser.scale > 0)
            put_wide(at, (value < 0 ? -level : level) * quantiser.scale);
    }
    segment->has_spectrum = quantiser.scale == 0;
    return error;
}

SPECIALISED int64_t quantise_narrow(struct segment *segment, struct quantiser quantiser,
                                    int64_t error, bool has_output)
{
    const int32_t *spectrum = segment->spectrum;
    int32_t step = (int32_t)quantiser.step, scale = (int32_t)quantiser.scale, *work = segment->work;
    int32_t bias = (int32_t)bias_of(step, false), isolated_bias = (int32_t)bias_of(step, true);
    uint32_t n = segment->n, stop = (uint32_t)segment->quality[QUALITY_LAST_TERM], last = 0;
    for (uint32_t place = 0; has_output && place < n; place += 2)
        work[place] = work[place + 1] = 0;
    for (uint32_t term = 1; term <= stop; term++) {
        int32_t value = spectrum[term], size = value < 0 ? -value : value, level;
        if (size + bias < step)
            continue;
        level = (size + (term - last > ISOLATED_GAP ? isolated_bias : bias)) / step;
        if (level == 0)
            continue;
        if (has_output && error <= quantiser.enough)
            break;
        error += squared_error(size - level * step) - squared_error(size);
        last = term;
        if (has_output)
            work[dct_place_of_term(term, n)] = (value < 0 ? -level : level) * scale;
    }
    segment->last = last;
    return error;
}

/* Quantise the spectrum at a grade, and return its squared error. Each level lowers that, and they
 * are taken in order until it is down to `enough`. The `output` goes in `work`.
 * need_spectrum() must come first. */
static int64_t quantise(struct segment *segment, int32_t grade, int64_t enough, enum output output)
{
    int64_t offset = coarse_mean(segment, grade) - segment->mean, step = step_of(grade);
    int64_t error = segment->spectrum_energy + (segment->n * offset * offset << 2 * ERROR_BITS);
    struct quantiser quantiser;
    quantiser.step = segment->is_wide || step < LARGEST_NARROW_STEP ? step : LARGEST_NARROW_STEP;
    quantiser.scale = output == DEQUANTISED ? quantiser.step : output == LEVELS;
    quantiser.enough = enough;
    if (segment->is_wide)
        return quantise_wide(segment, quantiser, error);
    return output == NO_OUTPUT ? quantise_narrow(segment, quantiser, error, false)
                               : quantise_narrow(segment, quantiser, error, true);
}

/* Return a grade whose error on the spectrum is allowed while the next one's is not, or else 0. */
static int32_t search_grade(struct segment *segment, int64_t allowed)
{
    int32_t good = 0, bad = 16 * ((int32_t)segment->window->bits + 7); /* all levels are zero */
    /* The first guess assumes that each term has a squared error of step^2 / 12. */
    int32_t grade = log2_x16(allowed >> top_bit(segment->n)) / 2 + 13;
    need_spectrum(segment);
    for (uint32_t trial = 0; bad - good > 1; trial++) {
        int64_t error;
        grade = trial < MOST_GUESSES ? clamp(grade, good + 1, bad - 1) : (good + bad) / 2;
        error = quantise(segment, grade, NEVER_ENOUGH, NO_OUTPUT);
        *(error <= allowed ? &good : &bad) = grade;
        /* The error grows about as the step to the power of 1.5. */
        grade += (int32_t)floor_divide(2 * (log2_x16(allowed) - log2_x16(error)), 3);
    }
    return good;
}

/* Return the sum of the squared errors of the codes that a receiver would get. */
static int64_t decoded_error(struct segment *segment, int32_t grade, int64_t enough)
{
    int32_t mean = coarse_mean(segment, grade);
    int32_t highest = (INT32_C(1) << segment->window->bits) - 1;
    int64_t error = 0;
    need_spectrum(segment);
    quantise(segment, grade, enough, DEQUANTISED);
    dct_inverse(segment->work, segment->n, segment->is_wide);
    for (uint32_t row = 0; row < segment->count;) {
        uint32_t rows = least(segment->count - row, CHUNK_ROWS);
        for (const int32_t *code = codes_from(segment, row, rows); rows--; code++, row++) {
            int32_t difference = *code - decoded_code(segment, row, mean, highest);
            error += (int64_t)difference * difference;
        }
    }
    return error;
}

/* Leave levels in `work` whose decoded error is at most `most`. Return their grade, or below 0. */
static int32_t quantise_to_limit(struct segment *segment, int64_t most)
{
    int64_t enough = allowed_error(segment, most);
    int32_t grade = search_grade(segment, enough);
    for (int32_t back_off = 1; grade >= 0; back_off += 1 + back_off / 2) {
        if (decoded_error(segment, grade, enough) <= most) {
            need_spectrum(segment);
            quantise(segment, grade, enough, LEVELS);
            break;
        }
        enough = NEVER_ENOUGH;
        grade -= back_off;
    }
    return grade;
}

/* Write the levels, unless they take more bits than the codes. Return whether they were written. */
static bool write_spectrum(struct bit_writer *writer, const struct segment *segment, int32_t grade)
{
    struct bit_writer attempt = *writer;
    uint32_t bits = segment->window->bits, dropped = dropped_mean_bits(segment, grade);
    uint32_t most_bits = bits_written(writer) + segment->count * bits;
    put_bits(&attempt, (uint32_t)grade, 1 + GRADE_BITS);
    put_bits(&attempt, (uint32_t)segment->mean >> dropped, bits - dropped);
    put_bits(&attempt, segment->last, top_bit(segment->n));
    levels_encode(&attempt, segment->work, segment->n, segment->is_wide, segment->last, most_bits);
    if (bits_written(&attempt) > most_bits)
        return false;
    *writer = attempt;
    return true;
}

static void write_codes(struct bit_writer *writer, const struct segment *segment, uint32_t kind)
{
    uint32_t count = kind == FLAT ? 1 : segment->count;
    const int32_t *codes = codes_from(segment, 0, count);
    put_bits(writer, kind, 2);
    while (count--)
        put_bits(writer, (uint32_t)*codes++, segment->window->bits);
}

static void encode_segment(struct bit_writer *writer, struct segment *segment)
{
    int64_t energy = survey(segment);
    int32_t grade;
    if (transform_has_band(segment->quality, 1, segment->n))
        energy = keep_band(segment, segment->spectrum + 2 * segment->n);
    if (energy < 0) {
        write_codes(writer, segment, FLAT);
        return;
    }
    grade = quantise_to_limit(segment, most_error(segment, energy));
    if (grade < 0 || !write_spectrum(writer, segment, grade))
        write_codes(writer, segment, EXACT);
}

void transform_encode(struct bit_writer *writer, const struct window *window,
                      const struct channel *channels, const int32_t *qualities, uint32_t n,
                      int32_t *scratch)
{
    struct segment segment;
    segment.window = window;
    segment.chunk = scratch;
    segment.spectrum = scratch + CHUNK_ROWS;
    segment.n = n;
    put_bits(writer, n == LONG_SEGMENT, 1);
    for (segment.channel = 0; segment.channel < window->channels; segment.channel++) {
        segment.count = channels[segment.channel].kept;
        segment.quality = qualities + QUALITY_WORDS * segment.channel;
        segment.band_codes = NULL;
        segment.has_spectrum = false;
        if (segment.count > 0)
            encode_segment(writer, &segment);
    }
}
