// SPDX-License-Identifier: GPL-2.0
/* What an owner's callbacks may do without stalling the cache, or alarming lockdep. */
#include <linux/delay.h>
#include <linux/mutex.h>

#include "scoped.h"

#define SIZE 512

static DEFINE_MUTEX(owner_lock);
static atomic_t reclaims_begun;

#define within_seconds(seconds, condition) ({				\
	unsigned long __deadline = jiffies + (seconds) * HZ;		\
									\
	while (!(condition) && time_before(jiffies, __deadline))	\
		msleep(20);						\
	condition;							\
})

static void reclaim_under_lock(void *context)
{
	atomic_inc(&reclaims_begun);
	guard(mutex)(&owner_lock);
}

static void press(void)
{
	EXPECT_GT(test_write_file("2", "/proc/sys/vm/drop_caches"), 0);
}

static void a_blocked_reclaim_callback_strands_no_slab(void)
{
	SCOPED_CACHE(cache, SIZE, RUST_SLAB_TYPESAFE_BY_RCU, .reclaim = reclaim_under_lock);
	SCOPED_BATCH(batch, cache, 1000);
	guard(mutex)(&owner_lock);

	press();
	ASSERT(within_seconds(20, atomic_read(&reclaims_begun)));
	trim_batch(batch, 0);
	press();
	EXPECT(within_seconds(20, !cache_stat(cache, "memory")));
}

static void destruct_under_lock(void *object, void *context)
{
	guard(mutex)(&owner_lock);
}

static void shrink_another(void *object, void *another)
{
	rust_slab_cache_shrink(another);
}

/* Lockdep fails the run if it takes these caches for one. */
static void callbacks_may_use_other_caches(void)
{
	SCOPED_CACHE(plain, SIZE, 0);
	SCOPED_CACHE(locking, SIZE, 0, .dtor = destruct_under_lock);
	SCOPED_CACHE(nesting, SIZE, 0, .dtor = shrink_another, .context = locking);

	rust_slab_cache_free(locking, rust_slab_cache_alloc(locking, GFP_KERNEL));
	rust_slab_cache_free(nesting, rust_slab_cache_alloc(nesting, GFP_KERNEL));
	EXPECT_EQ(rust_slab_cache_shrink(nesting), 0);
	EXPECT_EQ(cache_stat(locking, "memory"), 0);

	guard(mutex)(&owner_lock);
	EXPECT_EQ(rust_slab_cache_shrink(plain), 0);
}

static void a_large_reserve_goes_back_whole(void)
{
	SCOPED_CACHE(cache, SIZE, 0, .reserve = 4000);
	EXPECT_GE(cache_stat(cache, "memory"), 4000 * SIZE);
	EXPECT_EQ(cache_set(cache, "reserve", "0"), 0);
	EXPECT_EQ(cache_stat(cache, "memory"), 0);
	EXPECT_EQ(cache_set(cache, "reserve", "4000"), 0);
}

TEST_SUITE(CASE(a_blocked_reclaim_callback_strands_no_slab), CASE(callbacks_may_use_other_caches),
	   CASE(a_large_reserve_goes_back_whole));
