/* SPDX-License-Identifier: GPL-2.0 */
/* Makes pages scarce, by taking them. */
#ifndef _SELFTESTS_HOARD_H
#define _SELFTESTS_HOARD_H

#include <linux/gfp.h>
#include <linux/list.h>
#include <linux/mm.h>

/* Neither reclaims nor wakes kswapd, so what a test has exhausted stays so. */
#define GFP_AS_IS __GFP_NOWARN

/* Takes pages until @gfp gets no more, and says whether it got any. */
static inline bool hoard_pages(struct list_head *hoard, int node, gfp_t gfp)
{
	struct list_head *last = hoard->prev;
	struct page *page;

	/*
	 * Large blocks first, only because that is quicker. With __GFP_HIGH they would have the
	 * zone's last pages set aside for atomic callers, out of the reach of __GFP_MEMALLOC.
	 */
	for (int order = 8; order >= 0; order -= 4) {
		gfp_t effort = order ? gfp & ~(__GFP_RECLAIM | __GFP_HIGH) : gfp;

		while ((page = alloc_pages_node(node, effort | __GFP_COMP | __GFP_NOWARN, order)))
			list_add_tail(&page->lru, hoard);
	}
	return hoard->prev != last;
}

/*
 * One failure proves little: while the watermark is boosted, an allocation gives up after a single
 * pass of reclaim, however fruitful. Each pass halves our idle slabs, so a run of failures does.
 * __GFP_THISNODE never invokes the OOM killer.
 */
static inline void hoard_all_that_reclaim_finds(struct list_head *hoard, int node)
{
	for (int failures = 0; failures < ilog2(node_present_pages(node)); failures++) {
		if (hoard_pages(hoard, node, GFP_KERNEL | __GFP_THISNODE))
			failures = 0;
	}
}

/* Gives back at least @pages, or all that there are. */
static inline void release_pages_of(struct list_head *hoard, long pages)
{
	while (pages > 0 && !list_empty(hoard)) {
		struct page *page = list_first_entry(hoard, struct page, lru);

		list_del(&page->lru);
		pages -= compound_nr(page);
		__free_pages(page, compound_order(page));
	}
}

static inline void release_hoard(struct list_head *hoard)
{
	release_pages_of(hoard, LONG_MAX);
}

#define SCOPED_HOARD(name) struct list_head name __cleanup(release_hoard) = LIST_HEAD_INIT(name)

#endif /* _SELFTESTS_HOARD_H */
