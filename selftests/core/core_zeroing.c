// SPDX-License-Identifier: GPL-2.0
/* __GFP_ZERO, and whichever of init_on_alloc and init_on_free this boot has. */
#include "scoped.h"

#define COUNT 600
#define DIRT 0xd1

static const size_t sizes[] = { 1, 8, 16, 24, 32, 40, 64, 72, 100, 128, 136, 1000, 5000, 9000 };

/* Leaves dirty objects in every tier. */
static void soil(struct batch *batch)
{
	ASSERT(fill_batch(batch, COUNT, GFP_KERNEL));
	for_each_object(object, batch)
		memset(object, DIRT, rust_slab_cache_size(batch->cache));
	trim_batch(batch, 0);
}

static size_t count_dirty(struct batch *batch)
{
	size_t dirty = 0;

	for_each_object(object, batch)
		dirty += !!memchr_inv(object, 0, rust_slab_cache_size(batch->cache));
	return dirty;
}

static void recycle(size_t size, gfp_t gfp, bool zeroed)
{
	SCOPED_CACHE(cache, size, 0);
	SCOPED_ROOM(batch, cache, COUNT);

	soil(batch);
	ASSERT(fill_batch(batch, COUNT, gfp));
	EXPECT_EQ(count_dirty(batch) == 0, zeroed);

	soil(batch);
	ASSERT(rust_slab_cache_alloc_bulk(cache, gfp, COUNT, batch->objects));
	batch->count = COUNT;
	EXPECT_EQ(count_dirty(batch) == 0, zeroed);

	soil(batch);
	while (batch->count < COUNT) {
		batch->objects[batch->count] = rust_slab_cache_alloc_node(cache, gfp, 0);
		ASSERT_OK_PTR(batch->objects[batch->count++]);
	}
	EXPECT_EQ(count_dirty(batch) == 0, zeroed);
}

static void gfp_zero_clears_recycled_objects(void)
{
	for (int i = 0; i < ARRAY_SIZE(sizes); i++)
		recycle(sizes[i], GFP_KERNEL | __GFP_ZERO, true);
}

static void plain_allocations_are_cleared_only_if_the_kernel_asks(void)
{
	bool on_alloc = want_init_on_alloc(GFP_KERNEL), on_free = want_init_on_free();

	test_note("init_on_alloc=%d init_on_free=%d", on_alloc, on_free);
	for (int i = 0; i < ARRAY_SIZE(sizes); i++)
		recycle(sizes[i], GFP_KERNEL, on_alloc || on_free);
}

/* A new slab's pages may be the dirty ones of the last, and its unused slots get links when flushed. */
static void objects_of_new_slabs_are_cleared(void)
{
	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		SCOPED_CACHE(cache, sizes[i], 0);
		SCOPED_ROOM(batch, cache, COUNT);

		soil(batch);
		rust_slab_cache_shrink(cache);
		ASSERT(fill_batch(batch, 1, GFP_KERNEL | __GFP_ZERO));
		rust_slab_cache_shrink(cache);
		ASSERT(fill_batch(batch, COUNT, GFP_KERNEL | __GFP_ZERO));
		EXPECT_EQ(count_dirty(batch), 0);
	}
}

static void a_free_wipes_the_object_only_if_the_kernel_asks(void)
{
	SCOPED_CACHE(cache, 128, 0);
	/* It keeps the slab, so the freed objects can be read. */
	SCOPED_BATCH(keeper, cache, 1);

	for (int way = 0; way < 3; way++) {
		unsigned long *object = rust_slab_cache_alloc(cache, GFP_KERNEL), left = 0;

		ASSERT_OK_PTR(object);
		memset(object, DIRT, 128);
		if (way == 0)
			rust_slab_cache_free(cache, object);
		else if (way == 1)
			rust_slab_cache_free_bulk(cache, 1, (void **)&object);
		else
			rust_slab_free(object);
		for (int i = 0; i < 128 / sizeof(long); i++)
			left += READ_ONCE_NOCHECK(object[i]) == REPEAT_BYTE(DIRT);
		EXPECT_EQ(left == 0, want_init_on_free());
	}
}

static void zalloc_clears_classes_and_pages(void)
{
	for (size_t size = 5; size < SZ_128K; size *= 3) {
		void *memory = rust_slab_malloc(size, GFP_KERNEL);

		ASSERT_OK_PTR(memory);
		memset(memory, DIRT, rust_slab_size(memory));
		rust_slab_free(memory);
		memory = rust_slab_zalloc(size, GFP_KERNEL);
		ASSERT_OK_PTR(memory);
		EXPECT(!memchr_inv(memory, 0, size));
		rust_slab_free(memory);
	}
}

TEST_SUITE(CASE(gfp_zero_clears_recycled_objects),
	   CASE(plain_allocations_are_cleared_only_if_the_kernel_asks),
	   CASE(objects_of_new_slabs_are_cleared),
	   CASE(a_free_wipes_the_object_only_if_the_kernel_asks),
	   CASE(zalloc_clears_classes_and_pages));
