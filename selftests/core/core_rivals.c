// SPDX-License-Identifier: GPL-2.0
/*
 * Calls that arrive while a rival has taken slabs off their list and not yet
 * freed them. A probe on the page allocator holds the rival there.
 */
#include <linux/tracepoint.h>
#include <linux/workqueue.h>

#include "scoped.h"

#define SIZE SZ_4K
#define LIMIT SZ_128K
#define COUNT (LIMIT / SIZE)	/* at most: KASAN pads the objects */
#define HOLD_MS 300

static struct rust_slab_cache *contested;
static unsigned long frames[COUNT];
static struct work_struct call;
static atomic_t armed;

static bool was_ours(struct page *page)
{
	for (int i = 0; i < COUNT; i++) {
		if (frames[i] == page_to_pfn(page))
			return true;
	}
	return false;
}

static void hold_rival(void *data, struct page *page, unsigned int order)
{
	ktime_t deadline;

	if (!atomic_read(&armed) || !was_ours(page) || !atomic_xchg(&armed, 0))
		return;
	queue_work_on(!raw_smp_processor_id(), system_highpri_wq, &call);
	deadline = ktime_add_ms(ktime_get(), HOLD_MS);
	while (ktime_before(ktime_get(), deadline))
		cpu_relax();
}

/* The kernel does not export this one. */
static void find_page_free(struct tracepoint *tracepoint, void *found)
{
	if (!strcmp(tracepoint->name, "mm_page_free"))
		*(struct tracepoint **)found = tracepoint;
}

static void race(work_func_t caller, void (*rival)(void))
{
	struct tracepoint *page_free = NULL;

	SCOPED_CACHE(cache, SIZE, 0, .limit = LIMIT);
	SCOPED_ROOM(batch, cache, COUNT + 1);
	ASSERT(!fill_batch(batch, COUNT + 1, GFP_KERNEL | __GFP_NOWARN));
	ASSERT(cache_stat(cache, "memory") == LIMIT);
	ASSERT(!cache_set(cache, "min_partial", "1000"));
	memset(frames, 0, sizeof(frames));
	for (int i = 0; i < batch->count; i++)
		frames[i] = page_to_pfn(virt_to_head_page(batch->objects[i]));
	trim_batch(batch, 0);
	contested = cache;
	INIT_WORK(&call, caller);

	for_each_kernel_tracepoint(find_page_free, &page_free);
	ASSERT(page_free && !tracepoint_probe_register(page_free, hold_rival, NULL));
	atomic_set(&armed, 1);
	rival();
	EXPECT(!atomic_xchg(&armed, 0));
	tracepoint_probe_unregister(page_free, hold_rival, NULL);
	tracepoint_synchronize_unregister();
	flush_work(&call);
}

static void reclaim(void)
{
	EXPECT_GT(test_write_file("2", "/proc/sys/vm/drop_caches"), 0);
}

static void shrink(void)
{
	EXPECT_EQ(rust_slab_cache_shrink(contested), 0);
}

static void call_shrink(struct work_struct *work)
{
	shrink();
}

static void call_alloc(struct work_struct *work)
{
	void *object = rust_slab_cache_alloc(contested, GFP_KERNEL | __GFP_NOWARN);

	EXPECT(object);
	rust_slab_cache_free(contested, object);
}

static void shrink_waits_for_reclaim(void)
{
	race(call_shrink, reclaim);
}

static void shrink_waits_for_another_shrink(void)
{
	race(call_shrink, shrink);
}

static void an_allocation_at_the_limit_waits_for_reclaim(void)
{
	race(call_alloc, reclaim);
}

TEST_SUITE(CASE(shrink_waits_for_reclaim),
	   CASE(shrink_waits_for_another_shrink),
	   CASE(an_allocation_at_the_limit_waits_for_reclaim));
