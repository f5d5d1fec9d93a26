/* The built-in codecs behind the interface of a custom codec, so that they can be profiled.
 *
 * The bytes are the payload of the twin's own frame, padded with zeros to a whole byte. As there,
 * a frame that `lossless` would not shrink is left raw. There is no decoder in C.
 *
 * Define CODEC_MAX_ROWS and CODEC_MAX_CHANNELS as the largest frame, and as 1 at most one of
 * CODEC_IS_LOSSLESS, CODEC_IS_TRANSFORM and CODEC_IS_SENSING. For the last two, CODEC_MAX_ROWS is
 * the segment, and CODEC_PARAMETERS lists their parameters. `transform` also needs CODEC_HAS_BAND,
 * and `cs` CODEC_MAX_MEASUREMENTS. This file takes the place of window.c.
 */
#include "knob.h"
#include "lossless.h"
#include "raw.h"
#include "sensing.h"
#include "transform.h"

static struct channel all_channels[CODEC_MAX_CHANNELS];

/* The caller's rows serve as the window, so that no copy of them counts as the codec's work. */
void window_load(const struct window *window, uint32_t channel, uint32_t first_row, int32_t *codes,
                 uint32_t count)
{
    const int32_t *samples = (const int32_t *)(const void *)window->codes;
    uint32_t stride = window->channels;
    for (uint32_t at = first_row * stride + channel; count > 0; count--, at += stride)
        *codes++ = samples[at];
}

#if CODEC_IS_TRANSFORM

static void encode(struct bit_writer *writer, const struct window *window)
{
    static const int32_t qualities[] = {CODEC_PARAMETERS};
    static int32_t scratch[TRANSFORM_SCRATCH_WORDS(CODEC_MAX_ROWS, CODEC_HAS_BAND)];
    transform_encode(writer, window, all_channels, qualities, CODEC_MAX_ROWS, scratch);
}

#elif CODEC_IS_SENSING

static const int32_t parameters[] = {CODEC_PARAMETERS};
static int8_t matrix[CODEC_MAX_MEASUREMENTS * CODEC_MAX_ROWS];

/* A constructor, so that this does not count as the work of the first frame. */
__attribute__((constructor)) static void fill_matrix(void)
{
    sensing_fill_matrix(parameters, CODEC_MAX_ROWS, matrix);
}

static void encode(struct bit_writer *writer, const struct window *window)
{
    static int32_t decisions[DECISION_WORDS * CODEC_MAX_CHANNELS];
    static int32_t scratch[SENSING_SCRATCH_WORDS(CODEC_MAX_ROWS, CODEC_MAX_MEASUREMENTS)];
    static const struct sensing sensing = {parameters, matrix, decisions, scratch, CODEC_MAX_ROWS};
    sensing_encode(writer, window, all_channels, &sensing);
}

#elif CODEC_IS_LOSSLESS

static void encode(struct bit_writer *writer, const struct window *window)
{
    static int32_t scratch[LOSSLESS_SCRATCH_WORDS(CODEC_MAX_ROWS)];
    uint32_t rows = window->filled_rows;
    lossless_encode(writer, window, all_channels, rows, scratch);
    if (bits_written(writer) >= rows * window->channels * window->bits) {
        writer->bytes = writer->pending_bits = 0;
        raw_encode(writer, window, all_channels, scratch);
    }
}

#else

static void encode(struct bit_writer *writer, const struct window *window)
{
    static int32_t scratch[CODEC_MAX_ROWS];
    raw_encode(writer, window, all_channels, scratch);
}

#endif

int32_t codec_encode(const int32_t *samples, int32_t rows, int32_t channels, int32_t bits,
                     uint8_t *out, int32_t capacity)
{
    struct window window = {(uint8_t *)samples, (uint16_t)channels, (uint8_t)bits, 0,
                            (uint32_t)rows, (uint32_t)rows};
    struct bit_writer writer = {out, (uint32_t)capacity, 0, 0, 0};
    if (rows > CODEC_MAX_ROWS || channels > CODEC_MAX_CHANNELS)
        return -1;
    for (int32_t number = 0; number < channels; number++) {
        all_channels[number].rate = FULL_RATE;
        all_channels[number].kept = (uint16_t)rows;
    }
    encode(&writer, &window);
    put_bits(&writer, 0, 7); /* pushes out a last part of a byte, and no more */
    return writer.bytes <= writer.room_bytes ? (int32_t)writer.bytes : -1;
}
