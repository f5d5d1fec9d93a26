/* Per-channel decimators. Both ends work out the kept positions, so none is ever sent. */
#ifndef EEGTWIN_DECIMATION_H
#define EEGTWIN_DECIMATION_H

#include <stdbool.h>
#include <stdint.h>

#include "window.h"

#define RATE_BITS 15
#define FULL_RATE (UINT32_C(1) << RATE_BITS)
#define FILTER_REACH_ROWS 32u

enum method { METHOD_EVEN, METHOD_RANDOM, METHOD_FILTERED };

struct channel {
    uint16_t rate;  /* in 32,768ths; 0 is off */
    uint16_t kept;  /* samples in the frame being made, set by decimate() */
    uint8_t method; /* an enum method */
};

/* At no rate and at the full rate the method makes no difference. */
static inline bool is_thinned_by(const struct channel *channel, enum method method)
{
    return channel->method == method && channel->rate % FULL_RATE != 0;
}

/* Move the samples that each channel keeps of `rows` to the start of its part of the window.
 * `scratch` holds the window's length_rows. Only the low 32 bits of a row's number matter.
 */
void decimate(struct window *window, struct channel *channels, uint32_t key, uint32_t first_row,
              uint32_t rows, int32_t *scratch);

#endif
