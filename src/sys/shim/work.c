// SPDX-License-Identifier: GPL-2.0
/* Work that happens later: in a worker, or after an RCU grace period. */

#include <linux/irq_work.h>
#include <linux/rcupdate.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "shim.h"

struct shim_work {
	struct delayed_work work;
	struct workqueue_struct *queue;
	struct irq_work detour;
	void (*run)(void *function, unsigned int argument);
	void *function;
	unsigned int argument;
	unsigned int detour_delay_ms;
	bool detoured;
};

static struct workqueue_struct *own_queue, *client_queue, *urgent_queue;

int shim_queues_create(void)
{
	const unsigned int flags = WQ_UNBOUND | WQ_MEM_RECLAIM;

	own_queue = alloc_workqueue("rust_slab", flags, 0);
	client_queue = alloc_workqueue("rust_slab_clients", flags, 0);
	urgent_queue = alloc_workqueue("rust_slab_frees", flags | WQ_HIGHPRI, 0);
	if (own_queue && client_queue && urgent_queue)
		return 0;
	shim_queues_destroy();
	return -ENOMEM;
}

void shim_queues_destroy(void)
{
	if (urgent_queue)
		destroy_workqueue(urgent_queue);
	if (client_queue)
		destroy_workqueue(client_queue);
	if (own_queue)
		destroy_workqueue(own_queue);
}

static void work_run(struct work_struct *work)
{
	struct shim_work *item = container_of(work, struct shim_work, work.work);

	item->run(item->function, item->argument);
}

static void work_detour(struct irq_work *detour)
{
	struct shim_work *item = container_of(detour, struct shim_work, detour);

	queue_delayed_work(item->queue, &item->work,
			   msecs_to_jiffies(READ_ONCE(item->detour_delay_ms)));
}

struct shim_work *shim_work_create(void (*run)(void *function, unsigned int argument),
				   void *function, unsigned int argument, enum shim_work_kind kind)
{
	struct shim_work *item = kzalloc_obj(*item);

	if (!item)
		return NULL;
	/* Each of these makes a lockdep class. */
	switch (kind) {
	case SHIM_WORK_DEFERRABLE:
		INIT_DEFERRABLE_WORK(&item->work, work_run);
		item->queue = own_queue;
		break;
	case SHIM_WORK_PUNCTUAL:
		INIT_DELAYED_WORK(&item->work, work_run);
		item->queue = own_queue;
		break;
	case SHIM_WORK_CALLS_CLIENT:
		INIT_DELAYED_WORK(&item->work, work_run);
		item->queue = client_queue;
		break;
	case SHIM_WORK_ORDINARY:
		INIT_DELAYED_WORK(&item->work, work_run);
		item->queue = system_dfl_wq;
		break;
	case SHIM_WORK_URGENT:
		INIT_DELAYED_WORK(&item->work, work_run);
		item->queue = urgent_queue;
		break;
	}
	init_irq_work(&item->detour, work_detour);
	item->run = run;
	item->function = function;
	item->argument = argument;
	return item;
}

void shim_work_queue(struct shim_work *item, unsigned int delay_ms)
{
	/* Either the work sees the caller's stores, or the caller sees that it has started. */
	smp_mb();
	if (delayed_work_pending(&item->work))
		return;
	/* The caller may hold the scheduler's or the timers' locks, which queueing takes. */
	if (in_nmi() || irqs_disabled()) {
		WRITE_ONCE(item->detour_delay_ms, delay_ms);
		WRITE_ONCE(item->detoured, true);
		irq_work_queue(&item->detour);
	} else {
		queue_delayed_work(item->queue, &item->work, msecs_to_jiffies(delay_ms));
	}
}

/* Skipped when it can be, since on PREEMPT_RT it waits for a grace period. */
static void finish_detour(struct shim_work *item)
{
	if (READ_ONCE(item->detoured))
		irq_work_sync(&item->detour);
}

void shim_work_flush(struct shim_work *item)
{
	finish_detour(item);
	flush_delayed_work(&item->work);
}

void shim_work_stop(struct shim_work *item)
{
	disable_delayed_work_sync(&item->work);
}

void shim_work_destroy(struct shim_work *item)
{
	shim_work_stop(item);
	finish_detour(item);
	kfree(item);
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

/* kvfree_rcu_barrier() is not exported, but destroying a cache waits in the same way. */
void shim_kvfree_rcu_barrier(void)
{
	static atomic_t calls;
	char name[32];

	/* SLUB dislikes duplicate names. */
	snprintf(name, sizeof(name), "rust_slab_barrier-%x", atomic_inc_return(&calls));
	kmem_cache_destroy(kmem_cache_create(name, sizeof(long), NULL, SLAB_NO_MERGE));
}

void shim_synchronize_rcu(void)
{
	synchronize_rcu();
}

void shim_synchronize_rcu_expedited(void)
{
	synchronize_rcu_expedited();
}
