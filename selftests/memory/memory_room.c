// SPDX-License-Identifier: GPL-2.0
/* While a cache has a free slot, an allocation neither fails nor takes more memory. */
#include <linux/completion.h>
#include <linux/workqueue.h>

#include "../core/scoped.h"

#define USERS 4
#define CALLS 1500
#define TABLE 2000

static DEFINE_MUTEX(table_lock);

static void destruct_under_lock(void *object, void *context)
{
	guard(mutex)(&table_lock);
}

/* The worker is stuck in the first destructor, so it has one slab and the rest wait. */
static void slabs_that_wait_for_destructors_are_reused(void)
{
	SCOPED_CACHE(cache, 1000, RUST_SLAB_NOLEAKTRACE, .dtor = destruct_under_lock);
	SCOPED_BATCH(batch, cache, TABLE);
	guard(mutex)(&table_lock);
	long grown = cache_stat(cache, "alloc_slab");

	trim_batch(batch, 0);
	ASSERT(fill_batch(batch, TABLE, GFP_KERNEL));
	EXPECT_LE(cache_stat(cache, "alloc_slab"), grown + 1);
	expect_disjoint(batch);
}

static void slabs_that_wait_for_a_grace_period_are_reused(void)
{
	SCOPED_CACHE(cache, 1000, RUST_SLAB_TYPESAFE_BY_RCU | RUST_SLAB_NOLEAKTRACE);
	SCOPED_BATCH(batch, cache, TABLE);
	long grown = cache_stat(cache, "alloc_slab");

	scoped_guard(rcu) {
		trim_batch(batch, 0);
		EXPECT(fill_batch(batch, TABLE, GFP_ATOMIC));
	}
	EXPECT_EQ(cache_stat(cache, "alloc_slab"), grown);
	expect_disjoint(batch);
}

static void shrink_returns_under_a_lock_that_a_destructor_takes(void)
{
	SCOPED_CACHE(cache, 1000, 0, .dtor = destruct_under_lock);
	SCOPED_BATCH(batch, cache, 100);
	trim_batch(batch, 0);
	scoped_guard(mutex, &table_lock) {
		ASSERT(fill_batch(batch, 1, GFP_KERNEL));
		trim_batch(batch, 0);
		EXPECT_EQ(rust_slab_cache_shrink(cache), 1);
	}
	EXPECT_EQ(rust_slab_cache_shrink(cache), 0);
	EXPECT_EQ(cache_stat(cache, "memory"), 0);
}

struct borrower {
	struct work_struct work;
	struct rust_slab_cache *cache;
};

static void use_one_at_a_time(struct work_struct *work)
{
	struct rust_slab_cache *cache = container_of(work, struct borrower, work)->cache;

	for (int call = 0; call < CALLS; call++) {
		/* Without this, each CPU would soon live on its magazine alone. */
		if (call % 100 == 0)
			rust_slab_cache_shrink(cache);
		rust_slab_cache_free(cache, rust_slab_cache_alloc(cache, GFP_KERNEL));
		cond_resched();
	}
}

static void share_one_slab(unsigned int flags)
{
	struct borrower users[USERS];

	SCOPED_CACHE(cache, 64, flags | RUST_SLAB_NOLEAKTRACE, .limit = PAGE_SIZE);
	for (int i = 0; i < USERS; i++) {
		users[i].cache = cache;
		INIT_WORK_ONSTACK(&users[i].work, use_one_at_a_time);
		queue_work_on(i % 2, system_long_wq, &users[i].work);
	}
	for (int i = 0; i < USERS; i++) {
		flush_work(&users[i].work);
		destroy_work_on_stack(&users[i].work);
	}
	EXPECT_EQ(cache_stat(cache, "alloc_failed"), 0);
}

static void other_cpus_cannot_take_all_the_room_under_a_limit(void)
{
	share_one_slab(0);
	share_one_slab(RUST_SLAB_TYPESAFE_BY_RCU);
}

struct mover {
	struct work_struct work;
	struct rust_slab_cache *cache;
	struct completion stuck, may_go_on;
	int refusals;
};

