#include "window.h"

#include "bits.h"

static uint8_t *code_at(const struct window *window, uint32_t channel, uint32_t row)
{
    return window->codes + (channel * window->length_rows + row) * CODE_BYTES(window->bits);
}

void window_append(struct window *window, const uint8_t *row)
{
    uint32_t width = CODE_BYTES(window->bits), channels = window->channels;
    uint32_t stride = width * window->length_rows;
    uint8_t *first = code_at(window, 0, window->filled_rows++);
    for (uint32_t byte = 0; byte < width; byte++)
        for (uint32_t channel = 0; channel < channels; channel++)
            first[channel * stride + byte] = row[channel * width + byte];
}

void window_hold(struct window *window, uint32_t rows)
{
    uint32_t width = CODE_BYTES(window->bits);
    for (uint32_t channel = 0; channel < window->channels; channel++) {
        const uint8_t *newest = code_at(window, channel, window->filled_rows - 1);
        for (uint32_t row = window->filled_rows; row < rows; row++)
            copy_bytes(code_at(window, channel, row), newest, width);
    }
    window->filled_rows = rows;
}

void window_advance(struct window *window)
{
    uint32_t rows = window->filled_rows = 2 * window->margin_rows;
    for (uint32_t channel = 0; channel < window->channels; channel++)
        copy_bytes(code_at(window, channel, 0),
                   code_at(window, channel, window->length_rows - rows),
                   rows * CODE_BYTES(window->bits));
}

/* Below, a loop for each width lets the compiler unroll the field, which halves the cost. */

void window_load(const struct window *window, uint32_t channel, uint32_t first_row, int32_t *codes,
                 uint32_t count)
{
    const uint8_t *at = code_at(window, channel, first_row);
    const int32_t *end = codes + count;
    if (window->bits > 16)
        for (; codes < end; at += 3)
            *codes++ = (int32_t)get_field(at, 3);
    else if (window->bits > 8)
        for (; codes < end; at += 2)
            *codes++ = (int32_t)get_field(at, 2);
    else
        while (codes < end)
            *codes++ = *at++;
}

void window_store(struct window *window, uint32_t channel, const int32_t *codes, uint32_t count)
{
    uint8_t *at = code_at(window, channel, 0);
    const int32_t *end = codes + count;
    if (window->bits > 16)
        while (codes < end)
            at = put_field(at, (uint32_t)*codes++, 3);
    else if (window->bits > 8)
        while (codes < end)
            at = put_field(at, (uint32_t)*codes++, 2);
    else
        while (codes < end)
            *at++ = (uint8_t)*codes++;
}
