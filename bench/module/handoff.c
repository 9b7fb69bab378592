// SPDX-License-Identifier: GPL-2.0
/*
 * Workers in pairs: the even one allocates and writes, the odd one reads and
 * frees. They trade whole batches, so that the ring between them costs little.
 */
#include <linux/sched.h>

#include "allocator.h"

#define BATCH	32
#define BATCHES	16

struct ring {
	unsigned int filled ____cacheline_aligned;
	unsigned int emptied ____cacheline_aligned;
	void *batches[BATCHES][BATCH] ____cacheline_aligned;
};

static bool is_producer(const struct worker *worker)
{
	return worker->index % 2 == 0;
}

static int make_ring(struct worker *worker)
{
	if (worker->job->cpus % 2)
		return -EINVAL;
	if (!is_producer(worker))
		return 0;
	worker->state = kvzalloc(roundup_pow_of_two(sizeof(struct ring)), GFP_KERNEL);
	return worker->state ? 0 : -ENOMEM;
}

static __always_inline void produce(struct job *job, enum allocator allocator, struct ring *ring)
{
	unsigned int filled = ring->filled, spins = 0;
	void **batch = ring->batches[filled % BATCHES], *cache = job->cache;

	/* Pairs with the release in consume(): the batch has been read. */
	while (filled - smp_load_acquire(&ring->emptied) == BATCHES)
		keep_waiting(&spins);
	for (int i = 0; i < BATCH; i++)
		batch[i] = alloc_object(job, allocator, cache, GFP_KERNEL);
	/* Publishes the batch and what was written to its objects. */
	smp_store_release(&ring->filled, filled + 1);
}

static __always_inline void consume(struct job *job, enum allocator allocator, struct ring *ring)
{
	unsigned int emptied = ring->emptied, spins = 0;
	void **batch = ring->batches[emptied % BATCHES], *cache = job->cache;

	/* Pairs with the release in produce(). */
	while (smp_load_acquire(&ring->filled) == emptied)
		keep_waiting(&spins);
	for (int i = 0; i < BATCH; i++) {
		if (unlikely(READ_ONCE(*(unsigned long *)batch[i]) != TOUCHED))
			WRITE_ONCE(job->error, -EUCLEAN);
		free_object(allocator, cache, batch[i]);
	}
	/* Hands the batch's place back. */
	smp_store_release(&ring->emptied, emptied + 1);
}

static __always_inline void hand_over(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;
	struct ring *ring = job->workers[round_down(worker->index, 2)].state;
	unsigned int batches = DIV_ROUND_UP(job->rounds, BATCH);

	if (is_producer(worker)) {
		while (batches--)
			produce(job, allocator, ring);
		return;
	}
	for (unsigned int left = batches; left; left--)
		consume(job, allocator, ring);
	worker->done += (u64)batches * BATCH;
}
DEFINE_PASSES(handoff, hand_over)

/*
 * The same with one worker, which allocates on one CPU and frees on the next.
 * Nobody spins, so its instructions can be counted.
 */
static int need_whole_turns(struct worker *worker)
{
	struct job *job = worker->job;

	if (job->cpus != 1 || num_online_cpus() < 2 || job->warmups % 2 || job->passes % 2)
		return -EINVAL;
	return 0;
}

static bool holds_objects(const struct worker *worker)
{
	return worker->objects[0];
}

static void change_cpu(struct worker *worker)
{
	unsigned int cpu = cpumask_nth(holds_objects(worker), cpu_online_mask);

	if (set_cpus_allowed_ptr(current, cpumask_of(cpu)))
		WRITE_ONCE(worker->job->error, -ENODEV);
}

static __always_inline void take_turn(struct worker *worker, enum allocator allocator)
{
	struct job *job = worker->job;
	void *cache = job->cache, **objects = worker->objects, **end = objects + job->depth;

	if (!holds_objects(worker)) {
		for (void **slot = objects; slot != end; slot++)
			*slot = alloc_object(job, allocator, cache, GFP_KERNEL);
		return;
	}
	for (void **slot = objects; slot != end; slot++)
		free_object(allocator, cache, *slot);
	objects[0] = NULL;
	worker->done += job->depth;
}
DEFINE_PASSES(turns, take_turn)

const struct workload handoff_workloads[] = {
	{ .name = "turns", .setup = need_whole_turns, .prepare = change_cpu,
	  .pass = PASSES(turns) },
	{ .name = "handoff", .setup = make_ring, .pass = PASSES(handoff) },
	{}
};
