// SPDX-License-Identifier: GPL-2.0
/* Pairs through SLUB's functions, and through those that rust_slab_heap.h puts in their place. */
#include <linux/module.h>
#include <linux/slab.h>

#include "heap.h"

#define SIZE 64

typeof(__kmalloc_cache_noprof) rust_slab_moved_kmalloc_cache;
typeof(kfree) rust_slab_moved_kfree;
typeof(__kmem_cache_create_args) rust_slab_moved_kmem_cache_create;
typeof(kmem_cache_destroy) rust_slab_moved_kmem_cache_destroy;
typeof(kmem_cache_alloc_noprof) rust_slab_moved_kmem_cache_alloc;
typeof(kmem_cache_free) rust_slab_moved_kmem_cache_free;

/* As in the header, this gives the module a heap that serves kmalloc(). */
asm(".weak __rust_slab_kmalloc\n.set __rust_slab_kmalloc, 1");

static struct kmem_cache *slubs, *ours;

static __always_inline void *alloc(enum heap_loop loop, bool moved, struct kmem_cache *cache)
{
	if (loop == HEAP_CACHE)
		return moved ? rust_slab_moved_kmem_cache_alloc(cache, GFP_KERNEL) :
			       kmem_cache_alloc(cache, GFP_KERNEL);
	/* A moved module still looks up SLUB's class, as it was compiled to. */
	cache = kmalloc_caches[KMALLOC_NORMAL][kmalloc_index(SIZE)];
	return moved ? rust_slab_moved_kmalloc_cache(cache, GFP_KERNEL, SIZE) :
		       __kmalloc_cache_noprof(cache, GFP_KERNEL, SIZE);
}

static __always_inline bool pairs(enum heap_loop loop, bool moved, unsigned int rounds)
{
	struct kmem_cache *cache = moved ? ours : slubs;

	for (; rounds; rounds--) {
		long *object = alloc(loop, moved, cache);

		if (unlikely(!object))
			return false;
		WRITE_ONCE(*object, 1);
		if (loop == HEAP_CACHE)
			(moved ? rust_slab_moved_kmem_cache_free : kmem_cache_free)(cache, object);
		else
			(moved && loop == HEAP_KMALLOC ? rust_slab_moved_kfree : kfree)(object);
	}
	return true;
}

/* One copy of the loop for each case, so that none pays for the choice. */
#define PAIRS(loop) (moved ? pairs(loop, true, rounds) : pairs(loop, false, rounds))

bool heap_bench_run(enum heap_loop loop, bool moved, unsigned int rounds)
{
	if (loop == HEAP_KMALLOC)
		return PAIRS(HEAP_KMALLOC);
	return loop == HEAP_CACHE ? PAIRS(HEAP_CACHE) : PAIRS(HEAP_CORE_FREE);
}
EXPORT_SYMBOL_GPL(heap_bench_run);

static void destroy_caches(void)
{
	kmem_cache_destroy(slubs);
	rust_slab_moved_kmem_cache_destroy(ours);
}

static int __init create_caches(void)
{
	struct kmem_cache_args args = {};

	ours = rust_slab_moved_kmem_cache_create("bench_heap", SIZE, &args, 0);
	slubs = kmem_cache_create("bench_heap", SIZE, &args, SLAB_NO_MERGE);
	if (ours && slubs)
		return 0;
	destroy_caches();
	return -ENOMEM;
}

module_init(create_caches);
module_exit(destroy_caches);
MODULE_DESCRIPTION("The loops of rust_slab's benchmark that need a heap");
MODULE_LICENSE("GPL");
