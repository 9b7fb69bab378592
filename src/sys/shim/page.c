// SPDX-License-Identifier: GPL-2.0
/* Pages, nodes, memory policy, and SLUB for bookkeeping. */

#include <linux/mempolicy.h>
#include <linux/mm.h>
#include <linux/numa.h>
#include <linux/shrinker.h>
#include <linux/slab.h>
#include <linux/swap.h>
#include <linux/topology.h>
#include <linux/uaccess.h>
#include <linux/vmstat.h>

#include "features.h"
#include "shim.h"

#define IS_WORD(field, index) (offsetof(struct page, field) == (index) * sizeof(long))
static_assert(IS_WORD(lru.next, SHIM_PAGE_NEXT) && IS_WORD(lru.prev, SHIM_PAGE_PREV));
static_assert(IS_WORD(__folio_index, SHIM_PAGE_TAG) && IS_WORD(private, SHIM_PAGE_PRIVATE));
/* The inline back end reads this word to find a head page by itself. */
static_assert(IS_WORD(PAGE_COMPOUND_INFO, SHIM_PAGE_NEXT));
static_assert(offsetof(struct page, page_type) == SHIM_PAGE_TYPE_OFFSET);
static_assert((int)PGTY_slab == (int)SHIM_PAGE_TYPE_SLAB);
static_assert(SHRINKER_NUMA_AWARE == SHIM_SHRINKER_NUMA_AWARE);

/*
 * While a block is ours, its reference count is lower by this much. sendpage_ok()
 * then refuses it as it does a slab, so the network stack copies an object, and
 * does not read it after its free. A count of 0, which SLUB's pages have, would
 * not do: iov_iter_get_pages2() takes a reference to all that is not SLUB's, and
 * dropping that would free the block.
 */
#define REFERENCE_BIAS (1 << 30)

/*
 * A page that was a slab of SLUB's keeps a pointer into itself, where its free
 * list was. kmemleak scans our struct pages, and would take it for a reference.
 */
static void forget_old_free_lists(struct page *page, unsigned int order)
{
	unsigned long start = (unsigned long)page_address(page);

	for (unsigned int i = 1; i < 1U << order; i++) {
		if (page[i].__folio_index - start < PAGE_SIZE << order)
			page[i].__folio_index = 0;
	}
}

struct page *shim_pages_alloc(int node, gfp_t gfp, unsigned int order)
{
	struct page *page = alloc_pages_node(node, gfp, order);

	if (page)
		page_ref_sub(page, REFERENCE_BIAS);
	if (page && IS_ENABLED(CONFIG_DEBUG_KMEMLEAK))
		forget_old_free_lists(page, order);
	return page;
}

void shim_pages_free(struct page *page, unsigned int order)
{
	/* An interrupt has nothing to do with the reclaim that it interrupted. */
	if (in_task())
		mm_account_reclaimed_pages(1UL << order);
	page_ref_add(page, REFERENCE_BIAS);
	__free_pages(page, order);
}

void shim_pages_count_in_meminfo(struct page *page, bool reclaimable, long bytes)
{
	/* This counts for the node, and for the cgroup if one pays for the pages. */
	mod_lruvec_page_state(page, reclaimable ? NR_SLAB_RECLAIMABLE_B : NR_SLAB_UNRECLAIMABLE_B,
			      bytes);
}

/* Whether virt_to_page() is mere arithmetic, for any address of the direct map. */
#define MAP_IS_LINEAR (IS_ENABLED(CONFIG_SPARSEMEM_VMEMMAP) && !IS_ENABLED(CONFIG_DEBUG_VIRTUAL) && \
		       (IS_ENABLED(CONFIG_X86_64) || IS_ENABLED(CONFIG_ARM64)))

static noinline struct page *head_page_if_valid(void *address)
{
	return virt_addr_valid(address) ? virt_to_head_page(address) : NULL;
}

/*
 * virt_addr_valid() costs more than all the rest of a free. So read the struct
 * page where it would be, and ask only if that faults, as it may for a hole.
 */
