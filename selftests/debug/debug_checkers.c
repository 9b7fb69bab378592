// SPDX-License-Identifier: GPL-2.0
/* Bugs for KASAN and kmemleak to find, in caches that have no debug flag. */
#include <linux/mm.h>

#include "../lib/victim.h"

#define SIZE 61

/*
 * Each size marks one kind of allocation in kmemleak's output; kmemleak.sh knows
 * them. Those for kmalloc() are too large for a sheaf, which keeps old pointers.
 */
#define LEAKED_SIZE 328
#define LEAKED_LARGE_SIZE 16384
#define HOLDER_SIZE 344
#define HELD_SIZE 9000
#define ORPHAN_SIZE 10000
#define UNTRACED_SIZE 360
/* A stale pointer anywhere in the kernel can hide one leak, but hardly so many. */
#define COPIES 16

static noinline void client_read(u8 *address)
{
	u8 byte = READ_ONCE(*address);

	OPTIMIZER_HIDE_VAR(byte);
}

static void expect_kasan(const char *bug, u8 *address)
{
	log_mark();
	client_read(address);
	EXPECT_LOGGED(1, "BUG: KASAN: %s in client_read", bug);
	EXPECT_LOGGED(1, "Read of size 1 at addr %016lx", (unsigned long)address);
}

static void expect_accessible(u8 *memory, size_t size)
{
	log_mark();
	for (size_t offset = 0; offset < size; offset++)
		client_read(memory + offset);
	EXPECT_LOGGED(0, "BUG: KASAN");
}

static void an_overrun_by_one_byte(void)
{
	u8 *object;

	ASSERT(victim_create(SIZE, 0));
	object = client_alloc();
	expect_accessible(object, SIZE);
	expect_kasan("slab-out-of-bounds", object + SIZE);
	victim_finish_unharmed(object);
}

static void an_overrun_of_a_power_of_two(void)
{
	u8 *object;

	ASSERT(victim_create(64, 0));
	object = client_alloc();
	expect_kasan("slab-out-of-bounds", object + 64);
	victim_finish_unharmed(object);
}

static void a_use_after_free_in_the_magazine_and_in_the_slab(void)
{
	u8 *live, *object;

	ASSERT(victim_create(SIZE, 0));
	live = client_alloc();
	object = client_alloc();
	client_free(object);
	expect_kasan("slab-use-after-free", object);
	rust_slab_cache_shrink(victim);
	expect_kasan("slab-use-after-free", object + SIZE / 2);
	victim_finish_unharmed(live);
}

static void a_freed_object_of_an_rcu_cache_may_be_read(void)
{
	u8 *object;

	ASSERT(victim_create(SIZE, RUST_SLAB_TYPESAFE_BY_RCU));
	object = client_alloc();
	rcu_read_lock();
	client_free(object);
	expect_accessible(object, SIZE);
	rcu_read_unlock();
	victim_finish_unharmed(NULL);
}

static void malloc_is_guarded_at_the_requested_size(void)
{
	static const size_t sizes[] = { 70, 20000 };

	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		u8 *memory = rust_slab_malloc(sizes[i], GFP_KERNEL);

		ASSERT(memory);
		expect_kasan("slab-out-of-bounds", memory + sizes[i]);
		memory = rust_slab_realloc(memory, sizes[i] + 4, GFP_KERNEL);
		ASSERT(memory);
		expect_accessible(memory, sizes[i] + 4);
		expect_accessible(memory, rust_slab_size(memory));
		rust_slab_free(memory);
	}
}

static struct rust_slab_cache *leaky, *untraced;

/* kmemleak scans this, so the pointers to what must look leaked are kept inverted. */
static struct leaks {
	unsigned long object, large, untraced, orphan;
	void **holder;
} leaks[COPIES];

static unsigned long hide(void *pointer)
{
	return ~(unsigned long)pointer;
}

static void **hold(size_t size)
{
	void **holder = client_alloc();

	holder[1] = kzalloc(size, GFP_KERNEL);
	return holder;
}

/* Frees blocks whose last struct page points into them, as it does after a life as a SLUB slab. */
static void free_pages_with_old_free_lists(void)
{
	const unsigned int order = get_order(LEAKED_LARGE_SIZE), last = (1 << order) - 1;
	struct page *page, *next;
	LIST_HEAD(blocks);

	for (int i = 0; i < 8 * COPIES && (page = alloc_pages(GFP_KERNEL, order)); i++) {
		page[last].__folio_index = (unsigned long)page_address(page + last);
		list_add(&page->lru, &blocks);
	}
	list_for_each_entry_safe(page, next, &blocks, lru)
		__free_pages(page, order);
}

static void leak(void)
{
	void **former_holders[COPIES];

	free_pages_with_old_free_lists();
	leaky = rust_slab_cache_create("leaky", LEAKED_SIZE, NULL, 0);
	untraced = rust_slab_cache_create("untraced", UNTRACED_SIZE, NULL, RUST_SLAB_NOLEAKTRACE);
	ASSERT(!IS_ERR(leaky) && !IS_ERR(untraced) && victim_create(HOLDER_SIZE, 0));
	for (int i = 0; i < COPIES; i++) {
		former_holders[i] = hold(ORPHAN_SIZE);
		leaks[i] = (struct leaks){
			.object = hide(rust_slab_cache_zalloc(leaky, GFP_KERNEL)),
			.large = hide(rust_slab_zalloc(LEAKED_LARGE_SIZE, GFP_KERNEL)),
			.untraced = hide(rust_slab_cache_zalloc(untraced, GFP_KERNEL)),
			.orphan = hide(former_holders[i][1]),
			.holder = hold(HELD_SIZE),
		};
	}
	rust_slab_cache_free_bulk(victim, COPIES, (void **)former_holders);
}

static void mend_leaks(void)
{
	for (int i = 0; i < COPIES; i++) {
		rust_slab_free((void *)~leaks[i].object);
		rust_slab_free((void *)~leaks[i].large);
		rust_slab_free((void *)~leaks[i].untraced);
		kfree((void *)~leaks[i].orphan);
		kfree(leaks[i].holder[1]);
		client_free(leaks[i].holder);
	}
	EXPECT_EQ(rust_slab_cache_destroy(victim), 0);
	EXPECT_EQ(rust_slab_cache_destroy(leaky), 0);
	EXPECT_EQ(rust_slab_cache_destroy(untraced), 0);
}

TEST_SUITE(CASE(an_overrun_by_one_byte), CASE(an_overrun_of_a_power_of_two),
	   CASE(a_use_after_free_in_the_magazine_and_in_the_slab),
	   CASE(a_freed_object_of_an_rcu_cache_may_be_read),
	   CASE(malloc_is_guarded_at_the_requested_size), STEP(leak), STEP(mend_leaks));
