#include "envelope.h"

#include "bits.h"

/* What each half byte adds, for the polynomial 0xEDB88320. */
static const uint32_t crc_of_nibble[16] = {
    0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
    0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
};

uint32_t envelope_crc(uint32_t crc, const uint8_t *data, uint32_t bytes)
{
    crc = ~crc;
    while (bytes--) {
        crc ^= *data++;
        crc = crc >> 4 ^ crc_of_nibble[crc & 15];
        crc = crc >> 4 ^ crc_of_nibble[crc & 15];
    }
    return ~crc;
}

void envelope_mark(uint8_t *frame, uint32_t type)
{
    put_field(frame, ENVELOPE_SYNC, 2);
    frame[ENVELOPE_VERSION_AT] = ENVELOPE_VERSION;
    frame[ENVELOPE_TYPE_AT] = (uint8_t)type;
}

void envelope_header(uint8_t *frame, uint32_t type, uint32_t sequence, uint32_t body_bytes)
{
    envelope_mark(frame, type);
    put_field(frame + ENVELOPE_LENGTH_AT, body_bytes, 2);
    put_field(frame + ENVELOPE_SEQUENCE_AT, sequence, 2);
    frame[ENVELOPE_CHECK_AT] = (uint8_t)envelope_crc(0, frame, ENVELOPE_CHECK_AT);
}

uint32_t envelope_seal(uint8_t *frame, uint32_t type, uint32_t sequence, uint32_t body_bytes)
{
    uint32_t end = ENVELOPE_HEADER_BYTES + body_bytes;
    envelope_header(frame, type, sequence, body_bytes);
    put_field(frame + end, envelope_crc(0, frame, end), ENVELOPE_CRC_BYTES);
    return end + ENVELOPE_CRC_BYTES;
}