notrace struct page *shim_head_page(unsigned long address)
{
	struct page *page;
	unsigned long word;

	if (!MAP_IS_LINEAR || address < PAGE_OFFSET || address >= (unsigned long)high_memory)
		goto ask;
	page = virt_to_page((void *)address);
	__get_kernel_nofault(&word, (unsigned long *)page, unsigned long, ask);
	/* A page that was never initialised may name any head. */
	page = compound_head(page);
	__get_kernel_nofault(&word, (unsigned long *)page, unsigned long, ask);
	return page;
ask:
	return head_page_if_valid((void *)address);
}

notrace struct page *shim_own_head_page(unsigned long address)
{
	return virt_to_head_page((void *)address);
}

unsigned long shim_page_address(struct page *page)
{
	return (unsigned long)page_address(page);
}

unsigned int shim_page_order(struct page *page)
{
	return compound_order(page);
}

int shim_page_node(struct page *page)
{
	return page_to_nid(page);
}

bool shim_page_is_free(struct page *page)
{
	return !page_ref_count(page) && (!page_has_type(page) || PageBuddy(page));
}

bool shim_page_is_emergency(struct page *page)
{
	return page_is_pfmemalloc(page);
}

unsigned long shim_total_pages(void)
{
	return totalram_pages();
}

/* SLUB decides at boot whether DMA needs more alignment, and then raises its smallest size. */
size_t shim_kmalloc_align(void)
{
	return max_t(size_t, kmalloc_size_roundup(1), ARCH_KMALLOC_MINALIGN);
}

size_t shim_cache_line(void)
{
	return cache_line_size();
}

bool shim_init_on_alloc(void)
{
	return want_init_on_alloc(0);
}

bool shim_init_on_free(void)
{
	return want_init_on_free();
}

unsigned int shim_node_ids(void)
{
	return nr_node_ids;
}

bool shim_node_has_memory(int node)
{
	return node_state(node, N_NORMAL_MEMORY);
}

int shim_nearest_memory_node(int node)
{
	return shim_node_has_memory(node) ? node : numa_nearest_node(node, N_NORMAL_MEMORY);
}

int shim_local_node(void)
{
	return shim_nearest_memory_node(numa_node_id());
}

int shim_node_distance(int from, int to)
{
	return node_distance(from, to);
}

enum shim_policy shim_task_policy(void)
{
#ifdef CONFIG_NUMA
	/* Only the task itself replaces its policy, so no reference is needed. */
	if (current->mempolicy && in_task()) {
		switch (current->mempolicy->mode) {
		case MPOL_BIND:
		case MPOL_PREFERRED:
		case MPOL_PREFERRED_MANY:
			return SHIM_POLICY_PREFER;
		case MPOL_INTERLEAVE:
		case MPOL_WEIGHTED_INTERLEAVE:
			return SHIM_POLICY_INTERLEAVE;
		}
	}
#endif
	return SHIM_POLICY_LOCAL;
}

bool shim_policy_has_node(int node)
{
#ifdef CONFIG_NUMA
	if (shim_task_policy() != SHIM_POLICY_LOCAL)
		return node_isset(node, current->mempolicy->nodes);
#endif
	return true;
}

bool shim_cpuset_has_node(int node)
{
#ifdef CONFIG_CPUSETS
	if (in_task())
		return node_isset(node, current->mems_allowed);
#endif
	return true;
}

void *shim_slub_create(const char *name, unsigned int size)
{
	/* A merged cache would leave its link in sysfs behind when we unload. */
	return kmem_cache_create(name, size, NULL, SLAB_NO_MERGE);
}

void shim_slub_destroy(void *cache)
{
	kmem_cache_destroy(cache);
}

void *shim_slub_zalloc(void *cache, gfp_t gfp, int node)
{
	return kmem_cache_alloc_node(cache, gfp | __GFP_ZERO, node);
}

void shim_slub_free(void *cache, void *object)
{
	kmem_cache_free(cache, object);
}
