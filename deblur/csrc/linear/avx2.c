#include "isa.h"
#if ISA_X86
#define USE_AVX2
#define TARGET TARGET_AVX2
#define SIMD_BYTES 32
#define PASSES linear_avx2
#include "passes.h"
#endif
