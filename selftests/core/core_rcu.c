// SPDX-License-Identifier: GPL-2.0
/* Caches that are type-safe by RCU, and frees that wait for a grace period. */
#include <linux/delay.h>
#include <linux/rcupdate.h>
#include <linux/workqueue.h>

#include "scoped.h"

#define COUNT 300
#define STAMP 0x7e

struct record {
	char payload[200];
	struct rcu_head rcu;
};

struct shrink_work {
	struct work_struct work;
	struct rust_slab_cache *cache;
};

static void shrink_elsewhere(struct work_struct *work)
{
	rust_slab_cache_shrink(container_of(work, struct shrink_work, work)->cache);
}

static void typesafe_objects_stay_intact_for_readers(void)
{
	struct shrink_work shrink;

	SCOPED_CACHE(cache, sizeof(struct record), RUST_SLAB_TYPESAFE_BY_RCU);
	SCOPED_BATCH(batch, cache, COUNT);
	for_each_object(object, batch)
		memset(object, STAMP, sizeof(struct record));
	shrink.cache = cache;
	INIT_WORK_ONSTACK(&shrink.work, shrink_elsewhere);

	rcu_read_lock();
	trim_batch(batch, 0);
	queue_work_on(1, system_highpri_wq, &shrink.work);
	/* Time for the other CPU to free the pages, were it not to wait for this reader. */
	mdelay(200);
	for (int i = 0; i < COUNT; i++)
		EXPECT(rust_slab_owns(batch->objects[i]) &&
		       !memchr_inv(batch->objects[i], STAMP, sizeof(struct record)));
	rcu_read_unlock();

	flush_work(&shrink.work);
	destroy_work_on_stack(&shrink.work);
	EXPECT_EQ(cache_stat(cache, "memory"), 0);
}

static void typesafe_objects_are_reused_at_once(void)
{
	SCOPED_CACHE(cache, sizeof(struct record), RUST_SLAB_TYPESAFE_BY_RCU);
	SCOPED_BATCH(batch, cache, 1);
	void *first = batch->objects[0];

	memset(first, STAMP, sizeof(struct record));
	trim_batch(batch, 0);
	ASSERT(fill_batch(batch, 1, GFP_KERNEL));
	EXPECT(batch->objects[0] == first);
	/* Neither init_on_alloc nor init_on_free may wipe what a reader can see. */
	EXPECT(!memchr_inv(first, STAMP, sizeof(struct record)));
}

static void defer_all(struct batch *batch)
{
	for_each_object(object, batch)
		rust_slab_free_rcu((struct record *)object, rcu);
	batch->count = 0;
}

static void a_deferred_free_waits_for_readers(void)
{
	SCOPED_CACHE(cache, sizeof(struct record), 0);
	SCOPED_BATCH(batch, cache, COUNT);
	for_each_object(object, batch)
		memset(object, STAMP, sizeof(struct record));

	rcu_read_lock();
	defer_all(batch);
	mdelay(100);
	EXPECT_EQ(rust_slab_cache_live(cache), COUNT);
	for (int i = 0; i < COUNT; i++)
		EXPECT(!memchr_inv(batch->objects[i], STAMP, offsetof(struct record, rcu)));
	rcu_read_unlock();

	rcu_barrier();
	EXPECT_EQ(rust_slab_cache_live(cache), 0);
}

/* SCOPED_CACHE expects a destroy that finds no live object. */
static void destroy_awaits_deferred_frees(void)
{
	SCOPED_CACHE(cache, sizeof(struct record), 0);
	SCOPED_BATCH(batch, cache, COUNT);
	defer_all(batch);
}

static void a_deferred_free_takes_any_memory(void)
{
	struct record *small = rust_slab_malloc(sizeof(*small), GFP_KERNEL), *none = NULL;
	struct { char payload[SZ_32K]; struct rcu_head rcu; } *large;

	large = rust_slab_malloc(sizeof(*large), GFP_KERNEL);
	ASSERT(small && large);
	rust_slab_free_rcu(small, rcu);
	rust_slab_free_rcu(large, rcu);
	rust_slab_free_rcu(none, rcu);
	rcu_barrier();
	EXPECT_EQ(rust_slab_size(small), 0);
	EXPECT_EQ(rust_slab_size(large), 0);
}

static enum { QUEUED, HAS_FREED, HAS_RETURNED } callback_stage;

static void free_and_linger(struct rcu_head *head)
{
	rust_slab_free(container_of(head, struct record, rcu));
	WRITE_ONCE(callback_stage, HAS_FREED);
	mdelay(500);
	WRITE_ONCE(callback_stage, HAS_RETURNED);
}

/* As on SLUB, the client need not call rcu_barrier(), even if it sees no live object. */
static void destroy_awaits_a_callback_that_has_freed_the_last_object(void)
{
	struct record *record;

	SCOPED_CACHE(cache, sizeof(*record), 0);
	record = rust_slab_cache_alloc(cache, GFP_KERNEL);
	ASSERT(record && !test_move_to_cpu(cpumask_last(cpu_online_mask)));
	callback_stage = QUEUED;
	call_rcu_hurry(&record->rcu, free_and_linger);
	EXPECT_EQ(test_move_to_cpu(cpumask_first(cpu_online_mask)), 0);
	while (READ_ONCE(callback_stage) == QUEUED)
		cond_resched();
	EXPECT_EQ(rust_slab_cache_destroy(no_free_ptr(cache)), 0);
	EXPECT_EQ(READ_ONCE(callback_stage), HAS_RETURNED);
}

TEST_SUITE(CASE(typesafe_objects_stay_intact_for_readers),
	   CASE(typesafe_objects_are_reused_at_once),
	   CASE(a_deferred_free_waits_for_readers),
	   CASE(destroy_awaits_deferred_frees),
	   CASE(destroy_awaits_a_callback_that_has_freed_the_last_object),
	   CASE(a_deferred_free_takes_any_memory));
