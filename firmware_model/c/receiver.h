/* Find whole frames in a stream of bytes. Damaged bytes are counted and passed over. */
#ifndef EEGTWIN_RECEIVER_H
#define EEGTWIN_RECEIVER_H

#include <stdint.h>

/* Set `data` and `room_bytes`, and the rest to zero. A frame longer than the room is damage. */
struct receiver {
    uint8_t *data;
    uint32_t room_bytes;
    uint32_t bytes;
    uint32_t damaged_bytes;
};

/* Call this only once receiver_find() has returned 0. */
void receiver_append(struct receiver *receiver, uint8_t byte);

/* Return the length of the frame that now starts at receiver->data, or 0 if none is whole. */
uint32_t receiver_find(struct receiver *receiver);

void receiver_remove(struct receiver *receiver, uint32_t bytes);

#endif
