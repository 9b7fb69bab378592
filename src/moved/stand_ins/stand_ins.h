/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The stand-ins, each with exactly the type of the kernel's function, and the
 * Rust functions behind them. The Rust files of this folder document those.
 */
#ifndef _RUST_SLAB_STAND_INS_H
#define _RUST_SLAB_STAND_INS_H

#include <linux/fs.h>
#include <linux/ioport.h>
#include <linux/mempool.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "features.h"
#include "shim.h"

/* The hooks divert calls to these. Most other stand-ins are declared where they are defined. */
typeof(kfree_nolock) rust_slab_moved_kfree_nolock;
typeof(kfree_sensitive) rust_slab_moved_kfree_sensitive;
typeof(ksize) rust_slab_moved_ksize;
typeof(krealloc_node_align_noprof) rust_slab_moved_krealloc;
typeof(kvrealloc_node_align_noprof) rust_slab_moved_kvrealloc;
typeof(kvfree_call_rcu) rust_slab_moved_kvfree_call_rcu;
#ifdef kfree_rcu_nolock
typeof(kfree_call_rcu_nolock) rust_slab_moved_kfree_call_rcu_nolock;
#endif
typeof(kmem_cache_charge) rust_slab_moved_kmem_cache_charge;
typeof(kmem_cache_destroy) rust_slab_moved_kmem_cache_destroy;
typeof(kmem_cache_free_bulk) rust_slab_moved_kmem_cache_free_bulk;
typeof(__release_region) rust_slab_moved_release_region;

/* These two need no return address, so they are Rust functions themselves. */
typeof(kfree) rust_slab_moved_kfree;
typeof(kmem_cache_free) rust_slab_moved_kmem_cache_free;

/* caches.rs */
struct kmem_cache *moved_cache_create(const struct shim_cache_request *request,
				      unsigned long caller);
void moved_cache_destroy(struct kmem_cache *handle);
bool moved_cache_shrink(struct kmem_cache *handle);
bool moved_is_twin(struct kmem_cache *handle);

/* objects.rs */
void *moved_cache_alloc(struct kmem_cache *handle, gfp_t gfp, unsigned long caller);
void *moved_cache_alloc_any(struct kmem_cache *handle, gfp_t gfp, unsigned long caller, int node,
			    struct list_lru *lru);
bool moved_cache_alloc_bulk(struct kmem_cache *handle, gfp_t gfp, size_t count, void **objects,
			    unsigned long caller);
bool moved_cache_free_bulk(struct kmem_cache *handle, size_t count, void **objects);
bool moved_charge(void *object, gfp_t gfp);
bool moved_may_copy(const void *address, unsigned long length, bool to_user);

/* frees.rs */
bool moved_free_quickly(const void *memory);
void moved_kfree_rcu(void *head, void *memory);
void moved_finish_frees(void);
bool moved_owns_region(void *root, unsigned long start, unsigned long length);
bool moved_release_region(void *root, unsigned long start, unsigned long length);

/* kmalloc.rs */
void *moved_kmalloc_fixed(unsigned long caller, gfp_t gfp, size_t size);
void *moved_kmalloc(unsigned long caller, gfp_t gfp, size_t size);
void *moved_kmalloc_node(unsigned long caller, gfp_t gfp, size_t size, int node);
void *moved_krealloc(const void *memory, size_t size, size_t align, gfp_t gfp, int node,
		     bool may_be_virtual, unsigned long caller);

static inline void *moved_kvmalloc(size_t size, size_t align, gfp_t gfp, int node,
				   unsigned long caller)
{
	if (size <= PAGE_SIZE)
		return moved_kmalloc_node(caller, gfp, size, node);
	return moved_krealloc(NULL, size, align, gfp, node, true, caller);
}

#endif /* _RUST_SLAB_STAND_INS_H */