/* Refuses slab after slab, and then blocks. */
static enum rust_slab_move refuse_then_block(void *from, void *to, void *context)
{
	struct mover *mover = context;

	if (mover->refusals-- == 0) {
		complete(&mover->stuck);
		wait_for_completion(&mover->may_go_on);
	}
	return RUST_SLAB_MOVE_LATER;
}

static void defragment(struct work_struct *work)
{
	struct mover *mover = container_of(work, struct mover, work);

	rust_slab_cache_defrag(mover->cache, 100000);
	complete(&mover->stuck);
}

static void defragmentation_hides_no_room(void)
{
	struct mover mover = {};
	size_t slots, per_slab, kept = 0;

	SCOPED_CACHE(cache, 500, RUST_SLAB_NOLEAKTRACE, .limit = SZ_256K,
		     .move = refuse_then_block, .context = &mover);
	SCOPED_ROOM(batch, cache, SZ_256K / 500 + 1);
	fill_batch(batch, SZ_256K / 500 + 1, GFP_KERNEL);
	slots = batch->count;
	per_slab = cache_stat(cache, "objs_per_slab");
	for (size_t i = 0; i < slots; i++) {
		if (i % per_slab)
			rust_slab_cache_free(cache, batch->objects[i]);
		else
			batch->objects[kept++] = batch->objects[i];
	}
	batch->count = kept;

	mover.cache = cache;
	mover.refusals = kept / 2;
	init_completion(&mover.stuck);
	init_completion(&mover.may_go_on);
	INIT_WORK_ONSTACK(&mover.work, defragment);
	queue_work(system_long_wq, &mover.work);
	wait_for_completion(&mover.stuck);
	EXPECT_EQ(mover.refusals, -1);
	/* The move has one slot of the old slab, and one of the new. */
	EXPECT(fill_batch(batch, slots - 2, GFP_KERNEL));
	complete(&mover.may_go_on);
	flush_work(&mover.work);
	destroy_work_on_stack(&mover.work);
	expect_disjoint(batch);
}

/* Bursts teach other caches to keep their empty slabs. SLUB keeps 192 KiB here. */
static void an_accounted_cache_keeps_little_after_bursts(void)
{
	SCOPED_CACHE(cache, 1000, RUST_SLAB_ACCOUNT | RUST_SLAB_NOLEAKTRACE);
	SCOPED_ROOM(batch, cache, TABLE);
	for (int burst = 0; burst < 4; burst++) {
		ASSERT(fill_batch(batch, TABLE, GFP_KERNEL));
		trim_batch(batch, 0);
		EXPECT_LE(cache_stat(cache, "memory"), 192 * SZ_1K);
	}
}

struct entry {
	struct rcu_head rcu;
};

static void objects_that_wait_for_a_grace_period_do_not_use_up_the_limit(void)
{
	SCOPED_CACHE(cache, 1000, 0, .limit = SZ_64K);
	for (int i = 0; i < 200; i++) {
		struct entry *entry = rust_slab_cache_alloc(cache, GFP_KERNEL);

		ASSERT(entry);
		rust_slab_free_rcu(entry, rcu);
	}
}

/* Each slab of a large reserve gets one survivor, and stays when the reserve is made small. */
static void used_slabs_of_the_reserve_do_not_use_up_the_limit(void)
{
	size_t slots, kept = 0;
	char text[24];

	SCOPED_CACHE(cache, 500, 0, .limit = 16 * PAGE_SIZE, .reserve = 1);
	slots = 16 * cache_stat(cache, "total_objects");
	snprintf(text, sizeof(text), "%zu", slots);
	ASSERT(!cache_set(cache, "reserve", text));
	SCOPED_ROOM(batch, cache, slots);
	ASSERT(fill_batch(batch, slots, GFP_NOWAIT));
	for (size_t i = 0; i < slots; i++) {
		if (i % (slots / 16))
			rust_slab_cache_free(cache, batch->objects[i]);
		else
			batch->objects[kept++] = batch->objects[i];
	}
	batch->count = kept;
	EXPECT(!fill_batch(batch, kept + 1, GFP_KERNEL));
	ASSERT(!cache_set(cache, "reserve", "0"));
	EXPECT(fill_batch(batch, slots, GFP_KERNEL));
	expect_disjoint(batch);
}

