// SPDX-License-Identifier: GPL-2.0
/* Workloads on the general size classes. */
#include "allocator.h"

static __always_inline void malloc_pairs(struct worker *worker, enum allocator allocator,
					 size_t size, bool hide_size)
{
	struct job *job = worker->job;

	for (unsigned int left = job->rounds; left; left--) {
		/* Or the compiler could choose the class once, outside the loop. */
		if (hide_size)
			OPTIMIZER_HIDE_VAR(size);
		free_memory(allocator, alloc_memory(job, allocator, size, GFP_KERNEL));
	}
	worker->done += job->rounds;
}

static __always_inline void constant_sizes(struct worker *worker, enum allocator allocator)
{
	switch (worker->job->size) {
	case 16:
		malloc_pairs(worker, allocator, 16, false);
		break;
	case 64:
		malloc_pairs(worker, allocator, 64, false);
		break;
	case 256:
		malloc_pairs(worker, allocator, 256, false);
		break;
	case 1024:
		malloc_pairs(worker, allocator, 1024, false);
		break;
	case 4096:
		malloc_pairs(worker, allocator, 4096, false);
		break;
	default:
		WRITE_ONCE(worker->job->error, -EINVAL);
	}
}
DEFINE_PASSES(constant, constant_sizes)

static int need_size(struct worker *worker)
{
	return worker->job->size ? 0 : -EINVAL;
}

static __always_inline void variable_sizes(struct worker *worker, enum allocator allocator)
{
	malloc_pairs(worker, allocator, worker->job->size, true);
}
DEFINE_PASSES(variable, variable_sizes)

/* From 16 bytes to 4 KiB, each doubling as likely as any other. */
static u16 random_size(struct worker *worker)
{
	unsigned int least = 16 << random_below(worker, 8);

	return least + random_below(worker, least + 1);
}

static int fill_mixed(struct worker *worker)
{
	struct job *job = worker->job;

	if (!job->live)
		return -EINVAL;
	worker->state = kvcalloc(job->depth, sizeof(u16), GFP_KERNEL);
	if (!worker->state)
		return -ENOMEM;
	for (unsigned int i = 0; i < job->live; i++)
		worker->objects[i] = alloc_memory(job, job->allocator, random_size(worker),
						  GFP_KERNEL);
	return 0;
}

static void pick_victims_and_sizes(struct worker *worker)
{
	u16 *sizes = worker->state;

	pick_victims(worker);
	for (unsigned int i = 0; i < worker->job->depth; i++)
		sizes[i] = random_size(worker);
}

static __always_inline void mixed_sizes(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;
	const u16 *size = worker->state;
	void **objects = worker->objects;

	for (const u32 *next = worker->order, *end = next + job->depth; next != end; next++) {
		void **slot = &objects[*next];

		free_memory(allocator, *slot);
		*slot = alloc_memory(job, allocator, *size++, GFP_KERNEL);
	}
	worker->done += job->depth;
}
DEFINE_PASSES(mixed, mixed_sizes)

static void free_mixed(struct worker *worker)
{
	for (unsigned int i = 0; i < worker->job->live; i++)
		free_memory(worker->job->allocator, worker->objects[i]);
}

const struct workload malloc_workloads[] = {
	{ .name = "malloc-constant", .no_cache = true, .pass = PASSES(constant) },
	{ .name = "malloc-variable", .no_cache = true, .setup = need_size,
	  .pass = PASSES(variable) },
	{ .name = "malloc-mixed", .no_cache = true, .setup = fill_mixed,
	  .prepare = pick_victims_and_sizes, .pass = PASSES(mixed), .teardown = free_mixed },
	{}
};
