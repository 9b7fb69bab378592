// SPDX-License-Identifier: GPL-2.0
/* Pairs through the functions that rust_slab_compat.h puts in place of SLUB's. */
#include "allocator.h"

typeof(__kmem_cache_create_args) rust_slab_compat_create;
typeof(kmem_cache_destroy) rust_slab_compat_destroy;
typeof(kmem_cache_alloc_noprof) rust_slab_compat_alloc;
typeof(kmem_cache_free) rust_slab_compat_free;

static int open_cache(struct worker *worker, slab_flags_t flags)
{
	struct job *job = worker->job;
	struct kmem_cache_args args = {};

	if (job->cpus != 1 || !job->size)
		return -EINVAL;
	if (job->allocator == SLUB)
		worker->state = kmem_cache_create("bench", job->size, &args, flags | SLAB_NO_MERGE);
	else
		worker->state = rust_slab_compat_create("bench", job->size, &args, flags);
	return worker->state ? 0 : -ENOMEM;
}

static int open_plain(struct worker *worker)
{
	return open_cache(worker, 0);
}

/* The workers are in the root cgroup, so nothing is charged. */
static int open_accounted(struct worker *worker)
{
	return open_cache(worker, SLAB_ACCOUNT);
}

static void close_cache(struct worker *worker)
{
	if (worker->job->allocator == SLUB)
		kmem_cache_destroy(worker->state);
	else
		rust_slab_compat_destroy(worker->state);
	worker->state = NULL;
}

static __always_inline void pairs(struct worker *worker, enum allocator allocator)
{
	struct kmem_cache *cache = worker->state;

	for (unsigned int left = worker->job->rounds; left; left--) {
		void *object = allocator == SLUB ? kmem_cache_alloc(cache, GFP_KERNEL) :
						   rust_slab_compat_alloc(cache, GFP_KERNEL);

		if (unlikely(!object)) {
			WRITE_ONCE(worker->job->error, -ENOMEM);
			break;
		}
		if (allocator == SLUB)
			kmem_cache_free(cache, touch(object));
		else
			rust_slab_compat_free(cache, touch(object));
	}
	worker->done += worker->job->rounds;
}
DEFINE_PASSES(pair, pairs)

const struct workload header_workloads[] = {
	{ .name = "header", .no_cache = true, .setup = open_plain, .pass = PASSES(pair),
	  .teardown = close_cache },
	{ .name = "header-accounted", .no_cache = true, .setup = open_accounted,
	  .pass = PASSES(pair), .teardown = close_cache },
	{}
};
