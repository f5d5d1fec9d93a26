/* The table of the cosine transform. Angles are in 2,048ths of a turn. */
#ifndef EEGTWIN_COSINES_H
#define EEGTWIN_COSINES_H

#include <stdint.h>

#define QUARTER_TURN 512u
#define COSINE_BITS 20

/* The cosine of each angle up to a quarter turn, times 2^COSINE_BITS, rounded to the nearest. */
extern const int32_t cosines[QUARTER_TURN + 1];

#endif
