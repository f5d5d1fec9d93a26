/* The rows that the next frame is made from, a channel at a time.
 *
 * A code is stored big-endian in as many bytes as its bits need. This is most of the firmware's
 * RAM, so the decimators leave the samples that they keep at the start of the same memory.
 */
#ifndef EEGTWIN_WINDOW_H
#define EEGTWIN_WINDOW_H

#include <stdint.h>

#define CODE_BYTES(bits) (((bits) + 7u) / 8u)

/* The rows of a frame of `transform` or `cs`. */
#define SHORT_SEGMENT 128u
#define LONG_SEGMENT 512u

struct window {
    uint8_t *codes; /* [channel][length_rows] */
    uint16_t channels;
    uint8_t bits;
    uint8_t margin_rows; /* on each side of the frame's own, for the filter */
    uint32_t length_rows;
    uint32_t filled_rows;
};

/* Append a code for each channel. The window must not be full. */
void window_append(struct window *window, const uint8_t *row);

/* Repeat the newest row until `rows` are filled. */
void window_hold(struct window *window, uint32_t rows);

/* Forget all of a full window but the rows that the next frame's filter needs. */
void window_advance(struct window *window);

/* Read `count` of a channel's codes. */
void window_load(const struct window *window, uint32_t channel, uint32_t first_row, int32_t *codes,
                 uint32_t count);

/* Overwrite a channel's first `count` codes. */
void window_store(struct window *window, uint32_t channel, const int32_t *codes, uint32_t count);

#endif
