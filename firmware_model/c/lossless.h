/* `lossless`: prediction across time, then across channels, then Rice codes.
 *
 * Errors wrap around at the ADC's width, so none needs more bits than a code.
 */
#ifndef EEGTWIN_LOSSLESS_H
#define EEGTWIN_LOSSLESS_H

#include <stdint.h>

#include "bits.h"
#include "decimation.h"
#include "window.h"

#define LOSSLESS_SCRATCH_WORDS(rows) (3u * (rows))

/* The window must be decimated, from at most `rows` rows. */
void lossless_encode(struct bit_writer *writer, const struct window *window,
                     const struct channel *channels, uint32_t rows, int32_t *scratch);

#endif
