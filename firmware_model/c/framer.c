#include "framer.h"

#include <stddef.h>

#include "arithmetic.h"
#include "bits.h"
#include "envelope.h"
#include "knob.h"
#include "lossless.h"
#include "raw.h"
#include "sensing.h"
#include "transform.h"

#define MOST_ROWS 4096 /* keeps the predictor's sums within 64 bits */
#define FIXED_HEADER_BYTES 13
#define CODEC_AT 11
#define KEY_BYTES 4
#define LONGEST_RATE_BYTES 3

static uint64_t longest_payload_bits(const struct framer_settings *settings)
{
    uint32_t channels = settings->channel_count, rows = settings->frame_rows;
    if (uses_transform(settings))
        return TRANSFORM_LONGEST_PAYLOAD_BITS(rows, channels, settings->bits);
    if (uses_sensing(settings))
        return sensing_longest_payload_bits(settings->parameters, channels, settings->bits);
    return (uint64_t)(channels * rows) * settings->bits; /* `lossless` is never longer than raw */
}

static uint64_t longest_body_bytes(const struct framer_settings *settings)
{
    return FIXED_HEADER_BYTES + KEY_BYTES + LONGEST_RATE_BYTES * (uint32_t)settings->channel_count +
           (longest_payload_bits(settings) + 7) / 8;
}

static uint32_t margin_rows(const struct framer_settings *settings)
{
    for (uint32_t number = 0; number < settings->channel_count; number++)
        if (is_thinned_by(&settings->channels[number], METHOD_FILTERED))
            return FILTER_REACH_ROWS;
    return 0;
}

static uint32_t window_rows(const struct framer_settings *settings)
{
    return settings->frame_rows + 2 * margin_rows(settings);
}

/* The knob's decisions come first in the scratch. */
static uint32_t decision_words(const struct framer_settings *settings)
{
    bool has_knob = uses_sensing(settings) && settings->parameters[SENSING_SETTINGS] > 1;
    return has_knob ? DECISION_WORDS * settings->channel_count : 0;
}

static uint32_t coding_words(const struct framer_settings *settings)
{
    const int32_t *parameters = settings->parameters;
    uint32_t channels = settings->channel_count, rows = settings->frame_rows;
    if (uses_transform(settings))
        return TRANSFORM_SCRATCH_WORDS(rows, transform_has_band(parameters, channels, rows));
    if (uses_sensing(settings))
        return decision_words(settings) +
               SENSING_SCRATCH_WORDS(rows, sensing_most_measurements(parameters));
    return settings->codec == CODEC_LOSSLESS ? LOSSLESS_SCRATCH_WORDS(rows) : 0;
}

/* The decimators and the codecs use it in turn. */
static uint32_t scratch_words(const struct framer_settings *settings)
{
    uint32_t decimating = window_rows(settings), coding = coding_words(settings);
    return coding > decimating ? coding : decimating;
}

bool framer_accepts_layout(const struct framer_settings *settings)
{
    uint32_t rows = settings->frame_rows;
    bool is_segment = takes_segments(settings);
    for (uint32_t number = 0; number < settings->channel_count; number++) {
        const struct channel *channel = &settings->channels[number];
        if (channel->rate > FULL_RATE || channel->method > METHOD_FILTERED)
            return false;
        if (is_segment && channel->rate % FULL_RATE != 0)
            return false;
    }
    if (is_segment && rows != SHORT_SEGMENT && rows != LONG_SEGMENT)
        return false;
    return settings->channel_count > 0 && rows > 0 && rows <= MOST_ROWS && settings->bits >= 2 &&
           settings->bits <= 24 && (settings->codec <= CODEC_LOSSLESS || is_segment);
}

static bool accepts_parameters(const struct framer_settings *settings)
{
    uint32_t words = settings->parameter_words, rows = settings->frame_rows;
    if (uses_transform(settings))
        return transform_accepts(settings->parameters, words, settings->channel_count, rows);
    return !uses_sensing(settings) || sensing_accepts(settings->parameters, words, rows);
}

bool framer_accepts(const struct framer_settings *settings)
{
    return framer_accepts_layout(settings) && accepts_parameters(settings) &&
           longest_body_bytes(settings) <= LONGEST_BODY_BYTES;
}

uint32_t framer_memory_bytes(const struct framer_settings *settings)
{
    return 4 * scratch_words(settings) +
           settings->channel_count * window_rows(settings) * CODE_BYTES(settings->bits);
}

uint32_t framer_longest_frame_bytes(const struct framer_settings *settings)
{
    return ENVELOPE_BYTES + (uint32_t)longest_body_bytes(settings);
}

void framer_start(struct framer *framer, const struct framer_settings *settings, int32_t *memory)
{
    framer->first_row = framer->frames_made = framer->unframed_rows = 0;
    framer->has_ended = false;
    framer->settings = *settings;
    framer->scratch = memory;
    framer->window.codes = (uint8_t *)(memory + scratch_words(settings));
    framer->window.channels = settings->channel_count;
    framer->window.bits = settings->bits;
    framer->window.margin_rows = (uint8_t)margin_rows(settings);
    framer->window.length_rows = window_rows(settings);
    framer->window.filled_rows = 0;
}

