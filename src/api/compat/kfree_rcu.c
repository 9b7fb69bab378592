// SPDX-License-Identifier: GPL-2.0
/*
 * The stand-ins beneath kfree_rcu() and its kin.
 *
 * Since Linux 7.3 the head that a client sets aside may be a single word, too
 * small for call_rcu(). So objects wait on lists that are linked through that
 * word, and a worker frees them after a grace period. Queueing takes no lock.
 */
#define pr_fmt(fmt) "rust_slab: " fmt

#include <linux/export.h>
#include <linux/irq_work.h>
#include <linux/llist.h>
#include <linux/percpu.h>
#include <linux/workqueue.h>

#include "compat.h"

/* Waits in place of an object that has no head. */
struct ticket {
	struct llist_node node;
	void *object;
};

struct waiting {
	struct llist_head heads;
	struct llist_head tickets;
	/* What the worker took from those two before its grace period. */
	struct llist_node *due_heads;
	struct llist_node *due_tickets;
};

static DEFINE_PER_CPU(struct waiting, waiting);
static struct workqueue_struct *queue;

/* Spares every destroy a trip to the worker, where no client uses kfree_rcu(). */
static bool ever_used;

static void free_heads(struct llist_node *head)
{
	while (head) {
		struct llist_node *next;

		if (!IS_ALIGNED((unsigned long)head, sizeof(*head)) || !rust_slab_owns(head)) {
			pr_err("an object was written to after kfree_rcu(); those freed with it leak\n");
			return;
		}
		next = head->next;
		compat_finish_free(head);
		head = next;
		cond_resched();
	}
}

static void free_tickets(struct llist_node *first)
{
	struct ticket *ticket, *next;

	llist_for_each_entry_safe(ticket, next, first, node) {
		compat_finish_free(ticket->object);
		kfree(ticket);
		cond_resched();
	}
}

static void free_after_grace_period(struct work_struct *work)
{
	bool any = false;
	int cpu;

	for_each_possible_cpu(cpu) {
		struct waiting *lists = per_cpu_ptr(&waiting, cpu);

		lists->due_heads = llist_del_all(&lists->heads);
		lists->due_tickets = llist_del_all(&lists->tickets);
		any |= lists->due_heads || lists->due_tickets;
	}
	if (!any)
		return;
	synchronize_rcu();
	for_each_possible_cpu(cpu) {
		struct waiting *lists = per_cpu_ptr(&waiting, cpu);

		free_heads(lists->due_heads);
		free_tickets(lists->due_tickets);
	}
}

static DECLARE_WORK(worker, free_after_grace_period);

static void wake_worker(struct irq_work *work)
{
	queue_work(queue, &worker);
}

/* The caller may be in NMI, or hold the locks that queue_work() takes. */
static DEFINE_IRQ_WORK(waker, wake_worker);

/* @list may be that of any CPU. */
static void enqueue(struct llist_node *node, struct llist_head *list)
{
	if (!READ_ONCE(ever_used))
		WRITE_ONCE(ever_used, true);
	if (llist_add(node, list))
		irq_work_queue(&waker);
}

static void free_without_head(void *object)
{
	struct ticket *ticket;

	might_sleep();
	ticket = kmalloc_obj(*ticket, GFP_NOWAIT | __GFP_NOMEMALLOC);
	if (ticket) {
		ticket->object = object;
		enqueue(&ticket->node, &raw_cpu_ptr(&waiting)->tickets);
	} else {
		synchronize_rcu();
		compat_finish_free(object);
	}
}

static void free_ours(void *head, void *object)
{
	compat_uncharge(object);
	if (!compat_begin_free(object))
		return;
	if (head)
		enqueue(head, &raw_cpu_ptr(&waiting)->heads);
	else
		free_without_head(object);
}

void rust_slab_compat_kvfree_call_rcu(struct kvfree_rcu_head *head, void *object)
{
	if (rust_slab_owns(object))
		free_ours(head, object);
	else
		kvfree_call_rcu(head, object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kvfree_call_rcu);

#ifdef kfree_rcu_nolock
void rust_slab_compat_kfree_call_rcu_nolock(struct kvfree_rcu_head *head, void *object)
{
	if (rust_slab_owns(object))
		free_ours(head, object);
	else
		kfree_call_rcu_nolock(head, object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kfree_call_rcu_nolock);
#endif

void shim_compat_finish_frees(void)
{
	if (!READ_ONCE(ever_used))
		return;
	/* Whoever filled an empty list may not have woken the worker yet. */
	queue_work(queue, &worker);
	flush_work(&worker);
}

#ifdef HAVE_KVFREE_RCU_BARRIERS
void rust_slab_compat_kvfree_rcu_barrier(void)
{
	shim_compat_finish_frees();
	kvfree_rcu_barrier();
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kvfree_rcu_barrier);

/* The handle of a moved cache is its twin, which may have objects of its own. */
void rust_slab_compat_kvfree_rcu_barrier_on_cache(struct kmem_cache *handle)
{
	shim_compat_finish_frees();
	kvfree_rcu_barrier_on_cache(handle);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kvfree_rcu_barrier_on_cache);
#endif

int compat_rcu_init(void)
{
	queue = alloc_workqueue("rust_slab_kfree_rcu", WQ_UNBOUND | WQ_MEM_RECLAIM, 1);
	return queue ? 0 : -ENOMEM;
}

/* Finishes all frees. No client is left to add one. */
void compat_rcu_exit(void)
{
	irq_work_sync(&waker);
	destroy_workqueue(queue);
	ever_used = false;
}
