// SPDX-License-Identifier: GPL-2.0
/* The slowest calls, the longest time with interrupts off, and checks of both methods. */
#include <linux/hrtimer.h>
#include <linux/math64.h>
#include <linux/sched.h>
#include <linux/sizes.h>

#include "allocator.h"

#define NR_BUCKETS	SZ_256K
#define PROBE_GAP_NS	1500

#if defined(CONFIG_X86_64)
/* User-Mode Linux has no get_cycles(), and its clock is a system call. */
static __always_inline u64 ticks(void)
{
	u32 low, high;

	asm volatile("lfence; rdtsc; lfence" : "=a"(low), "=d"(high) : : "memory");
	return (u64)high << 32 | low;
}
#else
#define ticks() ktime_get_ns()
#endif

/* Two instructions a round, on x86-64 and arm64. */
static void spin(struct worker *worker)
{
	unsigned long left = worker->job->rounds;

	do
		OPTIMIZER_HIDE_VAR(left);
	while (--left);
	worker->done += worker->job->rounds;
}

#define TIMED(histogram, call) do {						\
	u32 *__buckets = (histogram);						\
	u64 __start = __buckets ? ticks() : 0;					\
										\
	call;									\
	if (__buckets)								\
		__buckets[min_t(u64, ticks() - __start, NR_BUCKETS - 1)]++;	\
} while (0)

/*
 * The objects held rise to a random number up to depth, then fall to a random
 * part of that, with random victims.
 */
static __always_inline void waves(struct worker *worker, enum allocator allocator, u32 *histogram)
{
	struct job *job = worker->job;
	void *cache = job->cache, **objects = worker->objects, *object;
	unsigned int held = 0;
	u64 done = 0;

	for (unsigned int left = job->rounds; left; left--) {
		unsigned int crest = held + random_below(worker, job->depth - held + 1);
		unsigned int trough = left > 1 ? random_below(worker, crest / 2 + 1) : 0;

		for (; held < crest; held++, done++) {
			TIMED(histogram, object = raw_alloc(allocator, cache, GFP_KERNEL));
			objects[held] = touch(object ?: out_of_memory(job, cache, 0));
		}
		while (held > trough) {
			unsigned int victim = random_below(worker, held);

			object = objects[victim];
			objects[victim] = objects[--held];
			TIMED(histogram, free_object(allocator, cache, object));
		}
	}
	worker->done += done;
}

static int make_histogram(struct worker *worker)
{
	if (worker->job->cpus != 1 || worker->job->passes != 1)
		return -EINVAL;
	worker->state = kvcalloc(NR_BUCKETS, sizeof(u32), GFP_KERNEL);
	return worker->state ? 0 : -ENOMEM;
}

static void clear_histogram(struct worker *worker)
{
	memset(worker->state, 0, NR_BUCKETS * sizeof(u32));
}
DEFINE_PASSES(latency, waves, worker->state)

static unsigned int percentile(const u32 *histogram, u64 calls, unsigned int per_10000)
{
	u64 wanted = DIV_ROUND_UP_ULL(calls * per_10000, 10000), seen = 0;
	unsigned int bucket = 0;

	while ((seen += histogram[bucket]) < wanted)
		bucket++;
	return bucket;
}

static void report_percentiles(struct worker *worker)
{
	static const struct {
		const char *key;
		unsigned int per_10000;
	} shares[] = { { "p50", 5000 }, { "p99.9", 9990 }, { "p99.99", 9999 } };
	u64 start_ns = ktime_get_ns(), start = ticks(), overhead = U64_MAX, ns, elapsed;

	/* Finds the cost of reading the clock, and meanwhile its rate. */
	for (int i = 0; i < 100000; i++) {
		u64 before = ticks();

		overhead = min(overhead, ticks() - before);
	}
	elapsed = ticks() - start;
	ns = ktime_get_ns() - start_ns;
	for (int i = 0; i < ARRAY_SIZE(shares); i++) {
		u64 time = percentile(worker->state, 2 * worker->done, shares[i].per_10000);

		report(shares[i].key, DIV64_U64_ROUND_CLOSEST((time - min(time, overhead)) * ns,
							      elapsed));
	}
}

