/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Both allocators behind one set of names. With a constant allocator, each of
 * these is one direct call to an exported function.
 *
 * With BENCH_MOVED, RUST_SLAB means the stand-ins that a moved module calls, and not our own
 * interface. rust_slab_heap.h would take SLUB's functions away, so they are named here.
 */
#ifndef _BENCH_ALLOCATOR_H
#define _BENCH_ALLOCATOR_H

#include <linux/slab.h>
#include <rust_slab.h>

#include "bench.h"

#ifdef BENCH_MOVED
#define IS_MOVED true
#else
#define IS_MOVED false
#endif

typeof(__kmalloc_noprof) rust_slab_moved_kmalloc;
typeof(__kmalloc_cache_noprof) rust_slab_moved_kmalloc_cache;
typeof(kfree) rust_slab_moved_kfree;
typeof(__kmem_cache_create_args) rust_slab_moved_kmem_cache_create;
typeof(kmem_cache_destroy) rust_slab_moved_kmem_cache_destroy;
typeof(kmem_cache_alloc_noprof) rust_slab_moved_kmem_cache_alloc;
typeof(kmem_cache_free) rust_slab_moved_kmem_cache_free;
typeof(kmem_cache_alloc_bulk_noprof) rust_slab_moved_kmem_cache_alloc_bulk;
typeof(kmem_cache_free_bulk) rust_slab_moved_kmem_cache_free_bulk;

void *create_cache(const struct job *job, const char *name, unsigned int size);
void destroy_cache(enum allocator allocator, void *cache);
void *out_of_memory(struct job *job, void *cache, size_t size);

#define TOUCHED 0x5a

/* No real user leaves an object untouched. */
static __always_inline void *touch(void *object)
{
	WRITE_ONCE(*(unsigned long *)object, TOUCHED);
	return object;
}

static __always_inline void *raw_alloc(enum allocator allocator, void *cache, gfp_t gfp)
{
	if (allocator == SLUB)
		return kmem_cache_alloc(cache, gfp);
	if (IS_MOVED)
		return rust_slab_moved_kmem_cache_alloc(cache, gfp);
	return rust_slab_cache_alloc(cache, gfp);
}

/* What kmalloc() compiles to. For a known size, a moved module still looks up SLUB's class. */
static __always_inline void *moved_malloc(size_t size, gfp_t gfp)
{
	if (!__builtin_constant_p(size))
		return rust_slab_moved_kmalloc(size, gfp);
	return rust_slab_moved_kmalloc_cache(kmalloc_caches[KMALLOC_NORMAL][kmalloc_index(size)],
					     gfp, size);
}

static __always_inline void *raw_malloc(enum allocator allocator, size_t size, gfp_t gfp)
{
	if (allocator == SLUB)
		return kmalloc(size, gfp);
	return IS_MOVED ? moved_malloc(size, gfp) : rust_slab_malloc(size, gfp);
}

static __always_inline void *alloc_object(struct job *job, enum allocator allocator, void *cache,
					  gfp_t gfp)
{
	void *object = raw_alloc(allocator, cache, gfp);

	return touch(likely(object) ? object : out_of_memory(job, cache, 0));
}

static __always_inline void free_object(enum allocator allocator, void *cache, void *object)
{
	if (allocator == SLUB)
		kmem_cache_free(cache, object);
	else if (IS_MOVED)
		rust_slab_moved_kmem_cache_free(cache, object);
	else
		rust_slab_cache_free(cache, object);
}

static __always_inline void *alloc_memory(struct job *job, enum allocator allocator, size_t size,
					  gfp_t gfp)
{
	void *memory = raw_malloc(allocator, size, gfp);

	return touch(likely(memory) ? memory : out_of_memory(job, NULL, size));
}

static __always_inline void free_memory(enum allocator allocator, void *memory)
{
	if (allocator == SLUB)
		kfree(memory);
	else if (IS_MOVED)
		rust_slab_moved_kfree(memory);
	else
		rust_slab_free(memory);
}

static __always_inline bool alloc_bulk(enum allocator allocator, void *cache, size_t count,
				       void **objects)
{
	if (allocator == SLUB)
		return kmem_cache_alloc_bulk(cache, GFP_KERNEL, count, objects);
	if (IS_MOVED)
		return rust_slab_moved_kmem_cache_alloc_bulk(cache, GFP_KERNEL, count, objects);
	return rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, count, objects);
}

static __always_inline void free_bulk(enum allocator allocator, void *cache, size_t count,
				      void **objects)
{
	if (allocator == SLUB)
		kmem_cache_free_bulk(cache, count, objects);
	else if (IS_MOVED)
		rust_slab_moved_kmem_cache_free_bulk(cache, count, objects);
	else
		rust_slab_cache_free_bulk(cache, count, objects);
}

/* Frees the first @count objects, then allocates as many in their places. */
static __always_inline void replace_objects(struct job *job, enum allocator allocator,
					    void **objects, unsigned int count)
{
	void *cache = job->cache;

	for (unsigned int i = 0; i < count; i++)
		free_object(allocator, cache, objects[i]);
	for (unsigned int i = 0; i < count; i++)
		objects[i] = alloc_object(job, allocator, cache, GFP_KERNEL);
}

#endif /* _BENCH_ALLOCATOR_H */