void framer_take_row(struct framer *framer, const uint8_t *row)
{
    struct window *window = &framer->window;
    window_append(window, row);
    if (window->filled_rows <= window->margin_rows) /* the filter sees the first row held */
        window_hold(window, window->margin_rows + 1);
    framer->unframed_rows++;
}

void framer_end(struct framer *framer)
{
    framer->has_ended = true;
}

bool framer_is_due(const struct framer *framer)
{
    return framer->has_ended ? framer->unframed_rows > 0
                             : framer->window.filled_rows == framer->window.length_rows;
}

static uint32_t rows_due(const struct framer *framer)
{
    return least(framer->unframed_rows, framer->settings.frame_rows);
}

static uint32_t kept_samples(const struct framer_settings *settings)
{
    uint32_t samples = 0;
    for (uint32_t number = 0; number < settings->channel_count; number++)
        samples += settings->channels[number].kept;
    return samples;
}

uint32_t framer_decimate(struct framer *framer)
{
    if (framer->has_ended) /* and the last row too */
        window_hold(&framer->window, framer->window.length_rows);
    decimate(&framer->window, framer->settings.channels, framer->settings.key,
             (uint32_t)framer->first_row, rows_due(framer), framer->scratch);
    return kept_samples(&framer->settings);
}

static bool is_decimated(const struct framer_settings *settings)
{
    for (uint32_t number = 0; number < settings->channel_count; number++)
        if (settings->channels[number].rate < FULL_RATE)
            return true;
    return false;
}

static void write_rates(const struct framer_settings *settings, struct bit_writer *writer)
{
    uint32_t last_rule = FULL_RATE;
    bool needs_key = false;
    for (uint32_t number = 0; number < settings->channel_count; number++) {
        const struct channel *channel = &settings->channels[number];
        bool is_random = is_thinned_by(channel, METHOD_RANDOM);
        uint32_t rule = (uint32_t)is_random << 16 | channel->rate;
        needs_key = needs_key || is_random;
        if (channel->rate == 0) {
            put_bits(writer, 0, 1);
        } else if (rule == last_rule) {
            put_bits(writer, 2, 2);
        } else {
            put_bits(writer, UINT32_C(3) << 17 | rule, 19);
            last_rule = rule;
        }
    }
    if (needs_key) {
        put_bits(writer, settings->key >> 16, 16);
        put_bits(writer, settings->key & 0xFFFF, 16);
    }
}

static void write_header(const struct framer *framer, struct bit_writer *writer)
{
    const struct framer_settings *settings = &framer->settings;
    bool has_rates = is_decimated(settings);
    uint8_t *at = put_field(writer->data, (uint32_t)(framer->first_row >> 32), 2);
    at = put_field(at, (uint32_t)framer->first_row, 4);
    at = put_field(at, rows_due(framer), 2);
    at = put_field(at, settings->channel_count, 2);
    *at++ = settings->bits;
    *at++ = settings->codec;
    *at = has_rates;
    writer->bytes = FIXED_HEADER_BYTES;
    if (has_rates)
        write_rates(settings, writer);
}

static void write_samples(const struct framer *framer, struct bit_writer *writer)
{
    const struct framer_settings *settings = &framer->settings;
    struct bit_writer attempt = *writer;
    uint32_t raw_end_bits = bits_written(writer) + settings->bits * kept_samples(settings);
    if (settings->codec == CODEC_LOSSLESS)
        lossless_encode(&attempt, &framer->window, settings->channels, settings->frame_rows,
                        framer->scratch);
    if (settings->codec == CODEC_LOSSLESS && bits_written(&attempt) < raw_end_bits) {
        *writer = attempt;
    } else { /* noise and very short frames do not compress */
        writer->data[CODEC_AT] = CODEC_RAW;
        raw_encode(writer, &framer->window, settings->channels, framer->scratch);
    }
}

static void write_measurements(const struct framer *framer, struct bit_writer *writer)
{
    const struct framer_settings *settings = &framer->settings;
    struct sensing sensing = {settings->parameters, settings->matrix, framer->scratch,
                              framer->scratch + decision_words(settings), settings->frame_rows};
    sensing_encode(writer, &framer->window, settings->channels, &sensing);
}

uint32_t framer_code(const struct framer *framer, uint8_t *frame)
{
    const struct framer_settings *settings = &framer->settings;
    struct bit_writer writer = {frame + ENVELOPE_HEADER_BYTES,
                                (uint32_t)longest_body_bytes(settings), 0, 0, 0};
    write_header(framer, &writer);
    if (uses_transform(settings))
        transform_encode(&writer, &framer->window, settings->channels, settings->parameters,
                         settings->frame_rows, framer->scratch);
    else if (uses_sensing(settings))
        write_measurements(framer, &writer);
    else
        write_samples(framer, &writer);
    put_bits(&writer, 0, 7); /* pushes out a last part of a byte, and no more */
    return writer.bytes;
}

uint32_t framer_seal(const struct framer *framer, uint8_t *frame, uint32_t body_bytes)
{
    return envelope_seal(frame, SAMPLES_FRAME, framer->frames_made, body_bytes);
}

void framer_advance(struct framer *framer)
{
    uint32_t rows = rows_due(framer);
    framer->first_row += rows;
    framer->unframed_rows -= rows;
    framer->frames_made++;
    window_advance(&framer->window);
}

const int32_t *framer_decisions(const struct framer *framer)
{
    return decision_words(&framer->settings) > 0 ? framer->scratch : NULL;
}
