/* Big-endian fields, and a stream of bits with the most significant first. */
#ifndef EEGTWIN_BITS_H
#define EEGTWIN_BITS_H

#include <stdint.h>

#define WIDEST_FIELD_BITS 25

/* Bytes beyond the room are counted and not stored, so a codec may try and then give up. */
struct bit_writer {
    uint8_t *data;
    uint32_t room_bytes;
    uint32_t bytes;
    uint32_t pending; /* its low pending_bits are not stored yet */
    uint32_t pending_bits;
};

/* `value` must fit `width` bits, at most WIDEST_FIELD_BITS. */
static inline void put_bits(struct bit_writer *writer, uint32_t value, uint32_t width)
{
    writer->pending = writer->pending << width | value;
    writer->pending_bits += width;
    while (writer->pending_bits >= 8) {
        writer->pending_bits -= 8;
        if (writer->bytes < writer->room_bytes)
            writer->data[writer->bytes] = (uint8_t)(writer->pending >> writer->pending_bits);
        writer->bytes++;
    }
}

static inline uint32_t bits_written(const struct bit_writer *writer)
{
    return 8 * writer->bytes + writer->pending_bits;
}

static inline uint32_t get_field(const uint8_t *at, uint32_t bytes)
{
    uint32_t value = 0;
    while (bytes--)
        value = value << 8 | *at++;
    return value;
}

/* Store the low `bytes` of `value`, at most 4, and return what follows them. */
static inline uint8_t *put_field(uint8_t *at, uint32_t value, uint32_t bytes)
{
    while (bytes--)
        *at++ = (uint8_t)(value >> 8 * bytes);
    return at;
}

/* The ranges may overlap if `to` is the lower. */
static inline void copy_bytes(uint8_t *to, const uint8_t *from, uint32_t bytes)
{
    while (bytes--)
        *to++ = *from++;
}

#endif
