// SPDX-License-Identifier: GPL-2.0
/* Plain kmem_cache code, which the forced header moves onto rust_slab. */
#define pr_fmt(fmt) "own prefix: " fmt

#include <linux/list_lru.h>
#include <linux/mempool.h>
#include <linux/mm.h>
#include <linux/slab.h>

#include "client.h"

struct widget {
	long private;
	char public[40];
} __aligned(32);

static void expect_ours(struct kmem_cache *cache, const char *name, void *object)
{
	ASSERT(rust_slab_owns(object));
	EXPECT_EQ(named_stat(name, "live_objects"), 1);
	kmem_cache_free(cache, object);
	EXPECT_EQ(named_stat(name, "live_objects"), 0);
}

static void construct(void *object)
{
	((struct widget *)object)->private = 42;
}

static void expect_constructed(struct kmem_cache *cache, const char *name)
{
	struct widget *widget = kmem_cache_alloc(cache, GFP_KERNEL);

	EXPECT(widget && widget->private == 42);
	expect_ours(cache, name, widget);
	EXPECT_EQ(named_stat(name, "align"), 128);
	EXPECT_EQ(kmem_cache_size(cache), 100);
}

static void create_with_five_arguments(void)
{
	CREATE(cache, kmem_cache_create("five", 100, 128, 0, construct));
	expect_constructed(cache, "five");
}

static void create_with_args(void)
{
	struct kmem_cache_args args = { .align = 128, .ctor = construct };

	CREATE(cache, kmem_cache_create("args", 100, &args, 0));
	expect_constructed(cache, "args");
	CREATE(plain, kmem_cache_create("plain", 100, NULL, 0));
	expect_ours(plain, "plain", kmem_cache_alloc(plain, GFP_KERNEL));
}

static void create_for_usercopy(void)
{
	CREATE(cache, kmem_cache_create_usercopy("usercopy", 100, 128, 0, 8, 24, construct));
	expect_constructed(cache, "usercopy");
	EXPECT_EQ(named_stat("usercopy", "usersize"), 24);
}

static void create_from_a_struct(void)
{
	CREATE(cache, KMEM_CACHE(widget, SLAB_PANIC));
	expect_ours(cache, "widget", kmem_cache_alloc(cache, GFP_KERNEL));
	EXPECT_EQ(named_stat("widget", "object_size"), sizeof(struct widget));
	/* The type asks for 32, but its size is 64, and SLUB aligns to that. */
	EXPECT_EQ(named_stat("widget", "align"), 64);
}

static void create_from_a_struct_for_usercopy(void)
{
	CREATE(cache, KMEM_CACHE_USERCOPY(widget, 0, public));
	EXPECT_EQ(named_stat("widget", "usersize"), 40);
}

static void a_failed_create_gives_null_which_destroy_takes(void)
{
	struct kmem_cache *cache = kmem_cache_create("too_large", UINT_MAX, NULL, 0);

	EXPECT(!cache);
	kmem_cache_destroy(cache);
}

static void use_flag(slab_flags_t flag, const char *file)
{
	CREATE(plain, kmem_cache_create("plain", 100, NULL, 0));
	CREATE(cache, kmem_cache_create("flagged", 100, NULL, flag));
	expect_ours(cache, "flagged", kmem_cache_alloc(cache, GFP_KERNEL));
	if (file && (named_stat("flagged", file) != 1 || named_stat("plain", file) != 0))
		test_fail("%s does not follow its flag", file);
}

static void slab_flags_carry_over(void)
{
	use_flag(SLAB_HWCACHE_ALIGN, "hwcache_align");
	use_flag(SLAB_CACHE_DMA, "cache_dma");
	use_flag(SLAB_TYPESAFE_BY_RCU, "destroy_by_rcu");
	use_flag(SLAB_RECLAIM_ACCOUNT, "reclaim_account");
	use_flag(SLAB_CONSISTENCY_CHECKS, "sanity_checks");
	use_flag(SLAB_RED_ZONE, "red_zone");
	use_flag(SLAB_POISON, "poison");
	use_flag(SLAB_STORE_USER, "store_user");
	use_flag(SLAB_TRACE, "trace");
	use_flag(SLAB_CACHE_DMA32 | SLAB_NOLEAKTRACE | SLAB_NO_MERGE | SLAB_ACCOUNT, NULL);
}

static void zalloc_node_and_lru(void)
{
	static struct list_lru lru;
	void *object;

	CREATE(cache, kmem_cache_create("kinds", 100, NULL, SLAB_ACCOUNT));
	object = kmem_cache_alloc(cache, GFP_KERNEL);
	ASSERT(object);
	kmem_cache_free(cache, memset(object, 0xff, 100));
	object = kmem_cache_zalloc(cache, GFP_KERNEL);
	EXPECT(object && !memchr_inv(object, 0, 100));
	expect_ours(cache, "kinds", object);

	object = kmem_cache_alloc_node(cache, GFP_KERNEL, 1);
	EXPECT(object && page_to_nid(virt_to_page(object)) == 1);
	expect_ours(cache, "kinds", object);
	expect_ours(cache, "kinds", kmem_cache_alloc_lru(cache, &lru, GFP_KERNEL));
}

