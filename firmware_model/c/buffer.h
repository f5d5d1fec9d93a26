/* The disconnection buffer: whole frames of samples, first in first out, in a finite memory.
 *
 * The frame on the air and the one being made lie beside the capacity, each in one piece, so a
 * radio can read by DMA. A frame that the radio can take at once is never copied.
 */
#ifndef EEGTWIN_BUFFER_H
#define EEGTWIN_BUFFER_H

#include <stdbool.h>
#include <stdint.h>

#define BUFFER_MEMORY_BYTES(capacity_bytes, longest_frame_bytes) \
    ((capacity_bytes) + 2u * (longest_frame_bytes))

struct held_frame {
    uint8_t *data;
    uint32_t bytes; /* 0 if there is none */
    uint32_t samples;
};

struct buffer {
    uint8_t *making; /* make the next frame here; buffer_add() may move it */
    struct held_frame on_air;
    uint32_t sent_bytes; /* of the frame on the air */
    uint8_t *ring;
    uint32_t capacity_bytes;
    uint32_t oldest_at;
    uint32_t used_bytes;
    uint32_t peak_bytes;
    uint32_t frames_sent;
    uint32_t dropped_samples;
    bool drops_oldest;
    bool link_is_up;
};

/* Start empty and with the link up. `memory` has BUFFER_MEMORY_BYTES(). */
void buffer_start(struct buffer *buffer, uint8_t *memory, uint32_t capacity_bytes,
                  uint32_t longest_frame_bytes, bool drops_oldest);

/* Hand over the frame at buffer->making. */
void buffer_add(struct buffer *buffer, uint32_t bytes, uint32_t samples);

/* An outage puts the frame on the air back as the oldest, to be sent again from its start. */
void buffer_set_link(struct buffer *buffer, bool is_up);

/* Point `data` at what is left of the frame on the air, and return its length, or 0. */
uint32_t buffer_unsent(const struct buffer *buffer, const uint8_t **data);

/* The link has carried this many of the unsent bytes. */
void buffer_mark_sent(struct buffer *buffer, uint32_t bytes);

#endif