/* After a tick, its softirqs and the scheduler may turn interrupts off for up to this long. */
#define AFTERMATH_NS 100000

/* A timer that fires all the time, and so is late by as long as interrupts stay off. */
struct probe {
	struct hrtimer timer;
	struct task_struct *task;
	unsigned long disturbances;
	ktime_t calm_from;
	s64 least_late, most_late;
};

static enum hrtimer_restart probe_fired(struct hrtimer *timer)
{
	struct probe *probe = container_of(timer, struct probe, timer);
	ktime_t now = ktime_get();
	s64 late = now - hrtimer_get_expires(timer);
	/* Ticks and task switches turn interrupts off too, and are no allocator's doing. */
	unsigned long disturbances = jiffies + probe->task->nvcsw + probe->task->nivcsw;

	if (disturbances != probe->disturbances || current != probe->task)
		probe->calm_from = now + AFTERMATH_NS;
	if (now >= probe->calm_from) {
		probe->least_late = min(probe->least_late, late);
		probe->most_late = max(probe->most_late, late);
	}
	probe->disturbances = disturbances;
	hrtimer_set_expires(timer, ktime_get() + PROBE_GAP_NS);
	return HRTIMER_RESTART;
}

static void probed(struct worker *worker, void (*pass)(struct worker *worker))
{
	struct probe probe = { .task = current, .least_late = S64_MAX };

	if (worker->job->cpus != 1) {
		WRITE_ONCE(worker->job->error, -EINVAL);
		return;
	}
	hrtimer_setup_on_stack(&probe.timer, probe_fired, CLOCK_MONOTONIC,
			       HRTIMER_MODE_REL_PINNED_HARD);
	hrtimer_start(&probe.timer, PROBE_GAP_NS, HRTIMER_MODE_REL_PINNED_HARD);
	pass(worker);
	hrtimer_cancel(&probe.timer);
	destroy_hrtimer_on_stack(&probe.timer);
	if (probe.least_late == S64_MAX)
		WRITE_ONCE(worker->job->error, -ETIME);
	report("irqs_off", probe.most_late - probe.least_late);
}

static void plain_waves(struct worker *worker)
{
	waves(worker, worker->job->allocator, NULL);
}

static void probed_waves(struct worker *worker)
{
	probed(worker, plain_waves);
}

/* Keeps every other object of twice the depth, so that hardly any slab empties or is made. */
static int pin_slabs(struct worker *worker)
{
	struct job *job = worker->job;
	void **pins = kvcalloc(job->depth, sizeof(*pins), GFP_KERNEL);

	if (!pins)
		return -ENOMEM;
	worker->state = pins;
	for (unsigned int i = 0; i < job->depth; i++) {
		pins[i] = alloc_object(job, job->allocator, job->cache, GFP_KERNEL);
		worker->objects[i] = alloc_object(job, job->allocator, job->cache, GFP_KERNEL);
	}
	free_objects(job, worker->objects, job->depth);
	return 0;
}

static void unpin_slabs(struct worker *worker)
{
	free_objects(worker->job, worker->state, worker->job->depth);
}

static void spin_with_irqs_off(struct worker *worker)
{
	for (unsigned int left = worker->job->depth; left; left--) {
		scoped_guard(irq)
			spin(worker);
		spin(worker);
	}
}

static void probed_spins(struct worker *worker)
{
	probed(worker, spin_with_irqs_off);
}

const struct workload latency_workloads[] = {
	{ .name = "latency", .setup = make_histogram, .prepare = clear_histogram,
	  .pass = PASSES(latency), .teardown = report_percentiles },
	{ .name = "irqs-off-growing", .pass = SAME_PASS(probed_waves) },
	{ .name = "irqs-off-steady", .setup = pin_slabs, .pass = SAME_PASS(probed_waves),
	  .teardown = unpin_slabs },
	{ .name = "known-loop", .no_cache = true, .pass = SAME_PASS(spin) },
	{ .name = "known-irqs-off", .no_cache = true, .pass = SAME_PASS(probed_spins) },
	{}
};
