// SPDX-License-Identifier: GPL-2.0
/* Calls from every context, alone and all at once. */
#include <linux/delay.h>
#include <linux/hrtimer.h>
#include <linux/kthread.h>
#include <linux/prandom.h>
#include <linux/spinlock.h>

#include "scoped.h"

/* More than a magazine holds, so that a call must grow the cache and drain again. */
#define BURST 1000

static void use_all_tiers(void *argument)
{
	struct batch *batch = argument;

	EXPECT(fill_batch(batch, BURST, GFP_ATOMIC));
	expect_disjoint(batch);
	trim_batch(batch, 0);
}

static void in_a_softirq(void)
{
	SCOPED_CACHE(cache, 200, 0);
	SCOPED_ROOM(batch, cache, BURST);
	test_in_softirq(use_all_tiers, batch);
	EXPECT_GT(cache_stat(cache, "alloc_slab"), 1);
}

static void under_a_spinlock_with_interrupts_off(void)
{
	static DEFINE_SPINLOCK(lock);

	SCOPED_CACHE(cache, 200, 0);
	SCOPED_ROOM(batch, cache, BURST);
	scoped_guard(spinlock_irq, &lock) {
		use_all_tiers(batch);
		EXPECT_EQ(!!irqs_disabled(), !IS_ENABLED(CONFIG_PREEMPT_RT));
	}
}

static void use_the_magazine(void *argument)
{
	struct batch *batch = argument;

	trim_batch(batch, 0);
	EXPECT(fill_batch(batch, 1, GFP_ATOMIC));
}

static void in_a_hardirq(void)
{
	SCOPED_CACHE(cache, 200, 0);
	SCOPED_BATCH(batch, cache, BURST);
	test_in_hardirq(use_the_magazine, batch);
	/* PREEMPT_RT allows no lock there, and so no more than the magazine. */
	if (!IS_ENABLED(CONFIG_PREEMPT_RT)) {
		rust_slab_cache_shrink(cache);
		test_in_hardirq(use_all_tiers, batch);
	}
}

#define MAILBOXES 512
#define THREADS 4
#define TRADES_PER_THREAD 60000
#define TRADES_IN_INTERRUPTS 2000

/* Whoever finds one in a mailbox checks it, so a slot that was handed out twice shows. */
struct stamped {
	u64 serial;
	u64 cpu;
	u64 copies[10];
};

static struct {
	struct rust_slab_cache *cache;
	struct stamped *mailboxes[MAILBOXES];
	atomic64_t serial;
	atomic_t across_cpus, in_interrupts, threads_done;
} market;

struct trader {
	struct hrtimer timer;
	struct rnd_state thread_random, timer_random;
	struct task_struct *thread;
};

static struct stamped *make_stamped(gfp_t gfp)
{
	struct stamped *object = rust_slab_cache_alloc(market.cache, gfp);

	if (object) {
		object->serial = atomic64_inc_return(&market.serial);
		object->cpu = raw_smp_processor_id();
		memset64(object->copies, object->serial ^ (u64)object, ARRAY_SIZE(object->copies));
	}
	return object;
}

static void check_and_free(struct stamped *object)
{
	if (!object)
		return;
	for (int i = 0; i < ARRAY_SIZE(object->copies); i++)
		EXPECT_EQ(object->copies[i], object->serial ^ (u64)object);
	if (object->cpu != raw_smp_processor_id())
		atomic_inc(&market.across_cpus);
	/* A second holder of this slot would now fail its check. */
	object->serial = 0;
	rust_slab_cache_free(market.cache, object);
}

/* Allocates a burst before it frees any, so that magazines both run dry and overflow. */
static int trade(struct rnd_state *random, int most, gfp_t gfp)
{
	struct stamped *held[100];
	int count = 1 + prandom_u32_state(random) % most, made = 0;

	while (made < count && (held[made] = make_stamped(gfp)))
		made++;
	EXPECT(made == count || gfp != GFP_KERNEL);
	for (int i = 0; i < made; i++)
		check_and_free(xchg(&market.mailboxes[prandom_u32_state(random) % MAILBOXES],
				    held[i]));
	return made;
}

static enum hrtimer_restart trade_in_interrupt(struct hrtimer *timer)
{
	struct trader *trader = container_of(timer, struct trader, timer);

	EXPECT(in_hardirq());
	atomic_add(trade(&trader->timer_random, 4, GFP_ATOMIC | __GFP_NOWARN),
		   &market.in_interrupts);
	hrtimer_forward_now(timer, us_to_ktime(1000));
	return HRTIMER_RESTART;
}

static int trade_in_thread(void *argument)
{
	struct trader *trader = argument;
	int trades = 0;

	hrtimer_setup(&trader->timer, trade_in_interrupt, CLOCK_MONOTONIC,
		      HRTIMER_MODE_REL_PINNED | TEST_HARDIRQ_MODE);
	hrtimer_start(&trader->timer, 0, HRTIMER_MODE_REL_PINNED | TEST_HARDIRQ_MODE);
	while (trades < TRADES_PER_THREAD ||
	       atomic_read(&market.in_interrupts) < TRADES_IN_INTERRUPTS) {
		trades += trade(&trader->thread_random, 100, GFP_KERNEL);
		cond_resched();
	}
	hrtimer_cancel(&trader->timer);
	atomic_inc(&market.threads_done);
	return 0;
}

static void threads_and_interrupts_trade_stamped_objects(void)
{
	static struct trader traders[THREADS];
	int started;

	SCOPED_CACHE(cache, sizeof(struct stamped), 0);
	memset(&market, 0, sizeof(market));
	market.cache = cache;
	for (started = 0; started < THREADS; started++) {
		struct trader *trader = &traders[started];

		prandom_seed_state(&trader->thread_random, started);
		prandom_seed_state(&trader->timer_random, THREADS + started);
		trader->thread = kthread_create_on_cpu(trade_in_thread, trader,
						       started % num_online_cpus(), "trader/%u");
		if (!EXPECT(!IS_ERR(trader->thread)))
			break;
		get_task_struct(trader->thread);
		wake_up_process(trader->thread);
	}
	while (atomic_read(&market.threads_done) < started)
		msleep(20);
	while (started--)
		kthread_stop_put(traders[started].thread);
	for (int i = 0; i < MAILBOXES; i++)
		check_and_free(market.mailboxes[i]);

	test_note("%lld objects, %d in interrupts, %d across CPUs", atomic64_read(&market.serial),
		  atomic_read(&market.in_interrupts), atomic_read(&market.across_cpus));
	EXPECT_GT(atomic_read(&market.across_cpus), MAILBOXES);
	EXPECT_EQ(rust_slab_cache_shrink(cache), 0);
}

TEST_SUITE(CASE(in_a_softirq),
	   CASE(under_a_spinlock_with_interrupts_off),
	   CASE(in_a_hardirq),
	   CASE(threads_and_interrupts_trade_stamped_objects));
