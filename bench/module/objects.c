// SPDX-License-Identifier: GPL-2.0
/* The untimed chores that workloads share. */
#include <linux/err.h>

#include "allocator.h"

/* Returns NULL on failure. */
void *create_cache(const struct job *job, const char *name, unsigned int size)
{
	slab_flags_t slubs = SLAB_NO_MERGE;
	struct kmem_cache_args args = {};
	struct rust_slab_cache *cache;
	unsigned int ours = 0;

	if (job->debug & DEBUG_GUARDS) {
		slubs |= SLAB_CONSISTENCY_CHECKS | SLAB_RED_ZONE | SLAB_POISON;
		ours |= RUST_SLAB_CONSISTENCY_CHECKS | RUST_SLAB_RED_ZONE | RUST_SLAB_POISON;
	}
	if (job->debug & DEBUG_OWNERS) {
		slubs |= SLAB_STORE_USER;
		ours |= RUST_SLAB_STORE_USER;
	}
	if (job->allocator == SLUB)
		return kmem_cache_create(name, size, NULL, slubs);
	if (IS_MOVED)
		return rust_slab_moved_kmem_cache_create(name, size, &args, slubs);
	cache = rust_slab_cache_create(name, size, NULL, ours);
	return IS_ERR(cache) ? NULL : cache;
}

void destroy_cache(enum allocator allocator, void *cache)
{
	/* Both allow NULL, but ours does not as bench/silicon patches it. */
	if (!cache)
		return;
	if (allocator == SLUB)
		kmem_cache_destroy(cache);
	else if (IS_MOVED)
		rust_slab_moved_kmem_cache_destroy(cache);
	else
		rust_slab_cache_destroy(cache);
}

/* Fails the job, yet finds an object, so that no timed loop needs a way out. */
void *out_of_memory(struct job *job, void *cache, size_t size)
{
	const gfp_t gfp = GFP_KERNEL | __GFP_NOFAIL;

	WRITE_ONCE(job->error, -ENOMEM);
	if (cache)
		return raw_alloc(job->allocator, cache, gfp);
	return raw_malloc(job->allocator, size, gfp);
}

u32 random_below(struct worker *worker, u32 limit)
{
	return reciprocal_scale(prandom_u32_state(&worker->random), limit);
}

/* Brings @picks of the first @among objects, chosen at random, to the front. */
void pick_objects(struct worker *worker, unsigned int picks, unsigned int among)
{
	for (unsigned int i = 0; i < picks; i++) {
		u32 other = i + random_below(worker, among - i);

		swap(worker->objects[i], worker->objects[other]);
	}
}

/* Sets the order to random indices of live objects; an index may repeat. */
void pick_victims(struct worker *worker)
{
	for (unsigned int i = 0; i < worker->job->depth; i++)
		worker->order[i] = random_below(worker, worker->job->live);
}

int fill_live(struct worker *worker)
{
	struct job *job = worker->job;

	if (!job->live)
		return -EINVAL;
	for (unsigned int i = 0; i < job->live; i++)
		worker->objects[i] = alloc_object(job, job->allocator, job->cache, GFP_KERNEL);
	return 0;
}

void free_objects(struct job *job, void **objects, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		free_object(job->allocator, job->cache, objects[i]);
}

void free_live(struct worker *worker)
{
	free_objects(worker->job, worker->objects, worker->job->live);
}
