// SPDX-License-Identifier: GPL-2.0
/* Constructors run once for each slot, and destructors undo exactly those. */
#include "scoped.h"

#define SIZE 120
#define CONSTRUCTED 0xc7

struct tally {
	atomic_t built, undone;
	/* The constructor fails when this many objects are built; 0 for never. */
	int fail_at;
	gfp_t last_gfp;
};

static int construct(void *object, gfp_t gfp, void *context)
{
	struct tally *tally = context;

	tally->last_gfp = gfp;
	if (tally->fail_at && atomic_read(&tally->built) == tally->fail_at)
		return -ENOMEM;
	memset(object, CONSTRUCTED, SIZE);
	atomic_inc(&tally->built);
	return 0;
}

static void destruct(void *object, void *context)
{
	struct tally *tally = context;

	EXPECT(!memchr_inv(object, CONSTRUCTED, SIZE));
	memset(object, 0, SIZE);
	atomic_inc(&tally->undone);
}

#define SCOPED_CONSTRUCTED(cache, tally) \
	SCOPED_CACHE(cache, SIZE, 0, .ctor = construct, .dtor = destruct, .context = tally)

static void expect_constructed(struct batch *batch)
{
	for_each_object(object, batch)
		EXPECT(!memchr_inv(object, CONSTRUCTED, SIZE));
}

static void each_slot_is_constructed_once(void)
{
	struct tally tally = {};

	SCOPED_CONSTRUCTED(cache, &tally);
	SCOPED_BATCH(batch, cache, 500);
	expect_constructed(batch);
	EXPECT_EQ(atomic_read(&tally.built), cache_stat(cache, "total_objects"));
	int built = atomic_read(&tally.built);

	trim_batch(batch, 490);
	ASSERT(fill_batch(batch, 500, GFP_KERNEL));
	EXPECT_EQ(atomic_read(&tally.built), built);
	EXPECT_EQ(atomic_read(&tally.undone), 0);
}

static void the_constructed_state_survives_the_free_list(void)
{
	struct tally tally = {};

	SCOPED_CONSTRUCTED(cache, &tally);
	SCOPED_BATCH(batch, cache, 200);
	trim_batch(batch, 1);
	rust_slab_cache_shrink(cache);
	ASSERT(fill_batch(batch, 200, GFP_KERNEL | __GFP_ZERO));
	expect_constructed(batch);
}

static void shrink_runs_the_destructors(void)
{
	struct tally tally = {};

	SCOPED_CONSTRUCTED(cache, &tally);
	SCOPED_BATCH(batch, cache, 500);
	trim_batch(batch, 0);
	EXPECT_EQ(rust_slab_cache_shrink(cache), 0);
	EXPECT_EQ(atomic_read(&tally.undone), atomic_read(&tally.built));
}

static void use_and_destroy(struct tally *tally)
{
	SCOPED_CONSTRUCTED(cache, tally);
	SCOPED_BATCH(batch, cache, 5000);
}

static void destroy_runs_the_destructors(void)
{
	struct tally tally = {};

	use_and_destroy(&tally);
	EXPECT_GE(atomic_read(&tally.built), 5000);
	EXPECT_EQ(atomic_read(&tally.undone), atomic_read(&tally.built));
}

static void a_failing_constructor_unwinds_its_slab(void)
{
	struct tally tally = { .fail_at = 5 };

	SCOPED_CONSTRUCTED(cache, &tally);
	SCOPED_ROOM(batch, cache, 1);
	EXPECT(!fill_batch(batch, 1, GFP_KERNEL | __GFP_NOWARN));
	EXPECT_EQ(atomic_read(&tally.undone), 5);
	EXPECT_EQ(cache_stat(cache, "memory"), 0);
	EXPECT_EQ(cache_stat(cache, "alloc_failed"), 1);

	tally.fail_at = 0;
	EXPECT(fill_batch(batch, 1, GFP_KERNEL));
	expect_constructed(batch);
}

static void the_constructor_gets_the_callers_flags(void)
{
	struct tally tally = {};

	SCOPED_CONSTRUCTED(cache, &tally);
	SCOPED_ROOM(batch, cache, 1);
	ASSERT(fill_batch(batch, 1, GFP_NOFS));
	EXPECT_EQ(tally.last_gfp & GFP_KERNEL, GFP_NOFS);
}

TEST_SUITE(CASE(each_slot_is_constructed_once),
	   CASE(the_constructed_state_survives_the_free_list),
	   CASE(shrink_runs_the_destructors),
	   CASE(destroy_runs_the_destructors),
	   CASE(a_failing_constructor_unwinds_its_slab),
	   CASE(the_constructor_gets_the_callers_flags));
