// SPDX-License-Identifier: GPL-2.0
/* The loops of bench/heap. They are looked up for each job, so that this module has no heap. */
#include <linux/module.h>
#include <linux/slab.h>

#include "../heap/heap.h"
#include "bench.h"

static __always_inline void pairs(struct worker *worker, enum allocator allocator,
				  enum heap_loop loop)
{
	typeof(&heap_bench_run) *run = worker->state;

	if (!(*run)(loop, allocator == RUST_SLAB, worker->job->rounds))
		WRITE_ONCE(worker->job->error, -ENOMEM);
	worker->done += worker->job->rounds;
}
DEFINE_PASSES(by_size, pairs, HEAP_KMALLOC)
DEFINE_PASSES(by_cache, pairs, HEAP_CACHE)
DEFINE_PASSES(by_core, pairs, HEAP_CORE_FREE)

static int find_loops(struct worker *worker)
{
	typeof(&heap_bench_run) *run = kvzalloc_obj(*run);

	if (!run)
		return -ENOMEM;
	worker->state = run;
	*run = symbol_get(heap_bench_run);
	return *run ? 0 : -ENOENT;
}

static void release_loops(struct worker *worker)
{
	symbol_put(heap_bench_run);
}

#define WORKLOAD(text, passes) \
	{ .name = text, .no_cache = true, .setup = find_loops, .pass = PASSES(passes), \
	  .teardown = release_loops }

const struct workload heap_workloads[] = {
	WORKLOAD("heap-kmalloc", by_size),
	WORKLOAD("heap-cache", by_cache),
	WORKLOAD("heap-core-free", by_core),
	{}
};
