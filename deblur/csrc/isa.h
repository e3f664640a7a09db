/* Instruction sets, chosen at run time so that one wheel runs on every CPU.
 *
 * Each algorithm is written once, in a header that takes the vector width from SIMD_BYTES and
 * marks its functions TARGET. A tiny .c file for each instruction set defines the two and
 * includes it.
 */
#ifndef DEBLUR_ISA_H
#define DEBLUR_ISA_H

typedef enum { ISA_PORTABLE, ISA_AVX2, ISA_AVX512, ISA_COUNT } isa_t;

#if defined(__x86_64__)
#define ISA_X86 1
#define TARGET_AVX2 __attribute__((target("avx2,fma")))
#define TARGET_AVX512 __attribute__((target("avx512f,avx512dq")))
#else
#define ISA_X86 0
#endif

static inline int isa_supported(int isa) {
#ifdef EMULATE_AVX512 /* a test build, which runs the 512-bit width on any CPU */
    if (isa == ISA_AVX512) return 1;
#endif
#if ISA_X86
    if (isa == ISA_AVX2) return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (isa == ISA_AVX512) return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
#endif
    return isa == ISA_PORTABLE;
}

#endif
