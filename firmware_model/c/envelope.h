/* The envelope of every frame, which lets a receiver find it in a stream and trust it.
 *
 *     sync (2) version (1) type (1) body length (2) sequence (2) header check (1) body CRC-32 (4)
 */
#ifndef EEGTWIN_ENVELOPE_H
#define EEGTWIN_ENVELOPE_H

#include <stdint.h>

#define ENVELOPE_SYNC 0xEE67u
#define ENVELOPE_VERSION 1u
#define ENVELOPE_VERSION_AT 2u
#define ENVELOPE_TYPE_AT 3u
#define ENVELOPE_LENGTH_AT 4u
#define ENVELOPE_SEQUENCE_AT 6u
#define ENVELOPE_CHECK_AT 8u
#define ENVELOPE_HEADER_BYTES 9u
#define ENVELOPE_CRC_BYTES 4u
#define ENVELOPE_BYTES (ENVELOPE_HEADER_BYTES + ENVELOPE_CRC_BYTES)
#define LONGEST_BODY_BYTES 0xFFFFu
#define SAMPLES_FRAME 1u

/* zlib's CRC-32. `crc` is that of the bytes before these, or 0. */
uint32_t envelope_crc(uint32_t crc, const uint8_t *data, uint32_t bytes);

/* Write the sync mark, version and type. */
void envelope_mark(uint8_t *frame, uint32_t type);

void envelope_header(uint8_t *frame, uint32_t type, uint32_t sequence, uint32_t body_bytes);

/* Wrap the body that lies ENVELOPE_HEADER_BYTES into `frame`, and return the frame's length. */
uint32_t envelope_seal(uint8_t *frame, uint32_t type, uint32_t sequence, uint32_t body_bytes);

#endif
