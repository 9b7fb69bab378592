// SPDX-License-Identifier: GPL-2.0
/* Allocating and freeing many objects in one call, and setting them aside in a prefill. */
#include "scoped.h"

static void use_bulk(struct rust_slab_cache *cache, size_t count)
{
	SCOPED_ROOM(batch, cache, count);
	ASSERT(rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, count, batch->objects));
	batch->count = count;
	EXPECT_EQ(rust_slab_cache_live(cache), count);
	expect_disjoint(batch);
	rust_slab_cache_free_bulk(cache, count, batch->objects);
	batch->count = 0;
	EXPECT_EQ(rust_slab_cache_live(cache), 0);
}

static void any_count_gives_distinct_objects(void)
{
	SCOPED_CACHE(cache, 96, 0);
	for (size_t count = 1; count < 6000; count += count / 2 + 1)
		use_bulk(cache, count);
}

static void a_count_of_zero_does_nothing(void)
{
	void *untouched = &untouched;

	SCOPED_CACHE(cache, 96, 0);
	EXPECT(!rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, 0, &untouched));
	rust_slab_cache_free_bulk(cache, 0, &untouched);
	EXPECT(untouched == &untouched);
	EXPECT_EQ(cache_stat(cache, "slabs"), 0);
}

static void free_skips_null_and_keeps_the_array(void)
{
	void *objects[9] = {}, *copy[9];

	SCOPED_CACHE(cache, 96, 0);
	for (int i = 1; i < ARRAY_SIZE(objects); i += 2)
		objects[i] = rust_slab_cache_alloc(cache, GFP_KERNEL);
	memcpy(copy, objects, sizeof(copy));
	EXPECT_EQ(rust_slab_cache_live(cache), 4);
	rust_slab_cache_free_bulk(cache, ARRAY_SIZE(objects), objects);
	EXPECT_EQ(rust_slab_cache_live(cache), 0);
	EXPECT(!memcmp(copy, objects, sizeof(copy)));
}

static void free_takes_objects_of_several_nodes(void)
{
	size_t count = 500;

	SCOPED_CACHE(cache, 96, 0);
	SCOPED_ROOM(batch, cache, count);
	for (size_t i = 0; i < count; i++)
		batch->objects[i] = rust_slab_cache_alloc_node(cache, GFP_KERNEL, i % 2);
	EXPECT_EQ(rust_slab_cache_live(cache), count);
	rust_slab_cache_free_bulk(cache, count, batch->objects);
	ASSERT(fill_batch(batch, count, GFP_KERNEL));
	for_each_object(object, batch)
		EXPECT_EQ(node_of(object), numa_node_id());
}

static void allocation_is_all_or_none(void)
{
	size_t count = 1000;

	SCOPED_CACHE(cache, 1024, 0, .limit = SZ_256K);
	SCOPED_ROOM(batch, cache, count);
	EXPECT(!rust_slab_cache_alloc_bulk(cache, GFP_KERNEL | __GFP_NOWARN, count, batch->objects));
	EXPECT_EQ(rust_slab_cache_live(cache), 0);
	use_bulk(cache, 100);
}

static void a_prefill_serves_with_interrupts_off(void)
{
	static DEFINE_RAW_SPINLOCK(lock);
	struct rust_slab_prefill spare;
	size_t count = 3000;

	SCOPED_CACHE(cache, 96, 0);
	SCOPED_ROOM(batch, cache, count);
	spare = RUST_SLAB_PREFILL(cache);
	EXPECT(!rust_slab_prefill_alloc(&spare));
	EXPECT_EQ(rust_slab_prefill_refill(&spare, GFP_KERNEL, 10), 0);
	EXPECT_EQ(rust_slab_prefill_refill(&spare, GFP_KERNEL, count), 0);
	EXPECT_EQ(rust_slab_cache_live(cache), count);

	raw_spin_lock_irq(&lock);
	while (spare.count)
		batch->objects[batch->count++] = rust_slab_prefill_alloc(&spare);
	raw_spin_unlock_irq(&lock);

	EXPECT_EQ(batch->count, count);
	EXPECT(!rust_slab_prefill_alloc(&spare));
	rust_slab_prefill_return(&spare);
	EXPECT_EQ(rust_slab_cache_live(cache), count);
	expect_disjoint(batch);
}

static void a_refill_adds_what_is_missing_or_nothing(void)
{
	const gfp_t gfp = GFP_KERNEL | __GFP_NOWARN;
	struct rust_slab_prefill spare;

	SCOPED_CACHE(cache, 1024, 0, .limit = SZ_256K);
	spare = RUST_SLAB_PREFILL(cache);
	EXPECT_EQ(rust_slab_prefill_refill(&spare, gfp, 0), 0);
	EXPECT_EQ(rust_slab_prefill_refill(&spare, gfp, 20), 0);
	rust_slab_cache_free(cache, rust_slab_prefill_alloc(&spare));
	EXPECT_EQ(rust_slab_prefill_refill(&spare, gfp, 5), 0);
	EXPECT_EQ(spare.count, 19);

	EXPECT_EQ(rust_slab_prefill_refill(&spare, gfp, 1000), -ENOMEM);
	EXPECT_EQ(rust_slab_prefill_refill(&spare, gfp, LARGEST), -ENOMEM);
	EXPECT_EQ(rust_slab_prefill_refill(&spare, gfp, SIZE_MAX), -ENOMEM);
	EXPECT_EQ(spare.count, 19);
	EXPECT_EQ(rust_slab_prefill_refill(&spare, gfp, 30), 0);
	EXPECT_EQ(rust_slab_cache_live(cache), 30);

	rust_slab_prefill_return(&spare);
	EXPECT_EQ(rust_slab_cache_live(cache), 0);
	EXPECT_EQ(rust_slab_prefill_refill(&spare, gfp, 2), 0);
	rust_slab_prefill_return(&spare);
	rust_slab_prefill_return(&spare);
}

static int fill_with_ones(void *object, gfp_t gfp, void *context)
{
	memset(object, 1, 96);
	return 0;
}

static void a_prefill_leaves_constructed_objects_intact(void)
{
	struct rust_slab_prefill spare;
	void *object;

	SCOPED_CACHE(cache, 96, 0, .ctor = fill_with_ones);
	spare = RUST_SLAB_PREFILL(cache);
	EXPECT_EQ(rust_slab_prefill_refill(&spare, GFP_KERNEL, 100), 0);
	while ((object = rust_slab_prefill_alloc(&spare))) {
		EXPECT(!memchr_inv(object, 1, 96));
		rust_slab_cache_free(cache, object);
	}
	rust_slab_prefill_return(&spare);
}

static void a_prefill_of_no_cache_fails(void)
{
	struct rust_slab_prefill spare = RUST_SLAB_PREFILL(ERR_PTR(-ENOMEM));

	EXPECT_EQ(rust_slab_prefill_refill(&spare, GFP_KERNEL, 3), -ENOMEM);
	EXPECT(!rust_slab_prefill_alloc(&spare));
	rust_slab_prefill_return(&spare);
}

TEST_SUITE(CASE(any_count_gives_distinct_objects),
	   CASE(a_count_of_zero_does_nothing),
	   CASE(free_skips_null_and_keeps_the_array),
	   CASE(free_takes_objects_of_several_nodes),
	   CASE(allocation_is_all_or_none),
	   CASE(a_prefill_serves_with_interrupts_off),
	   CASE(a_refill_adds_what_is_missing_or_nothing),
	   CASE(a_prefill_leaves_constructed_objects_intact),
	   CASE(a_prefill_of_no_cache_fails));
