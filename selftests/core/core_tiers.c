// SPDX-License-Identifier: GPL-2.0
/* Each tier serves when the ones above it are empty, as its counter shows. */
#include "scoped.h"

static void the_first_object_takes_a_new_slab(void)
{
	SCOPED_CACHE(cache, 256, 0);
	EXPECT_EQ(cache_stat(cache, "slabs"), 0);
	SCOPED_BATCH(batch, cache, 1);
	EXPECT_EQ(cache_stat(cache, "alloc_fastpath"), 0);
	EXPECT_EQ(cache_stat(cache, "alloc_slowpath"), 1);
	EXPECT_GE(cache_stat(cache, "alloc_from_new_slab"), 1);
	EXPECT_EQ(cache_stat(cache, "alloc_slab"), 1);
	EXPECT_EQ(cache_stat(cache, "slabs"), 1);
}

static void the_magazine_serves_last_in_first_out(void)
{
	SCOPED_CACHE(cache, 64, 0);
	SCOPED_BATCH(batch, cache, 2);
	void *first = batch->objects[0], *second = batch->objects[1];

	trim_batch(batch, 0);
	ASSERT(fill_batch(batch, 2, GFP_KERNEL));
	EXPECT(batch->objects[0] == first && batch->objects[1] == second);
}

static void the_magazine_takes_no_lock_and_no_atomic(void)
{
	SCOPED_CACHE(cache, 64, 0);
	SCOPED_BATCH(batch, cache, 4);
	trim_batch(batch, 0);
	long shared = cache_stat(cache, "node_locks") + cache_stat(cache, "slab_atomics");
	long allocs = cache_stat(cache, "alloc_fastpath"), frees = cache_stat(cache, "free_fastpath");

	for (int round = 0; round < 250; round++) {
		ASSERT(fill_batch(batch, 4, GFP_KERNEL));
		trim_batch(batch, 0);
	}
	EXPECT_EQ(cache_stat(cache, "alloc_fastpath") - allocs, 1000);
	EXPECT_EQ(cache_stat(cache, "free_fastpath") - frees, 1000);
	EXPECT_EQ(cache_stat(cache, "node_locks") + cache_stat(cache, "slab_atomics"), shared);
	EXPECT_GE(cache_stat_of(cache, "magazine_objects", "C0"), 4);
	EXPECT_EQ(cache_stat_of(cache, "magazine_objects", "C1"), 0);
}

static void the_active_slab_refills_the_magazine(void)
{
	SCOPED_CACHE(cache, 8, 0);
	size_t slots = cache_stat(cache, "objs_per_slab");

	ASSERT(!cache_set(cache, "magazine_limit", "16"));
	SCOPED_ROOM(batch, cache, slots);
	ASSERT(fill_batch(batch, 1, GFP_KERNEL));
	long locks = cache_stat(cache, "node_locks");

	ASSERT(fill_batch(batch, slots / 2, GFP_KERNEL));
	EXPECT_EQ(cache_stat(cache, "alloc_slab"), 1);
	EXPECT_EQ(cache_stat(cache, "cpu_slabs"), 1);
	EXPECT_GE(cache_stat(cache, "alloc_from_cpu_slab"), slots / 2 - 17);
	EXPECT_LT(cache_stat(cache, "alloc_slowpath"), slots / 8);
	EXPECT_EQ(cache_stat(cache, "node_locks"), locks);
}

/* Leaves half of each slab free, more or less. */
static void free_every_other(struct batch *batch)
{
	size_t kept = 0;

	for (size_t i = 0; i < batch->count; i++) {
		if (i % 2)
			rust_slab_cache_free(batch->cache, batch->objects[i]);
		else
			batch->objects[kept++] = batch->objects[i];
	}
	batch->count = kept;
}

static void drained_slabs_join_the_cpu_then_the_node(void)
{
	SCOPED_CACHE(cache, 256, 0);
	ASSERT(!cache_set(cache, "magazine_limit", "8"));
	ASSERT(!cache_set(cache, "cpu_partial", "2"));
	SCOPED_BATCH(batch, cache, 10000);
	free_every_other(batch);
	EXPECT_GT(cache_stat(cache, "slabs_cpu_partial"), 0);
	EXPECT_GT(cache_stat(cache, "partial_slabs"), 0);
	EXPECT_GT(cache_stat(cache, "free_slowpath"), 0);
}

static void partial_slabs_of_the_node_come_before_new_ones(void)
{
	SCOPED_CACHE(cache, 256, 0);
	SCOPED_BATCH(batch, cache, 2000);
	free_every_other(batch);
	EXPECT_EQ(rust_slab_cache_shrink(cache), 1);
	long grown = cache_stat(cache, "alloc_slab"), served = cache_stat(cache, "alloc_from_node");

	ASSERT(fill_batch(batch, 1800, GFP_KERNEL));
	EXPECT_GT(cache_stat(cache, "alloc_from_node"), served);
	EXPECT_EQ(cache_stat(cache, "alloc_slab"), grown);
	expect_disjoint(batch);
}

