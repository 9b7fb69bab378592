// SPDX-License-Identifier: GPL-2.0
/* Workloads that matter only to a moved module, which must find its heap and its call site. */
#include <linux/percpu.h>
#include <linux/timekeeping.h>

#include "allocator.h"

#define SIZE 64
#define SITES 512
/* The floor's pair needs room for one object. */
#define STACK_ROOM 1

#define TIMES_8(code) (code, code, code, code, code, code, code, code)
#define EACH_SITE(code) TIMES_8(TIMES_8(TIMES_8(code)))

/* The pair of the workload `pair`, or for no cache that of `malloc-constant`. */
static __always_inline void one_pair(struct job *job, enum allocator allocator, bool by_size,
				     void *cache)
{
	if (by_size)
		free_memory(allocator, alloc_memory(job, allocator, SIZE, GFP_KERNEL));
	else
		free_object(allocator, cache, alloc_object(job, allocator, cache, GFP_KERNEL));
}

static __always_inline void many_sites(struct worker *worker, enum allocator allocator,
				       bool by_size)
{
	struct job *job = worker->job;
	void *cache = job->cache;

	for (unsigned int left = job->rounds; left; left--)
		EACH_SITE(one_pair(job, allocator, by_size, cache));
	worker->done += (u64)job->rounds * SITES;
}
DEFINE_PASSES(kmalloc_sites, many_sites, true)
DEFINE_PASSES(cache_sites, many_sites, false)

/* The memory goes to the kernel's own kfree(). */
static __always_inline void core_frees(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;

	for (unsigned int left = job->rounds; left; left--)
		kfree(alloc_memory(job, allocator, SIZE, GFP_KERNEL));
	worker->done += job->rounds;
}
DEFINE_PASSES(core_free, core_frees)

/* The first of the worker's objects is the cache. */
static __always_inline void cache_pairs(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;
	void *cache = worker->objects[0];

	for (unsigned int left = job->rounds; left; left--)
		one_pair(job, allocator, false, cache);
	worker->done += job->rounds;
}
DEFINE_PASSES(first_cache, cache_pairs)

static void destroy_caches(struct worker *worker)
{
	for (unsigned int i = 0; i < worker->job->live; i++)
		destroy_cache(worker->job->allocator, worker->objects[i]);
}

/* The time of a pass, from the fastest of a few. */
static u64 time_pass(struct worker *worker)
{
	u64 least = U64_MAX;

	for (int i = 0; i < 3; i++) {
		u64 start = ktime_get_ns();

		worker->job->workload->pass[worker->job->allocator](worker);
		least = min(least, ktime_get_ns() - start);
	}
	return least;
}

/* Makes as many caches as `live` says, and brings the slowest to the front. */
static int find_slowest_cache(struct worker *worker)
{
	struct job *job = worker->job;
	void **caches = worker->objects;
	u64 most = 0;
	char name[24];

	for (unsigned int i = 0; i < job->live; i++) {
		snprintf(name, sizeof(name), "bench-%u", i);
		caches[i] = create_cache(job, name, SIZE);
		if (!caches[i]) {
			destroy_caches(worker);
			return -ENOMEM;
		}
	}
	for (unsigned int i = 0; i < job->live; i++) {
		u64 ns;

		swap(caches[0], caches[i]);
		ns = time_pass(worker);
		if (ns > most)
			most = ns;
		else
			swap(caches[0], caches[i]);
	}
	return job->live ? 0 : -EINVAL;
}

/* The floor: a stack for each CPU, with no checks and no counters, and not safe from interrupts. */
struct stack {
	unsigned int height;
	void *objects[STACK_ROOM];
};

static DEFINE_PER_CPU(struct stack, stacks);

static noinline __used void *stack_pop(void)
{
	struct stack *stack = get_cpu_ptr(&stacks);
	void *object = likely(stack->height) ? stack->objects[--stack->height] : NULL;

	put_cpu_ptr(&stacks);
	return object;
}

static noinline __used void stack_push(void *object)
{
	struct stack *stack = get_cpu_ptr(&stacks);

	if (likely(stack->height < ARRAY_SIZE(stack->objects)))
		stack->objects[stack->height++] = object;
	put_cpu_ptr(&stacks);
}

/* The runner frees the object. */
static int fill_stack(struct worker *worker)
{
	worker->state = kmalloc(SIZE, GFP_KERNEL);
	stack_pop();
	stack_push(worker->state);
	return worker->state ? 0 : -ENOMEM;
}

static void stack_pairs(struct worker *worker)
{
	for (unsigned int left = worker->job->rounds; left; left--) {
		void *object = stack_pop();

		if (unlikely(!object)) {
			WRITE_ONCE(worker->job->error, -ENOMEM);
			break;
		}
		stack_push(touch(object));
	}
	worker->done += worker->job->rounds;
}

const struct workload heap_workloads[] = {
	{ .name = "kmalloc-sites", .no_cache = true, .pass = PASSES(kmalloc_sites) },
	{ .name = "cache-sites", .pass = PASSES(cache_sites) },
	{ .name = "slowest-cache", .no_cache = true, .setup = find_slowest_cache,
	  .pass = PASSES(first_cache), .teardown = destroy_caches },
	{ .name = "core-free", .no_cache = true,
	  .pass = { core_free_slub, IS_MOVED ? core_free_rust_slab : NULL } },
	{ .name = "floor", .no_cache = true, .setup = fill_stack,
	  .pass = { core_free_slub, stack_pairs } },
	{}
};
