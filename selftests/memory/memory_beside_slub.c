// SPDX-License-Identifier: GPL-2.0
/* The same calls to SLUB and to us, and what each asks of the page allocator. */
#include <linux/tracepoint.h>

#include "../core/scoped.h"
#include "hoard.h"

#define COUNT 1500

/* What the watched task has asked of the page allocator, for slabs. */
struct requests {
	long pages;
	long large_blocks;
	gfp_t large_gfp;
};

static struct task_struct *watched;
static void *objects[COUNT];

static void note_request(void *data, struct page *page, unsigned int order, gfp_t gfp, int type)
{
	struct requests *requests = data;

	if (current != watched || !in_task() || !(gfp & __GFP_COMP))
		return;
	if (page)
		requests->pages += 1 << order;
	if (order) {
		requests->large_blocks++;
		requests->large_gfp |= gfp;
	}
}

struct search {
	const char *name;
	struct tracepoint *found;
};

static void compare_name(struct tracepoint *tracepoint, void *data)
{
	struct search *search = data;

	if (!strcmp(tracepoint->name, search->name))
		search->found = tracepoint;
}

static struct tracepoint *tracepoint_named(const char *name)
{
	struct search search = { .name = name };

	for_each_kernel_tracepoint(compare_name, &search);
	return search.found;
}

static void fill_and_empty(bool ours, size_t size, bool dma, struct requests *requests)
{
	const gfp_t gfp = GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN;
	struct tracepoint *page_alloc = tracepoint_named("mm_page_alloc");
	struct kmem_cache *slub;

	SCOPED_CACHE(cache, size, RUST_SLAB_NOLEAKTRACE | (dma ? RUST_SLAB_CACHE_DMA : 0));
	ASSERT(page_alloc);
	slub = kmem_cache_create("beside", size, NULL, SLAB_NO_MERGE | (dma ? SLAB_CACHE_DMA : 0));
	ASSERT(slub);

	watched = current;
	EXPECT_EQ(tracepoint_probe_register(page_alloc, note_request, requests), 0);
	for (int i = 0; i < COUNT; i++)
		objects[i] = ours ? rust_slab_cache_alloc(cache, gfp) : kmem_cache_alloc(slub, gfp);
	tracepoint_probe_unregister(page_alloc, note_request, requests);
	tracepoint_synchronize_unregister();
	/* Under KASAN, SLUB also takes pages for our bookkeeping. */
	if (ours)
		requests->pages = cache_stat(cache, "memory") / PAGE_SIZE;

	for (int i = 0; i < COUNT && EXPECT(objects[i]); i++) {
		if (ours)
			rust_slab_cache_free(cache, objects[i]);
		else
			kmem_cache_free(slub, objects[i]);
	}
	kmem_cache_destroy(slub);
}

static void expect_slubs_memory(bool dma)
{
	struct requests ours = {}, slubs = {};

	fill_and_empty(false, 256, dma, &slubs);
	fill_and_empty(true, 256, dma, &ours);
	test_note("%ld pages, and SLUB %ld", ours.pages, slubs.pages);
	EXPECT_GT(ours.pages, 0);
	/* The state bytes, and the last slab's free slots. */
	EXPECT_LE(ours.pages, slubs.pages * 102 / 100 + 8);
}

/* grow_beside_full_node NODE */
static void grow_beside_full_node(void)
{
	SCOPED_HOARD(hoard);
	hoard_all_that_reclaim_finds(&hoard, test_arg(0));
	hoard_pages(&hoard, test_arg(0), GFP_AS_IS | __GFP_THISNODE | __GFP_HIGH);
	expect_slubs_memory(false);
}

static void grow_in_dma_zone(void)
{
	/* On CPU 0 the zone is local, and the magazine would hide what the slow path does. */
	ASSERT(!test_move_to_cpu(1));
	expect_slubs_memory(true);
}

static void an_optional_large_block_wakes_no_kswapd(void)
{
	struct requests ours = {}, slubs = {};

	fill_and_empty(false, 1000, false, &slubs);
	fill_and_empty(true, 1000, false, &ours);
	EXPECT_GT(slubs.large_blocks, 0);
	EXPECT_GT(ours.large_blocks, 0);
	EXPECT_EQ(slubs.large_gfp & __GFP_RECLAIM, 0);
	EXPECT_EQ(ours.large_gfp & __GFP_RECLAIM, 0);
}

static atomic_t unfreed;

/* Runs under the run queue's lock. @slub is NULL for our objects. */
static void free_some(void *slub, bool preempt, struct task_struct *from, struct task_struct *to,
		      unsigned int state)
{
	for (int i = 0, index; i < 100 && (index = atomic_dec_if_positive(&unfreed)) >= 0; i++) {
		if (slub)
			kmem_cache_free(slub, objects[index]);
		else
			rust_slab_free(objects[index]);
	}
}

static void free_at_task_switches(struct kmem_cache *slub)
{
	struct tracepoint *task_switch = tracepoint_named("sched_switch");

	atomic_set(&unfreed, COUNT);
	ASSERT(task_switch && !tracepoint_probe_register(task_switch, free_some, slub));
	while (atomic_read(&unfreed))
		schedule_timeout_uninterruptible(1);
	tracepoint_probe_unregister(task_switch, free_some, slub);
	tracepoint_synchronize_unregister();
}

/* Each empty slab of such a cache needs a worker. Lockdep forbids any spinlock_t in this place. */
static void free_under_the_schedulers_lock(void)
{
	SCOPED_CACHE(cache, 1000, RUST_SLAB_TYPESAFE_BY_RCU);
	struct kmem_cache *slub = kmem_cache_create("beside", 1000, NULL, SLAB_TYPESAFE_BY_RCU);

	ASSERT(slub && kmem_cache_alloc_bulk(slub, GFP_KERNEL, COUNT, objects));
	free_at_task_switches(slub);
	kmem_cache_destroy(slub);
	ASSERT(rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, COUNT, objects));
	free_at_task_switches(NULL);
	EXPECT_EQ(rust_slab_cache_live(cache), 0);
}

TEST_SUITE(CASE(an_optional_large_block_wakes_no_kswapd), STEP(grow_beside_full_node),
	   STEP(grow_in_dma_zone), STEP(free_under_the_schedulers_lock));