static void empty_slabs_are_kept_and_reused(void)
{
	SCOPED_CACHE(cache, 256, 0);
	ASSERT(!cache_set(cache, "magazine_limit", "8"));
	ASSERT(!cache_set(cache, "min_partial", "1000"));
	SCOPED_BATCH(batch, cache, 4000);
	long grown = cache_stat(cache, "alloc_slab");

	trim_batch(batch, 0);
	EXPECT_GT(cache_stat(cache, "empty_slabs"), grown / 2);
	ASSERT(fill_batch(batch, 3500, GFP_KERNEL));
	EXPECT_EQ(cache_stat(cache, "alloc_slab"), grown);
}

static void the_depot_takes_what_overflows_a_magazine(void)
{
	SCOPED_CACHE(cache, 64, 0);
	ASSERT(!cache_set(cache, "magazine_limit", "32"));
	SCOPED_BATCH(batch, cache, 2000);
	trim_batch(batch, 1900);
	EXPECT_GT(cache_stat(cache, "depot_objects"), 0);
	ASSERT(fill_batch(batch, 2000, GFP_KERNEL));
	EXPECT_GT(cache_stat(cache, "alloc_from_depot"), 0);
	expect_disjoint(batch);
}

static void shrink_keeps_only_slabs_with_live_objects(void)
{
	SCOPED_CACHE(cache, 512, 0);
	SCOPED_BATCH(batch, cache, 2000);
	/* Some end in the other CPU's hands. */
	ASSERT(!test_move_to_cpu(1));
	trim_batch(batch, 1000);
	ASSERT(!test_move_to_cpu(0));
	trim_batch(batch, 1);
	memset(batch->objects[0], 0x42, 512);

	EXPECT_EQ(rust_slab_cache_shrink(cache), 1);
	EXPECT_EQ(cache_stat(cache, "slabs"), 1);
	EXPECT(!memchr_inv(batch->objects[0], 0x42, 512));
	trim_batch(batch, 0);
	EXPECT_EQ(rust_slab_cache_shrink(cache), 0);
	EXPECT_EQ(cache_stat(cache, "memory"), 0);
	EXPECT_EQ(cache_stat(cache, "free_slab"), cache_stat(cache, "alloc_slab"));
}

static void objects_come_from_the_node_asked_for(void)
{
	size_t count = 600;

	SCOPED_CACHE(cache, 128, 0);
	SCOPED_ROOM(batch, cache, count);
	for (size_t i = 0; i < count; i++) {
		int node = i % 3 ? i % 3 - 1 : NUMA_NO_NODE;
		void *object = rust_slab_cache_alloc_node(cache, GFP_KERNEL, node);

		ASSERT_OK_PTR(object);
		batch->objects[batch->count++] = object;
		EXPECT_EQ(node_of(object), node == NUMA_NO_NODE ? numa_node_id() : node);
	}
	EXPECT_EQ(cache_stat_of(cache, "objects", "N0"), 400);
	EXPECT_EQ(cache_stat_of(cache, "objects", "N1"), 200);
	EXPECT(!rust_slab_cache_alloc_node(cache, GFP_KERNEL, MAX_NUMNODES));
	EXPECT(!rust_slab_cache_alloc_node(cache, GFP_KERNEL, -2));
}

struct stall {
	struct rust_slab_cache *cache;
	unsigned long flushed_at;
	bool pending;
};

/* Holds an allocation up until the tick has flushed the cache of its CPU. */
static int stall_until_flushed(void *object, gfp_t gfp, void *context)
{
	struct stall *stall = context;

	if (!stall->pending)
		return 0;
	stall->pending = false;
	/* The tick's timer waits while its CPU sleeps, so this wakes both. */
	for (int turn = 0; cache_stat(stall->cache, "magazine_capacity") > 0; turn++) {
		test_move_to_cpu(turn % 2);
		if (!EXPECT_EQ(msleep_interruptible(20), 0))
			break;
	}
	stall->flushed_at = jiffies;
	test_move_to_cpu(0);
	return 0;
}

/* A call is counted when it ends. A tick before that must not take the CPU's cache for idle. */
static void a_cpu_cache_is_idle_only_after_a_whole_tick(void)
{
	struct stall stall = {};

	SCOPED_CACHE(cache, 64, 0, .ctor = stall_until_flushed, .context = &stall);
	stall.cache = cache;
	/* The first round ends at a tick, so the second starts between two. */
	for (int round = 0; round < 2; round++) {
		unsigned long started = jiffies;

		stall.pending = true;
		rust_slab_cache_free(cache, rust_slab_cache_alloc(cache, GFP_KERNEL));
		EXPECT_GE(stall.flushed_at - started, HZ);
		rust_slab_cache_shrink(cache);
		msleep(200);
	}
}

TEST_SUITE(CASE(the_first_object_takes_a_new_slab),
	   CASE(the_magazine_serves_last_in_first_out),
	   CASE(the_magazine_takes_no_lock_and_no_atomic),
	   CASE(the_active_slab_refills_the_magazine),
	   CASE(drained_slabs_join_the_cpu_then_the_node),
	   CASE(partial_slabs_of_the_node_come_before_new_ones),
	   CASE(empty_slabs_are_kept_and_reused),
	   CASE(the_depot_takes_what_overflows_a_magazine),
	   CASE(shrink_keeps_only_slabs_with_live_objects),
	   CASE(objects_come_from_the_node_asked_for),
	   CASE(a_cpu_cache_is_idle_only_after_a_whole_tick));
