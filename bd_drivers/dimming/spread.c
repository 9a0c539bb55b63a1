/* The Gaussian by which a zone's light spreads. */
#include <math.h>
#include <stdlib.h>

#include "dimming.h"

bool bd_plan_spread(Spread *spread, int zones, int cells, double sigma)
{
    int radius = (int)ceil(3 * sigma), taps = 2 * radius + 1 < zones ? 2 * radius + 1 : zones;
    *spread = (Spread){taps, malloc((size_t)cells * sizeof(int)), malloc((size_t)cells * (size_t)taps * sizeof(float))};
    if (!spread->firsts || !spread->weights)
        return false;
    for (int cell = 0; cell < cells; cell++) {
        double place = (cell + 0.5) * zones / cells;
        int first = (int)place - radius;
        first = spread->firsts[cell] = first < 0 ? 0 : first > zones - taps ? zones - taps : first;
        float *weights = spread->weights + (ptrdiff_t)cell * taps, sum = 0;
        for (int tap = 0; tap < taps; tap++) {
            double distance = (place - (first + tap + 0.5)) / sigma;
            /* Not down to denormal numbers, which are slow. */
            sum += weights[tap] = distance * distance > 50 ? 0 : expf((float)(-0.5 * distance * distance));
        }
        for (int tap = 0; tap < taps; tap++)
            weights[tap] /= sum;
    }
    return true;
}

void bd_free_spread(Spread *spread)
{
    free(spread->firsts);
    free(spread->weights);
}
