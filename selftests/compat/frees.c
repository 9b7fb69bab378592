// SPDX-License-Identifier: GPL-2.0
/* An object of a cache may go to kfree() and all its kin. */
#include <linux/fs.h>
#include <linux/mempool.h>
#include <linux/vmalloc.h>

#include "client.h"

#define SIZE 64
#define COUNT 256

static void *objects[COUNT];

/* The header must leave this member's name alone. */
struct sizer {
	size_t (*ksize)(const void *object);
};

static_assert(sizeof(__stringify(ksize)) == sizeof("ksize"));

static void by_scope(const void *object)
{
	void *scoped __free(kfree) = (void *)object;
}

static void by_sensitive_scope(const void *object)
{
	void *scoped __free(kfree_sensitive) = (void *)object;
}

static void by_kvfree_sensitive(const void *object)
{
	kvfree_sensitive(object, SIZE);
}

static void by_kfree_link(const void *object)
{
	kfree_link((void *)object);
}

static void by_mempool_kfree(const void *object)
{
	mempool_kfree((void *)object, NULL);
}

static void by_kfree_bulk(const void *object)
{
	kfree_bulk(1, (void **)&object);
}

static void by_krealloc(const void *object)
{
	EXPECT_EQ(krealloc(object, 0, GFP_KERNEL), ZERO_SIZE_PTR);
}

static void (*const ways[])(const void *object) = {
	kfree, kfree_const, kfree_sensitive, kvfree, by_scope, by_sensitive_scope,
	by_kvfree_sensitive, by_kfree_link, by_mempool_kfree, by_kfree_bulk, by_krealloc,
#ifdef HAVE_KVFREE_ATOMIC
	kvfree_atomic,
#endif
};

static void each_way_frees_one_object_and_spares_its_neighbours(void)
{
	CREATE_PLAIN(cache, SIZE, 0);
	for (int way = 0; way < ARRAY_SIZE(ways); way++) {
		int damaged = 0;

		for (int i = 0; i < COUNT; i++)
			objects[i] = filled(cache, 0x55);
		for (int i = 0; i < COUNT; i++) {
			damaged += !!memchr_inv(objects[i], 0x55, SIZE);
			ways[way](objects[i]);
		}
		if (damaged || kmem_cache_shrink(cache))
			test_fail("way %d leaked, or damaged %d objects", way, damaged);
	}
}

static void each_way_passes_on_other_memory(void)
{
	CREATE(cache, slub_cache_create(KBUILD_MODNAME, SIZE));
	for (int way = 0; way < ARRAY_SIZE(ways); way++) {
		ways[way](slub_cache_alloc(cache));
		ways[way](kmalloc(4 * PAGE_SIZE, GFP_KERNEL | __GFP_NOFAIL));
		if (kmem_cache_shrink(cache))
			test_fail("way %d leaked", way);
	}
	kfree(NULL);
	kfree(ZERO_SIZE_PTR);
	kfree_sensitive(NULL);
	kvfree(vmalloc(SIZE));
#ifdef HAVE_KVFREE_ATOMIC
	kvfree_atomic(vmalloc(SIZE));
#endif
	kvfree_sensitive(vmalloc(SIZE), SIZE);
}

static void sensitive_frees_wipe_the_object(void)
{
	void *first, *second;

	/* Such an object may be read after its free. */
	CREATE_PLAIN(cache, SIZE, SLAB_TYPESAFE_BY_RCU);
	first = filled(cache, 0x55);
	second = filled(cache, 0x55);
	guard(rcu)();
	kfree_sensitive(first);
	kvfree_sensitive(second, SIZE);
	EXPECT(!memchr_inv(first, 0, SIZE));
	EXPECT(!memchr_inv(second, 0, SIZE));
}

static void all_of_ksize_may_be_used(void)
{
	const struct sizer sizer = { .ksize = ksize };
	void *theirs;

	CREATE_PLAIN(cache, 100, 0);
	for (int i = 0; i < COUNT; i++) {
		objects[i] = filled(cache, 0);
		EXPECT_GE(ksize(objects[i]), 100);
		memset(objects[i], i, sizer.ksize(objects[i]));
	}
	for (int i = 0; i < COUNT; i++) {
		EXPECT(!memchr_inv(objects[i], i, ksize(objects[i])));
		kfree(objects[i]);
	}
	theirs = kmalloc(100, GFP_KERNEL);
	EXPECT_GE(ksize(theirs), 100);
	kfree(theirs);
	EXPECT_EQ(ksize(NULL), 0);
}

static void krealloc_stays_while_it_fits_and_then_moves_to_kmalloc(void)
{
	u8 *object, *resized;

	CREATE_PLAIN(cache, SIZE, 0);
	object = filled(cache, 0x55);
	resized = krealloc(object, 16, GFP_KERNEL | __GFP_ZERO);
	EXPECT_EQ(resized, object);
	EXPECT_EQ(krealloc(resized, SIZE, GFP_KERNEL | __GFP_ZERO), object);
	object = krealloc(resized, 500, GFP_KERNEL | __GFP_ZERO);
	ASSERT(is_slubs(object));
	EXPECT(!memchr_inv(object, 0x55, 16) && !memchr_inv(object + 16, 0, 500 - 16));
	EXPECT_EQ(kmem_cache_shrink(cache), 0);

	resized = krealloc(object, 1000, GFP_KERNEL);
	EXPECT(is_slubs(resized) && !memchr_inv(resized, 0x55, 16));
	kfree(resized);
}

