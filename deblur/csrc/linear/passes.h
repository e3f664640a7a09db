/* Every pass, for the instruction set that the including file names. */
#include "linear.h"
#include "simd.h"

#include "runs.h"
#include "variation.h"

const linear_passes PASSES = {sum_runs, fill_runs, find_runs, measure_variation, add_variation};
