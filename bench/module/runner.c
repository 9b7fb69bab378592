// SPDX-License-Identifier: GPL-2.0
/* Runs a job's workers, each bound to a CPU, and times their passes. */
#include <linux/cpu.h>
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/timekeeping.h>
#include <linux/vmalloc.h>

#include "allocator.h"

#define SPINS_BEFORE_SLEEP 20000

/* Spins, then sleeps: the awaited CPU may be an emulated one that is not running. */
void keep_waiting(unsigned int *spins)
{
	if (++*spins < SPINS_BEFORE_SLEEP)
		barrier();
	else
		usleep_range(50, 100);
}

static void meet_other_workers(struct worker *worker)
{
	struct job *job = worker->job;
	unsigned int everyone = ++worker->meetings * job->cpus, spins = 0;

	atomic_inc_return(&job->arrivals);
	while (atomic_read_acquire(&job->arrivals) < everyone)
		keep_waiting(&spins);
}

static void run_passes(struct worker *worker, unsigned int passes)
{
	const struct workload *workload = worker->job->workload;

	worker->ns = 0;
	worker->fastest_pass_ns = U64_MAX;
	worker->done = 0;
	while (passes--) {
		u64 start, ns;

		if (workload->prepare)
			workload->prepare(worker);
		cond_resched();
		start = ktime_get_ns();
		workload->pass[worker->job->allocator](worker);
		ns = ktime_get_ns() - start;
		worker->ns += ns;
		worker->fastest_pass_ns = min(worker->fastest_pass_ns, ns);
	}
}

static int work(void *argument)
{
	struct worker *worker = argument;
	struct job *job = worker->job;
	const struct workload *workload = job->workload;
	int error = workload->setup ? workload->setup(worker) : 0;
	bool all_ready;

	if (error)
		WRITE_ONCE(job->error, error);
	/* Workers wait for each other in their passes, so all must decide alike. */
	meet_other_workers(worker);
	all_ready = !READ_ONCE(job->error);
	meet_other_workers(worker);
	if (all_ready) {
		run_passes(worker, job->warmups);
		meet_other_workers(worker);
		run_passes(worker, job->passes);
		meet_other_workers(worker);
	}
	if (!error && workload->teardown)
		workload->teardown(worker);
	kthread_complete_and_exit(&worker->finished, 0);
}

static int equip_worker(struct job *job, unsigned int index)
{
	struct worker *worker = &job->workers[index];
	unsigned int room = max(job->live, job->depth);

	worker->job = job;
	worker->index = index;
	init_completion(&worker->finished);
	/* Both allocators meet the same sequence. */
	prandom_seed_state(&worker->random, index + 1);
	/* From vmalloc(), so that neither allocator's state is disturbed. */
	worker->objects = vcalloc(room, sizeof(*worker->objects));
	worker->order = vcalloc(room, sizeof(*worker->order));
	if (!worker->objects || !worker->order)
		return -ENOMEM;
	for (unsigned int i = 0; i < room; i++)
		worker->order[i] = i;
	return 0;
}

static int start_worker(struct worker *worker)
{
	unsigned int cpu = cpumask_nth(worker->index, cpu_online_mask);

	if (cpu >= nr_cpu_ids)
		return -ENODEV;
	return PTR_ERR_OR_ZERO(kthread_run_on_cpu(work, worker, cpu, "bench/%u"));
}

static void run_workers(struct job *job)
{
	unsigned int started;
	u64 ns = 0, done = 0;

	for (started = 0; started < job->cpus; started++) {
		int error = equip_worker(job, started) ?: start_worker(&job->workers[started]);

		if (error) {
			WRITE_ONCE(job->error, error);
			/* Let those that did start through every meeting. */
			atomic_set_release(&job->arrivals, INT_MAX / 2);
			break;
		}
	}
	for (unsigned int i = 0; i < started; i++) {
		wait_for_completion(&job->workers[i].finished);
		ns = max(ns, job->workers[i].ns);
		done += job->workers[i].done;
	}
	report("ns", ns);
	/* Had each pass been as undisturbed as the first worker's fastest. */
	report("best_ns", job->workers[0].fastest_pass_ns * job->passes);
	report("objects", done);
}

int run_job(struct job *job)
{
	if (!job->workload->no_cache) {
		if (!job->size)
			return -EINVAL;
		job->cache = create_cache(job, "bench", job->size);
		if (!job->cache)
			return -ENOMEM;
	}
	job->workers = vcalloc(job->cpus, sizeof(*job->workers));
	if (!job->workers)
		return -ENOMEM;
	run_workers(job);
	for (unsigned int i = 0; i < job->cpus; i++) {
		vfree(job->workers[i].objects);
		vfree(job->workers[i].order);
		kvfree(job->workers[i].state);
	}
	vfree(job->workers);
	return job->error;
}