static void a_failed_krealloc_keeps_the_object(void)
{
	size_t too_large = 2 * KMALLOC_MAX_SIZE;
	void *object;

	CREATE_PLAIN(cache, SIZE, 0);
	object = filled(cache, 0x55);
	EXPECT(!krealloc(object, too_large, GFP_KERNEL | __GFP_NOWARN));
	EXPECT(!memchr_inv(object, 0x55, SIZE));
	EXPECT_NE(kmem_cache_shrink(cache), 0);
	kmem_cache_free(cache, object);
}

static void kvrealloc_grows_beyond_kmalloc(void)
{
	void *grown;

	CREATE_PLAIN(cache, SIZE, 0);
	grown = kvrealloc(filled(cache, 0x55), KMALLOC_MAX_SIZE + 1, GFP_KERNEL);
	EXPECT(is_vmalloc_addr(grown) && !memchr_inv(grown, 0x55, SIZE));
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
	kvfree(grown);
}

/* The smallest head that this kernel takes, between two fields that readers use. */
struct item {
	long before;
#ifdef kfree_rcu_nolock
	struct kvfree_rcu_head head;
#else
	struct rcu_head head;
#endif
	long after;
};

static void free_item_by_rcu(struct item *item, int way)
{
#ifdef kfree_rcu_nolock
	if (way % 2) {
		kfree_rcu_nolock(item, head);
		return;
	}
#endif
	kfree_rcu(item, head);
}

static void kfree_rcu_waits_for_readers_and_destroy_for_it(void)
{
	CREATE_PLAIN(cache, sizeof(struct item), 0);
	for (int i = 0; i < COUNT; i++)
		objects[i] = filled(cache, 0x55);

	guard(rcu)();
	for (int i = 0; i < COUNT; i++)
		free_item_by_rcu(objects[i], i);
	/* These would take over an object that was freed too early. */
	for (int i = 0; i < COUNT; i++)
		kfree(kmem_cache_zalloc(cache, GFP_ATOMIC));
	for (int i = 0; i < COUNT; i++) {
		struct item *item = objects[i];

		EXPECT(item->before == REPEAT_BYTE(0x55) && item->after == REPEAT_BYTE(0x55));
	}
}

static void kfree_rcu_needs_no_head_and_passes_on_other_memory(void)
{
	CREATE_PLAIN(cache, sizeof(struct item), 0);
	for (int i = 0; i < 4; i++) {
		kfree_rcu_mightsleep(filled(cache, 0));
		kvfree_rcu_mightsleep(slub_cache_alloc(cache));
		free_item_by_rcu(slub_cache_alloc(cache), i);
	}
}

#ifdef HAVE_KVFREE_RCU_BARRIERS
static void the_barriers_wait_for_kfree_rcu(void)
{
	CREATE_PLAIN(cache, sizeof(struct item), 0);
	free_item_by_rcu(filled(cache, 0), 0);
	kvfree_rcu_barrier();
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
	free_item_by_rcu(filled(cache, 0), 0);
	kvfree_rcu_barrier_on_cache(cache);
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
}

#define BARRIER_CASES CASE(the_barriers_wait_for_kfree_rcu),
#else
#define BARRIER_CASES
#endif

static void kfree_rcu_from_interrupt(void *item)
{
	free_item_by_rcu(item, 0);
}

/* SLUB may wait for five seconds, so this is a step for the moved build alone. */
static void kfree_rcu_finishes_by_itself(void)
{
	CREATE_PLAIN(cache, sizeof(struct item), 0);
	test_in_hardirq(kfree_rcu_from_interrupt, filled(cache, 0));
	kfree_rcu_mightsleep(filled(cache, 0));
	for (int naps = 0; naps < 3000 && kmem_cache_shrink(cache); naps++)
		test_sleep_at_least(10);
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
}

TEST_SUITE(CASE(each_way_frees_one_object_and_spares_its_neighbours),
	   CASE(each_way_passes_on_other_memory),
	   CASE(sensitive_frees_wipe_the_object),
	   CASE(all_of_ksize_may_be_used),
	   CASE(krealloc_stays_while_it_fits_and_then_moves_to_kmalloc),
	   CASE(a_failed_krealloc_keeps_the_object),
	   CASE(kvrealloc_grows_beyond_kmalloc),
	   CASE(kfree_rcu_waits_for_readers_and_destroy_for_it),
	   CASE(kfree_rcu_needs_no_head_and_passes_on_other_memory),
	   BARRIER_CASES
	   STEP(kfree_rcu_finishes_by_itself));
