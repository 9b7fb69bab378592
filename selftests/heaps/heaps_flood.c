// SPDX-License-Identifier: GPL-2.0
/* kfree_rcu() in a loop must not use up the memory, and what waits for it must show. */
#include <linux/kthread.h>
#include <linux/sched/signal.h>

#include "client.h"

#define SIZE SZ_8K

static atomic_t busy_threads, failures;

static void wait_for_threads(void)
{
	while (atomic_read(&busy_threads))
		msleep(20);
}

static bool start_on_cpu(int (*function)(void *), unsigned long argument, unsigned int cpu)
{
	atomic_inc(&busy_threads);
	if (EXPECT(!IS_ERR(kthread_run_on_cpu(function, (void *)argument, cpu, "flood/%u"))))
		return true;
	atomic_dec(&busy_threads);
	return false;
}

/* Every eighth object has no head, and every other one of the rest is a block of pages. */
static void replace(unsigned long count)
{
	for (unsigned long i = 0; i < count; i++) {
		struct record *record = kmalloc(SIZE << i % 2, GFP_KERNEL);

		if (!record)
			atomic_inc(&failures);
		else if (i % 8)
			kfree_rcu(record, head);
		else
			kfree_rcu_mightsleep(record);
		cond_resched();
	}
}

static int replacer(void *count)
{
	replace((unsigned long)count);
	atomic_dec(&busy_threads);
	return 0;
}

/* The number of objects that replace() needs to go through the machine's memory so many times. */
static unsigned long objects_for(unsigned long times)
{
	return times * totalram_pages() * PAGE_SIZE / (SIZE + SIZE / 2);
}

/* flood TIMES */
static void flood(void)
{
	unsigned int cpu;

	for_each_online_cpu(cpu)
		start_on_cpu(replacer, objects_for(test_arg(0)) / num_online_cpus(), cpu);
	wait_for_threads();
	EXPECT_EQ(atomic_xchg(&failures, 0), 0);
	wait_for_zero("waiting_bytes");
}

static bool is_reading, should_stop_reading;

/* Holds up every grace period, until it is told to stop or @task has slept for a while. */
static int reader(void *task)
{
	unsigned int sleeps = 0;

	rcu_read_lock();
	WRITE_ONCE(is_reading, true);
	while (!READ_ONCE(should_stop_reading) && sleeps < 500) {
		mdelay(1);
		sleeps = !task || task_is_running((struct task_struct *)task) ? 0 : sleeps + 1;
	}
	WRITE_ONCE(is_reading, false);
	rcu_read_unlock();
	atomic_dec(&busy_threads);
	return 0;
}

static bool start_reader(struct task_struct *task)
{
	should_stop_reading = false;
	if (!start_on_cpu(reader, (unsigned long)task, cpumask_last(cpu_online_mask)))
		return false;
	while (!READ_ONCE(is_reading))
		cond_resched();
	return true;
}

static void stop_reader(void)
{
	WRITE_ONCE(should_stop_reading, true);
	wait_for_threads();
}

static void what_waits_is_shown(void)
{
	/* With 64 KiB pages a block is larger. */
	const long bytes = 64 * (SIZE + max(2 * SIZE, PAGE_SIZE));

	ASSERT(start_reader(NULL));
	replace(128);
	EXPECT_EQ(heap_stat("live_bytes"), 0);
	EXPECT_EQ(heap_stat("waiting_bytes"), bytes);
	EXPECT_EQ(heap_stat("peak_bytes"), bytes);
	stop_reader();
	wait_for_zero("waiting_bytes");
}

/* The reader stays until this task has used up the memory, and is waiting for it. */
static void reclaim_waits_for_a_slow_reader(void)
{
	ASSERT(start_reader(current));
	for (unsigned long i = objects_for(2); i; i--) {
		struct record *record = kmalloc(SIZE, GFP_KERNEL);

		if (!EXPECT(record))
			break;
		kfree_rcu(record, head);
	}
	stop_reader();
	EXPECT_GT(heap_stat("peak_bytes"), totalram_pages() * PAGE_SIZE / 4);
	wait_for_zero("waiting_bytes");
}

TEST_SUITE(STEP(what_waits_is_shown), STEP(flood), STEP(reclaim_waits_for_a_slow_reader));
