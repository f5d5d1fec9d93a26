#include "receiver.h"

#include <stdbool.h>

#include "bits.h"
#include "envelope.h"

static uint32_t stated_bytes(const uint8_t *frame)
{
    return ENVELOPE_BYTES + get_field(frame + ENVELOPE_LENGTH_AT, 2);
}

/* Whether the `bytes` that have come, at least one, are a frame or may yet become one. */
static bool may_be_frame(const uint8_t *frame, uint32_t bytes, uint32_t room_bytes)
{
    uint32_t end;
    if (frame[0] != ENVELOPE_SYNC >> 8 || (bytes > 1 && get_field(frame, 2) != ENVELOPE_SYNC))
        return false;
    if (bytes < ENVELOPE_HEADER_BYTES)
        return true;
    if (frame[ENVELOPE_CHECK_AT] != (uint8_t)envelope_crc(0, frame, ENVELOPE_CHECK_AT))
        return false;
    if (bytes < stated_bytes(frame))
        return stated_bytes(frame) <= room_bytes;
    end = stated_bytes(frame) - ENVELOPE_CRC_BYTES;
    return get_field(frame + end, ENVELOPE_CRC_BYTES) == envelope_crc(0, frame, end);
}

void receiver_append(struct receiver *receiver, uint8_t byte)
{
    receiver->data[receiver->bytes++] = byte;
}

uint32_t receiver_find(struct receiver *receiver)
{
    uint32_t start = 0;
    /* A byte at a time, as a true frame may begin inside a false one. */
    while (start < receiver->bytes &&
           !may_be_frame(receiver->data + start, receiver->bytes - start, receiver->room_bytes))
        start++;
    if (start > 0) {
        receiver->damaged_bytes += start;
        receiver_remove(receiver, start);
    }
    if (receiver->bytes < ENVELOPE_BYTES || receiver->bytes < stated_bytes(receiver->data))
        return 0;
    return stated_bytes(receiver->data);
}

void receiver_remove(struct receiver *receiver, uint32_t bytes)
{
    receiver->bytes -= bytes;
    copy_bytes(receiver->data, receiver->data + bytes, receiver->bytes);
}
