// SPDX-License-Identifier: GPL-2.0
/* A cap on a cache's memory, and how a reserve relates to it. */
#include "../core/scoped.h"

#define SIZE 500
#define LIMIT SZ_256K
#define ROOM (2 * LIMIT / SIZE)

static void allocation_fails_cleanly_at_the_limit(void)
{
	void *more[8];

	SCOPED_CACHE(cache, SIZE, 0, .limit = LIMIT);
	SCOPED_ROOM(batch, cache, ROOM);
	EXPECT(!fill_batch(batch, ROOM, GFP_KERNEL));
	EXPECT(!fill_batch(batch, ROOM, GFP_ATOMIC));
	EXPECT_EQ(cache_stat(cache, "alloc_failed"), 2);
	EXPECT_EQ(cache_stat(cache, "memory"), LIMIT);
	EXPECT_EQ(cache_stat(cache, "total_objects"), batch->count);
	expect_disjoint(batch);

	trim_batch(batch, batch->count - 4);
	EXPECT(!rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, ARRAY_SIZE(more), more));
	EXPECT_EQ(rust_slab_cache_live(cache), batch->count);
	EXPECT(fill_batch(batch, batch->count + 4, GFP_KERNEL));
}

static void small_slabs_fill_the_rest_of_an_odd_limit(void)
{
	SCOPED_CACHE(cache, SIZE, 0, .limit = 5 * PAGE_SIZE + 1);
	SCOPED_ROOM(batch, cache, ROOM);
	EXPECT(!fill_batch(batch, ROOM, GFP_KERNEL));
	EXPECT_EQ(cache_stat(cache, "memory"), 5 * PAGE_SIZE);
}

static void reuse_room_of_another_cpu(unsigned int flags)
{
	size_t most;

	SCOPED_CACHE(cache, SIZE, flags, .limit = LIMIT);
	SCOPED_ROOM(batch, cache, ROOM);
	ASSERT(!test_move_to_cpu(0));
	EXPECT(!fill_batch(batch, ROOM, GFP_KERNEL));
	most = batch->count;
	trim_batch(batch, 0);
	ASSERT(!test_move_to_cpu(1));
	EXPECT(fill_batch(batch, most, GFP_KERNEL));
	EXPECT_LE(cache_stat(cache, "memory"), LIMIT);
}

static void free_objects_of_other_cpus_do_not_use_up_the_limit(void)
{
	reuse_room_of_another_cpu(0);
}

static void slabs_awaiting_a_grace_period_do_not_use_up_the_limit(void)
{
	reuse_room_of_another_cpu(RUST_SLAB_TYPESAFE_BY_RCU);
}

static void nofail_goes_past_the_limit(void)
{
	SCOPED_CACHE(cache, SIZE, 0, .limit = LIMIT);
	SCOPED_ROOM(batch, cache, ROOM);
	EXPECT(fill_batch(batch, ROOM, GFP_KERNEL | __GFP_NOFAIL));
	EXPECT_GT(cache_stat(cache, "memory"), LIMIT);
}

static void the_limit_can_change_under_live_objects(void)
{
	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(batch, cache, ROOM);
	ASSERT(fill_batch(batch, ROOM / 2, GFP_KERNEL));
	long memory = cache_stat(cache, "memory");

	ASSERT(!cache_set(cache, "limit", "64K"));
	EXPECT(!fill_batch(batch, ROOM, GFP_KERNEL));
	EXPECT_EQ(cache_stat(cache, "memory"), memory);
	expect_disjoint(batch);
	ASSERT(!cache_set(cache, "limit", "0"));
	EXPECT(fill_batch(batch, ROOM, GFP_KERNEL));

	trim_batch(batch, 0);
	ASSERT(!cache_set(cache, "limit", "8K"));
	EXPECT_LE(cache_stat(cache, "memory"), SZ_8K);
}

static void the_reserve_counts_towards_the_limit_and_outlasts_it(void)
{
	SCOPED_CACHE(cache, SIZE, 0, .limit = LIMIT, .reserve = 50);
	SCOPED_ROOM(batch, cache, ROOM);
	EXPECT(!fill_batch(batch, ROOM, GFP_KERNEL));
	EXPECT_EQ(cache_stat(cache, "alloc_from_reserve"), 0);
	EXPECT(fill_batch(batch, batch->count + 50, GFP_NOWAIT));
	EXPECT_EQ(cache_stat(cache, "alloc_from_reserve"), 50);
	EXPECT_EQ(cache_stat(cache, "memory"), LIMIT);
}

static void a_reserve_must_fit_the_limit(void)
{
	struct rust_slab_args args = { .limit = LIMIT, .reserve = ROOM };

	EXPECT_EQ(rust_slab_cache_create(__func__, SIZE, &args, 0), -EINVAL);
	SCOPED_CACHE(cache, SIZE, 0, .limit = LIMIT, .reserve = 50);
	EXPECT_EQ(cache_set(cache, "reserve", "100000"), -EINVAL);
	EXPECT_EQ(cache_set(cache, "limit", "4K"), -EINVAL);
	EXPECT_EQ(cache_stat(cache, "reserve"), 50);
	EXPECT_EQ(cache_stat(cache, "limit"), LIMIT);
}

static void the_reserve_survives_reclaim_until_it_is_unset(void)
{
	SCOPED_CACHE(cache, SIZE, 0);
	ASSERT(!cache_set(cache, "reserve", "100"));
	long memory = cache_stat(cache, "memory");

	EXPECT_GE(memory, 100 * SIZE);
	EXPECT_EQ(rust_slab_cache_shrink(cache), 0);
	EXPECT_GT(test_write_file("2", "/proc/sys/vm/drop_caches"), 0);
	EXPECT_EQ(cache_stat(cache, "memory"), memory);
	ASSERT(!cache_set(cache, "reserve", "0"));
	EXPECT_EQ(cache_stat(cache, "memory"), 0);
}

TEST_SUITE(CASE(allocation_fails_cleanly_at_the_limit),
	   CASE(small_slabs_fill_the_rest_of_an_odd_limit),
	   CASE(free_objects_of_other_cpus_do_not_use_up_the_limit),
	   CASE(slabs_awaiting_a_grace_period_do_not_use_up_the_limit),
	   CASE(nofail_goes_past_the_limit),
	   CASE(the_limit_can_change_under_live_objects),
	   CASE(the_reserve_counts_towards_the_limit_and_outlasts_it),
	   CASE(a_reserve_must_fit_the_limit),
	   CASE(the_reserve_survives_reclaim_until_it_is_unset));
