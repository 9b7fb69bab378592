// SPDX-License-Identifier: GPL-2.0
/* Workloads on one cache, in which each worker frees its own objects. */
#include "allocator.h"

static __always_inline void pairs(struct worker *worker, enum allocator allocator, gfp_t gfp)
{
	struct job *job = worker->job;
	void *cache = job->cache;

	for (unsigned int left = job->rounds; left; left--)
		free_object(allocator, cache, alloc_object(job, allocator, cache, gfp));
	worker->done += job->rounds;
}
DEFINE_PASSES(pair, pairs, GFP_KERNEL)
DEFINE_PASSES(zeroed, pairs, GFP_KERNEL | __GFP_ZERO)

static __always_inline void bursts(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;
	void *cache = job->cache, **objects = worker->objects, **end = objects + job->depth;
	const u32 *order = worker->order, *order_end = order + job->depth;

	for (unsigned int left = job->rounds; left; left--) {
		for (void **slot = objects; slot != end; slot++)
			*slot = alloc_object(job, allocator, cache, GFP_KERNEL);
		for (const u32 *next = order; next != order_end; next++)
			free_object(allocator, cache, objects[*next]);
	}
	worker->done += (u64)job->rounds * job->depth;
}
DEFINE_PASSES(burst, bursts)

static int reverse_order(struct worker *worker)
{
	for (unsigned int i = 0; i < worker->job->depth; i++)
		worker->order[i] = worker->job->depth - 1 - i;
	return 0;
}

static void shuffle_order(struct worker *worker)
{
	for (unsigned int left = worker->job->depth; left > 1; left--) {
		u32 other = random_below(worker, left);

		swap(worker->order[left - 1], worker->order[other]);
	}
}

static __always_inline void bulks(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;
	void *cache = job->cache, **objects = worker->objects;
	unsigned int depth = job->depth;

	for (unsigned int left = job->rounds; left; left--) {
		if (unlikely(!alloc_bulk(allocator, cache, depth, objects))) {
			WRITE_ONCE(job->error, -ENOMEM);
			break;
		}
		for (unsigned int i = 0; i < depth; i++)
			touch(objects[i]);
		free_bulk(allocator, cache, depth, objects);
	}
	worker->done += (u64)job->rounds * depth;
}
DEFINE_PASSES(bulk, bulks)

static __always_inline void replacements(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;
	void *cache = job->cache, **objects = worker->objects;

	for (const u32 *next = worker->order, *end = next + job->depth; next != end; next++) {
		void **slot = &objects[*next];

		free_object(allocator, cache, *slot);
		*slot = alloc_object(job, allocator, cache, GFP_KERNEL);
	}
	worker->done += job->depth;
}
DEFINE_PASSES(replace, replacements)

static int fill_more_than_depth(struct worker *worker)
{
	return worker->job->depth > worker->job->live ? -EINVAL : fill_live(worker);
}

static void pick_scattered(struct worker *worker)
{
	pick_objects(worker, worker->job->depth, worker->job->live);
}

static __always_inline void scattered(struct worker *worker, enum allocator allocator)
{
	replace_objects(worker->job, allocator, worker->objects, worker->job->depth);
	worker->done += worker->job->depth;
}
DEFINE_PASSES(scatter, scattered)

static int need_live(struct worker *worker)
{
	return worker->job->live ? 0 : -EINVAL;
}

static void fill_and_shuffle(struct worker *worker)
{
	fill_live(worker);
	pick_objects(worker, worker->job->live, worker->job->live);
}

static __always_inline void frees(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;
	void *cache = job->cache;

	for (void **slot = worker->objects, **end = slot + job->live; slot != end; slot++)
		free_object(allocator, cache, *slot);
	worker->done += job->live;
}
DEFINE_PASSES(teardown, frees)

/* Links the first words of the live objects into one ring, in random order. */
static int link_ring(struct worker *worker)
{
	unsigned int live = worker->job->live;
	int error = fill_live(worker);

	if (error)
		return error;
	pick_objects(worker, live, live);
	for (unsigned int i = 0; i < live; i++)
		*(void **)worker->objects[i] = worker->objects[(i + 1) % live];
	return 0;
}

/* Calls no allocator: only where the objects lie decides its speed. */
static void walk_ring(struct worker *worker)
{
	void *object = worker->objects[0];

	for (unsigned int left = worker->job->rounds; left; left--)
		object = READ_ONCE(*(void **)object);
	worker->done += worker->job->rounds;
}

const struct workload loop_workloads[] = {
	{ .name = "pair", .pass = PASSES(pair) },
	{ .name = "zeroed", .pass = PASSES(zeroed) },
	{ .name = "burst-fifo", .pass = PASSES(burst) },
	{ .name = "burst-lifo", .setup = reverse_order, .pass = PASSES(burst) },
	{ .name = "burst-shuffled", .prepare = shuffle_order, .pass = PASSES(burst) },
	{ .name = "bulk", .pass = PASSES(bulk) },
	{ .name = "replace", .setup = fill_live, .prepare = pick_victims,
	  .pass = PASSES(replace), .teardown = free_live },
	{ .name = "scatter", .setup = fill_more_than_depth, .prepare = pick_scattered,
	  .pass = PASSES(scatter), .teardown = free_live },
	{ .name = "teardown", .setup = need_live, .prepare = fill_and_shuffle,
	  .pass = PASSES(teardown) },
	{ .name = "walk", .setup = link_ring, .pass = SAME_PASS(walk_ring), .teardown = free_live },
	{}
};
