/* SPDX-License-Identifier: GPL-2.0 */
/* What a job, a worker and a workload are. */
#ifndef _BENCH_H
#define _BENCH_H

#include <linux/completion.h>
#include <linux/prandom.h>
#include <linux/types.h>

enum allocator { SLUB, RUST_SLAB, NR_ALLOCATORS };

/* The letters FZP and U of slab_debug=. */
enum { DEBUG_GUARDS = 1, DEBUG_OWNERS = 2 };

/* One measurement: a line written to /proc/rust_slab_bench. */
struct job {
	const struct workload *workload;
	enum allocator allocator;
	unsigned int size;	/* Of an object. */
	unsigned int live;	/* Objects that a worker holds throughout. */
	unsigned int depth;	/* Objects that it allocates, or frees, in a row. */
	unsigned int rounds;	/* Repeats in one pass. */
	unsigned int warmups;	/* Passes before the timed ones. */
	unsigned int passes;
	unsigned int cpus;	/* Workers, one on each of the first CPUs. */
	unsigned int debug;	/* The cache's DEBUG_* options. */
	void *file_data;	/* The contents of the file that the job names. */
	size_t file_size;

	void *cache;
	struct worker *workers;
	atomic_t arrivals;
	int error;
};

/* A thread that runs a job on one CPU. */
struct worker {
	struct job *job;
	unsigned int index;
	unsigned int meetings;
	void **objects;		/* Room for the larger of live and depth. */
	u32 *order;		/* As long; starts as 0, 1, 2... */
	void *state;		/* The workload's own; kvfree()d after the job. */
	struct rnd_state random;
	u64 ns;
	u64 fastest_pass_ns;
	u64 done;		/* Objects allocated and freed. */
	struct completion finished;
} ____cacheline_aligned;

/**
 * struct workload - A way to use an allocator
 * @name: As written in a job.
 * @no_cache: The runner makes no cache for it.
 * @setup: Optional and untimed. Returns an errno.
 * @prepare: Optional and untimed, before each pass.
 * @pass: The timed part. Adds to &worker.done.
 * @teardown: Optional and untimed, if @setup succeeded.
 */
struct workload {
	const char *name;
	bool no_cache;
	int (*setup)(struct worker *worker);
	void (*prepare)(struct worker *worker);
	void (*pass[NR_ALLOCATORS])(struct worker *worker);
	void (*teardown)(struct worker *worker);
};

/*
 * Compiles one inline loop once for each allocator, so that both run the same
 * source and neither pays for the choice.
 */
#define DEFINE_PASSES(name, loop, ...)					\
	static void name##_slub(struct worker *worker)			\
	{								\
		loop(worker, SLUB, ##__VA_ARGS__);			\
	}								\
	static void name##_rust_slab(struct worker *worker)		\
	{								\
		loop(worker, RUST_SLAB, ##__VA_ARGS__);			\
	}
#define PASSES(name)	{ name##_slub, name##_rust_slab }
#define SAME_PASS(pass)	{ pass, pass }

/* Each list ends with an empty entry. */
extern const struct workload loop_workloads[], malloc_workloads[], handoff_workloads[],
	replay_workloads[], latency_workloads[], memory_workloads[], typed_workloads[],
	heap_workloads[];

/* main.c */
void report(const char *key, s64 value);

/* runner.c */
int run_job(struct job *job);
void keep_waiting(unsigned int *spins);

/* objects.c */
u32 random_below(struct worker *worker, u32 limit);
void pick_objects(struct worker *worker, unsigned int picks, unsigned int among);
int fill_live(struct worker *worker);
void free_objects(struct job *job, void **objects, unsigned int count);
void free_live(struct worker *worker);
void pick_victims(struct worker *worker);

#endif /* _BENCH_H */