static void bulk_and_shrink(void)
{
	void *objects[30];

	CREATE(cache, kmem_cache_create("bulk", 100, NULL, 0));
	ASSERT(kmem_cache_alloc_bulk(cache, GFP_KERNEL, ARRAY_SIZE(objects), objects));
	EXPECT_EQ(named_stat("bulk", "live_objects"), ARRAY_SIZE(objects));
	EXPECT_NE(kmem_cache_shrink(cache), 0);
	kmem_cache_free_bulk(cache, ARRAY_SIZE(objects), objects);
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
	EXPECT_EQ(named_stat("bulk", "slabs"), 0);
}

static void kmalloc_stays_with_slub(void)
{
	void *objects[] = { kmalloc(64, GFP_KERNEL), kzalloc(64, GFP_KERNEL) };

	EXPECT(is_slubs(objects[0]) && is_slubs(objects[1]));
	kmem_cache_free_bulk(NULL, ARRAY_SIZE(objects), objects);
}

static void use_mempool(struct kmem_cache *cache, bool ours)
{
	mempool_t embedded = {}, *created = mempool_create_slab_pool(4, cache);
	mempool_t *pools[] = { created, &embedded };

	ASSERT(created && !mempool_init_slab_pool(&embedded, 4, cache));
	for (int i = 0; i < ARRAY_SIZE(pools); i++) {
		void *object = mempool_alloc(pools[i], GFP_KERNEL);

		EXPECT(ours ? rust_slab_owns(object) : is_slubs(object));
		mempool_free(object, pools[i]);
	}
	if (ours)
		EXPECT_EQ(named_stat("pooled", "live_objects"), 8);
	mempool_exit(&embedded);
	mempool_destroy(created);
}

static void mempools_draw_on_our_cache(void)
{
	CREATE(cache, kmem_cache_create("pooled", 100, NULL, 0));
	use_mempool(cache, true);
	EXPECT_EQ(named_stat("pooled", "live_objects"), 0);
}

static void a_cache_of_the_core_kernel_stays_with_slub(void)
{
	void *objects[6];

	CREATE(cache, slub_cache_create("compat_theirs", 104));
	objects[0] = kmem_cache_alloc(cache, GFP_KERNEL);
	objects[1] = kmem_cache_zalloc(cache, GFP_KERNEL);
	objects[2] = kmem_cache_alloc_node(cache, GFP_KERNEL, 1);
	objects[3] = kmem_cache_alloc_lru(cache, NULL, GFP_KERNEL);
	ASSERT(kmem_cache_alloc_bulk(cache, GFP_KERNEL, 2, objects + 4));
	for (int i = 0; i < ARRAY_SIZE(objects); i++)
		EXPECT(is_slubs(objects[i]));
	EXPECT_EQ(kmem_cache_size(cache), 104);
	kmem_cache_free(cache, objects[0]);
	kmem_cache_free_bulk(cache, 5, objects + 1);
	use_mempool(cache, false);
	kmem_cache_shrink(cache);
}

static void what_only_slub_can_make_is_left_to_it(void)
{
	void *object;

	CREATE(cache, kmem_cache_create("odd_flag", 100, NULL, SLAB_KMALLOC));
	object = kmem_cache_alloc(cache, GFP_KERNEL);
	EXPECT(is_slubs(object));
	kmem_cache_free(cache, object);
}

static void names_are_made_fit_for_sysfs(void)
{
	CREATE(slash, kmem_cache_create("a/b", 100, NULL, 0));
	expect_ours(slash, "a!b", kmem_cache_alloc(slash, GFP_KERNEL));
	CREATE(dots, kmem_cache_create("..", 100, NULL, 0));
	expect_ours(dots, "..!", kmem_cache_alloc(dots, GFP_KERNEL));
}

/* SLUB would complain of two twins with one name. */
static void two_caches_may_share_a_name(void)
{
	CREATE(first, kmem_cache_create("shared", 100, NULL, 0));
	CREATE(second, kmem_cache_create("shared", 200, NULL, 0));
	kmem_cache_free(second, filled(second, 0));
	expect_ours(first, "shared", filled(first, 0));
}

static void our_other_memory_may_go_to_kfree_rcu(void)
{
	struct rust_slab_cache *native = rust_slab_cache_create("native", 64, NULL, 0);
	struct {
		long value;
		struct rcu_head rcu;
	} *item;

	ASSERT_OK_PTR(native);
	item = rust_slab_malloc(4 * PAGE_SIZE, GFP_KERNEL);
	kfree_rcu(item, rcu);
	item = rust_slab_cache_alloc(native, GFP_KERNEL);
	kfree_rcu(item, rcu);
	EXPECT_EQ(rust_slab_cache_destroy(native), 0);
}

static void log_lines(void)
{
	pr_info("a line\n");
	log_without_pr_fmt();
}

TEST_SUITE(CASE(create_with_five_arguments),
	   CASE(create_with_args),
	   CASE(create_for_usercopy),
	   CASE(create_from_a_struct),
	   CASE(create_from_a_struct_for_usercopy),
	   CASE(a_failed_create_gives_null_which_destroy_takes),
	   CASE(slab_flags_carry_over),
	   CASE(zalloc_node_and_lru),
	   CASE(bulk_and_shrink),
	   CASE(kmalloc_stays_with_slub),
	   CASE(mempools_draw_on_our_cache),
	   CASE(a_cache_of_the_core_kernel_stays_with_slub),
	   CASE(what_only_slub_can_make_is_left_to_it),
	   CASE(names_are_made_fit_for_sysfs),
	   CASE(two_caches_may_share_a_name),
	   CASE(our_other_memory_may_go_to_kfree_rcu),
	   STEP(log_lines));
