/* The data path from rows of ADC codes to frames of samples.
 * docs/reference/formats.md has their bits.
 *
 * After each framer_take_row(), and after framer_end():
 *
 *     while (framer_is_due(&framer)) {
 *         uint32_t samples = framer_decimate(&framer);
 *         uint32_t body_bytes = framer_code(&framer, frame);
 *         uint32_t bytes = framer_seal(&framer, frame, body_bytes);
 *         framer_advance(&framer);
 *     }
 */
#ifndef EEGTWIN_FRAMER_H
#define EEGTWIN_FRAMER_H

#include <stdbool.h>
#include <stdint.h>

#include "decimation.h"
#include "window.h"

/* To save flash, define one of these as 0 and leave its files out. Its codecs are then refused. */
#ifndef HAS_TRANSFORM
#define HAS_TRANSFORM 1 /* transform.c, dct.c, cosines.c, levels.c */
#endif
#ifndef HAS_SENSING
#define HAS_SENSING 1 /* sensing.c, knob.c */
#endif

enum codec { CODEC_RAW, CODEC_LOSSLESS, CODEC_TRANSFORM, CODEC_SENSING };

struct framer_settings {
    struct channel *channels; /* the caller's, with each rate and method filled in */
    uint32_t key;             /* of the random decimators */
    uint16_t channel_count;
    uint16_t frame_rows;
    uint8_t bits;
    uint8_t codec; /* an enum codec */
    uint16_t parameter_words;
    const int32_t *parameters; /* the caller's, as transform.h or sensing.h has them */
    const int8_t *matrix;      /* for `cs`: from sensing_fill_matrix(); or NULL, which is slower */
};

struct framer {
    uint64_t first_row; /* of the next frame */
    uint32_t frames_made;
    uint32_t unframed_rows;
    struct framer_settings settings;
    struct window window;
    int32_t *scratch;
    bool has_ended;
};

static inline bool uses_transform(const struct framer_settings *settings)
{
    return HAS_TRANSFORM && settings->codec == CODEC_TRANSFORM;
}

static inline bool uses_sensing(const struct framer_settings *settings)
{
    return HAS_SENSING && settings->codec == CODEC_SENSING;
}

/* Such a codec has parameters, and frames of 128 or 512 rows. A channel is off or keeps all. */
static inline bool takes_segments(const struct framer_settings *settings)
{
    return uses_transform(settings) || uses_sensing(settings);
}

bool framer_accepts(const struct framer_settings *settings);

/* The same, without a look at the parameters. */
bool framer_accepts_layout(const struct framer_settings *settings);

/* These three need settings that are accepted. */
uint32_t framer_memory_bytes(const struct framer_settings *settings);
uint32_t framer_longest_frame_bytes(const struct framer_settings *settings);
void framer_start(struct framer *framer, const struct framer_settings *settings, int32_t *memory);

/* Take an unsigned big-endian code of CODE_BYTES(bits) for each channel, with no bit set above
 * `bits`. No frame may be due. */
void framer_take_row(struct framer *framer, const uint8_t *row);

/* No more rows will come, so every frame that is left falls due. */
void framer_end(struct framer *framer);

bool framer_is_due(const struct framer *framer);

/* Return the samples that the frame keeps. */
uint32_t framer_decimate(struct framer *framer);

/* Write the body into `frame`, which has room for the longest. Return the body's length. */
uint32_t framer_code(const struct framer *framer, uint8_t *frame);

/* Return the frame's length. */
uint32_t framer_seal(const struct framer *framer, uint8_t *frame, uint32_t body_bytes);

void framer_advance(struct framer *framer);

/* Point to the knob's DECISION_WORDS for each channel, from the last frame; or NULL if there is no
 * knob. Those of a channel that is off are not set. */
const int32_t *framer_decisions(const struct framer *framer);

#endif
