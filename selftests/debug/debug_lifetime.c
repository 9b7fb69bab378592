// SPDX-License-Identifier: GPL-2.0
/* When objects come and go: the quarantine, injected failures, and frees that destroy awaits. */
#include <linux/rcupdate.h>
#include <linux/workqueue.h>

#include "../lib/victim.h"

#define SIZE 64
#define QUARANTINE 16

struct record {
	long key;
	struct rcu_head rcu;
};

static void the_quarantine_delays_reuse_and_is_bounded(void)
{
	void *history[5 * QUARANTINE];

	ASSERT(victim_create(SIZE, RUST_SLAB_QUARANTINE));
	EXPECT_EQ(cache_set(victim, "quarantine", __stringify(QUARANTINE)), 0);
	for (int i = 0; i < ARRAY_SIZE(history); i++) {
		history[i] = client_alloc();
		for (int earlier = max(i - QUARANTINE, 0); earlier < i; earlier++)
			EXPECT(history[earlier] != history[i]);
		client_free(history[i]);
	}
	for (int i = 0; i < 1000; i++)
		client_free(client_alloc());
	EXPECT_EQ(cache_stat(victim, "quarantined_objects"), QUARANTINE);
	EXPECT_LE(cache_stat(victim, "slabs"), 2);
	victim_finish_unharmed(NULL);
}

static void shrinking_empties_the_quarantine(void)
{
	ASSERT(victim_create(SIZE, RUST_SLAB_QUARANTINE));
	client_free(client_alloc());
	EXPECT_EQ(rust_slab_cache_shrink(victim), 0);
	EXPECT_EQ(cache_stat(victim, "quarantined_objects"), 0);
	victim_finish_unharmed(NULL);
}

static int failures_in_30(gfp_t gfp)
{
	int failures = 0;

	for (int i = 0; i < 30; i++) {
		void *object = rust_slab_cache_alloc(victim, gfp);

		failures += !object;
		client_free(object);
	}
	return failures;
}

static bool create_failing(const char *period)
{
	return victim_create(SIZE, RUST_SLAB_FAILSLAB) &&
	       EXPECT_EQ(cache_set(victim, "fail_every", period), 0) &&
	       EXPECT_EQ(cache_set(victim, "failslab", "1"), 0);
}

static void every_nth_allocation_fails_until_switched_off(void)
{
	ASSERT(create_failing("3"));
	EXPECT_EQ(failures_in_30(GFP_KERNEL), 10);
	EXPECT_EQ(cache_stat(victim, "alloc_failed"), 10);
	EXPECT_EQ(failures_in_30(GFP_KERNEL | __GFP_NOFAIL), 0);
	EXPECT_EQ(cache_set(victim, "failslab", "0"), 0);
	EXPECT_EQ(failures_in_30(GFP_KERNEL), 0);
	victim_finish_unharmed(NULL);
}

static void an_injected_failure_undoes_a_bulk_allocation(void)
{
	void *objects[8];
	int failures = 0;

	ASSERT(create_failing("5"));
	for (int i = 0; i < 5; i++) {
		if (rust_slab_cache_alloc_bulk(victim, GFP_KERNEL, ARRAY_SIZE(objects), objects))
			rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
		else
			failures++;
	}
	EXPECT_GT(failures, 0);
	victim_finish_unharmed(NULL);
}

static void destroy_awaits_deferred_frees(void)
{
	ASSERT(victim_create(sizeof(struct record), 0));
	for (int i = 0; i < 100; i++) {
		struct record *record = client_alloc();

		rust_slab_free_rcu(record, rcu);
	}
	EXPECT_EQ(rust_slab_cache_destroy(victim), 0);
	EXPECT_LOGGED(0, "live objects");
}

static void destroy_in_worker(struct work_struct *work)
{
	destroy_awaits_deferred_frees();
}

/* The kernel warns if such a worker waits for a queue that reclaim cannot rely on. */
static void destroy_works_from_a_reclaim_workqueue(void)
{
	static DECLARE_WORK(work, destroy_in_worker);
	struct workqueue_struct *queue = alloc_workqueue("victim", WQ_UNBOUND | WQ_MEM_RECLAIM, 0);

	ASSERT(queue);
	for (int i = 0; i < 3; i++) {
		queue_work(queue, &work);
		flush_work(&work);
	}
	destroy_workqueue(queue);
}

TEST_SUITE(CASE(the_quarantine_delays_reuse_and_is_bounded), CASE(shrinking_empties_the_quarantine),
	   CASE(every_nth_allocation_fails_until_switched_off),
	   CASE(an_injected_failure_undoes_a_bulk_allocation), CASE(destroy_awaits_deferred_frees),
	   CASE(destroy_works_from_a_reclaim_workqueue));
