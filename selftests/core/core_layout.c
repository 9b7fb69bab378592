// SPDX-License-Identifier: GPL-2.0
/* Where objects lie in their slabs. */
#include <linux/bitmap.h>

#include "scoped.h"

static void use_size(size_t size)
{
	SCOPED_CACHE(cache, size, 0);
	size_t count = cache_stat(cache, "objs_per_slab") + 1;

	SCOPED_BATCH(batch, cache, count);
	expect_disjoint(batch);
	EXPECT_EQ(rust_slab_cache_size(cache), size);
	EXPECT_EQ(rust_slab_cache_live(cache), count);
	for_each_object(object, batch) {
		EXPECT(IS_ALIGNED((unsigned long)object, 8));
		EXPECT(rust_slab_owns(object + size - 1));
		EXPECT_GE(rust_slab_size(object), size);
	}
}

static void sizes_from_one_byte_to_the_largest_block(void)
{
	for (size_t size = 1; size <= LARGEST_AT_HAND; size *= 2) {
		use_size(size);
		if (size > 2)
			use_size(size - 1);
		if (size > 1 && size < LARGEST)
			use_size(size + 1);
	}
}

static void use_alignment(size_t size, size_t align)
{
	SCOPED_CACHE(cache, size, 0, .align = align);
	size_t count = 3 * cache_stat(cache, "objs_per_slab");

	SCOPED_BATCH(batch, cache, count);
	expect_disjoint(batch);
	EXPECT_EQ(cache_stat(cache, "align"), max(align, 8));
	for_each_object(object, batch)
		EXPECT_EQ((unsigned long)object % align, 0);
}

static void alignment_is_honoured(void)
{
	for (size_t align = 1; align <= 4 * PAGE_SIZE; align *= 2) {
		use_alignment(24, align);
		use_alignment(1000, align);
	}
}

static void use_cache_lines(size_t size)
{
	size_t line = cache_line_size();

	SCOPED_CACHE(cache, size, RUST_SLAB_HWCACHE_ALIGN);
	SCOPED_BATCH(batch, cache, 500);
	for_each_object(object, batch)
		EXPECT_EQ(DIV_ROUND_UP((unsigned long)object % line + size, line),
			  DIV_ROUND_UP(size, line));
	/* Small objects share a line, unless KASAN's gap fills it. */
	if (size <= line / 2)
		EXPECT_LT(cache_stat(cache, "align"), line);
	if (size <= line / 2 && !IS_ENABLED(CONFIG_KASAN_GENERIC))
		EXPECT_LT(cache_stat(cache, "slab_size"), line);
}

static void no_cache_line_is_straddled_needlessly(void)
{
	for (size_t size = 12; size < 300; size += 19)
		use_cache_lines(size);
}

static void check_geometry(size_t size)
{
	SCOPED_CACHE(cache, size, 0);
	long bytes = PAGE_SIZE << cache_stat(cache, "order");
	long slots = cache_stat(cache, "objs_per_slab");
	long stride = cache_stat(cache, "slab_size");
	long tail = cache_stat(cache, "tail_waste");

	/* The header takes the rest, unless it lies outside the slab. */
	if (slots * stride + tail != bytes)
		EXPECT_EQ(cache_stat(cache, "header_size") + slots * stride + tail, bytes);
	EXPECT_EQ(cache_stat(cache, "padding"), slots * (stride - size));
	if (tail > bytes / 8)
		test_fail("size %zu wastes %ld of %ld bytes", size, tail, bytes);
}

static void slabs_add_up_and_waste_little(void)
{
	for (size_t size = 8; size <= SZ_4K; size += size / 4 + 1)
		check_geometry(size);
}

static void count_colours(size_t size, int *coloured_caches)
{
	DECLARE_BITMAP(starts, SZ_2K) = {};
	size_t line = cache_line_size();

	SCOPED_CACHE(cache, size, 0);
	size_t colours = cache_stat(cache, "colours"), stride = cache_stat(cache, "slab_size");
	size_t count = 2 * colours * cache_stat(cache, "objs_per_slab");

	ASSERT(stride <= SZ_2K);
	if (colours < 2)
		return;
	++*coloured_caches;
	SCOPED_BATCH(batch, cache, count);
	for_each_object(object, batch) {
		size_t start = offset_in_slab(object) % stride;

		/* Header and colour together can be longer than a slot, but not than two. */
		ASSERT(start % line == 0 || (start + stride) % line == 0);
		__set_bit(start, starts);
	}
	EXPECT_EQ(bitmap_weight(starts, SZ_2K), colours);
}

static void successive_slabs_take_every_colour(void)
{
	int coloured_caches = 0;

	for (size_t size = 328; size < 2000; size += 184)
		count_colours(size, &coloured_caches);
	EXPECT_GE(coloured_caches, 3);
}

static void objects_come_in_random_order(void)
{
	size_t count = 1000, neighbours = 0, same = 0;

	SCOPED_CACHE(one, 64, 0);
	SCOPED_CACHE(other, 64, 0);
	SCOPED_BATCH(ours, one, count);
	SCOPED_BATCH(theirs, other, count);
	long stride = cache_stat(one, "slab_size");

	for (size_t i = 1; i < count; i++) {
		neighbours += abs(ours->objects[i] - ours->objects[i - 1]) == stride;
		same += offset_in_slab(ours->objects[i]) == offset_in_slab(theirs->objects[i]);
	}
	EXPECT_LT(neighbours, count / 4);
	EXPECT_LT(same, count / 4);
}

static void free_links_are_encoded(void)
{
	size_t count = 20, links = 0;
	unsigned long previous = 0;

	SCOPED_CACHE(cache, 64, 0);
	SCOPED_BATCH(batch, cache, count);
	/* Under KASAN the link lies behind the object. */
	size_t offset = IS_ENABLED(CONFIG_KASAN_GENERIC) ? 64 : 32;

	trim_batch(batch, 1);
	rust_slab_cache_shrink(cache);
	for (size_t i = 1; i < count; i++) {
		unsigned long link;

		if (virt_to_head_page(batch->objects[i]) != virt_to_head_page(batch->objects[0]))
			continue;
		link = READ_ONCE_NOCHECK(*(unsigned long *)(batch->objects[i] + offset));
		/* Neither an index, nor an address, nor a constant. */
		EXPECT(link > U32_MAX && !rust_slab_owns((void *)link) && link != previous);
		previous = link;
		links++;
	}
	EXPECT_GT(links, 0);
}

static void objects_never_come_from_slub(void)
{
	void *theirs __free(kfree) = kmalloc(64, GFP_KERNEL);

	SCOPED_CACHE(cache, 64, 0);
	SCOPED_BATCH(batch, cache, 500);
	for_each_object(object, batch)
		EXPECT(!PageSlab(virt_to_head_page(object)));
	EXPECT(!rust_slab_owns(theirs));
	EXPECT(!rust_slab_owns(&cache));
	EXPECT(!rust_slab_owns(NULL));
}

TEST_SUITE(CASE(sizes_from_one_byte_to_the_largest_block),
	   CASE(alignment_is_honoured),
	   CASE(no_cache_line_is_straddled_needlessly),
	   CASE(slabs_add_up_and_waste_little),
	   CASE(successive_slabs_take_every_colour),
	   CASE(objects_come_in_random_order),
	   CASE(free_links_are_encoded),
	   CASE(objects_never_come_from_slub));
