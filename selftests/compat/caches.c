// SPDX-License-Identifier: GPL-2.0
/* Which caches can be made, who may use a handle, and what destroy waits for. */
#include <linux/bvec.h>
#include <linux/net.h>
#include <linux/uio.h>

#include "client.h"

static void use_name(const char *name)
{
	CREATE(cache, kmem_cache_create(name, 64, NULL, 0));
	kmem_cache_free(cache, filled(cache, 0));
}

static void any_name_will_do(void)
{
	char name[200] = {};

	use_name("with/slash");
	use_name("with\ttab");
	use_name("not\xff\xfeutf8");
	use_name(memset(name, 'n', sizeof(name) - 1));
	/* A character that straddles our longest name. */
	memcpy(name + RUST_SLAB_NAME_MAX - 1, "\xc3\xa9", 2);
	use_name(name);
}

static void use_alignment(unsigned int align, unsigned int expected)
{
	void *objects[20];

	CREATE(cache, kmem_cache_create(KBUILD_MODNAME, 100, align, SLAB_NO_MERGE, NULL));
	for (int i = 0; i < ARRAY_SIZE(objects); i++) {
		objects[i] = filled(cache, 0);
		EXPECT_EQ((unsigned long)objects[i] % expected, 0);
	}
	kmem_cache_free_bulk(cache, ARRAY_SIZE(objects), objects);
}

static void any_alignment_will_do(void)
{
	use_alignment(3, 8);
	use_alignment(12, 16);
	use_alignment(24, 8);
	use_alignment(96, 32);
}

static void construct(void *object)
{
	*(long *)object = 42;
}

static void expect_alignment(unsigned int size, slab_flags_t flags, void (*ctor)(void *),
			     unsigned int expected)
{
	unsigned long low_bits = 0;
	static void *objects[200];

	CREATE(cache, kmem_cache_create(KBUILD_MODNAME, size, 0, flags | SLAB_NO_MERGE, ctor));
	/* So many fill several slabs, each with its own colour. */
	ASSERT(kmem_cache_alloc_bulk(cache, GFP_KERNEL, ARRAY_SIZE(objects), objects));
	for (int i = 0; i < ARRAY_SIZE(objects); i++)
		low_bits |= (unsigned long)objects[i] % expected;
	/* KASAN's red zones change SLUB's stride. */
	if (low_bits && (MOVED || !IS_ENABLED(CONFIG_KASAN)))
		test_fail("objects of %u bytes are not aligned to %u", size, expected);
	kmem_cache_free_bulk(cache, ARRAY_SIZE(objects), objects);
}

/* Code relies on this without asking for it, as for cmpxchg128(). */
static void objects_are_aligned_as_their_stride_is(void)
{
	expect_alignment(16, 0, NULL, 16);
	expect_alignment(544, 0, NULL, 32);
	expect_alignment(539, 0, NULL, 32);
	expect_alignment(768, 0, NULL, 256);
	expect_alignment(4096, 0, NULL, 4096);
	expect_alignment(500, SLAB_HWCACHE_ALIGN, NULL, 512);
	expect_alignment(248, SLAB_TYPESAFE_BY_RCU, NULL, 256);
	expect_alignment(120, 0, construct, 128);
}

static void unmoved_code_may_free_the_objects_and_destroy_the_cache(void)
{
	struct kmem_cache *cache = kmem_cache_create("handed_over", 104, NULL, SLAB_NO_MERGE);
	char text[32];

	ASSERT(cache);
	slub_cache_free(cache, filled(cache, 0));
	slub_kfree(filled(cache, 0));
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
	slub_cache_destroy(cache);
	EXPECT_EQ(test_read_file(text, sizeof(text), "/sys/kernel/rust_slab/handed_over/order"),
		  -ENOENT);
}

/* More caches than there are shortcuts from a handle to its cache. */
static void every_cache_of_many_is_found(void)
{
	static struct kmem_cache *caches[1100];
	char name[32];

	for (int i = 0; i < ARRAY_SIZE(caches); i++) {
		snprintf(name, sizeof(name), "many%d", i);
		caches[i] = kmem_cache_create(name, 8 + i, NULL, SLAB_NO_MERGE);
	}
	for (int i = 0; i < ARRAY_SIZE(caches); i++) {
		void *object = caches[i] ? filled(caches[i], 0) : NULL;
		size_t usable = ksize(object);

		EXPECT_GE(usable, 8 + i);
		if (MOVED)
			EXPECT_EQ(usable, 8 + i);
		kmem_cache_free(caches[i], object);
		kmem_cache_destroy(caches[i]);
	}
}

