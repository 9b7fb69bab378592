// SPDX-License-Identifier: GPL-2.0
/* Allocating and freeing many objects in one call. */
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

TEST_SUITE(CASE(any_count_gives_distinct_objects),
	   CASE(a_count_of_zero_does_nothing),
	   CASE(free_skips_null_and_keeps_the_array),
	   CASE(free_takes_objects_of_several_nodes),
	   CASE(allocation_is_all_or_none));
