/* Adaptive Rice codes for signed values that fit `bits` bits.
 *
 * A value is folded to 0, -1, 1, -2, ... and split at bit k: the high part goes as that many zeros
 * and a one, then come the low k bits. k follows a running mean. 16 zeros announce a plain value.
 */
#ifndef EEGTWIN_RICE_H
#define EEGTWIN_RICE_H

#include <stdint.h>

#include "bits.h"

/* There must be at least one value. */
void rice_encode(struct bit_writer *writer, const int32_t *values, uint32_t count, uint32_t bits);

#endif
