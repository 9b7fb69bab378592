/* SPDX-License-Identifier: GPL-2.0 */
/* The Rust functions that callers.c calls, and the forms that it exports to moved modules. */
#ifndef RUST_SLAB_CALLERS_H
#define RUST_SLAB_CALLERS_H

#include <rust_slab.h>

/* caches.rs */
struct rust_slab_cache *cache_create(const char *name, size_t size,
				     const struct rust_slab_args *args, unsigned int flags,
				     unsigned long caller);

/* prefill.rs */
int prefill_refill(struct rust_slab_prefill *prefill, gfp_t gfp, size_t count,
		   unsigned long caller);

/* heap.rs */
void *heap_cache_alloc(struct rust_slab_cache *cache, gfp_t gfp, unsigned long caller);
void *heap_cache_alloc_node(struct rust_slab_cache *cache, gfp_t gfp, int node,
			    unsigned long caller);
bool heap_cache_alloc_bulk(struct rust_slab_cache *cache, gfp_t gfp, size_t count, void **objects,
			   unsigned long caller);
void *heap_malloc(size_t size, gfp_t gfp, int node, unsigned long caller);
void *heap_realloc(void *memory, size_t size, gfp_t gfp, int node, unsigned long caller);

typeof(rust_slab_cache_alloc) rust_slab_heap_cache_alloc;
typeof(__rust_slab_alloc_object) rust_slab_heap_alloc_object;
typeof(rust_slab_cache_alloc_node) rust_slab_heap_cache_alloc_node;
typeof(rust_slab_cache_alloc_bulk) rust_slab_heap_cache_alloc_bulk;
typeof(__rust_slab_malloc) rust_slab_heap_malloc;
typeof(__rust_slab_malloc_class) rust_slab_heap_malloc_class;
typeof(rust_slab_malloc_node) rust_slab_heap_malloc_node;
typeof(rust_slab_realloc) rust_slab_heap_realloc;
typeof(rust_slab_realloc_node) rust_slab_heap_realloc_node;

#endif