/* In a cgroup with a limit of 4 MiB. */
static void allocate_past_a_cgroup_limit(void)
{
	SCOPED_CACHE(cache, SZ_4K, RUST_SLAB_ACCOUNT | RUST_SLAB_NOLEAKTRACE, .reserve = 64);
	SCOPED_ROOM(batch, cache, SZ_8M / SZ_4K);
	EXPECT(!fill_batch(batch, SZ_8M / SZ_4K, GFP_NOWAIT));
	EXPECT_GT(batch->count, 0);
	/* Reading a file is charged too. */
	trim_batch(batch, 0);
	rust_slab_cache_shrink(cache);
	EXPECT_EQ(cache_stat(cache, "alloc_from_reserve"), 0);
}

struct late_freer {
	struct entry *entry;
	struct completion called, destroying;
	atomic_t constructed;
};

static int count_in(void *object, gfp_t gfp, void *context)
{
	atomic_inc(&((struct late_freer *)context)->constructed);
	return 0;
}

static void count_out(void *object, void *context)
{
	atomic_dec(&((struct late_freer *)context)->constructed);
}

static void free_once_destroy_has_begun(void *context)
{
	struct late_freer *freer = context;
	struct entry *entry = xchg(&freer->entry, NULL);

	if (!entry)
		return;
	complete(&freer->called);
	wait_for_completion(&freer->destroying);
	/* Time for a destroy that does not wait to get ahead. One that waits passes anyway. */
	test_sleep_at_least(300);
	rust_slab_free_rcu(entry, rcu);
}

static void destroy_under_a_callback(struct late_freer *freer)
{
	SCOPED_CACHE(cache, sizeof(struct entry), 0, .ctor = count_in, .dtor = count_out,
		     .reclaim = free_once_destroy_has_begun, .context = freer);
	WRITE_ONCE(freer->entry, rust_slab_cache_alloc(cache, GFP_KERNEL));
	ASSERT(test_write_file("2", "/proc/sys/vm/drop_caches") > 0);
	wait_for_completion(&freer->called);
	complete(&freer->destroying);
}

static void destroy_awaits_the_rcu_free_of_a_running_callback(void)
{
	struct late_freer freer = {};

	init_completion(&freer.called);
	init_completion(&freer.destroying);
	destroy_under_a_callback(&freer);
	EXPECT_EQ(atomic_read(&freer.constructed), 0);
}

struct link {
	struct rcu_head rcu;
	struct link *next;
};

static void free_and_queue_next(struct rcu_head *head)
{
	struct link *link = container_of(head, struct link, rcu);

	if (link->next)
		call_rcu(&link->next->rcu, free_and_queue_next);
	rust_slab_free(link);
}

static void destroy_awaits_a_chain_of_rcu_callbacks(void)
{
	struct link *first = NULL;

	SCOPED_CACHE(cache, sizeof(*first), 0);
	for (int i = 0; i < 4; i++) {
		struct link *link = rust_slab_cache_alloc(cache, GFP_KERNEL);

		ASSERT(link);
		link->next = first;
		first = link;
	}
	call_rcu(&first->rcu, free_and_queue_next);
}

TEST_SUITE(CASE(slabs_that_wait_for_destructors_are_reused),
	   CASE(slabs_that_wait_for_a_grace_period_are_reused),
	   CASE(shrink_returns_under_a_lock_that_a_destructor_takes),
	   CASE(other_cpus_cannot_take_all_the_room_under_a_limit),
	   CASE(defragmentation_hides_no_room),
	   CASE(an_accounted_cache_keeps_little_after_bursts),
	   CASE(objects_that_wait_for_a_grace_period_do_not_use_up_the_limit),
	   CASE(used_slabs_of_the_reserve_do_not_use_up_the_limit),
	   STEP(allocate_past_a_cgroup_limit),
	   CASE(destroy_awaits_the_rcu_free_of_a_running_callback),
	   CASE(destroy_awaits_a_chain_of_rcu_callbacks));
