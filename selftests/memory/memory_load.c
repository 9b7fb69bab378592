// SPDX-License-Identifier: GPL-2.0
/*
 * Load for whatever a script does to the machine. Traders hop between CPUs and
 * swap stamped objects of the cache "traded"; a founder makes and destroys caches.
 * Any allocation may fail.
 */
#include <linux/cpu.h>
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/random.h>

#include "../core/scoped.h"
#include "stamp.h"

#define SIZE 320
#define SHELF 4096
#define TRADES 150
#define THREADS 4

static struct rust_slab_cache *traded;
static unsigned long *shelf[SHELF];

static struct worker {
	struct task_struct *task;
	unsigned long rounds;
} workers[THREADS];

static gfp_t any_gfp(void)
{
	static const gfp_t choices[] = { GFP_KERNEL, GFP_NOFS, GFP_NOWAIT, GFP_ATOMIC };

	return choices[get_random_u32_below(ARRAY_SIZE(choices))] | __GFP_NOWARN;
}

static void trade(size_t place, unsigned long *object)
{
	if (object)
		stamp(object, SIZE, place);
	object = xchg(&shelf[place], object);
	if (object)
		expect_stamp(object, SIZE, place);
	rust_slab_cache_free(traded, object);
}

/*
 * The scheduler lets a kernel thread choose a CPU that is going down, and then leaves it
 * outside its mask. So during hotplug, as for an offline CPU, the thread stays where it is.
 */
static void hop(void)
{
	if (cpus_read_trylock()) {
		test_move_to_cpu(get_random_u32_below(nr_cpu_ids));
		cpus_read_unlock();
	}
}

static void trade_a_round(void)
{
	gfp_t gfp = any_gfp();

	hop();
	for (int i = 0; i < TRADES; i++)
		trade(get_random_u32_below(SHELF), rust_slab_cache_alloc(traded, gfp));
}

static int construct(void *object, gfp_t gfp, void *constructed)
{
	atomic_inc(constructed);
	return 0;
}

static void destruct(void *object, void *constructed)
{
	atomic_dec(constructed);
}

static void use_briefly(struct rust_slab_cache *cache)
{
	struct batch *batch __free(batch) = empty_batch(cache, 100);

	if (batch) {
		fill_batch(batch, 100, any_gfp());
		expect_disjoint(batch);
	}
}

static void found_a_cache(void)
{
	atomic_t constructed = ATOMIC_INIT(0);
	bool constructs = get_random_u32_below(2);
	struct rust_slab_args args = {
		.context = &constructed,
		.ctor = constructs ? construct : NULL,
		.dtor = constructs ? destruct : NULL,
		.reserve = 20 * get_random_u32_below(2),
	};
	struct rust_slab_cache *cache =
		rust_slab_cache_create("founded", get_random_u32_inclusive(1, SZ_2K), &args,
				       get_random_u32_below(4) ? 0 : RUST_SLAB_TYPESAFE_BY_RCU);

	if (IS_ERR(cache)) {
		EXPECT_EQ(PTR_ERR(cache), -ENOMEM);
	} else {
		use_briefly(cache);
		EXPECT_EQ(rust_slab_cache_destroy(cache), 0);
	}
	EXPECT_EQ(atomic_read(&constructed), 0);
}

static int work(void *argument)
{
	struct worker *worker = argument;

	while (!kthread_should_stop()) {
		if (worker == workers)
			found_a_cache();
		else
			trade_a_round();
		WRITE_ONCE(worker->rounds, worker->rounds + 1);
		/* Emulated CPUs are slow, and the script needs its share of them. */
		msleep(20);
	}
	return 0;
}

/* Nothing may be lost: with all objects freed, every slab must come back. */
static void stop(void)
{
	if (!traded)
		return;
	for (struct worker *worker = workers; worker < workers + THREADS; worker++) {
		if (worker->task)
			kthread_stop(worker->task);
		worker->task = NULL;
	}
	for (size_t place = 0; place < SHELF; place++)
		trade(place, NULL);
	EXPECT_EQ(rust_slab_cache_live(traded), 0);
	EXPECT_EQ(rust_slab_cache_shrink(traded), 0);
	EXPECT_EQ(cache_stat(traded, "free_slab"), cache_stat(traded, "alloc_slab"));
	EXPECT_EQ(rust_slab_cache_destroy(traded), 0);
	traded = NULL;
}

static void start(void)
{
	stop();
	struct rust_slab_cache *cache = rust_slab_cache_create("traded", SIZE, NULL, 0);

	ASSERT_OK_PTR(cache);
	traded = cache;
	for (struct worker *worker = workers; worker < workers + THREADS; worker++) {
		struct task_struct *task = kthread_run(work, worker, KBUILD_MODNAME);

		ASSERT_OK_PTR(task);
		worker->task = task;
	}
}

/* Waits until every thread has finished a whole round more. */
static void expect_progress(void)
{
	unsigned long deadline = jiffies + 60 * HZ;

	for (struct worker *worker = workers; worker < workers + THREADS; worker++) {
		unsigned long goal = READ_ONCE(worker->rounds) + 2;

		while (READ_ONCE(worker->rounds) < goal && time_before(jiffies, deadline))
			msleep(20);
		EXPECT_GE(READ_ONCE(worker->rounds), goal);
	}
}

TEST_SUITE_WITH_CLEANUP(stop, STEP(start), STEP(expect_progress), STEP(stop));
