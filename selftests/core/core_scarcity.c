// SPDX-License-Identifier: GPL-2.0
/*
 * What the GFP flags mean when pages run out. On x86 ZONE_DMA has 16 MiB, all on
 * node 0, so it can be exhausted for real while the guest lives on in other zones.
 */
#include <linux/shrinker.h>
#include <linux/workqueue.h>

#include "scoped.h"

#define QUIET (__GFP_NOWARN | __GFP_NORETRY)

static LIST_HEAD(hoard);

/* Order by order, since this CPU keeps free blocks of each on a list of their own. */
static void hoard_dma_zone(void)
{
	const gfp_t gfp = GFP_ATOMIC | GFP_DMA | __GFP_MEMALLOC | __GFP_NOWARN;
	struct page *page;

	for (int order = PAGE_ALLOC_COSTLY_ORDER; order >= 0; order--) {
		while ((page = alloc_pages(gfp, order))) {
			split_page(page, order);
			for (int i = 0; i < 1 << order; i++)
				list_add(&page[i].lru, &hoard);
		}
	}
}

/* With a @stride of 2, no two free pages are neighbours. */
static void release_pages_at(unsigned int stride)
{
	struct page *page, *next;

	list_for_each_entry_safe(page, next, &hoard, lru) {
		if (page_to_pfn(page) % stride)
			continue;
		list_del(&page->lru);
		__free_page(page);
	}
}

DEFINE_LOCK_GUARD_0(no_dma_pages, hoard_dma_zone(), release_pages_at(1))

static enum zone_type zone_of(void *object)
{
	return page_zonenum(virt_to_page(object));
}

static void use_zone(unsigned int flag, enum zone_type zone)
{
	SCOPED_CACHE(cache, 300, flag);
	SCOPED_BATCH(batch, cache, 200);
	for_each_object(object, batch)
		EXPECT_LE(zone_of(object), zone);
}

static void dma_flags_choose_the_zone(void)
{
	/* Memory above 4 GiB is the default, so a flag that is ignored shows. */
	ASSERT(!test_move_to_cpu(1));
	for (size_t size = 8; size <= SZ_32K; size *= 4) {
		void *plain = rust_slab_malloc(size, GFP_KERNEL);
		void *low = rust_slab_malloc(size, GFP_KERNEL | GFP_DMA);

		EXPECT(plain && zone_of(plain) == ZONE_NORMAL);
		EXPECT(low && zone_of(low) == ZONE_DMA);
		rust_slab_free(plain);
		rust_slab_free(low);
	}
	use_zone(RUST_SLAB_CACHE_DMA, ZONE_DMA);
	use_zone(RUST_SLAB_CACHE_DMA32, ZONE_DMA32);
}

static void thisnode_allows_no_other_node(void)
{
	SCOPED_CACHE(cache, 300, RUST_SLAB_CACHE_DMA);
	void *object = rust_slab_cache_alloc_node(cache, GFP_KERNEL, 1);

	EXPECT(object && node_of(object) == 0);
	rust_slab_cache_free(cache, object);
	EXPECT(!rust_slab_cache_alloc_node(cache, GFP_NOWAIT | __GFP_THISNODE, 1));
}

static void out_of_memory_gives_null_and_leaks_nothing(void)
{
	size_t room = SZ_16M / SZ_2K;

	SCOPED_CACHE(cache, SZ_2K, RUST_SLAB_CACHE_DMA);
	SCOPED_ROOM(batch, cache, room);
	EXPECT(!fill_batch(batch, room, GFP_NOWAIT));
	EXPECT_GT(batch->count, room / 4);
	EXPECT_EQ(rust_slab_cache_live(cache), batch->count);
	EXPECT_EQ(cache_stat(cache, "alloc_failed"), 1);
	trim_batch(batch, 0);
	EXPECT(!rust_slab_cache_alloc_bulk(cache, GFP_NOWAIT, room, batch->objects));
	EXPECT_EQ(rust_slab_cache_shrink(cache), 0);
	EXPECT_EQ(cache_stat(cache, "free_slab"), cache_stat(cache, "alloc_slab"));
}

static void growth_falls_back_to_the_smallest_order(void)
{
	SCOPED_CACHE(cache, 1000, RUST_SLAB_CACHE_DMA);
	ASSERT(cache_stat(cache, "order") > 0);
	guard(no_dma_pages)();
	release_pages_at(2);
	SCOPED_BATCH(batch, cache, 100);
	expect_disjoint(batch);
	EXPECT_GT(cache_stat(cache, "order_fallback"), 0);
	EXPECT_EQ(cache_stat(cache, "memory"), cache_stat(cache, "slabs") * PAGE_SIZE);
}

static struct task_struct *watched;
static gfp_t reclaimed_with;

static unsigned long watch_reclaim(struct shrinker *shrinker, struct shrink_control *control)
{
	if (current == watched)
		reclaimed_with |= control->gfp_mask;
	return 0;
}

/* The flags with which a failing allocation entered direct reclaim, or 0. */
static gfp_t reclaim_flags(struct rust_slab_cache *cache, gfp_t gfp)
{
	void *object;

	reclaimed_with = 0;
	hoard_dma_zone();
	object = rust_slab_cache_alloc(cache, gfp | QUIET);
	EXPECT(!object);
	rust_slab_cache_free(cache, object);
	return reclaimed_with & GFP_KERNEL;
}

static void reclaim_does_only_what_the_flags_allow(void)
{
	SCOPED_CACHE(cache, 300, RUST_SLAB_CACHE_DMA);
	struct shrinker *shrinker = shrinker_alloc(0, "core_scarcity");

	ASSERT_OK_PTR(shrinker);
	watched = current;
	shrinker->count_objects = watch_reclaim;
	shrinker->scan_objects = watch_reclaim;
	shrinker_register(shrinker);
	scoped_guard(no_dma_pages) {
		EXPECT_EQ(reclaim_flags(cache, GFP_NOWAIT), 0);
		EXPECT_EQ(reclaim_flags(cache, GFP_ATOMIC), 0);
		EXPECT_EQ(reclaim_flags(cache, GFP_NOIO), GFP_NOIO);
		EXPECT_EQ(reclaim_flags(cache, GFP_NOFS), GFP_NOFS);
		EXPECT_EQ(reclaim_flags(cache, GFP_KERNEL), GFP_KERNEL);
	}
	shrinker_free(shrinker);
}

static void release_later(struct work_struct *work)
{
	release_pages_at(1);
}

static void nofail_waits_for_memory(void)
{
	static DECLARE_DELAYED_WORK(release, release_later);

	SCOPED_CACHE(cache, 300, RUST_SLAB_CACHE_DMA);
	SCOPED_ROOM(batch, cache, 100);
	hoard_dma_zone();
	EXPECT(!fill_batch(batch, 100, GFP_KERNEL | QUIET));
	queue_delayed_work_on(1, system_highpri_wq, &release, HZ / 5);
	EXPECT(fill_batch(batch, 100, GFP_KERNEL | __GFP_NOFAIL));
	flush_delayed_work(&release);
}

TEST_SUITE(CASE(thisnode_allows_no_other_node),
	   CASE(out_of_memory_gives_null_and_leaks_nothing),
	   CASE(growth_falls_back_to_the_smallest_order),
	   CASE(reclaim_does_only_what_the_flags_allow),
	   CASE(nofail_waits_for_memory),
	   CASE(dma_flags_choose_the_zone));
