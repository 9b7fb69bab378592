// SPDX-License-Identifier: GPL-2.0
/* The steps that put a node under pressure, or look at all of the machine's pages. */
#include <linux/sizes.h>
#include <linux/swap.h>
#include <linux/workqueue.h>

#include "client.h"
#include "hoard.h"
#include "no_oom_kill.h"

static LIST_HEAD(hoard);

/* leave_free NODE MEBIBYTES: takes the node's other free pages, until give_back. */
void leave_free(void)
{
	guard(no_oom_kill)();
	hoard_pages(&hoard, test_arg(0), GFP_AS_IS | __GFP_THISNODE);
	release_pages_of(&hoard, test_arg(1) * SZ_1M / PAGE_SIZE);
}

/* press_node NODE: reclaims until an allocation fails. Under load, exhaust_node takes long. */
void press_node(void)
{
	hoard_pages(&hoard, test_arg(0), GFP_KERNEL | __GFP_THISNODE);
	give_back();
}

/* exhaust_node NODE: reclaims until that finds nothing more. */
void exhaust_node(void)
{
	hoard_all_that_reclaim_finds(&hoard, test_arg(0));
	give_back();
}

/* Runs in a worker, since a starved user task would wake kswapd and wait for it. */
static long allocate_unaided(void *node)
{
	nodemask_t only = nodemask_of_node(*(int *)node);
	struct folio *folio;

	folio = __folio_alloc(GFP_KERNEL & ~__GFP_KSWAPD_RECLAIM, 0, first_node(only), &only);
	if (!folio)
		return -ENOMEM;
	folio_put(folio);
	return 0;
}

/* allocate_when_starved NODE: takes even the node's emergency pages, and then asks for one more. */
void allocate_when_starved(void)
{
	int node = test_arg(0), cpu;

	/* Each CPU has free pages of its own, which reclaim would hand over. */
	for_each_online_cpu(cpu) {
		EXPECT(!test_move_to_cpu(cpu));
		hoard_pages(&hoard, node, GFP_AS_IS | __GFP_THISNODE | __GFP_MEMALLOC);
	}
	EXPECT_EQ(work_on_cpu(0, allocate_unaided, &node), 0);
	give_back();
}

void give_back(void)
{
	release_hoard(&hoard);
}

/* Says how many bytes of the machine's pages rust_slab claims as its own. */
void count_owned_pages(void)
{
	size_t owned = 0;
	int node;

	for_each_node_state(node, N_MEMORY) {
		for (unsigned long pfn = node_start_pfn(node); pfn < node_end_pfn(node); pfn++) {
			struct page *page = pfn_valid(pfn) ? pfn_to_page(pfn) : NULL;

			if (page && page_to_nid(page) == node)
				owned += rust_slab_owns(page_address(page));
		}
	}
	test_note("%zu", owned * PAGE_SIZE);
}

/* credit_of_reclaim PAGES: runs a mild scan as reclaim would, and says what it was credited. */
void credit_of_reclaim(void)
{
	struct reclaim_state state = {};
	char pages[24];

	snprintf(pages, sizeof(pages), "%ld", test_arg(0));
	current->reclaim_state = &state;
	EXPECT_GT(test_write_file(pages, "/sys/module/rust_slab/parameters/reclaim"), 0);
	current->reclaim_state = NULL;
	test_note("%lu", state.reclaimed);
}
