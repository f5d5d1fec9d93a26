/* A small lossless codec to start from. codec.h explains the two functions that eegtwin calls.
 *
 * EEG changes slowly, so the step from one sample to the next is usually small. Each step is sent
 * as a Rice code, which is short for small numbers: the number's high part (the quotient) as that
 * many zeros and a one, and then its low bits as they are. The Rice parameter is how many low bits.
 *
 * For each EEG channel, a frame holds the first sample in full, the Rice parameter, and one code
 * for each step. A frame needs no earlier frame, so a lost frame loses only its own samples.
 */
#include "codec.h"

#ifndef ESCAPE
#define ESCAPE 12 /* from this quotient on, the whole value is sent in place of a Rice code */
#endif
#define PARAMETER_BITS 5

/* A stream of bits, most significant bit first. `bytes` keeps counting past `size`, so that the
 * caller can tell if the buffer was too small. `held` has the bits that do not yet fill a byte.
 */
struct stream {
    int32_t bytes, size;
    uint32_t held, held_bits;
};

/* Append the low `width` bits of `value`. `width` is at most 25. */
static void put_bits(struct stream *stream, uint8_t *out, uint32_t value, uint32_t width)
{
    stream->held = (stream->held << width) | value;
    for (stream->held_bits += width; stream->held_bits >= 8; stream->bytes++) {
        stream->held_bits -= 8;
        if (stream->bytes < stream->size)
            out[stream->bytes] = (uint8_t)(stream->held >> stream->held_bits);
    }
}

static uint32_t get_bits(struct stream *stream, const uint8_t *in, uint32_t width)
{
    for (; stream->held_bits < width; stream->held_bits += 8, stream->bytes++)
        stream->held = (stream->held << 8) | (stream->bytes < stream->size ? in[stream->bytes] : 0);
    stream->held_bits -= width;
    return (stream->held >> stream->held_bits) & ((1u << width) - 1);
}

/* Make a step unsigned: 0, -1, 1, -2 become 0, 1, 2, 3. */
static uint32_t fold(int32_t step)
{
    return step < 0 ? 2 * (uint32_t)-step - 1 : 2 * (uint32_t)step;
}

static int32_t unfold(uint32_t value)
{
    return value & 1 ? -(int32_t)((value + 1) / 2) : (int32_t)(value / 2);
}

/* Return the Rice parameter for one EEG channel: about log2 of its mean step. */
static uint32_t choose_parameter(const int32_t *codes, int32_t rows, int32_t channels)
{
    uint64_t sum = 0;
    uint32_t parameter = 0;
    for (int32_t row = 1; row < rows; row++)
        sum += fold(codes[row * channels] - codes[(row - 1) * channels]);
    for (; sum > 2 * (uint32_t)rows; sum /= 2)
        parameter++;
    return parameter;
}

int32_t codec_encode(const int32_t *samples, int32_t rows, int32_t channels, int32_t bits,
                     uint8_t *out, int32_t capacity)
{
    struct stream stream = {0, capacity, 0, 0};
    for (int32_t channel = 0; channel < channels; channel++) {
        const int32_t *codes = samples + channel;
        uint32_t parameter = choose_parameter(codes, rows, channels);
        put_bits(&stream, out, (uint32_t)codes[0], (uint32_t)bits);
        put_bits(&stream, out, parameter, PARAMETER_BITS);
        for (int32_t row = 1; row < rows; row++) {
            uint32_t value = fold(codes[row * channels] - codes[(row - 1) * channels]);
            uint32_t quotient = value >> parameter;
            if (quotient < ESCAPE) {
                put_bits(&stream, out, 1, quotient + 1); /* that many zeros, and a one */
                put_bits(&stream, out, value & ((1u << parameter) - 1), parameter);
            } else {
                put_bits(&stream, out, 0, ESCAPE);
                put_bits(&stream, out, value, (uint32_t)bits + 1);
            }
        }
    }
    put_bits(&stream, out, 0, 7); /* pad the last byte with zeros */
    return stream.bytes <= capacity ? stream.bytes : -1;
}

int32_t codec_decode(const uint8_t *in, int32_t length, int32_t rows, int32_t channels,
                     int32_t bits, int32_t *samples)
{
    struct stream stream = {0, length, 0, 0};
    for (int32_t channel = 0; channel < channels; channel++) {
        int32_t code = (int32_t)get_bits(&stream, in, (uint32_t)bits);
        uint32_t parameter = get_bits(&stream, in, PARAMETER_BITS);
        if (parameter > (uint32_t)bits + 1)
            return -1;
        samples[channel] = code;
        for (int32_t row = 1; row < rows; row++) {
            uint32_t quotient = 0;
            while (quotient < ESCAPE && !get_bits(&stream, in, 1))
                quotient++;
            if (quotient < ESCAPE)
                code += unfold((quotient << parameter) | get_bits(&stream, in, parameter));
            else
                code += unfold(get_bits(&stream, in, (uint32_t)bits + 1));
            if (code < 0 || code >> bits)
                return -1;
            samples[row * channels + channel] = code;
        }
    }
    return stream.bytes == length ? 0 : -1;
}
