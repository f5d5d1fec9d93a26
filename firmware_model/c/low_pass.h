/* The filter before a `filtered` decimator: a sinc under the window (1 - x^2)^2, cut at the new
 * Nyquist frequency, with a gain of exactly 1 at DC.
 */
#ifndef EEGTWIN_LOW_PASS_H
#define EEGTWIN_LOW_PASS_H

#include <stdint.h>

#include "decimation.h"

struct low_pass {
    int32_t reach_rows;
    int16_t taps[FILTER_REACH_ROWS + 1]; /* one half, from the centre outwards */
};

/* The rate must lie between none and all. */
void low_pass_design(struct low_pass *filter, uint32_t rate);

/* Return the filtered code at `centre`, which has FILTER_REACH_ROWS codes on each side. */
int32_t low_pass_at(const struct low_pass *filter, const int32_t *centre, uint32_t bits);

#endif
