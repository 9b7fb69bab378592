/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the stand-ins of rust_slab_heap.h share. calls.rs documents these.
 *
 * A module that imports a name that starts with rust_slab_heap_kernel_ may give
 * its memory to any code, and so gets the hooks.
 */
#ifndef _RUST_SLAB_API_HEAPS_H
#define _RUST_SLAB_API_HEAPS_H

#include "../compat/compat.h"

void *heap_kmalloc(unsigned long caller, gfp_t gfp, size_t size);
void *heap_kmalloc_node(unsigned long caller, gfp_t gfp, size_t size, int node);
void *heap_krealloc(const void *memory, size_t size, size_t align, gfp_t gfp, int node,
		    bool may_be_virtual, unsigned long caller);
void heap_kfree(const void *memory, unsigned long caller);
bool heap_has_area(const void *address);
void heap_vfree(const void *memory);
void *heap_malloc(size_t size, gfp_t gfp, int node, unsigned long caller);
void *heap_realloc(void *memory, size_t size, gfp_t gfp, int node, unsigned long caller);

/* kmalloc.c */
typeof(kfree) rust_slab_heap_kfree;

static inline void *heap_kvmalloc(size_t size, size_t align, gfp_t gfp, int node,
				  unsigned long caller)
{
	if (size <= PAGE_SIZE)
		return heap_kmalloc_node(caller, gfp, size, node);
	return heap_krealloc(NULL, size, align, gfp, node, true, caller);
}

#endif /* _RUST_SLAB_API_HEAPS_H */
