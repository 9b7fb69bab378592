// SPDX-License-Identifier: GPL-2.0
/* SLUB's own functions, for the calls that a moved module's stand-ins pass on. */

#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "features.h"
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

/* kmem_cache_create() refuses these from a caller. */
#define INTERNAL_FLAGS (SLAB_FAILSLAB | SLAB_MAY_ACCOUNT | SLAB_SKIP_KFENCE | SLAB_NO_SHEAVES | \
			SLAB_NO_OBJ_EXT)

struct kmem_cache *shim_cache_create(const struct shim_cache_request *request,
				     const char *unmerged_name)
{
	/* SLUB writes to the arguments, so it gets a copy. */
	struct kmem_cache_args args = *(const struct kmem_cache_args *)request->slub_args;
	slab_flags_t flags = (__force slab_flags_t)request->slub_flags & ~INTERNAL_FLAGS;

	if (unmerged_name)
		flags = (flags | SLAB_NO_MERGE) & ~SLAB_PANIC;
	return __kmem_cache_create_args(unmerged_name ?: request->name, request->size, &args, flags);
}

void *shim_cache_alloc(struct kmem_cache *cache, gfp_t gfp, int node, struct list_lru *lru)
{
	if (lru)
		return kmem_cache_alloc_lru_noprof(cache, lru, gfp);
	return kmem_cache_alloc_node_noprof(cache, gfp, node);
}

bool shim_cache_alloc_bulk(struct kmem_cache *cache, gfp_t gfp, size_t count, void **objects)
{
	return kmem_cache_alloc_bulk_noprof(cache, gfp, count, objects);
}

bool shim_cgroup_would_pay(void)
{
#ifdef CONFIG_MEMCG
	struct mem_cgroup *memcg;

	if (!memcg_kmem_online())
		return false;

	guard(rcu)();
	if (in_task())
		memcg = current->active_memcg ?: mem_cgroup_from_task(current);
	else
		memcg = this_cpu_read(int_active_memcg);
	return memcg && parent_mem_cgroup(memcg);
#else
	return false;
#endif
}
