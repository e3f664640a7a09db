/* Aligned memory. Windows' C library has no aligned_alloc, and others want a size that is a multiple. */
#ifndef DEBLUR_ALIGNED_H
#define DEBLUR_ALIGNED_H

#include <stdint.h>
#include <stdlib.h>

enum { ALIGNMENT = 64 };

/* Return `size` bytes aligned for any vector, or NULL. The caller frees `*block`. */
static inline void *aligned_within(void **block, size_t size) {
    char *start = *block = malloc(size + ALIGNMENT);
    return start ? start + (ALIGNMENT - (uintptr_t)start % ALIGNMENT) : NULL;
}

#endif
