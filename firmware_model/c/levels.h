/* The arithmetic coder of `transform`. It codes levels: the quantised terms of a spectrum.
 *
 * docs/reference/transform-format.md defines the code.
 */
#ifndef EEGTWIN_LEVELS_H
#define EEGTWIN_LEVELS_H

#include <stdbool.h>
#include <stdint.h>

#include "bits.h"

/* Code the terms from `last` down to 1, which lie in `levels` as dct.h has them. Each must fit 32
 * bits. It gives up once the writer has more than `most_bits`. */
void levels_encode(struct bit_writer *writer, const int32_t *levels, uint32_t n, bool is_wide,
                   uint32_t last, uint32_t most_bits);

#endif
