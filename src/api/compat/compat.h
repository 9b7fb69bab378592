/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the stand-ins of rust_slab_compat.h share.
 *
 * A moved cache is a pair: one of our caches, and an unmerged SLUB cache with
 * the same properties, its twin. The client's handle is the twin, so code that
 * was not moved can use it. Each object is freed to the one that it came from.
 */
#ifndef _RUST_SLAB_API_COMPAT_H
#define _RUST_SLAB_API_COMPAT_H

#include <linux/hash.h>
#include <linux/slab.h>
#include <linux/xarray.h>

#include "features.h"
#include "shim.h"

/* The handle of a SLAB_PANIC cache that could not be made. Its allocations fail. */
#define FAILED_CACHE ((struct kmem_cache *)ZERO_SIZE_PTR)

/**
 * struct pair - A moved cache
 * @twin: SLUB's cache, which is the client's handle.
 * @cache: Our cache.
 * @account: __GFP_ACCOUNT for a cache with SLAB_ACCOUNT, else 0.
 * @charged_late: The client has called kmem_cache_charge(), so the twin serves it.
 * @useroffset: Where the part starts that may be copied to and from user space.
 * @usersize: The length of that part.
 * @by_twin: In the table that pair_of_twin() reads.
 * @by_cache: In the table that pair_of_cache() reads.
 * @rcu: Lookups of other pairs may still pass through this one after its removal.
 */
struct pair {
	struct kmem_cache *twin;
	struct rust_slab_cache *cache;
	gfp_t account;
	bool charged_late;
	unsigned int useroffset;
	unsigned int usersize;
	struct hlist_node by_twin;
	struct hlist_node by_cache;
	struct rcu_head rcu;
};

/* pairs.c */

#define SHORTCUT_BITS 10

/* Copies of pairs, for the fast paths. A pair whose place is taken has none. */
struct shortcuts {
	struct kmem_cache *twin[1 << SHORTCUT_BITS];
	struct rust_slab_cache *cache[1 << SHORTCUT_BITS];
	gfp_t account[1 << SHORTCUT_BITS];
};

extern struct shortcuts compat_shortcuts;

static inline unsigned int shortcut_of(const struct kmem_cache *twin)
{
	return hash_32((unsigned long)twin, SHORTCUT_BITS);
}

void pairs_init(void);
void pair_add(struct pair *pair);
void pair_remove(struct pair *pair);
void pair_remove_all(void);
void pair_close_shortcut(struct pair *pair);
struct pair *pair_of_twin(const struct kmem_cache *twin);
struct pair *pair_of_cache(const struct rust_slab_cache *cache);

/* cgroups.c */

extern struct xarray compat_charges;

void __compat_uncharge(const void *object);

/* Undoes kmem_cache_charge(), if @object is ours and had it. Call it before the free. */
static inline void compat_uncharge(const void *object)
{
	if (unlikely(!xa_empty(&compat_charges)))
		__compat_uncharge(object);
}

typeof(kmem_cache_charge) rust_slab_compat_charge;

/* objects.c */
typeof(kmem_cache_free_bulk) rust_slab_compat_free_bulk;

/* kfree.c */
typeof(kfree) rust_slab_compat_kfree;
typeof(kfree_nolock) rust_slab_compat_kfree_nolock;
typeof(ksize) rust_slab_compat_ksize;
typeof(krealloc_node_align_noprof) rust_slab_compat_krealloc;
typeof(kvrealloc_node_align_noprof) rust_slab_compat_kvrealloc;

/* kfree_rcu.c */
typeof(kvfree_call_rcu) rust_slab_compat_kvfree_call_rcu;
#ifdef kfree_rcu_nolock
typeof(kfree_call_rcu_nolock) rust_slab_compat_kfree_call_rcu_nolock;
#endif
#ifdef HAVE_KVFREE_RCU_BARRIERS
typeof(kvfree_rcu_barrier) rust_slab_compat_kvfree_rcu_barrier;
typeof(kvfree_rcu_barrier_on_cache) rust_slab_compat_kvfree_rcu_barrier_on_cache;
#endif
int compat_rcu_init(void);
void compat_rcu_exit(void);

/* mod.rs, which documents them */
struct rust_slab_cache *compat_cache_create(const char *name, size_t size,
					    const struct rust_slab_args *args, unsigned int flags,
					    unsigned long caller);
void *compat_cache_alloc(struct rust_slab_cache *cache, gfp_t gfp, int node, unsigned long caller);
bool compat_cache_is_tracked(struct rust_slab_cache *cache);
void compat_cache_left_to_slub(struct rust_slab_cache *cache);
void compat_cache_free_any(struct rust_slab_cache *cache, void *object, struct kmem_cache *twin);
void compat_cache_free(struct rust_slab_cache *cache, void *object, struct kmem_cache *twin);
void compat_cache_free_slow(struct rust_slab_cache *cache, void *object, struct kmem_cache *twin);
bool compat_begin_free(void *object);
void compat_finish_free(void *inside);
struct rust_slab_cache *compat_locate(const void *address, long *offset);

#endif /* _RUST_SLAB_API_COMPAT_H */
