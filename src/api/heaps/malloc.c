// SPDX-License-Identifier: GPL-2.0
/* The stand-ins for rust_slab_malloc() and its kin, for a direct user that has a heap. */
#include <linux/export.h>

#include "heaps.h"

typeof(__rust_slab_malloc) rust_slab_heap_malloc;
typeof(__rust_slab_malloc_class) rust_slab_heap_malloc_class;
typeof(rust_slab_malloc_node) rust_slab_heap_malloc_node;
typeof(rust_slab_realloc) rust_slab_heap_realloc;
typeof(rust_slab_realloc_node) rust_slab_heap_realloc_node;

void *rust_slab_heap_malloc(size_t size, gfp_t gfp)
{
	return heap_malloc(size, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_malloc);

void *rust_slab_heap_malloc_class(size_t size, gfp_t gfp, unsigned int class)
{
	return heap_malloc(size, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_malloc_class);

void *rust_slab_heap_malloc_node(size_t size, gfp_t gfp, int node)
{
	return heap_malloc(size, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_malloc_node);

void *rust_slab_heap_realloc(void *memory, size_t size, gfp_t gfp)
{
	return heap_realloc(memory, size, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_realloc);

void *rust_slab_heap_realloc_node(void *memory, size_t size, gfp_t gfp, int node)
{
	return heap_realloc(memory, size, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_realloc_node);

typeof(rust_slab_free) rust_slab_heap_free;
EXPORT_SYMBOL_GPL(rust_slab_heap_free);
