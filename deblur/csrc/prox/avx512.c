#include "isa.h"
#if ISA_X86
#ifdef EMULATE_AVX512
#define TARGET
#else
#define USE_AVX512
#define TARGET TARGET_AVX512
#endif
#define SIMD_BYTES 64
#define SOLVE prox_solve_avx512
#define FIND_STARTS prox_find_starts_avx512
#include "chain.h"
#include "weighted_lanes.h"
#endif
