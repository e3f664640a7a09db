#define TARGET
#define SIMD_BYTES 16
#define PASSES linear_portable
#include "passes.h"
