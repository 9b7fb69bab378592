// SPDX-License-Identifier: GPL-2.0
/* The stand-ins for kmalloc() and its kin. Contexts as for SLUB's. */
#include <linux/export.h>

#include "stand_ins.h"

typeof(__kmalloc_noprof) rust_slab_moved_kmalloc;
typeof(__kmalloc_node_noprof) rust_slab_moved_kmalloc_node;
typeof(__kmalloc_cache_noprof) rust_slab_moved_kmalloc_cache;
typeof(__kmalloc_cache_node_noprof) rust_slab_moved_kmalloc_cache_node;
typeof(__kmalloc_large_noprof) rust_slab_moved_kmalloc_large;
typeof(__kmalloc_large_node_noprof) rust_slab_moved_kmalloc_large_node;
typeof(__kmalloc_node_track_caller_noprof) rust_slab_moved_kmalloc_track_caller;
typeof(__kvmalloc_node_noprof) rust_slab_moved_kvmalloc;

void *rust_slab_moved_kmalloc(DECL_TOKEN_PARAMS(size, token), gfp_t gfp)
{
	return moved_kmalloc(_RET_IP_, gfp, size);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmalloc);

void *rust_slab_moved_kmalloc_node(DECL_KMALLOC_PARAMS(size, buckets, token), gfp_t gfp,
				   int node)
{
	return moved_kmalloc_node(_RET_IP_, gfp, size, node);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmalloc_node);

void *rust_slab_moved_kmalloc_cache(struct kmem_cache *slubs, gfp_t gfp, size_t size)
{
	return moved_kmalloc_fixed(_RET_IP_, gfp, size);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmalloc_cache);

void *rust_slab_moved_kmalloc_cache_node(struct kmem_cache *slubs, gfp_t gfp, int node,
					 size_t size)
{
	return moved_kmalloc_node(_RET_IP_, gfp, size, node);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmalloc_cache_node);

void *rust_slab_moved_kmalloc_large(size_t size, gfp_t gfp)
{
	return moved_kmalloc(_RET_IP_, gfp, size);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmalloc_large);

void *rust_slab_moved_kmalloc_large_node(size_t size, gfp_t gfp, int node)
{
	return moved_kmalloc_node(_RET_IP_, gfp, size, node);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmalloc_large_node);

void *rust_slab_moved_kmalloc_track_caller(DECL_KMALLOC_PARAMS(size, buckets, token),
					   gfp_t gfp, int node, unsigned long caller)
{
	/* @caller may lie in another module, or be any number. */
	return moved_kmalloc_node(_RET_IP_, gfp, size, node);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmalloc_track_caller);

void *rust_slab_moved_kvmalloc(DECL_KMALLOC_PARAMS(size, buckets, token), unsigned long align,
			       gfp_t gfp, int node)
{
	return moved_kvmalloc(size, align, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvmalloc);

void *rust_slab_moved_krealloc(const void *memory, DECL_TOKEN_PARAMS(size, token),
			       unsigned long align, gfp_t gfp, int node)
{
	return moved_krealloc(memory, size, align, gfp, node, false, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_krealloc);

void *rust_slab_moved_kvrealloc(const void *memory, DECL_TOKEN_PARAMS(size, token),
				unsigned long align, gfp_t gfp, int node)
{
	return moved_krealloc(memory, size, align, gfp, node, true, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvrealloc);
