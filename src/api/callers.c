// SPDX-License-Identifier: GPL-2.0
/*
 * The exported functions that need the address which their call returns to.
 * Rust cannot read it. The Rust functions below document the rest.
 */
#include <linux/export.h>
#include <linux/instruction_pointer.h>
#include <linux/numa.h>

#include "callers.h"

struct rust_slab_cache *rust_slab_cache_create(const char *name, size_t size,
					       const struct rust_slab_args *args,
					       unsigned int flags)
{
	return cache_create(name, size, args, flags, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_cache_create);

int rust_slab_prefill_refill(struct rust_slab_prefill *prefill, gfp_t gfp, size_t count)
{
	return prefill_refill(prefill, gfp, count, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_prefill_refill);

void *rust_slab_heap_cache_alloc(struct rust_slab_cache *cache, gfp_t gfp)
{
	return heap_cache_alloc(cache, gfp, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_alloc);

void *rust_slab_heap_alloc_object(struct rust_slab_cache *cache, gfp_t gfp)
{
	return heap_cache_alloc(cache, gfp, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_alloc_object);

void *rust_slab_heap_cache_alloc_node(struct rust_slab_cache *cache, gfp_t gfp, int node)
{
	return heap_cache_alloc_node(cache, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_alloc_node);

bool rust_slab_heap_cache_alloc_bulk(struct rust_slab_cache *cache, gfp_t gfp, size_t count,
				     void **objects)
{
	return heap_cache_alloc_bulk(cache, gfp, count, objects, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_alloc_bulk);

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
