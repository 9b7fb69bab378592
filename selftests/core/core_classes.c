// SPDX-License-Identifier: GPL-2.0
/* rust_slab_malloc() and its kin behave as kmalloc() does. */
#include "scoped.h"

DEFINE_FREE(ours, void *, rust_slab_free(_T))

static const struct {
	size_t size;
	const char *name;
} classes[] = {
	{ 8, "kmalloc-8" }, { 16, "kmalloc-16" }, { 32, "kmalloc-32" }, { 64, "kmalloc-64" },
	{ 96, "kmalloc-96" }, { 128, "kmalloc-128" }, { 192, "kmalloc-192" },
	{ 256, "kmalloc-256" }, { 512, "kmalloc-512" }, { SZ_1K, "kmalloc-1k" },
	{ SZ_2K, "kmalloc-2k" }, { SZ_4K, "kmalloc-4k" }, { SZ_8K, "kmalloc-8k" },
};

static void each_class_has_its_cache(void)
{
	for (int i = 0; i < ARRAY_SIZE(classes); i++) {
		const char *name = classes[i].name;
		void *memory;

		EXPECT_EQ(named_stat(name, "object_size"), classes[i].size);
		memory = rust_slab_malloc(classes[i].size, GFP_KERNEL);
		EXPECT_EQ(named_stat(name, "live_objects"), 1);
		rust_slab_free(memory);
		EXPECT_EQ(named_stat(name, "live_objects"), 0);
	}
}

static void expect_fit(void *memory, size_t size, size_t usable)
{
	ASSERT_OK_PTR(memory);
	EXPECT_EQ((unsigned long)memory % max(size & -size, ARCH_KMALLOC_MINALIGN), 0);
	EXPECT_EQ(rust_slab_size(memory), usable);
	memset(memory + usable - 1, 1, 1);
	rust_slab_free(memory);
}

/* The DMA layer decides by kmalloc_size_roundup() whether a buffer has its cache lines to itself. */
static void small_sizes_get_the_room_and_alignment_of_slubs(void)
{
	for (size_t size = 1; size <= 256; size++) {
		void *memory __free(ours) = rust_slab_malloc(size, GFP_KERNEL);

		EXPECT_EQ(rust_slab_size(memory), kmalloc_size_roundup(size));
		EXPECT_EQ((unsigned long)memory % kmalloc_size_roundup(1), 0);
	}
}

static void each_size_gets_the_smallest_class_and_its_alignment(void)
{
	for (size_t size = 1, class = 0; size <= SZ_8K; size++) {
		class += size > classes[class].size;
		expect_fit(rust_slab_malloc(size, GFP_KERNEL), size, classes[class].size);
	}
}

/* What lies beyond the size classes gets whole pages. */
#define SMALLEST_BLOCK MAX(SZ_16K, PAGE_SIZE)

#define EXPECT_EDGE(size, next) do {						\
	expect_fit(rust_slab_malloc(size, GFP_KERNEL), size, size);		\
	expect_fit(rust_slab_malloc((size) + 1, GFP_KERNEL), (size) + 1, next);	\
} while (0)

static void constant_sizes_pick_the_same_classes(void)
{
	EXPECT_EDGE(8, 16);
	EXPECT_EDGE(16, 32);
	EXPECT_EDGE(32, 64);
	EXPECT_EDGE(64, 96);
	EXPECT_EDGE(96, 128);
	EXPECT_EDGE(128, 192);
	EXPECT_EDGE(192, 256);
	EXPECT_EDGE(256, 512);
	EXPECT_EDGE(512, SZ_1K);
	EXPECT_EDGE(SZ_1K, SZ_2K);
	EXPECT_EDGE(SZ_2K, SZ_4K);
	EXPECT_EDGE(SZ_4K, SZ_8K);
	EXPECT_EDGE(SZ_8K, SMALLEST_BLOCK);
}

static void larger_sizes_take_whole_pages(void)
{
	for (size_t size = SMALLEST_BLOCK; size <= LARGEST_AT_HAND; size *= 2) {
		expect_fit(rust_slab_malloc(size, GFP_KERNEL), size, size);
		expect_fit(rust_slab_malloc(size / 2 + 1, GFP_KERNEL), size / 2 + 1, size);
	}
	EXPECT(!rust_slab_malloc(LARGEST + 1, GFP_KERNEL | __GFP_NOWARN));
	EXPECT(!rust_slab_malloc(SIZE_MAX, GFP_KERNEL | __GFP_NOWARN));
}

