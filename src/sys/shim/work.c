// SPDX-License-Identifier: GPL-2.0
/* Work that happens later: in a worker, or after an RCU grace period. */

#include <linux/irq_work.h>
#include <linux/rcupdate.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "shim.h"

struct shim_job {
	struct delayed_work work;
	struct workqueue_struct *queue;
	struct irq_work detour;
	void (*run)(void *function, unsigned int argument);
	void *function;
	unsigned int argument;
	bool detoured;
};

static struct workqueue_struct *own_queue, *client_queue;

int shim_queues_create(void)
{
	own_queue = alloc_workqueue("rust_slab", WQ_UNBOUND | WQ_MEM_RECLAIM, 0);
	if (!own_queue)
		return -ENOMEM;
	client_queue = alloc_workqueue("rust_slab_clients", WQ_UNBOUND | WQ_MEM_RECLAIM, 0);
	if (client_queue)
		return 0;
	destroy_workqueue(own_queue);
	return -ENOMEM;
}

void shim_queues_destroy(void)
{
	destroy_workqueue(client_queue);
	destroy_workqueue(own_queue);
}

static void job_run(struct work_struct *work)
{
	struct shim_job *job = container_of(work, struct shim_job, work.work);

	job->run(job->function, job->argument);
}

static void job_detour(struct irq_work *detour)
{
	struct shim_job *job = container_of(detour, struct shim_job, detour);

	queue_delayed_work(job->queue, &job->work, 0);
}

struct shim_job *shim_job_create(void (*run)(void *function, unsigned int argument),
				 void *function, unsigned int argument, enum shim_job_kind kind)
{
	struct shim_job *job = kzalloc_obj(*job);

	if (!job)
		return NULL;
	/* Each of these makes a lockdep class. */
	if (kind == SHIM_JOB_DEFERRABLE)
		INIT_DEFERRABLE_WORK(&job->work, job_run);
	else if (kind == SHIM_JOB_PUNCTUAL)
		INIT_DELAYED_WORK(&job->work, job_run);
	else
		INIT_DELAYED_WORK(&job->work, job_run);
	job->queue = kind == SHIM_JOB_CALLS_CLIENT ? client_queue : own_queue;
	init_irq_work(&job->detour, job_detour);
	job->run = run;
	job->function = function;
	job->argument = argument;
	return job;
}

void shim_job_queue(struct shim_job *job, unsigned int delay_ms)
{
	if (in_nmi()) {
		WRITE_ONCE(job->detoured, true);
		irq_work_queue(&job->detour);
		return;
	}
	/* Either the job sees the caller's stores, or the caller sees that it has started. */
	smp_mb();
	if (!delayed_work_pending(&job->work))
		queue_delayed_work(job->queue, &job->work, msecs_to_jiffies(delay_ms));
}

/* Skipped when it can be, since on PREEMPT_RT it waits for a grace period. */
static void finish_detour(struct shim_job *job)
{
	if (READ_ONCE(job->detoured))
		irq_work_sync(&job->detour);
}

void shim_job_flush(struct shim_job *job)
{
	finish_detour(job);
	flush_delayed_work(&job->work);
}

void shim_job_stop(struct shim_job *job)
{
	disable_delayed_work_sync(&job->work);
}

void shim_job_destroy(struct shim_job *job)
{
	shim_job_stop(job);
	finish_detour(job);
	kfree(job);
}

void shim_call_rcu(struct callback_head *head, void (*callback)(struct callback_head *head))
{
	/* A lazy callback could hold the memory for ten seconds. */
	call_rcu_hurry(head, callback);
}

void shim_rcu_barrier(void)
{
	rcu_barrier();
}

void shim_synchronize_rcu(void)
{
	synchronize_rcu();
}
