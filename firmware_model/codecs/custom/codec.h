/* The two functions that your codec must have. eegtwin calls each of them once for each frame.
 *
 * A frame is a block of rows, and a row is one sample of every EEG channel. Each sample is an
 * unsigned ADC code of `bits` bits, at samples[row * channels + channel]. The last frame of a run
 * may have fewer rows than the others.
 *
 * The encoder and the decoder run in separate processes, so each has its own static variables.
 * If a frame is lost on the radio link, the decoder is not called for it.
 */
#ifndef EEGTWIN_CODEC_H
#define EEGTWIN_CODEC_H

#include <stdint.h>

/* Compress `samples` into `out`, which has room for `capacity` bytes.
 * Return the number of bytes written, or a negative number on failure.
 */
int32_t codec_encode(const int32_t *samples, int32_t rows, int32_t channels, int32_t bits,
                     uint8_t *out, int32_t capacity);

/* Decompress the `length` bytes at `in`, and fill `samples`.
 * Return 0 on success, or a negative number on failure.
 */
int32_t codec_decode(const uint8_t *in, int32_t length, int32_t rows, int32_t channels,
                     int32_t bits, int32_t *samples);

#endif
