#include "low_pass.h"

#include "arithmetic.h"

#define LOBES 4
#define STEPS_PER_LOBE 64
#define GAIN_BITS 14
#define UNITY (INT32_C(1) << GAIN_BITS)

/* UNITY * sinc(step / STEPS_PER_LOBE), rounded. */
static const int16_t sinc[LOBES * STEPS_PER_LOBE + 1] = {
    16384, 16377, 16358, 16325, 16279, 16220, 16148, 16063, 15966, 15856, 15734, 15599, 15453,
    15294, 15124, 14943, 14751, 14548, 14334, 14110, 13876, 13633, 13380, 13119, 12849, 12570,
    12285, 11991, 11691, 11385, 11072, 10754, 10430, 10102,  9770,  9433,  9093,  8751,  8405,
     8058,  7709,  7359,  7009,  6658,  6307,  5958,  5609,  5262,  4917,  4574,  4235,  3899,
     3566,  3238,  2914,  2595,  2281,  1973,  1670,  1375,  1085,   803,   528,   260,     0,
     -252,  -496,  -731,  -958, -1175, -1384, -1584, -1774, -1955, -2126, -2288, -2440, -2582,
    -2715, -2837, -2950, -3053, -3146, -3230, -3304, -3368, -3423, -3468, -3504, -3531, -3549,
    -3558, -3558, -3550, -3534, -3509, -3477, -3437, -3389, -3335, -3274, -3206, -3131, -3051,
    -2965, -2874, -2777, -2676, -2570, -2460, -2346, -2228, -2107, -1984, -1857, -1729, -1599,
    -1467, -1333, -1199, -1064,  -929,  -794,  -659,  -525,  -392,  -260,  -129,     0,   127,
      252,   374,   493,   610,   723,   833,   939,  1042,  1140,  1234,  1325,  1410,  1491,
     1567,  1639,  1706,  1767,  1824,  1875,  1921,  1962,  1998,  2029,  2054,  2074,  2089,
     2098,  2103,  2102,  2097,  2086,  2071,  2050,  2026,  1996,  1962,  1924,  1882,  1836,
     1785,  1732,  1674,  1613,  1550,  1483,  1413,  1341,  1266,  1190,  1111,  1030,   948,
      865,   780,   694,   608,   521,   434,   346,   259,   172,    86,     0,   -85,  -169,
     -251,  -332,  -412,  -489,  -565,  -639,  -710,  -779,  -845,  -909,  -970, -1028, -1083,
    -1135, -1183, -1229, -1271, -1309, -1344, -1376, -1403, -1428, -1448, -1465, -1478, -1488,
    -1494, -1496, -1495, -1490, -1482, -1470, -1454, -1436, -1414, -1389, -1360, -1329, -1295,
    -1258, -1218, -1176, -1131, -1084, -1035,  -983,  -930,  -875,  -818,  -760,  -700,  -640,
     -578,  -515,  -452,  -388,  -323,  -258,  -194,  -129,   -64,     0,
};

void low_pass_design(struct low_pass *filter, uint32_t rate)
{
    int32_t width = (int32_t)least(LOBES * FULL_RATE / rate, FILTER_REACH_ROWS + 1);
    int32_t total = UNITY, centre = UNITY;
    for (int32_t distance = 1; distance < width; distance++) {
        uint32_t step = ((uint32_t)distance * rate * STEPS_PER_LOBE + FULL_RATE / 2) >> RATE_BITS;
        int32_t taper = (width * width - distance * distance) * UNITY / (width * width);
        filter->taps[distance] = (int16_t)((int64_t)(sinc[step] * taper) * taper >> 2 * GAIN_BITS);
        total += 2 * filter->taps[distance];
    }
    for (int32_t distance = 1; distance < width; distance++) {
        int32_t tap = filter->taps[distance];
        /* Division rounds towards zero, so both signs round alike. */
        tap = (tap * UNITY + (tap < 0 ? -total : total) / 2) / total;
        filter->taps[distance] = (int16_t)tap;
        centre -= 2 * tap;
    }
    filter->taps[0] = (int16_t)centre;
    filter->reach_rows = width - 1;
}

int32_t low_pass_at(const struct low_pass *filter, const int32_t *centre, uint32_t bits)
{
    int64_t total = (int64_t)filter->taps[0] * *centre + UNITY / 2;
    for (int32_t distance = 1; distance <= filter->reach_rows; distance++)
        total += (int64_t)filter->taps[distance] * (centre[-distance] + centre[distance]);
    return clamp((int32_t)(total >> GAIN_BITS), 0, (INT32_C(1) << bits) - 1);
}
