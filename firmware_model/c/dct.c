#include "dct.h"

#include "cosines.h"

struct point {
    int64_t x, y;
};

struct turn {
    int32_t cosine, sine;
};

SPECIALISED struct point get_point(const int32_t *values, uint32_t index, bool is_wide)
{
    struct point point = {dct_get(values, 2 * index, is_wide),
                          dct_get(values, 2 * index + 1, is_wide)};
    return point;
}

SPECIALISED void put_point(int32_t *values, uint32_t index, int64_t x, int64_t y, bool is_wide)
{
    dct_put(values, 2 * index, x, is_wide);
    dct_put(values, 2 * index + 1, y, is_wide);
}

/* The angle is under half a turn. */
static inline struct turn turn_by(uint32_t angle)
{
    struct turn turn;
    if (angle <= QUARTER_TURN) {
        turn.cosine = cosines[angle];
        turn.sine = cosines[QUARTER_TURN - angle];
    } else {
        turn.cosine = -cosines[2 * QUARTER_TURN - angle];
        turn.sine = cosines[angle - QUARTER_TURN];
    }
    return turn;
}

/* Rotate x + iy clockwise. */
SPECIALISED struct point rotate(int64_t x, int64_t y, struct turn turn, bool is_wide)
{
    struct point point;
    x = dct_fit(x, is_wide);
    y = dct_fit(y, is_wide);
    point.x = descale(x * turn.cosine + y * turn.sine, COSINE_BITS);
    point.y = descale(y * turn.cosine + x * -turn.sine, COSINE_BITS);
    return point;
}

SPECIALISED int64_t shrink(int64_t value, uint32_t shift, bool is_wide)
{
    return is_wide ? descale(value, shift) : ((int32_t)value + (1 << shift >> 1)) >> shift;
}

/* Move each point to the index that has the bits of its own in reverse order. */
SPECIALISED void reverse_order(int32_t *values, uint32_t points, bool is_wide)
{
    for (uint32_t index = 1, other = 0; index < points; index++) {
        uint32_t bit = points / 2;
        for (; other & bit; bit /= 2)
            other ^= bit;
        other |= bit;
        if (index < other) {
            struct point first = get_point(values, index, is_wide);
            struct point second = get_point(values, other, is_wide);
            put_point(values, index, second.x, second.y, is_wide);
            put_point(values, other, first.x, first.y, is_wide);
        }
    }
}

SPECIALISED void butterflies(int32_t *values, uint32_t points, uint32_t span, uint32_t offset,
                             bool is_turned, bool is_wide)
{
    struct turn turn = turn_by(2 * QUARTER_TURN * offset / span);
    for (uint32_t top = offset; top < points; top += 2 * span) {
        struct point upper, lower = get_point(values, top + span, is_wide);
        if (is_turned)
            lower = rotate(lower.x, lower.y, turn, is_wide);
        upper = get_point(values, top, is_wide);
        put_point(values, top, upper.x + lower.x, upper.y + lower.y, is_wide);
        put_point(values, top + span, upper.x - lower.x, upper.y - lower.y, is_wide);
    }
}

SPECIALISED void fft_as(int32_t *values, uint32_t points, bool is_wide)
{
    reverse_order(values, points, is_wide);
    for (uint32_t span = 1; span < points; span *= 2) {
        butterflies(values, points, span, 0, false, is_wide);
        for (uint32_t offset = 1; offset < span; offset++)
            butterflies(values, points, span, offset, true, is_wide);
    }
}

static void fft(int32_t *values, uint32_t points, bool is_wide)
{
    if (is_wide)
        fft_as(values, points, true);
    else
        fft_as(values, points, false);
}

/* Turn the FFT of the samples, taken in pairs, into terms. */
SPECIALISED void split(int32_t *values, uint32_t n, bool is_wide)
{
    uint32_t shift = DCT_SHIFT(n), unit = QUARTER_TURN / n;
    struct point first = get_point(values, 0, is_wide);
    int64_t middle = (first.x - first.y) * cosines[QUARTER_TURN / 2];
    put_point(values, 0, 0, descale(middle, COSINE_BITS + shift - 1), is_wide);
    for (uint32_t low = 1, high = n / 2 - 1; low <= high; low++, high--) {
        struct point a = get_point(values, low, is_wide), b = get_point(values, high, is_wide);
        struct point odd = rotate(a.y + b.y, b.x - a.x, turn_by(4 * low * unit), is_wide);
        struct point even = {a.x + b.x, a.y - b.y};
        a = rotate(even.x + odd.x, even.y + odd.y, turn_by(low * unit), is_wide);
        put_point(values, low, shrink(a.x, shift, is_wide), shrink(-a.y, shift, is_wide), is_wide);
        b = rotate(even.x - odd.x, odd.y - even.y, turn_by(high * unit), is_wide);
        put_point(values, high, shrink(b.x, shift, is_wide), shrink(-b.y, shift, is_wide), is_wide);
    }
}

/* Undo split(). It gives complex conjugates, so that the forward FFT serves as the inverse. */
SPECIALISED void join(int32_t *values, uint32_t n, bool is_wide)
{
    uint32_t unit = QUARTER_TURN / n;
    int64_t middle = dct_get(values, 1, is_wide) * cosines[QUARTER_TURN / 2];
    middle = descale(middle, COSINE_BITS - 1);
    put_point(values, 0, middle, middle, is_wide);
    for (uint32_t low = 1, high = n / 2 - 1; low <= high; low++, high--) {
        struct point a = get_point(values, low, is_wide), b = get_point(values, high, is_wide), odd;
        a = rotate(a.x, a.y, turn_by(low * unit), is_wide);
        b = rotate(b.x, b.y, turn_by(high * unit), is_wide);
        odd = rotate(a.y + b.y, b.x - a.x, turn_by(4 * low * unit), is_wide);
        put_point(values, low, a.x + b.x + odd.x, a.y - b.y + odd.y, is_wide);
        put_point(values, high, a.x + b.x - odd.x, odd.y - a.y + b.y, is_wide);
    }
}

SPECIALISED void shrink_conjugates(int32_t *values, uint32_t n, bool is_wide)
{
    uint32_t shift = DCT_SHIFT(n);
    for (uint32_t index = 0; index < n / 2; index++) {
        struct point point = get_point(values, index, is_wide);
        put_point(values, index, shrink(point.x, shift, is_wide), shrink(-point.y, shift, is_wide),
                  is_wide);
    }
}

void dct_forward(int32_t *values, uint32_t n, bool is_wide)
{
    fft(values, n / 2, is_wide);
    if (is_wide)
        split(values, n, true);
    else
        split(values, n, false);
}

void dct_inverse(int32_t *values, uint32_t n, bool is_wide)
{
    if (is_wide)
        join(values, n, true);
    else
        join(values, n, false);
    fft(values, n / 2, is_wide);
    if (is_wide)
        shrink_conjugates(values, n, true);
    else
        shrink_conjugates(values, n, false);
}
