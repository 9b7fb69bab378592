// SPDX-License-Identifier: GPL-2.0
/* All of the machine's memory: its extent, the state of each page, and reads that may fault. */

#include <linux/fs.h>
#include <linux/hugetlb.h>
#include <linux/ioport.h>
#include <linux/memory.h>
#include <linux/memory_hotplug.h>
#include <linux/mm.h>
#include <linux/sched/task_stack.h>
#include <linux/uaccess.h>
#include <linux/vmstat.h>

#include "shim.h"

struct shim_ram_layout shim_ram_layout(void)
{
	unsigned long first = ULONG_MAX, end = 0;
	int node;

	for_each_node_state(node, N_MEMORY) {
		first = min(first, node_start_pfn(node));
		end = max(end, node_end_pfn(node));
	}
	return (struct shim_ram_layout) {
		.start = (unsigned long)__va(PFN_PHYS(first)),
		.end = (unsigned long)__va(PFN_PHYS(end - 1)) + PAGE_SIZE,
		.physical_start = PFN_PHYS(first),
		.first_page = (unsigned long)pfn_to_page(first),
		.page_array_bytes = (end - first) * sizeof(struct page),
		.page_struct_bytes = sizeof(struct page),
	};
}

static int refuse_offline(struct notifier_block *block, unsigned long action, void *unused)
{
	return action == MEM_GOING_OFFLINE ? notifier_from_errno(-EBUSY) : NOTIFY_DONE;
}

static struct notifier_block holder = { .notifier_call = refuse_offline };
static atomic_t is_held;

int shim_ram_hold(void)
{
	if (atomic_xchg(&is_held, 1))
		return -EBUSY;
	/* This fails only for a notifier that is registered already. */
	return register_memory_notifier(&holder);
}

void shim_ram_release(void)
{
	unregister_memory_notifier(&holder);
	atomic_set_release(&is_held, 0);
}

static bool is_unreferenced(struct page *page)
{
	return page && !page_ref_count(page) && !PageCompound(page) && !page_has_type(page);
}

/*
 * The length of the block that starts at @pfn, if it is in a CPU's list of free pages; or else 0.
 * The later pages of a block that is in use may have no references either, but are in no list.
 */
static long pages_in_free_block(unsigned long pfn, struct page *page)
{
	struct list_head *next = READ_ONCE(page->pcp_list.next), *back;
	unsigned long most = 1UL << __ffs(pfn | MAX_ORDER_NR_PAGES), count = 1;

	if (!is_unreferenced(page) || next == &page->pcp_list ||
	    get_kernel_nofault(back, &next->prev) || back != &page->pcp_list)
		return 0;
	while (count < most && is_unreferenced(pfn_to_online_page(pfn + count)))
		count++;
	return count;
}

/* NFS keeps its only pointers to the names of files there. The inode may be freed meanwhile. */
static bool is_cache_of_directory(struct page *head)
{
	struct address_space *mapping = READ_ONCE(head->mapping);
	struct inode *inode;
	umode_t mode;

	return mapping && !((unsigned long)mapping & FOLIO_MAPPING_FLAGS) &&
	       !get_kernel_nofault(inode, &mapping->host) && inode &&
	       !get_kernel_nofault(mode, &inode->i_mode) && S_ISDIR(mode);
}

/* The page may change meanwhile, so this uses none of the tests that assert its state. */
long shim_ram_use(unsigned long address)
{
	unsigned long pfn = PHYS_PFN(__pa(address));
	struct page *page = pfn_to_online_page(pfn), *head;
	unsigned long order, flags;
	long free;

	if (!page)
		return -1;
	order = READ_ONCE(page->private);
	if (PageBuddy(page) && order <= MAX_PAGE_ORDER && IS_ALIGNED(pfn, 1UL << order))
		return -(1L << order);
	free = pages_in_free_block(pfn, page);
	if (free)
		return -free;
	head = compound_head(page);
	flags = READ_ONCE(*(unsigned long *)&head->flags);
	if (flags & (BIT(PG_swapbacked) | __PG_HWPOISON) || PageHWPoison(page) ||
	    PageOffline(page) || PageHuge(head))
		return SHIM_RAM_OTHER;
	if (flags & BIT(PG_lru) && !is_cache_of_directory(head))
		return SHIM_RAM_OTHER;
	if (flags & BIT(PG_reserved) && !page_is_ram(pfn))
		return SHIM_RAM_OTHER;
	return SHIM_RAM_KERNEL;
}

/* The bounds are not exported. These two lie early in the code, and early in the variables. */
bool shim_ram_is_constant(unsigned long address)
{
	phys_addr_t physical = __pa(address);
	struct page *page = pfn_to_online_page(PHYS_PFN(physical));

	/* The gaps in the image have been freed. */
	return page && PageReserved(page) && physical >= __pa_symbol(panic) &&
	       physical < __pa_symbol(&init_task);
}

bool shim_ram_read(void *to, unsigned long address, size_t size)
{
	if (!copy_from_kernel_nofault(to, (void *)address, size))
		return true;
#ifdef CONFIG_ARM64
	/* The kernel's own data is left out of the direct map. */
	if (virt_addr_valid((void *)address) && PageReserved(virt_to_page((void *)address)))
		return !copy_from_kernel_nofault(to, (void *)__phys_to_kimg(__pa(address)), size);
#endif
	return false;
}

unsigned long shim_ram_direct_page(unsigned long address)
{
	struct page *page;

	if (virt_addr_valid((void *)address))
		return address & PAGE_MASK;
	page = vmalloc_to_page((void *)address);
	return page ? (unsigned long)page_address(page) : 0;
}

unsigned long shim_own_stack(size_t *size)
{
	*size = THREAD_SIZE;
	return (unsigned long)task_stack_page(current);
}

/* The CPUs' lists of free pages are not in NR_FREE_PAGES. */
static long pages_in_cpus_free_lists(void)
{
	long pages = 0;
	int node, cpu;

	for_each_node_state(node, N_MEMORY) {
		struct zone *zones = NODE_DATA(node)->node_zones;

		for (struct zone *zone = zones; zone < zones + MAX_NR_ZONES; zone++) {
			if (!managed_zone(zone))
				continue;
			for_each_online_cpu(cpu)
				pages += READ_ONCE(per_cpu_ptr(zone->per_cpu_pageset, cpu)->count);
		}
	}
	return pages;
}

long shim_ram_kernel_pages(void)
{
	long pages = totalram_pages() - global_zone_page_state(NR_FREE_PAGES);

	for (int list = 0; list < NR_LRU_LISTS; list++)
		pages -= global_node_page_state(NR_LRU_BASE + list);
	return pages - pages_in_cpus_free_lists();
}
