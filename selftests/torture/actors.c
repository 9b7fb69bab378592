// SPDX-License-Identifier: GPL-2.0
/* The threads, timers and NMIs of the torture client, and the steps that steer it. */
#include <linux/delay.h>
#include <linux/hrtimer.h>
#include <linux/kthread.h>
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>

#include "nmi.h"
#include "torture.h"

#define WORKERS 3
/* A timer rests this many times as long as it ran, so that a slow guest still runs its tasks. */
#define TIMER_REST 30

static struct thread {
	struct task_struct *task;
	struct rnd_state random;
} threads[WORKERS + 1];

static struct ticker {
	struct hrtimer timer;
	struct rnd_state random;
	enum event context;
} tickers[2];

static DEFINE_PER_CPU(struct rnd_state, nmi_random);

/* The workers charge accounted slabs to the cgroup of the task that started the run. */
static struct mem_cgroup *cgroup;

atomic_long_t events[EVENTS];

static const char *const event_names[EVENTS] = {
	"operations in tasks", "operations in softirq", "operations in hardirq",
	"operations in NMI", "bulk calls", "frees through RCU", "frees by an RCU callback",
	"reallocations", "objects moved", "shrinks", "caches replaced",
	"caches destroyed during a callback", "fills up to a limit",
};

static void seed(struct rnd_state *random, struct rnd_state *from)
{
	prandom_seed_state(random, prandom_u32_state(from));
}

static int work(void *random)
{
	/* Whoever disturbs the workers must not queue behind them. */
	set_user_nice(current, 10);
	set_active_memcg(cgroup);
	while (!kthread_should_stop()) {
		operate(random, IN_TASK, 11);
		if (!below(random, 8))
			nmi_send(below(random, nr_cpu_ids));
		cond_resched();
	}
	set_active_memcg(NULL);
	return 0;
}

static int disturb(void *random)
{
	while (!kthread_should_stop()) {
		arenas_disturb(random);
		msleep(20);
	}
	return 0;
}

static enum hrtimer_restart tick(struct hrtimer *timer)
{
	struct ticker *ticker = container_of(timer, struct ticker, timer);
	ktime_t start = ktime_get();

	operate(&ticker->random, ticker->context, 5);
	hrtimer_set_expires(timer, start + (ktime_get() - start) * TIMER_REST + NSEC_PER_MSEC);
	return HRTIMER_RESTART;
}

static void operate_in_nmi(struct pt_regs *interrupted)
{
	operate(this_cpu_ptr(&nmi_random), IN_NMI, 4);
}

static void start_ticker(struct ticker *ticker, enum event context, enum hrtimer_mode mode)
{
	ticker->context = context;
	hrtimer_setup(&ticker->timer, tick, CLOCK_MONOTONIC, mode);
	hrtimer_start(&ticker->timer, 0, mode);
}

/* Takes the seed. */
static void start(void)
{
	struct rnd_state random;
	unsigned int cpu;

	ASSERT(!arenas);
	prandom_seed_state(&random, test_arg(0));
	ASSERT(!arenas_open(&random));
	cgroup = get_mem_cgroup_from_mm(current->mm);
	for_each_possible_cpu(cpu)
		seed(per_cpu_ptr(&nmi_random, cpu), &random);
	EXPECT_EQ(nmi_start(operate_in_nmi), 0);

	seed(&tickers[0].random, &random);
	seed(&tickers[1].random, &random);
	start_ticker(&tickers[0], IN_SOFTIRQ, HRTIMER_MODE_REL_SOFT);
	start_ticker(&tickers[1], IN_HARDIRQ, HRTIMER_MODE_REL | TEST_HARDIRQ_MODE);
	for (int i = 0; i < ARRAY_SIZE(threads); i++) {
		seed(&threads[i].random, &random);
		threads[i].task = kthread_run(i < WORKERS ? work : disturb, &threads[i].random,
					      "torture/%d", i);
		EXPECT(!IS_ERR(threads[i].task));
	}
}

static void stop(void)
{
	if (!arenas)
		return;
	for (int i = 0; i < ARRAY_SIZE(threads); i++)
		if (!IS_ERR(threads[i].task))
			kthread_stop(threads[i].task);
	for (int i = 0; i < ARRAY_SIZE(tickers); i++)
		hrtimer_cancel(&tickers[i].timer);
	nmi_stop();
	arenas_close();
	mem_cgroup_put(cgroup);
}

static long operations_so_far(void)
{
	long operations = 0;

	for (int i = 0; i <= IN_NMI; i++)
		operations += atomic_long_read(&events[i]);
	return operations;
}

/* await COUNT: waits for so many more operations. */
static void await(void)
{
	long goal = operations_so_far() + test_arg(0);

	while (operations_so_far() < goal)
		ASSERT(!msleep_interruptible(20));
}

/* Notes the operations so far, or 0 while some kind of event has yet to happen. */
static void progress(void)
{
	bool complete = true;

	for (int i = 0; i < EVENTS; i++) {
		if (!atomic_long_read(&events[i]) && (i != IN_NMI || IS_ENABLED(CONFIG_X86)))
			complete = false;
	}
	test_note("%ld", complete ? operations_so_far() : 0);
}

static void summarise(void)
{
	for (int i = 0; i < EVENTS; i++)
		test_note("%ld %s", atomic_long_read(&events[i]), event_names[i]);
}

TEST_SUITE_WITH_CLEANUP(stop, STEP(start), STEP(await), STEP(progress), STEP(stop),
			STEP(summarise));
