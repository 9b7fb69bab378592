// SPDX-License-Identifier: GPL-2.0
/*
 * Fails one allocation of rust_slab's next load.
 *
 * A load makes thousands, nearly all of them the same few for each file of each
 * size class. So a rehearsal notes the last allocation of every distinct stack,
 * the one with the most to undo, and those are the ones to fail.
 */
#include <linux/jhash.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/stacktrace.h>
#include <trace/events/kmem.h>

#include "../lib/harness.h"

static struct site {
	u32 stack_hash;
	unsigned int last_allocation;
	unsigned int from_end;
} sites[512];
static unsigned int site_count, allocations;
/* NULL during the rehearsal. */
static struct site *target;
static struct task_struct *loader;
static struct module *loading;
static bool injected;

static void note_site(void)
{
	unsigned long frames[48];
	unsigned int depth = stack_trace_save(frames, ARRAY_SIZE(frames), 0), index = 0;
	u32 hash = jhash(frames, depth * sizeof(*frames), 0);
	bool ours = false;

	while (depth--)
		ours |= within_module(frames[depth], loading);
	while (index < site_count && sites[index].stack_hash != hash)
		index++;
	if (ours && EXPECT_LT(index, ARRAY_SIZE(sites))) {
		sites[index] = (struct site){ hash, allocations };
		site_count = max(site_count, index + 1);
	}
}

static void after_allocation(gfp_t gfp)
{
	/* These flags mark what kmemleak and the stack depot allocate inside another allocation. */
	const gfp_t nested = __GFP_NORETRY | __GFP_NOMEMALLOC;

	if (current != loader || !in_task() || (gfp & nested) == nested)
		return;
	allocations++;
	if (!target) {
		note_site();
	} else if (allocations + 1 == target->last_allocation) {
		WRITE_ONCE(current->fail_nth, 1);
		injected = true;
	}
}

static void after_kmalloc(void *data, unsigned long caller, const void *memory, size_t requested,
			  size_t size, gfp_t gfp, int node)
{
	after_allocation(gfp);
}

static void after_cache_alloc(void *data, unsigned long caller, const void *object,
			      struct kmem_cache *cache, gfp_t gfp, int node)
{
	after_allocation(gfp);
}

static int on_module_event(struct notifier_block *block, unsigned long state, void *module)
{
	if (state == MODULE_STATE_COMING) {
		allocations = 0;
		loading = module;
		loader = current;
	} else if (loader == current) {
		loader = NULL;
		if (xchg(&current->fail_nth, 0))
			injected = false;
		for (unsigned int i = 0; !target && i < site_count; i++)
			sites[i].from_end = allocations - sites[i].last_allocation;
	}
	return NOTIFY_OK;
}

static struct notifier_block module_watcher = { .notifier_call = on_module_event };

static void watch(void)
{
	EXPECT_EQ(register_module_notifier(&module_watcher), 0);
	EXPECT_EQ(register_trace_kmalloc(after_kmalloc, NULL), 0);
	EXPECT_EQ(register_trace_kmem_cache_alloc(after_cache_alloc, NULL), 0);
}

static void stop_watching(void)
{
	unregister_module_notifier(&module_watcher);
	unregister_trace_kmalloc(after_kmalloc, NULL);
	unregister_trace_kmem_cache_alloc(after_cache_alloc, NULL);
	tracepoint_synchronize_unregister();
}

static void count_sites(void)
{
	test_note("%u", site_count);
}

static void aim(void)
{
	ASSERT(test_arg(0) < site_count);
	target = &sites[test_arg(0)];
	injected = false;
}

/*
 * The kernel's own tables make one load allocate a little less than another, so it may end before
 * the last sites. Those are then counted from its end. Says "again" if the load is to be repeated.
 */
static void correct_aim(void)
{
	if (injected || allocations >= target->last_allocation)
		return;
	target->last_allocation = allocations - target->from_end;
	test_note("again");
}

static void confirm_hit(void)
{
	if (!EXPECT(injected))
		test_note("aimed at allocation %u of %u", target->last_allocation, allocations);
}

TEST_SUITE_WITH_CLEANUP(stop_watching, STEP(watch), STEP(count_sites), STEP(aim),
			STEP(correct_aim), STEP(confirm_hit));
