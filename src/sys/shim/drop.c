// SPDX-License-Identifier: GPL-2.0
/* Tells whether a typed cache can be dropped in the current context; see ../drops.rs. */

#include <linux/hash.h>
#include <linux/list_bl.h>
#include <linux/percpu.h>
#include <linux/rcupdate.h>
#include <linux/sched.h>
#include <linux/workqueue.h>

#include "shim.h"

#define TASK_HASH_BITS 8

/*
 * A module cannot add a field to task_struct. So a task that is inside a cache's
 * callback puts one of these on its stack, and enters it in a hash table.
 */
struct callback_task {
	struct hlist_bl_node node;
	struct task_struct *task;
};

/* Only tasks that may sleep use the table, so no interrupt takes a bucket's lock. */
static struct hlist_bl_head callback_tasks[1 << TASK_HASH_BITS];

/* The number of RcuBox drops that are running on this CPU, for each phase. */
static DEFINE_PER_CPU(int, running_drops[2]);

/* Without CONFIG_PREEMPT_COUNT, this cannot see that the task holds a spinlock. */
static bool may_sleep(void)
{
	return in_task() && !preempt_count() && !softirq_count() && !irqs_disabled() &&
	       !rcu_preempt_depth();
}

void shim_call_as_callback(void (*function)(void *data), void *data)
{
	struct hlist_bl_head *bucket = &callback_tasks[hash_ptr(current, TASK_HASH_BITS)];
	struct callback_task entry = { .task = current };

	if (!may_sleep()) {
		function(data);
		return;
	}
	hlist_bl_lock(bucket);
	hlist_bl_add_head(&entry.node, bucket);
	hlist_bl_unlock(bucket);

	function(data);

	hlist_bl_lock(bucket);
	hlist_bl_del(&entry.node);
	hlist_bl_unlock(bucket);
}

bool shim_may_wait_for_callbacks(void)
{
	struct hlist_bl_head *bucket = &callback_tasks[hash_ptr(current, TASK_HASH_BITS)];
	struct hlist_bl_node *position;
	struct callback_task *entry;
	bool is_in_callback = false;

	if (!may_sleep() || current->flags & PF_MEMALLOC)
		return false;
	hlist_bl_lock(bucket);
	hlist_bl_for_each_entry(entry, position, bucket, node)
		is_in_callback |= entry->task == current;
	hlist_bl_unlock(bucket);
	return !is_in_callback;
}

void shim_running_drops_add(bool phase, int amount)
{
	this_cpu_add(running_drops[phase], amount);
}

int shim_running_drops(bool phase)
{
	return this_cpu_read(running_drops[phase]);
}

/* A client's destructor may flush any queue, which a WQ_MEM_RECLAIM worker must not do. */
void *shim_drop_queue_create(void)
{
	return alloc_workqueue("rust_slab_drops", WQ_UNBOUND, 0);
}
