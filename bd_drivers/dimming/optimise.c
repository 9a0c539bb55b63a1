/* The default rule: from the max rule, Newton steps with momentum on picture error plus a price on power.

   The light behind a cell is a weighted mean of the levels. So a zone may step by its weighted slope over its weighted
   curvature, and all zones may do that at once without overshooting. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "dimming.h"

#define STEPS 12
#define MOMENTUM 0.8f
#define FIRST_REACH 0.3f /* the share by which the price alone may lower the light in a step */
#define REACH_DECAY 0.88f
#define HIGHLIGHT_WEIGHT 30 /* against the price of a whole zone */

typedef struct {
    const Kernels *kernels;
    const Cells *cells;
    Spread down, across;
    float *levels, *ahead, *floors, *zone_slopes, *zone_curvatures; /* one for each zone */
    float *wide, *wide_slopes, *wide_curvatures;                    /* [zone_rows][columns of cells] */
} Search;

static void spread_across(const Search *search)
{
    const int columns = search->cells->columns, taps = search->across.taps;
    for (ptrdiff_t row = 0; row < search->cells->zone_rows; row++)
        for (int column = 0; column < columns; column++) {
            const float *levels = search->ahead + row * search->cells->zone_columns + search->across.firsts[column];
            float light = 0;
            for (int tap = 0; tap < taps; tap++)
                light += search->across.weights[column * taps + tap] * levels[tap];
            search->wide[row * columns + column] = light;
        }
}

static void derive_rows(const Search *search, CellRow row)
{
    const Cells *cells = search->cells;
    const int columns = cells->columns;
    memset(search->wide_slopes, 0, (size_t)(cells->zone_rows * columns) * sizeof(float));
    memset(search->wide_curvatures, 0, (size_t)(cells->zone_rows * columns) * sizeof(float));
    for (ptrdiff_t index = 0; index < cells->rows; index++) {
        ptrdiff_t first = (ptrdiff_t)search->down.firsts[index] * columns;
        row.peaks = cells->peaks + index * columns;
        row.samples = cells->samples + index * SAMPLES * columns;
        row.weights = search->down.weights + index * row.taps;
        row.levels = search->wide + first;
        search->kernels->derive(&row, search->wide_slopes + first, search->wide_curvatures + first);
    }
}

static void gather_across(const Search *search)
{
    const Cells *cells = search->cells;
    const int taps = search->across.taps;
    memset(search->zone_slopes, 0, (size_t)(cells->zone_rows * cells->zone_columns) * sizeof(float));
    memset(search->zone_curvatures, 0, (size_t)(cells->zone_rows * cells->zone_columns) * sizeof(float));
    for (ptrdiff_t row = 0; row < cells->zone_rows; row++)
        for (int column = 0; column < cells->columns; column++) {
            ptrdiff_t zone = row * cells->zone_columns + search->across.firsts[column], cell = row * cells->columns + column;
            float slope = search->wide_slopes[cell], curvature = search->wide_curvatures[cell];
            for (int tap = 0; tap < taps; tap++) {
                search->zone_slopes[zone + tap] += search->across.weights[column * taps + tap] * slope;
                search->zone_curvatures[zone + tap] += search->across.weights[column * taps + tap] * curvature;
            }
        }
}

static inline float within(float value, float low, float high)
{
    return value < low ? low : value > high ? high : value;
}

static void step(const Search *search, float zone_price)
{
    for (int zone = 0; zone < search->cells->zone_rows * search->cells->zone_columns; zone++) {
        float change = -(search->zone_slopes[zone] + zone_price) / search->zone_curvatures[zone];
        float level = within(search->ahead[zone] + change, search->floors[zone], 1), moved = level - search->levels[zone];
        search->levels[zone] = level;
        search->ahead[zone] = within(moved * change > 0 ? level + MOMENTUM * moved : level, search->floors[zone], 1);
    }
}

/* No zone goes below what its darkest sample needs. So a plain picture gets exactly its light, and white gives 1. */
static void find_floors(const Search *search)
{
    const Cells *cells = search->cells;
    const int down = cells->rows / cells->zone_rows, across = cells->columns / cells->zone_columns;
    for (ptrdiff_t row = 0; row < cells->zone_rows; row++) {
        const uint16_t *samples = cells->samples + row * down * SAMPLES * cells->columns;
        for (int zone = 0; zone < cells->zone_columns; zone++) {
            int16_t floor = INT16_MAX;
            for (ptrdiff_t line = 0; line < down * SAMPLES; line++)
                for (int column = 0; column < across; column++) {
                    int16_t value = (int16_t)samples[line * cells->columns + zone * across + column];
                    floor = value < floor ? value : floor;
                }
            search->floors[row * cells->zone_columns + zone] = powf(floor / FULL, GAMMA);
        }
    }
}

static void run(const Search *search, float price, double *levels)
{
    const Cells *cells = search->cells;
    const int zones = cells->zone_rows * cells->zone_columns;
    const float zone_price = price * (float)(cells->rows / cells->zone_rows * (cells->columns / cells->zone_columns));
    CellRow row = {.count = cells->columns, .taps = search->down.taps, .damping = price, .reach = FIRST_REACH,
                   .highlight_weight = HIGHLIGHT_WEIGHT * zone_price};
    bd_zone_peaks(cells, levels);
    find_floors(search);
    for (int zone = 0; zone < zones; zone++)
        search->levels[zone] = search->ahead[zone] = powf((float)levels[zone], GAMMA);
    for (int count = 0; count < STEPS; count++, row.reach *= REACH_DECAY) {
        spread_across(search);
        derive_rows(search, row);
        gather_across(search);
        step(search, zone_price);
    }
    for (int zone = 0; zone < zones; zone++)
        levels[zone] = search->levels[zone];
}

bool bd_optimise(const Kernels *kernels, const Cells *cells, double spread, double price, double *levels)
{
    size_t zones = (size_t)(cells->zone_rows * cells->zone_columns);
    size_t wide = (size_t)cells->zone_rows * (size_t)cells->columns;
    Search search = {.kernels = kernels, .cells = cells};
    float *memory = malloc((5 * zones + 3 * wide) * sizeof(float));
    bool allocated = memory && bd_plan_spread(&search.down, cells->zone_rows, cells->rows, spread) &&
                     bd_plan_spread(&search.across, cells->zone_columns, cells->columns, spread);
    if (allocated) {
        search.wide = memory;
        search.wide_slopes = search.wide + wide;
        search.wide_curvatures = search.wide_slopes + wide;
        search.levels = search.wide_curvatures + wide;
        search.ahead = search.levels + zones;
        search.floors = search.ahead + zones;
        search.zone_slopes = search.floors + zones;
        search.zone_curvatures = search.zone_slopes + zones;
        run(&search, (float)price, levels);
    }
    free(memory);
    bd_free_spread(&search.down);
    bd_free_spread(&search.across);
    return allocated;
}
