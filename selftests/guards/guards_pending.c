// SPDX-License-Identifier: GPL-2.0
/* Frees objects in which something is pending, and others that only look so. */
#include <linux/hrtimer.h>
#include <linux/kthread.h>
#include <linux/timer.h>
#include <linux/workqueue.h>

#include "driver.h"

#define SEAL 0x5ea15ea1
#define AN_HOUR_MS 3600000

/* The first argument is the object's size, and the second a delay in milliseconds. */
#define DELAY_MS test_arg(1)

struct job {
	long seal;
	union {
		struct timer_list timer;
		struct hrtimer hrtimer;
		struct work_struct work;
		struct delayed_work delayed;
		struct kthread_work errand;
		struct rcu_head head;
	};
};

static DECLARE_COMPLETION(has_run);
static bool callback_frees;

static void job_has_run(struct job *job)
{
	EXPECT_EQ(job->seal, SEAL);
	if (callback_frees)
		discard(job);
	complete(&has_run);
}

static void on_timer(struct timer_list *timer)
{
	job_has_run(container_of(timer, struct job, timer));
}

static enum hrtimer_restart on_hrtimer(struct hrtimer *timer)
{
	job_has_run(container_of(timer, struct job, hrtimer));
	return HRTIMER_NORESTART;
}

static void on_work(struct work_struct *work)
{
	job_has_run(container_of(work, struct job, work));
}

static void on_errand(struct kthread_work *work)
{
	job_has_run(container_of(work, struct job, errand));
}

static void on_grace_period(struct rcu_head *head)
{
	job_has_run(container_of(head, struct job, head));
}

static struct job *new_job(void)
{
	struct job *job = obtain(max_t(size_t, sizeof(*job), test_arg(0)));

	job->seal = SEAL;
	reinit_completion(&has_run);
	return job;
}

/* What is to run within the hour is waited for. */
static void finish(void)
{
	if (DELAY_MS < AN_HOUR_MS)
		wait_for_completion(&has_run);
}

static struct job *start_timer(void)
{
	struct job *job = new_job();

	timer_setup(&job->timer, on_timer, 0);
	mod_timer(&job->timer, jiffies + msecs_to_jiffies(DELAY_MS));
	return job;
}

static struct job *start_hrtimer(void)
{
	struct job *job = new_job();

	hrtimer_setup(&job->hrtimer, on_hrtimer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_SOFT);
	hrtimer_start(&job->hrtimer, ms_to_ktime(DELAY_MS), HRTIMER_MODE_REL_SOFT);
	return job;
}

static struct job *start_delayed_work(void)
{
	struct job *job = new_job();

	INIT_DELAYED_WORK(&job->delayed, on_work);
	schedule_delayed_work(&job->delayed, msecs_to_jiffies(DELAY_MS));
	return job;
}

static void free_timer(void)
{
	discard(start_timer());
	finish();
}

static void free_hrtimer(void)
{
	discard(start_hrtimer());
	finish();
}

static void free_delayed_work(void)
{
	discard(start_delayed_work());
	finish();
}

static void free_timer_after_grace_period(void)
{
	kfree_rcu_mightsleep(start_timer());
}

static DECLARE_COMPLETION(may_go_on);

static void block_queue(struct work_struct *work)
{
	wait_for_completion(&may_go_on);
}

static void block_worker(struct kthread_work *work)
{
	wait_for_completion(&may_go_on);
}

static void free_work(void)
{
	static DECLARE_WORK(blocker, block_queue);
	struct workqueue_struct *queue = alloc_ordered_workqueue("jobs", 0);
	struct job *job = new_job();

	ASSERT(queue);
	INIT_WORK(&job->work, on_work);
	queue_work(queue, &blocker);
	queue_work(queue, &job->work);
	discard(job);
	complete(&may_go_on);
	finish();
	destroy_workqueue(queue);
}

static void free_kthread_work(void)
{
	struct kthread_worker *worker = kthread_run_worker(0, "jobs");
	struct job *job = new_job();
	struct kthread_work blocker;

	ASSERT_OK_PTR(worker);
	kthread_init_work(&blocker, block_worker);
	kthread_init_work(&job->errand, on_errand);
	kthread_queue_work(worker, &blocker);
	kthread_queue_work(worker, &job->errand);
	discard(job);
	complete(&may_go_on);
	finish();
	kthread_destroy_worker(worker);
}

static void free_rcu_callback(void)
{
	struct job *job = new_job();

	rcu_read_lock();
	call_rcu(&job->head, on_grace_period);
	discard(job);
	rcu_read_unlock();
	rcu_barrier();
	finish();
}

static void free_from_each_callback(void)
{
	struct job *job;

	callback_frees = true;
	start_timer();
	wait_for_completion(&has_run);
	start_hrtimer();
	wait_for_completion(&has_run);
	start_delayed_work();
	wait_for_completion(&has_run);
	job = new_job();
	call_rcu(&job->head, on_grace_period);
	rcu_barrier();
	callback_frees = false;
}

static void free_after_cancelling(void)
{
	struct job *job = start_timer(), *copy = new_job();

	/* A copy of a pending timer is on no list. */
	memcpy(copy, job, sizeof(*job));
	discard(copy);
	timer_delete_sync(&job->timer);
	discard(job);
	job = start_hrtimer();
	hrtimer_cancel(&job->hrtimer);
	discard(job);
	job = start_delayed_work();
	cancel_delayed_work_sync(&job->delayed);
	discard(job);
}

/* Drivers free whole lists and trees without unlinking, and keep functions beside the nodes. */
static void free_lookalikes(void)
{
	struct lookalike {
		unsigned long flags;
		union {
			struct hlist_node hash;
			struct list_head list;
			struct rb_node tree;
		};
		rcu_callback_t functions[12];
	};

	for (int kind = 0; kind < 3; kind++) {
		for (int shift = 0; shift < 3; shift++) {
			struct lookalike *it = obtain(sizeof(*it));
			struct rb_root root = RB_ROOT;
			rcu_callback_t *word;
			HLIST_HEAD(bucket);
			LIST_HEAD(list);

			memset(it, 0, sizeof(*it));
			it->flags = 1;
			word = (rcu_callback_t *)&it->hash + 2 + shift;
			for (; word < it->functions + ARRAY_SIZE(it->functions); word++)
				*word = on_grace_period;
			if (kind == 0)
				hlist_add_head(&it->hash, &bucket);
			else if (kind == 1)
				list_add(&it->list, &list);
			else
				rb_link_node(&it->tree, NULL, &root.rb_node);
			discard(it);
		}
	}
}

TEST_SUITE(STEP(free_timer), STEP(free_hrtimer), STEP(free_delayed_work), STEP(free_work),
	   STEP(free_kthread_work), STEP(free_rcu_callback), STEP(free_timer_after_grace_period),
	   STEP(free_from_each_callback), STEP(free_after_cancelling), STEP(free_lookalikes));
