// SPDX-License-Identifier: GPL-2.0
/*
 * The Rust loops of bench/typed: a typed cache for rust_slab, KBox or Arc for SLUB.
 * They are looked up for each job, so that this module loads without them.
 */
#include <linux/module.h>
#include <linux/slab.h>

#include "../typed/typed.h"
#include "bench.h"

/* For a symbol of a module that the caller holds already. */
#define held_symbol(name) ({				\
	typeof(&name) __symbol = symbol_get(name);	\
							\
	symbol_put(name);				\
	__symbol;					\
})

struct typed_loop {
	void *bench;
	int (*run)(void *bench, unsigned int rounds);
};

static int open_loop(struct worker *worker, enum typed_pointer pointer)
{
	struct typed_loop *loop = kvzalloc_obj(*loop);
	typeof(&typed_bench_create) create;

	if (!loop)
		return -ENOMEM;
	worker->state = loop;
	create = symbol_get(typed_bench_create);
	if (!create)
		return -ENOENT;
	loop->bench = create(worker->job->size, pointer);
	if (!loop->bench) {
		symbol_put(typed_bench_create);
		return -EINVAL;
	}
	loop->run = worker->job->allocator == SLUB ? held_symbol(typed_bench_kbox) :
						     held_symbol(typed_bench_box);
	return 0;
}

static int open_object_box(struct worker *worker)
{
	return open_loop(worker, TYPED_OBJECT_BOX);
}

static int open_keyed_box(struct worker *worker)
{
	return open_loop(worker, TYPED_KEYED_BOX);
}

static int open_slab_arc(struct worker *worker)
{
	return open_loop(worker, TYPED_SLAB_ARC);
}

static int open_prefill(struct worker *worker)
{
	return open_loop(worker, TYPED_PREFILL);
}

static void run_loop(struct worker *worker)
{
	struct typed_loop *loop = worker->state;
	int error = loop->run(loop->bench, worker->job->rounds);

	if (error)
		WRITE_ONCE(worker->job->error, error);
	worker->done += worker->job->rounds;
}

static void close_loop(struct worker *worker)
{
	struct typed_loop *loop = worker->state;

	held_symbol(typed_bench_destroy)(loop->bench);
	symbol_put(typed_bench_create);
}

#define TYPED_WORKLOAD(its_name, open) {						\
	.name = its_name, .no_cache = true, .setup = open, .pass = SAME_PASS(run_loop),	\
	.teardown = close_loop								\
}

const struct workload typed_workloads[] = {
	TYPED_WORKLOAD("typed", open_object_box),
	TYPED_WORKLOAD("typed-keyed", open_keyed_box),
	TYPED_WORKLOAD("typed-arc", open_slab_arc),
	TYPED_WORKLOAD("typed-prefill", open_prefill),
	{}
};
