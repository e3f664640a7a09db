#include "isa.h"

#define SIMD_BYTES 16
#define TARGET
#define PASSES lines_portable
#if ISA_X86
#define VEC_MIN _mm_min_ps
#define VEC_MAX _mm_max_ps
#define VEC_EVERY(mask) (_mm_movemask_ps((__m128)(mask)) == 0xF)
#endif
#include "passes.h"
