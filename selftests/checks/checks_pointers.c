// SPDX-License-Identifier: GPL-2.0
/* Frees of pointers that never were objects of the cache. */
#include <linux/mm.h>
#include <linux/vmalloc.h>

#include "../lib/victim.h"

#define SIZE 192
#define FILL 0x3c

static void an_interior_pointer_leaves_its_object_live(void)
{
	static const int offsets[] = { 1, 8, SIZE / 2, SIZE - 1 };
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = memset(client_alloc(), FILL, SIZE);
	for (int i = 0; i < ARRAY_SIZE(offsets); i++) {
		client_free(object + offsets[i]);
		EXPECT_REPORT("free of an interior pointer", offsets[i], object, "client_free");
	}
	EXPECT(!memchr_inv(object, FILL, SIZE));
	victim_finish(object, "interior_frees", ARRAY_SIZE(offsets));
}

/* That takes in the header, the padding, the tail and slots that were never handed out. */
static void free_all_of_a_slab_but_its_live_object(size_t size)
{
	size_t slab_bytes;
	void *object, *slab;

	ASSERT(victim_create(size, 0));
	object = client_alloc();
	slab = page_address(virt_to_head_page(object));
	slab_bytes = page_size(virt_to_head_page(object));
	for (void *address = slab; address < slab + slab_bytes; address++) {
		if (address != object)
			client_free(address);
		cond_resched();
	}
	EXPECT_EQ(cache_stat(victim, "double_frees"), cache_stat(victim, "objs_per_slab") - 1);
	EXPECT_EQ(victim_errors(), slab_bytes - 1);
	EXPECT_EQ(cache_stat(victim, "live_objects"), 1);
	expect_no_overlap(object);
	client_free(object);
	EXPECT_EQ(rust_slab_cache_destroy(victim), 0);
}

static void no_other_address_in_a_slab_is_accepted(void)
{
	static const size_t sizes[] = { 8, 24, 64, 100, 1000 };
	long burst = set_report_burst(1);

	for (int i = 0; i < ARRAY_SIZE(sizes); i++)
		free_all_of_a_slab_but_its_live_object(sizes[i]);
	set_report_burst(burst);
}

static void an_interior_pointer_of_a_large_allocation(void)
{
	void *memory = rust_slab_malloc(4 * PAGE_SIZE, GFP_KERNEL);

	ASSERT(memory);
	log_mark();
	client_free_memory(memory + PAGE_SIZE);
	EXPECT_REPORT_OF("malloc", "free of an interior pointer", PAGE_SIZE, memory,
			 "client_free_memory");
	EXPECT_EQ(rust_slab_size(memory), 4 * PAGE_SIZE);
	client_free_memory(memory);
	EXPECT_LOGGED(1, ", caller ");
}

static void an_object_of_a_twin_cache_stays_live_there(void)
{
	struct rust_slab_cache *twin = rust_slab_cache_create("twin", SIZE, NULL, 0);
	void *own, *stranger;

	ASSERT_OK_PTR(twin);
	ASSERT(victim_create(SIZE, 0));
	own = client_alloc();
	stranger = rust_slab_cache_alloc(twin, GFP_KERNEL);
	client_free(stranger);
	EXPECT_REPORT("free of an object of cache twin", 0, stranger, "client_free");
	EXPECT_EQ(cache_stat(twin, "live_objects"), 1);
	expect_no_overlap(stranger);
	rust_slab_cache_free(twin, stranger);
	EXPECT_EQ(rust_slab_cache_destroy(twin), 0);
	victim_finish(own, "wrong_cache_frees", 1);
}

static void an_object_of_a_size_class_in_a_bulk_free(void)
{
	void *objects[3];

	ASSERT(victim_create(SIZE, 0));
	objects[0] = client_alloc();
	objects[1] = rust_slab_malloc(SIZE, GFP_KERNEL);
	objects[2] = client_alloc();
	rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
	EXPECT_REPORT("free of an object of cache kmalloc-192", 0, objects[1], __func__);
	EXPECT_EQ(rust_slab_size(objects[1]), SIZE);
	rust_slab_free(objects[1]);
	victim_finish(NULL, "wrong_cache_frees", 1);
}

static long count_strays(void)
{
	char text[24];
	long count = -1;

	test_read_file(text, sizeof(text), "/sys/module/rust_slab/parameters/stray_frees");
	EXPECT_EQ(kstrtol(text, 10, &count), 0);
	return count;
}

static void expect_foreign(void *pointer)
{
	long strays = count_strays();
	void *live;

	ASSERT(victim_create(SIZE, 0));
	live = client_alloc();
	EXPECT(!rust_slab_owns(pointer));
	EXPECT_EQ(rust_slab_size(pointer), 0);
	client_free(pointer);
	EXPECT_LOGGED(1, "rust_slab: victim: free of a foreign pointer");
	client_free_memory(pointer);
	EXPECT_LOGGED(1, "rust_slab: malloc: free of a foreign pointer");
	EXPECT_LOGGED(2, ", caller client_free");
	EXPECT_EQ(count_strays(), strays + 1);
	victim_finish(live, "foreign_frees", 1);
}

static void expect_foreign_and_untouched(void *memory)
{
	ASSERT(memory);
	expect_foreign(memset(memory, FILL, SIZE));
	EXPECT(!memchr_inv(memory, FILL, SIZE));
}

static void memory_of_slub(void)
{
	void *memory = kmalloc(SIZE, GFP_KERNEL);

	expect_foreign_and_untouched(memory);
	kfree(memory);
}

static void memory_of_vmalloc(void)
{
	void *memory = vmalloc(SIZE);

	expect_foreign_and_untouched(memory);
	vfree(memory);
}

static void memory_on_the_stack(void)
{
	long memory[SIZE / sizeof(long)];

	expect_foreign_and_untouched(memory);
}

static void memory_of_a_module(void)
{
	static long memory[SIZE / sizeof(long)];

	expect_foreign_and_untouched(memory);
}

static void a_plain_page(void)
{
	unsigned long page = __get_free_page(GFP_KERNEL);

	expect_foreign_and_untouched((void *)page);
	free_page(page);
}

static void addresses_with_no_memory_behind_them(void)
{
	expect_foreign((void *)0x10000);
	expect_foreign((void *)0x6b6b6b6b6b6b6b6b);
	expect_foreign(ERR_PTR(-ENOMEM));
	expect_foreign(high_memory + SZ_1G);
#ifdef CONFIG_ARM64
	/* The ends of the room for the linear map, far from any struct page. */
	expect_foreign((void *)PAGE_OFFSET);
	expect_foreign((void *)PAGE_END - SZ_1G);
	expect_foreign((void *)PAGE_END);
#endif
}

TEST_SUITE(CASE(an_interior_pointer_leaves_its_object_live),
	   CASE(no_other_address_in_a_slab_is_accepted),
	   CASE(an_interior_pointer_of_a_large_allocation),
	   CASE(an_object_of_a_twin_cache_stays_live_there),
	   CASE(an_object_of_a_size_class_in_a_bulk_free), CASE(memory_of_slub),
	   CASE(memory_of_vmalloc), CASE(memory_on_the_stack), CASE(memory_of_a_module),
	   CASE(a_plain_page), CASE(addresses_with_no_memory_behind_them));
