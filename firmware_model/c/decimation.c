#include "decimation.h"

#include "arithmetic.h"
#include "low_pass.h"

/* Each of these writes its samples over codes that it no longer needs, and returns how many. */

static uint32_t keep_at_random(int32_t *codes, uint32_t margin_rows, uint32_t rows, uint32_t rate,
                               uint32_t first_row, uint32_t channel_key)
{
    uint32_t kept = 0;
    for (uint32_t row = 0; row < rows; row++)
        if (mix(channel_key ^ (first_row + row)) >> (32 - RATE_BITS) < rate)
            codes[kept++] = codes[margin_rows + row];
    return kept;
}

static uint32_t keep_evenly(int32_t *codes, uint32_t margin_rows, uint32_t rows, uint32_t rate,
                            uint32_t first_row)
{
    uint32_t kept = 0;
    for (uint32_t row = 0; row < rows; row++)
        if ((first_row + row) * rate % FULL_RATE < rate)
            codes[kept++] = codes[margin_rows + row];
    return kept;
}

static uint32_t keep_filtered(int32_t *codes, uint32_t bits, uint32_t rows, uint32_t rate,
                              uint32_t first_row)
{
    struct low_pass filter;
    uint32_t kept = 0;
    low_pass_design(&filter, rate);
    for (uint32_t row = 0; row < rows; row++)
        if ((first_row + row) * rate % FULL_RATE < rate)
            codes[kept++] = low_pass_at(&filter, codes + FILTER_REACH_ROWS + row, bits);
    return kept;
}

void decimate(struct window *window, struct channel *channels, uint32_t key, uint32_t first_row,
              uint32_t rows, int32_t *scratch)
{
    uint32_t margin_rows = window->margin_rows;
    for (uint32_t number = 0; number < window->channels; number++) {
        struct channel *channel = &channels[number];
        uint32_t rate = channel->rate, kept;
        if (rate == 0 || (rate == FULL_RATE && margin_rows == 0)) {
            channel->kept = (uint16_t)(rate ? rows : 0);
            continue;
        }
        window_load(window, number, 0, scratch, rows + 2 * margin_rows);
        if (is_thinned_by(channel, METHOD_RANDOM))
            kept = keep_at_random(scratch, margin_rows, rows, rate, first_row, mix(key + number));
        else if (is_thinned_by(channel, METHOD_FILTERED))
            kept = keep_filtered(scratch, window->bits, rows, rate, first_row);
        else
            kept = keep_evenly(scratch, margin_rows, rows, rate, first_row);
        window_store(window, number, scratch, kept);
        channel->kept = (uint16_t)kept;
    }
}
