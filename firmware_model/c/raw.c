#include "raw.h"

void raw_encode(struct bit_writer *writer, const struct window *window,
                const struct channel *channels, int32_t *scratch)
{
    struct bit_writer out = *writer; /* a copy can stay in registers */
    uint32_t bits = window->bits;
    for (uint32_t number = 0; number < window->channels; number++) {
        uint32_t kept = channels[number].kept;
        window_load(window, number, 0, scratch, kept);
        for (uint32_t index = 0; index < kept; index++)
            put_bits(&out, (uint32_t)scratch[index], bits);
    }
    *writer = out;
}
