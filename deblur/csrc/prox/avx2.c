#include "isa.h"
#if ISA_X86
#define USE_AVX2
#define TARGET TARGET_AVX2
#define SIMD_BYTES 32
#define SOLVE prox_solve_avx2
#include "chain.h"
#endif
