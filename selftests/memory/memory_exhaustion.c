// SPDX-License-Identifier: GPL-2.0
/* The reserve and emergency pages, on a machine with one node and nothing left on it. */
#include <linux/delay.h>
#include <linux/sched/mm.h>

#include "../core/scoped.h"
#include "hoard.h"
#include "no_oom_kill.h"

#define SIZE 1000
#define RESERVE 500
#define ROOM (4 * RESERVE)
/* As GFP_ATOMIC, but kswapd stays asleep and makes no room. */
#define ATOMIC (GFP_AS_IS | __GFP_HIGH)

/*
 * With no reclaim flag, an older SLUB refuses emergency pages to anyone, and so to our headers.
 * A slab of 200-byte objects has room for its header.
 */
#define EMERGENCY_SIZE(size) (__is_defined(SLUB_TAKES_NO_RECLAIM_FOR_NOLOCK) ? 200 : (size))

static LIST_HEAD(hoard);

static void exhaust(void)
{
	register_oom_notifier(&oom_notifier);
	/* With nothing left to reclaim, no other task's effort makes room. */
	hoard_all_that_reclaim_finds(&hoard, 0);
	hoard_pages(&hoard, 0, ATOMIC);
}

static void replenish(void)
{
	release_hoard(&hoard);
	unregister_oom_notifier(&oom_notifier);
}

DEFINE_LOCK_GUARD_0(no_pages, exhaust(), replenish())

/* Pages that were freed through RCU trickle back after exhaust(), so those are taken too. */
static bool fill_without_pages(struct batch *batch, size_t count)
{
	while (batch->count < count) {
		hoard_pages(&hoard, 0, ATOMIC);
		if (!fill_batch(batch, batch->count + 1, ATOMIC))
			return false;
	}
	return true;
}

static void atomic_allocations_live_on_the_reserve(void)
{
	unsigned long deadline;

	SCOPED_CACHE(plain, SIZE, 0);
	SCOPED_ROOM(starved, plain, ROOM);
	SCOPED_CACHE(cache, SIZE, 0, .reserve = RESERVE);
	SCOPED_ROOM(batch, cache, ROOM);
	long slabs = cache_stat(cache, "reserve_slabs");

	for (int round = 1; round <= 2; round++) {
		scoped_guard(no_pages) {
			EXPECT(!fill_without_pages(starved, ROOM));
			EXPECT(fill_without_pages(batch, round * RESERVE));
		}
		EXPECT_GT(cache_stat(cache, "alloc_from_reserve"), round * RESERVE - RESERVE / 2);
		expect_disjoint(batch);

		/* The objects stay live, so the second round needs a new reserve. */
		deadline = jiffies + 10 * HZ;
		while (cache_stat(cache, "total_objects") - batch->count < RESERVE &&
		       time_before(jiffies, deadline))
			msleep(20);
	}
	trim_batch(batch, 0);
	EXPECT_EQ(rust_slab_cache_shrink(cache), 0);
	EXPECT_EQ(cache_stat(cache, "slabs"), slabs);
}

/* Checks that an ordinary caller gets nothing from the slab of @emergency's first object. */
static void expect_no_share(struct batch *emergency, struct batch *ordinary, gfp_t gfp)
{
	fill_batch(ordinary, ordinary->count + 100, gfp);
	for_each_object(object, ordinary)
		EXPECT_NE(virt_to_head_page(object), virt_to_head_page(emergency->objects[0]));
}

static void keep_emergency_pages_apart(gfp_t gfp, unsigned int task_flags)
{
	SCOPED_CACHE(cache, EMERGENCY_SIZE(128), 0);
	SCOPED_ROOM(emergency, cache, 4);
	SCOPED_ROOM(ordinary, cache, ROOM);

	scoped_guard(no_pages) {
		unsigned int saved = memalloc_flags_save(task_flags);
		bool served = fill_batch(emergency, 4, gfp);

		if (served)
			expect_no_share(emergency, ordinary, gfp | __GFP_NOMEMALLOC);
		memalloc_flags_restore(saved);
		ASSERT(served);
		/* A freed one must not reach the magazine. */
		trim_batch(emergency, 1);
		expect_no_share(emergency, ordinary, ATOMIC);
	}
	EXPECT_EQ(cache_stat(cache, "emergency_slabs"), 1);
	expect_no_share(emergency, ordinary, GFP_KERNEL);
	trim_batch(emergency, 0);
	EXPECT_EQ(cache_stat(cache, "emergency_slabs"), 0);
}

static void emergency_pages_serve_only_gfp_memalloc(void)
{
	keep_emergency_pages_apart(ATOMIC | __GFP_MEMALLOC, 0);
}

static void emergency_pages_serve_only_a_reclaiming_task(void)
{
	keep_emergency_pages_apart(ATOMIC, PF_MEMALLOC);
}

/* Inside one grace period no slab can go back, so each call must find the last one's. */
static void an_rcu_cache_reuses_its_emergency_slab(void)
{
	SCOPED_CACHE(cache, EMERGENCY_SIZE(256), RUST_SLAB_TYPESAFE_BY_RCU);
	SCOPED_ROOM(batch, cache, 1);

	scoped_guard(no_pages) {
		guard(rcu)();
		for (int call = 0; call < 200; call++) {
			EXPECT(fill_batch(batch, 1, ATOMIC | __GFP_MEMALLOC));
			trim_batch(batch, 0);
		}
	}
	EXPECT_EQ(cache_stat(cache, "alloc_slab"), 1);
}

TEST_SUITE(CASE(atomic_allocations_live_on_the_reserve),
	   CASE(an_rcu_cache_reuses_its_emergency_slab),
	   CASE(emergency_pages_serve_only_gfp_memalloc),
	   CASE(emergency_pages_serve_only_a_reclaiming_task));
