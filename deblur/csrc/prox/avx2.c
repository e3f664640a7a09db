#include "isa.h"
#if ISA_X86
#define USE_AVX2
#define TARGET TARGET_AVX2
#define SIMD_BYTES 32
#define SOLVE prox_solve_avx2
#define FIND_STARTS prox_find_starts_avx2
#include "chain.h"
#include "weighted_lanes.h"
#endif
