#include "encode.h"

#include <string.h>

#define TOLERANCE 1e-6

static inline double value_at(const char *address, bool is_double)
{
    /* memcpy, because an array may be unaligned */
    if (is_double) {
        double value;
        memcpy(&value, address, sizeof value);
        return value;
    }
    float value;
    memcpy(&value, address, sizeof value);
    return value;
}

bool bd_read_frame(const Frame *frame, double *levels)
{
    for (ptrdiff_t row = 0; row < frame->rows; row++) {
        const char *start = frame->data + row * frame->row_stride;
        for (ptrdiff_t column = 0; column < frame->columns; column++) {
            double level = value_at(start + column * frame->column_stride, frame->is_double);
            if (!(level > 0 && level <= 1)) {
                if (!(level >= -TOLERANCE && level <= 1 + TOLERANCE))
                    return false;
                level = level > 1 ? 1 : 0;
            }
            *levels++ = level;
        }
    }
    return true;
}

void bd_map_zones(const double *levels, const int32_t *zones, const double *gains, double brightness, double *duties,
                  size_t channels)
{
    for (size_t i = 0; i < channels; i++)
        duties[i] = zones[i] < 0 ? 0 : levels[zones[i]] * brightness * (gains ? gains[i] : 1);
}

void bd_limit_power(double *duties, size_t channels, double budget)
{
    double sum = 0;
    for (size_t i = 0; i < channels; i++)
        sum += duties[i];
    /* The slack keeps a frame that is at the limit from losing a code to the sum's rounding. */
    if (sum <= budget * (1 + 1e-12))
        return;
    double scale = budget / sum;
    for (size_t i = 0; i < channels; i++)
        duties[i] *= scale;
}

static inline int quantise(double duty, int bits)
{
    int steps = 1 << bits, code = (int)(duty * steps);
    return code >= steps ? steps - 1 : code == 0 && duty > 0 ? 1 : code;
}

static inline int code_at(const uint8_t *bytes)
{
    return bytes[0] | bytes[1] << 8;
}

bool bd_holds(const Levels *chip, const double *duties)
{
    for (int i = 0; i < chip->channels; i++)
        if (code_at(chip->shadow + i * chip->stride) != quantise(duties[i], chip->bits))
            return false;
    return true;
}

static inline void add_pulse(Batch *batch, uint8_t command, const uint8_t *data, int size)
{
    batch->bytes[batch->size] = command;
    memcpy(batch->bytes + batch->size + 1, data, (size_t)size);
    batch->size += 1 + size;
    batch->lengths[batch->count++] = (uint8_t)(1 + size);
}

static void add_span(const Levels *chip, int first, int last, Batch *batch)
{
    /* If the transfer fails, the unchanged bytes in between are in doubt too. */
    memset(chip->dirty + first, 1, (size_t)(last - first + 1));
    add_pulse(batch, chip->commands[first], chip->shadow + first, last - first + 1);
}

static void pack_bursts(const Levels *chip, Batch *batch)
{
    int size = chip->channels * chip->stride, first = -1, last = -1;
    for (int at = 0; at < size; at++) {
        if (!chip->dirty[at])
            continue;
        if (first >= 0 && at - last - 1 > chip->max_gap) {
            add_span(chip, first, last, batch);
            first = -1;
        }
        if (first < 0)
            first = at;
        last = at;
    }
    if (first >= 0)
        add_span(chip, first, last, batch);
}

/* The chip may sample a level between its two bytes. With the low byte first when the level rises, and the high
 * byte first when it falls, that mixture is never brighter than both ends. */
static void pack_singly(const Levels *chip, uint32_t falling, Batch *batch)
{
    for (int i = 0; i < chip->channels; i++)
        for (int step = 0; step < 2; step++) {
            int at = i * chip->stride + (step ^ (int)(falling >> i & 1));
            if (chip->dirty[at])
                add_pulse(batch, chip->commands[at], chip->shadow + at, 1);
        }
}

void bd_encode(Levels *chip, const double *duties, Batch *batch)
{
    uint8_t *restrict shadow = chip->shadow, *restrict dirty = chip->dirty;
    const int channels = chip->channels, stride = chip->stride, bits = chip->bits;
    uint32_t falling = 0;
    for (int i = 0; i < channels; i++, shadow += stride, dirty += stride) {
        int code = quantise(duties[i], bits);
        uint8_t low = (uint8_t)code, high = (uint8_t)(code >> 8);
        falling |= (uint32_t)(code < code_at(shadow)) << i;
        dirty[0] |= shadow[0] != low;
        dirty[1] |= shadow[1] != high;
        shadow[0] = low;
        shadow[1] = high;
    }
    batch->size = batch->count = 0;
    if (chip->max_gap == NO_BURSTS)
        pack_singly(chip, falling, batch);
    else
        pack_bursts(chip, batch);
    if (batch->count)
        for (int at = 0; at < chip->trailer_size; at += 2)
            add_pulse(batch, chip->trailer[at], chip->trailer + at + 1, 1);
}

void bd_mark_sent(Levels *chip)
{
    if (chip->stride == 2) {
        memset(chip->dirty, 0, (size_t)chip->channels * 2);
        return;
    }
    for (int i = 0; i < chip->channels; i++)
        memset(chip->dirty + i * chip->stride, 0, 2);
}
