#include "isa.h"
#if ISA_X86
#ifdef EMULATE_AVX512
#define TARGET
#else
#define USE_AVX512
#define TARGET TARGET_AVX512
#endif
#define SIMD_BYTES 64
#define PASSES linear_avx512
#include "passes.h"
#endif