static void unmoved_code_may_use_the_handle(void)
{
	void *objects[6];

	CREATE(cache, kmem_cache_create(KBUILD_MODNAME, 104, 0, 0, construct));
	EXPECT_EQ(slub_cache_size(cache), 104);
	slub_cache_free(cache, slub_cache_alloc(cache));

	for (int i = 0; i < ARRAY_SIZE(objects); i++) {
		objects[i] = i % 2 ? slub_cache_alloc(cache) :
				     kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
		EXPECT_EQ(*(long *)objects[i], 42);
	}
	kmem_cache_free_bulk(cache, 5, objects);
	/* Only an object of the unmoved code is left. */
	EXPECT_NE(kmem_cache_shrink(cache), 0);
	kmem_cache_free(cache, objects[5]);
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
}

struct late {
	struct rcu_head rcu;
	struct kmem_cache *cache;
};

static atomic_t late_frees;

static void free_late(struct rcu_head *head)
{
	struct late *late = container_of(head, struct late, rcu);

	kmem_cache_free(late->cache, late);
	atomic_inc(&late_frees);
}

static void destroy_waits_for_rcu_callbacks(void)
{
	struct kmem_cache *cache = KMEM_CACHE(late, SLAB_NO_MERGE);

	ASSERT(cache);
	atomic_set(&late_frees, 0);
	for (int i = 0; i < 100; i++) {
		struct late *late = filled(cache, 0);

		late->cache = cache;
		call_rcu(&late->rcu, free_late);
	}
	kmem_cache_destroy(cache);
	EXPECT_EQ(atomic_read(&late_frees), 100);
}

/* SLUB panics, since a caller that gives SLAB_PANIC never checks the result. */
static void make_an_impossible_cache_with_slab_panic(void)
{
	kmem_cache_create("impossible", SZ_1G, NULL, SLAB_PANIC);
	test_fail("the call returned");
}

static void expect_no_sendpage(unsigned int size)
{
	void *object;

	CREATE_PLAIN(cache, size, 0);
	object = filled(cache, 0);
	EXPECT(!sendpage_ok(virt_to_page(object)));
	EXPECT(!sendpage_ok(virt_to_page(object + size - 1)));
	kmem_cache_free(cache, object);
}

static void the_network_stack_may_not_keep_an_object(void)
{
	expect_no_sendpage(64);
	expect_no_sendpage(3 * PAGE_SIZE);
}

/* Not under CONFIG_DEBUG_VM, where taking the reference to a page of ours warns. */
static void a_reference_from_an_iterator_does_not_free_the_slab(void)
{
	struct iov_iter iterator;
	struct bio_vec vector;
	struct page *page;
	size_t start;
	void *object;
	int before;

	CREATE_PLAIN(cache, 64, 0);
	object = filled(cache, 0x55);
	before = page_count(virt_to_page(object));
	bvec_set_virt(&vector, object, 8);
	iov_iter_bvec(&iterator, ITER_SOURCE, &vector, 1, 8);
	ASSERT(iov_iter_get_pages2(&iterator, &page, 8, 1, &start) == 8);
	put_page(page);
	EXPECT_EQ(page_count(page), before);
	EXPECT_EQ(rust_slab_owns(object), MOVED);
	kmem_cache_free(cache, object);
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
}

TEST_SUITE(CASE(any_name_will_do),
	   CASE(any_alignment_will_do),
	   CASE(objects_are_aligned_as_their_stride_is),
	   CASE(unmoved_code_may_free_the_objects_and_destroy_the_cache),
	   STEP(every_cache_of_many_is_found),
	   CASE(unmoved_code_may_use_the_handle),
	   CASE(destroy_waits_for_rcu_callbacks),
	   CASE(the_network_stack_may_not_keep_an_object),
	   STEP(make_an_impossible_cache_with_slab_panic),
	   STEP(a_reference_from_an_iterator_does_not_free_the_slab));
