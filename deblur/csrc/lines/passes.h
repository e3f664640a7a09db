/* Every pass at one vector width. The includer defines SIMD_BYTES, TARGET and PASSES. */
#include "lanes.h"

#include "convolve.h"
#include "fourier.h"
#include "pointwise.h"
#include "shrink.h"
#include "sweep.h"
#include "threshold.h"

const passes_t PASSES = {sweep, shrink, fit, solve, threshold, divide, transform_rows, transform_columns, convolve};
