/* `raw`: every kept code at the ADC's width, one channel after another. */
#ifndef EEGTWIN_RAW_H
#define EEGTWIN_RAW_H

#include <stdint.h>

#include "bits.h"
#include "decimation.h"
#include "window.h"

/* The window must be decimated. `scratch` holds a frame's rows. */
void raw_encode(struct bit_writer *writer, const struct window *window,
                const struct channel *channels, int32_t *scratch);

#endif
