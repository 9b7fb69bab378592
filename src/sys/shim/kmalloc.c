// SPDX-License-Identifier: GPL-2.0
/* The kernel's own kmalloc() family, for what a module's heap passes on. */

#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "shim.h"

/*
 * Allocation profiling wants a tag for each allocation. A client's kmalloc() has set its own,
 * but kstrdup() or rust_slab_malloc() has not.
 */
static bool client_has_set_a_tag(void)
{
#ifdef CONFIG_MEM_ALLOC_PROFILING
	return current->alloc_tag;
#else
	return false;
#endif
}

void *shim_kmalloc(size_t size, gfp_t gfp, int node)
{
	if (client_has_set_a_tag())
		return kmalloc_node_noprof(size, gfp, node);
	return kmalloc_node(size, gfp, node);
}

void *shim_kvmalloc(size_t size, size_t align, gfp_t gfp, int node)
{
	if (client_has_set_a_tag())
		return kvmalloc_node_align_noprof(size, align, gfp, node);
	return kvmalloc_node_align(size, align, gfp, node);
}

void *shim_krealloc(const void *memory, size_t size, size_t align, gfp_t gfp, int node)
{
	return krealloc_node_align(memory, size, align, gfp, node);
}

void *shim_kvrealloc(const void *memory, size_t size, size_t align, gfp_t gfp, int node)
{
	return kvrealloc_node_align(memory, size, align, gfp, node);
}

void shim_vfree(const void *memory)
{
	vfree(memory);
}

bool shim_is_kmalloc(const void *address)
{
	struct page *page;

	if (!virt_addr_valid(address))
		return false;
	page = virt_to_head_page(address);
	return PageSlab(page) || PageLargeKmalloc(page);
}

bool shim_is_vmalloc(const void *address)
{
	return is_vmalloc_addr(address);
}