static void size_zero_gives_the_zero_size_pointer(void)
{
	EXPECT(rust_slab_malloc(0, GFP_KERNEL) == ZERO_SIZE_PTR);
	EXPECT(rust_slab_zalloc(0, GFP_KERNEL) == ZERO_SIZE_PTR);
	EXPECT(rust_slab_malloc_node(0, GFP_KERNEL, 1) == ZERO_SIZE_PTR);
	EXPECT_EQ(rust_slab_size(ZERO_SIZE_PTR), 0);
	EXPECT_EQ(rust_slab_size(NULL), 0);
	/* A report of either would fail the run. */
	rust_slab_free(ZERO_SIZE_PTR);
	rust_slab_free(NULL);
}

static void realloc_keeps_contents_and_zeroes_growth(void)
{
	void *memory __free(ours) = NULL;

	for (size_t old = 0, size = 3; size < SZ_256K; old = size, size += size / 2) {
		void *grown = rust_slab_realloc(memory, size, GFP_KERNEL | __GFP_ZERO);

		ASSERT_OK_PTR(grown);
		memory = grown;
		EXPECT(!memchr_inv(memory, 0x5e, old));
		EXPECT(!memchr_inv(memory + old, 0, size - old));
		memset(memory, 0x5e, size);
	}
	for (int i = 0; i < ARRAY_SIZE(classes); i++)
		EXPECT_EQ(named_stat(classes[i].name, "live_objects"), 0);
}

static void realloc_stays_put_while_the_class_fits(void)
{
	void *memory __free(ours) = rust_slab_malloc(300, GFP_KERNEL);

	ASSERT_OK_PTR(memory);
	EXPECT(rust_slab_realloc(memory, 512, GFP_KERNEL) == memory);
	EXPECT(rust_slab_realloc(memory, 10, GFP_KERNEL) == memory);
}

static void realloc_at_its_edges(void)
{
	void *memory = rust_slab_realloc(ZERO_SIZE_PTR, 40, GFP_KERNEL);

	ASSERT(!ZERO_OR_NULL_PTR(memory));
	memset(memory, 0x5e, 40);
	EXPECT(!rust_slab_realloc(memory, SIZE_MAX, GFP_KERNEL | __GFP_NOWARN));
	EXPECT(!memchr_inv(memory, 0x5e, 40));
	EXPECT_EQ(named_stat("kmalloc-64", "live_objects"), 1);
	EXPECT(rust_slab_realloc(memory, 0, GFP_KERNEL) == ZERO_SIZE_PTR);
	EXPECT_EQ(named_stat("kmalloc-64", "live_objects"), 0);
}

static void malloc_and_realloc_honour_the_node(void)
{
	for (size_t size = 16; size <= SZ_64K; size *= 8) {
		void *memory __free(ours) = rust_slab_malloc_node(size, GFP_KERNEL, 1);

		ASSERT_OK_PTR(memory);
		EXPECT_EQ(node_of(memory), 1);
		memset(memory, 0x5e, size);
		memory = rust_slab_realloc_node(memory, size, GFP_KERNEL | __GFP_THISNODE, 0);
		ASSERT_OK_PTR(memory);
		EXPECT_EQ(node_of(memory), 0);
		EXPECT(!memchr_inv(memory, 0x5e, size));
	}
}

static void free_takes_an_object_of_any_cache(void)
{
	SCOPED_CACHE(cache, 200, 0);
	void *object = rust_slab_cache_alloc(cache, GFP_KERNEL);

	EXPECT_EQ(rust_slab_size(object), 200);
	rust_slab_free(object);
	EXPECT_EQ(rust_slab_cache_live(cache), 0);
	EXPECT_EQ(rust_slab_size(object), 0);
}

TEST_SUITE(CASE(each_class_has_its_cache),
	   CASE(small_sizes_get_the_room_and_alignment_of_slubs),
	   CASE(each_size_gets_the_smallest_class_and_its_alignment),
	   CASE(constant_sizes_pick_the_same_classes),
	   CASE(larger_sizes_take_whole_pages),
	   CASE(size_zero_gives_the_zero_size_pointer),
	   CASE(realloc_keeps_contents_and_zeroes_growth),
	   CASE(realloc_stays_put_while_the_class_fits),
	   CASE(realloc_at_its_edges),
	   CASE(malloc_and_realloc_honour_the_node),
	   CASE(free_takes_an_object_of_any_cache));
