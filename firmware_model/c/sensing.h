/* `cs` and `adaptive-cs`: compressed sensing.
 *
 * A channel's segment, less its mean, is multiplied by the first M rows of a pseudo-random matrix.
 * Each of those measurements is quantised to b bits. A setting is one pair of M and b. With more
 * than one, the knob chooses among them for each segment.
 */
#ifndef EEGTWIN_SENSING_H
#define EEGTWIN_SENSING_H

#include <stdbool.h>
#include <stdint.h>

#include "bits.h"
#include "decimation.h"
#include "window.h"

/* The codec's parameters start with these words. Then come M and b of each setting, and the tables
 * of a knob that has one node fewer than there are settings. */
enum sensing_word { SENSING_IS_GAUSSIAN, SENSING_KEY, SENSING_SETTINGS, SENSING_FIRST_SETTING };

/* For a segment, its measurements in two words each, and a row of the matrix. */
#define SENSING_SCRATCH_WORDS(n, most_measurements) ((n) + 2u * (most_measurements) + (n) / 4u)

struct sensing {
    const int32_t *parameters;
    const int8_t *matrix; /* from sensing_fill_matrix(); or NULL, which is far slower */
    int32_t *decisions;   /* DECISION_WORDS for each channel; unused with one setting */
    int32_t *scratch;
    uint32_t n;
};

bool sensing_accepts(const int32_t *parameters, uint32_t words, uint32_t n);

/* The rest need parameters that are accepted. */

uint32_t sensing_most_measurements(const int32_t *parameters);

uint32_t sensing_longest_payload_bits(const int32_t *parameters, uint32_t channels, uint32_t bits);

/* Write sensing_most_measurements() rows of `n` entries. */
void sensing_fill_matrix(const int32_t *parameters, uint32_t n, int8_t *matrix);

/* Code each channel that keeps any samples. One that keeps under `n` repeats its last. */
void sensing_encode(struct bit_writer *writer, const struct window *window,
                    const struct channel *channels, const struct sensing *sensing);

#endif
