// SPDX-License-Identifier: GPL-2.0
/* The stand-ins for kmalloc() and kfree(), and their kin. Contexts as for SLUB's. */
#include <linux/export.h>
#include <linux/mm.h>
#include <linux/vmalloc.h>

#include "heaps.h"

typeof(__kmalloc_noprof) rust_slab_heap_kernel_kmalloc;
typeof(__kmalloc_node_noprof) rust_slab_heap_kernel_kmalloc_node;
typeof(__kmalloc_cache_noprof) rust_slab_heap_kernel_kmalloc_cache;
typeof(__kmalloc_cache_node_noprof) rust_slab_heap_kernel_kmalloc_cache_node;
typeof(__kmalloc_large_noprof) rust_slab_heap_kernel_kmalloc_large;
typeof(__kmalloc_large_node_noprof) rust_slab_heap_kernel_kmalloc_large_node;
typeof(__kmalloc_node_track_caller_noprof) rust_slab_heap_kernel_kmalloc_track_caller;
typeof(__kvmalloc_node_noprof) rust_slab_heap_kernel_kvmalloc;
typeof(krealloc_node_align_noprof) rust_slab_heap_kernel_krealloc;
typeof(kvrealloc_node_align_noprof) rust_slab_heap_kernel_kvrealloc;
typeof(kvfree) rust_slab_heap_kvfree;

/* Out of line, so that the fast path needs no stack frame. */
static noinline void uncharge_and_free(const void *memory, unsigned long caller)
{
	compat_uncharge(memory);
	heap_kfree(memory, caller);
}

notrace void *rust_slab_heap_kernel_kmalloc(DECL_TOKEN_PARAMS(size, token), gfp_t gfp)
{
	return heap_kmalloc(_RET_IP_, gfp, size);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kmalloc);

void *rust_slab_heap_kernel_kmalloc_node(DECL_KMALLOC_PARAMS(size, buckets, token), gfp_t gfp,
					 int node)
{
	return heap_kmalloc_node(_RET_IP_, gfp, size, node);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kmalloc_node);

notrace void *rust_slab_heap_kernel_kmalloc_cache(struct kmem_cache *slubs, gfp_t gfp, size_t size)
{
	return heap_kmalloc(_RET_IP_, gfp, size);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kmalloc_cache);

void *rust_slab_heap_kernel_kmalloc_cache_node(struct kmem_cache *slubs, gfp_t gfp, int node,
					       size_t size)
{
	return heap_kmalloc_node(_RET_IP_, gfp, size, node);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kmalloc_cache_node);

void *rust_slab_heap_kernel_kmalloc_large(size_t size, gfp_t gfp)
{
	return heap_kmalloc(_RET_IP_, gfp, size);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kmalloc_large);

void *rust_slab_heap_kernel_kmalloc_large_node(size_t size, gfp_t gfp, int node)
{
	return heap_kmalloc_node(_RET_IP_, gfp, size, node);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kmalloc_large_node);

void *rust_slab_heap_kernel_kmalloc_track_caller(DECL_KMALLOC_PARAMS(size, buckets, token),
						 gfp_t gfp, int node, unsigned long caller)
{
	/* @caller may lie in another module, or be any number. */
	return heap_kmalloc_node(_RET_IP_, gfp, size, node);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kmalloc_track_caller);

void *rust_slab_heap_kernel_kvmalloc(DECL_KMALLOC_PARAMS(size, buckets, token), unsigned long align,
				     gfp_t gfp, int node)
{
	return heap_kvmalloc(size, align, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kvmalloc);

void *rust_slab_heap_kernel_krealloc(const void *memory, DECL_TOKEN_PARAMS(size, token),
				     unsigned long align, gfp_t gfp, int node)
{
	compat_uncharge(memory);
	return heap_krealloc(memory, size, align, gfp, node, false, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_krealloc);

void *rust_slab_heap_kernel_kvrealloc(const void *memory, DECL_TOKEN_PARAMS(size, token),
				      unsigned long align, gfp_t gfp, int node)
{
	compat_uncharge(memory);
	return heap_krealloc(memory, size, align, gfp, node, true, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_kvrealloc);

notrace void rust_slab_heap_kfree(const void *memory)
{
	if (likely(xa_empty(&compat_charges)))
		heap_kfree(memory, _RET_IP_);
	else
		uncharge_and_free(memory, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kfree);

void rust_slab_heap_kvfree(const void *memory)
{
	if (is_vmalloc_addr(memory))
		vfree(memory);
	else
		uncharge_and_free(memory, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kvfree);
