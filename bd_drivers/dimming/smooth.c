/* Levels in time: rise fast, fall slowly, hold still under noise, and jump at a scene cut. */
#include <math.h>
#include <stdlib.h>

#include "dimming.h"

#define RISE_TIME 0.02 /* time constants, in seconds */
#define FALL_TIME 0.3
#define SLACK 0.08 /* how far a zone may stay above its picture's level, as a share of the light around it */
#define CUT 0.1    /* the mean change of a picture, as a share of white, that counts as a new scene */
#define ARRIVED 1e-4

static double light_at(const double *levels, int columns, const Spread *down, int row, const Spread *across, int column)
{
    double light = 0;
    for (int y = 0; y < down->taps; y++) {
        const double *line = levels + (down->firsts[row] + y) * columns + across->firsts[column];
        for (int x = 0; x < across->taps; x++)
            light += down->weights[row * down->taps + y] * across->weights[column * across->taps + x] * line[x];
    }
    return light;
}

bool bd_smooth(double *levels, double *goals, const double *wanted, int rows, int columns, double spread, double elapsed)
{
    Spread down = {0}, across = {0};
    bool allocated = bd_plan_spread(&down, rows, rows, spread) && bd_plan_spread(&across, columns, columns, spread);
    double rising = exp(-elapsed / RISE_TIME), falling = exp(-elapsed / FALL_TIME);
    for (int zone = 0; allocated && zone < rows * columns; zone++) {
        /* Noise pushes the goal up to its own crest once, and then moves within the slack. */
        double slack = SLACK * light_at(wanted, columns, &down, zone / columns, &across, zone % columns);
        goals[zone] = fmin(fmax(goals[zone], wanted[zone]), wanted[zone] + slack);
        double behind = (levels[zone] - goals[zone]) * (levels[zone] < goals[zone] ? rising : falling);
        levels[zone] = goals[zone] + (fabs(behind) < ARRIVED ? 0 : behind);
    }
    bd_free_spread(&down);
    bd_free_spread(&across);
    return allocated;
}

bool bd_is_cut(const uint8_t *before, const uint8_t *after, ptrdiff_t size)
{
    uint32_t change = 0;
    for (ptrdiff_t i = 0; i < size; i++)
        change += (uint32_t)abs(after[i] - before[i]);
    return change > CUT * 255 * (double)size;
}
