// SPDX-License-Identifier: GPL-2.0
/* Bad calls through the header, which would harm SLUB, and which we report and survive. */
#include "../lib/kernel_log.h"
#include "client.h"

struct item {
	long value;
	struct rcu_head rcu;
};

static void a_second_kfree_rcu_is_reported(void)
{
	struct item *item;

	CREATE_PLAIN(cache, sizeof(*item), 0);
	item = filled(cache, 0);
	log_mark();
	scoped_guard(rcu) {
		kfree_rcu(item, rcu);
		kfree_rcu(item, rcu);
	}
	EXPECT_EQ(log_count("double free"), 1);
}

static void an_interior_pointer_wipes_and_frees_nothing(void)
{
	void *object;

	CREATE_PLAIN(cache, 64, 0);
	object = filled(cache, 0x55);
	log_mark();
	kfree_sensitive(object + 8);
	kvfree_sensitive(object + 8, 64);
	EXPECT(!krealloc(object + 8, 500, GFP_KERNEL));
	EXPECT_EQ(log_count("at offset 8 of object"), 3);
	EXPECT(!memchr_inv(object, 0x55, 64));
	kmem_cache_free(cache, object);
}

static void a_free_to_the_wrong_cache_is_reported(void)
{
	void *object;

	CREATE_PLAIN(cache, 64, 0);
	CREATE(other, kmem_cache_create("other", 64, NULL, 0));
	object = filled(other, 0);
	log_mark();
	kmem_cache_free(cache, object);
	EXPECT_EQ(log_count("free of an object of cache other"), 1);
	kmem_cache_free(other, object);
}

static void free_later_still(struct rcu_head *head)
{
	struct item *item = container_of(head, struct item, rcu);

	kfree_rcu(item, rcu);
}

/* The client has left out rcu_barrier(), which only the header's destroy does for it. */
static void destroy_finds_the_kfree_rcu_of_a_pending_callback(void)
{
	struct rust_slab_cache *cache = rust_slab_cache_create(__func__, sizeof(struct item), NULL, 0);
	struct item *item;

	ASSERT_OK_PTR(cache);
	item = rust_slab_cache_alloc(cache, GFP_KERNEL);
	if (EXPECT(item))
		call_rcu(&item->rcu, free_later_still);
	EXPECT_EQ(rust_slab_cache_destroy(cache), 0);
}

TEST_SUITE(CASE(a_second_kfree_rcu_is_reported),
	   CASE(destroy_finds_the_kfree_rcu_of_a_pending_callback),
	   CASE(an_interior_pointer_wipes_and_frees_nothing),
	   CASE(a_free_to_the_wrong_cache_is_reported));
