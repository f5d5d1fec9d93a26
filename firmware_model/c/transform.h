/* `transform`: a cosine transform, a quantiser and an arithmetic coder.
 *
 * Each segment gets the coarsest step that meets its channel's limits. The step is searched for on
 * the spectrum. The encoder then decodes its own levels, so the limits hold for exactly the samples
 * that the receiver gets. docs/reference/transform-format.md has the bits.
 */
#ifndef EEGTWIN_TRANSFORM_H
#define EEGTWIN_TRANSFORM_H

#include <stdbool.h>
#include <stdint.h>

#include "bits.h"
#include "decimation.h"
#include "window.h"

/* The codec's parameters are these words for each channel, on or off. Terms outside the band from
 * the first to the last are dropped, and both limits are for the signal that is left. */
enum quality_word {
    QUALITY_PRD,        /* in hundredths of a percent: 1 to 10,000 */
    QUALITY_MAX_ERROR,  /* RMS, in 16ths of a code: up to 2^26, or 0 for no limit */
    QUALITY_FIRST_TERM, /* 0 keeps the mean */
    QUALITY_LAST_TERM,  /* at most n - 1 */
    QUALITY_WORDS
};

#define CHUNK_ROWS 32u /* that are read from the window at once */
#define TRANSFORM_SCRATCH_WORDS(n, has_band) (CHUNK_ROWS + ((has_band) ? 3u : 2u) * (n))

#define TRANSFORM_LONGEST_PAYLOAD_BITS(n, channels, bits) (1u + (channels) * (2u + (n) * (bits)))

bool transform_accepts(const int32_t *qualities, uint32_t words, uint32_t channels, uint32_t n);

/* Return whether any of these channels drops terms. */
bool transform_has_band(const int32_t *qualities, uint32_t channels, uint32_t n);

/* Code each channel that keeps any samples. One that keeps under `n` repeats its last. */
void transform_encode(struct bit_writer *writer, const struct window *window,
                      const struct channel *channels, const int32_t *qualities, uint32_t n,
                      int32_t *scratch);

#endif
