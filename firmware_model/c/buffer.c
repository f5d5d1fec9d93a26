/* The ring holds frames back to back and nothing else, so that all of its capacity counts.
 * Every frame opens with the same four bytes. While it waits, its count of samples lies there.
 */
#include "buffer.h"

#include "arithmetic.h"
#include "bits.h"
#include "envelope.h"

#define COUNT_BYTES ENVELOPE_LENGTH_AT

/* Offsets count from the oldest byte, and are at most the capacity. */
static uint32_t ring_index(const struct buffer *buffer, uint32_t offset)
{
    uint32_t to_end = buffer->capacity_bytes - buffer->oldest_at;
    return offset < to_end ? buffer->oldest_at + offset : offset - to_end;
}

static void ring_read(const struct buffer *buffer, uint32_t offset, uint8_t *to, uint32_t bytes)
{
    uint32_t at = ring_index(buffer, offset), first = least(bytes, buffer->capacity_bytes - at);
    copy_bytes(to, buffer->ring + at, first);
    copy_bytes(to + first, buffer->ring, bytes - first);
}

static void store(struct buffer *buffer, uint32_t offset, const struct held_frame *frame)
{
    uint32_t at = ring_index(buffer, offset);
    uint32_t first = least(frame->bytes, buffer->capacity_bytes - at);
    put_field(frame->data, frame->samples, COUNT_BYTES);
    copy_bytes(buffer->ring + at, frame->data, first);
    copy_bytes(buffer->ring, frame->data + first, frame->bytes - first);
    buffer->used_bytes += frame->bytes;
    if (buffer->used_bytes > buffer->peak_bytes)
        buffer->peak_bytes = buffer->used_bytes;
}

/* Return the length of the frame at `offset`, and add its samples to `samples`. */
static uint32_t measure(const struct buffer *buffer, uint32_t offset, uint32_t *samples)
{
    uint8_t opening[COUNT_BYTES + 2];
    ring_read(buffer, offset, opening, sizeof opening);
    *samples += get_field(opening, COUNT_BYTES);
    return ENVELOPE_BYTES + get_field(opening + ENVELOPE_LENGTH_AT, 2);
}

static void remove_oldest(struct buffer *buffer, uint32_t bytes)
{
    buffer->oldest_at = ring_index(buffer, bytes);
    buffer->used_bytes -= bytes;
}

/* Frames can only be found from the oldest on, but this happens at most once an outage. */
static void drop_newest_beyond(struct buffer *buffer, uint32_t limit_bytes)
{
    uint32_t end = buffer->used_bytes;
    for (uint32_t offset = 0; offset < end;) {
        uint32_t samples = 0, bytes = measure(buffer, offset, &samples);
        offset += bytes;
        if (offset > limit_bytes) {
            buffer->used_bytes -= bytes;
            buffer->dropped_samples += samples;
        }
    }
}

static bool has_room(const struct buffer *buffer, uint32_t bytes)
{
    return bytes <= buffer->capacity_bytes - buffer->used_bytes;
}

static void keep_as_newest(struct buffer *buffer, const struct held_frame *frame)
{
    if (buffer->drops_oldest && frame->bytes <= buffer->capacity_bytes)
        while (!has_room(buffer, frame->bytes))
            remove_oldest(buffer, measure(buffer, 0, &buffer->dropped_samples));
    if (has_room(buffer, frame->bytes))
        store(buffer, buffer->used_bytes, frame);
    else
        buffer->dropped_samples += frame->samples;
}

static void keep_as_oldest(struct buffer *buffer, const struct held_frame *frame)
{
    if (!buffer->drops_oldest && frame->bytes <= buffer->capacity_bytes &&
        !has_room(buffer, frame->bytes))
        drop_newest_beyond(buffer, buffer->capacity_bytes - frame->bytes);
    if (has_room(buffer, frame->bytes)) {
        buffer->oldest_at = ring_index(buffer, buffer->capacity_bytes - frame->bytes);
        store(buffer, 0, frame);
    } else {
        buffer->dropped_samples += frame->samples;
    }
}

/* Forget the frame on the air, and put the oldest in its place if the link can take it. */
static void next_on_air(struct buffer *buffer)
{
    struct held_frame *frame = &buffer->on_air;
    buffer->sent_bytes = frame->bytes = frame->samples = 0;
    if (buffer->link_is_up && buffer->used_bytes > 0) {
        frame->bytes = measure(buffer, 0, &frame->samples);
        ring_read(buffer, 0, frame->data, frame->bytes);
        envelope_mark(frame->data, SAMPLES_FRAME);
        remove_oldest(buffer, frame->bytes);
    }
}

void buffer_start(struct buffer *buffer, uint8_t *memory, uint32_t capacity_bytes,
                  uint32_t longest_frame_bytes, bool drops_oldest)
{
    buffer->making = memory;
    buffer->on_air.data = memory + longest_frame_bytes;
    buffer->ring = memory + 2 * longest_frame_bytes;
    buffer->capacity_bytes = capacity_bytes;
    buffer->oldest_at = buffer->used_bytes = buffer->peak_bytes = 0;
    buffer->frames_sent = buffer->dropped_samples = 0;
    buffer->drops_oldest = drops_oldest;
    buffer->link_is_up = true;
    next_on_air(buffer);
}

void buffer_add(struct buffer *buffer, uint32_t bytes, uint32_t samples)
{
    struct held_frame frame = {buffer->making, bytes, samples};
    if (buffer->link_is_up && buffer->on_air.bytes == 0) {
        buffer->making = buffer->on_air.data;
        buffer->on_air = frame;
    } else {
        keep_as_newest(buffer, &frame);
    }
}

void buffer_set_link(struct buffer *buffer, bool is_up)
{
    if (is_up == buffer->link_is_up)
        return;
    buffer->link_is_up = is_up;
    if (buffer->on_air.bytes > 0)
        keep_as_oldest(buffer, &buffer->on_air);
    next_on_air(buffer);
}

uint32_t buffer_unsent(const struct buffer *buffer, const uint8_t **data)
{
    *data = buffer->on_air.data + buffer->sent_bytes;
    return buffer->on_air.bytes - buffer->sent_bytes;
}

void buffer_mark_sent(struct buffer *buffer, uint32_t bytes)
{
    buffer->sent_bytes += bytes;
    if (bytes > 0 && buffer->sent_bytes == buffer->on_air.bytes) {
        buffer->frames_sent++;
        next_on_air(buffer);
    }
}
