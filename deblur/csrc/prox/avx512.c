#include "isa.h"
#if ISA_X86
#define USE_AVX512
#define TARGET TARGET_AVX512
#define SIMD_BYTES 64
#define SOLVE prox_solve_avx512
#include "chain.h"
#endif
