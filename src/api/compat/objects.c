// SPDX-License-Identifier: GPL-2.0
/* The stand-ins that allocate from and free to a cache. Contexts as for SLUB's. */
#include <linux/export.h>
#include <linux/mempool.h>

#include "compat.h"

typeof(kmem_cache_alloc_noprof) rust_slab_compat_alloc;
typeof(kmem_cache_alloc_lru_noprof) rust_slab_compat_alloc_lru;
typeof(kmem_cache_alloc_node_noprof) rust_slab_compat_alloc_node;
typeof(kmem_cache_alloc_bulk_noprof) rust_slab_compat_alloc_bulk;
typeof(kmem_cache_free) rust_slab_compat_free;
typeof(mempool_alloc_slab) rust_slab_compat_mempool_alloc;
typeof(mempool_free_slab) rust_slab_compat_mempool_free;

/* The same, with fast paths for a cache of a module's heap. */
typeof(kmem_cache_alloc_noprof) rust_slab_heap_cache_alloc;
typeof(kmem_cache_alloc_lru_noprof) rust_slab_heap_cache_alloc_lru;
typeof(kmem_cache_free) rust_slab_heap_cache_free;

static __always_inline bool has_shortcut(struct kmem_cache *handle)
{
	/* Either answer is right while the place changes. READ_ONCE() would cost an instruction. */
	return data_race(compat_shortcuts.twin[shortcut_of(handle)]) == handle;
}

static __always_inline struct rust_slab_cache *shortcut_cache(struct kmem_cache *handle)
{
	return compat_shortcuts.cache[shortcut_of(handle)];
}

/* Whether shortcut_cache() serves this allocation, whichever task asks. */
static __always_inline bool is_plain(struct kmem_cache *handle, gfp_t gfp)
{
	return has_shortcut(handle) &&
	       !((gfp | compat_shortcuts.account[shortcut_of(handle)]) & __GFP_ACCOUNT);
}

/* Whether we serve this allocation, from *@cache, or else SLUB does. A NULL cache fails it. */
static __always_inline bool choose_ours(struct kmem_cache *handle, gfp_t gfp,
					struct rust_slab_cache **cache)
{
	struct pair *pair;

	if (has_shortcut(handle)) {
		*cache = shortcut_cache(handle);
		return is_plain(handle, gfp) || !compat_must_charge();
	}
	pair = pair_of_twin(handle);
	if (!pair) {
		*cache = NULL;
		return ZERO_OR_NULL_PTR(handle);
	}
	*cache = pair->cache;
	if (READ_ONCE(pair->charged_late) && shim_may_lock())
		return false;
	return !((gfp | pair->account) & __GFP_ACCOUNT) || !compat_must_charge();
}

/* Out of line, so that the fast paths need no stack frame. */
static noinline void *alloc_slow(struct kmem_cache *handle, gfp_t gfp, struct list_lru *lru,
				 int node, unsigned long caller)
{
	struct rust_slab_cache *cache;

	if (choose_ours(handle, gfp, &cache))
		return compat_cache_alloc(cache, gfp, node, caller);
	compat_cache_left_to_slub(cache);
	if (lru)
		return kmem_cache_alloc_lru_noprof(handle, lru, gfp);
	return kmem_cache_alloc_node_noprof(handle, gfp, node);
}

/* For a module without a heap. What it takes from a cache of another's heap is not counted. */
static noinline void *alloc_untracked_slow(struct kmem_cache *handle, gfp_t gfp,
					   struct list_lru *lru)
{
	struct rust_slab_cache *cache;

	if (choose_ours(handle, gfp, &cache))
		return rust_slab_cache_alloc(cache, gfp);
	if (lru)
		return kmem_cache_alloc_lru_noprof(handle, lru, gfp);
	return kmem_cache_alloc_noprof(handle, gfp);
}

/* Our objects belong to no cgroup, so they go on the one list that @lru always has. */
static __always_inline void *alloc_untracked(struct kmem_cache *handle, gfp_t gfp,
					     struct list_lru *lru)
{
	if (likely(is_plain(handle, gfp)))
		return __rust_slab_alloc_object(shortcut_cache(handle), gfp);
	return alloc_untracked_slow(handle, gfp, lru);
}

/* Inlined, so that _RET_IP_ lies in the client. */
static __always_inline void *alloc(struct kmem_cache *handle, gfp_t gfp, struct list_lru *lru,
				   int node)
{
	if (likely(is_plain(handle, gfp)))
		return compat_cache_alloc(shortcut_cache(handle), gfp, node, _RET_IP_);
	return alloc_slow(handle, gfp, lru, node, _RET_IP_);
}

notrace void *rust_slab_compat_alloc(struct kmem_cache *handle, gfp_t gfp)
{
	return alloc_untracked(handle, gfp, NULL);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_alloc);

void *rust_slab_compat_alloc_lru(struct kmem_cache *handle, struct list_lru *lru, gfp_t gfp)
{
	return alloc_untracked(handle, gfp, lru);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_alloc_lru);

notrace void *rust_slab_heap_cache_alloc(struct kmem_cache *handle, gfp_t gfp)
{
	return alloc(handle, gfp, NULL, NUMA_NO_NODE);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_alloc);

void *rust_slab_heap_cache_alloc_lru(struct kmem_cache *handle, struct list_lru *lru, gfp_t gfp)
{
	return alloc(handle, gfp, lru, NUMA_NO_NODE);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_alloc_lru);

void *rust_slab_compat_alloc_node(struct kmem_cache *handle, gfp_t gfp, int node)
{
	return alloc(handle, gfp, NULL, node);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_alloc_node);

bulk_result_t rust_slab_compat_alloc_bulk(struct kmem_cache *handle, gfp_t gfp, size_t count,
					  void **objects)
{
	struct rust_slab_cache *cache;

	if (!choose_ours(handle, gfp, &cache)) {
		compat_cache_left_to_slub(cache);
		return kmem_cache_alloc_bulk_noprof(handle, gfp, count, objects);
	}
	if (!compat_cache_is_tracked(cache))
		return rust_slab_cache_alloc_bulk(cache, gfp, count, objects) ? count : 0;
	for (size_t i = 0; i < count; i++) {
		objects[i] = compat_cache_alloc(cache, gfp, NUMA_NO_NODE, _RET_IP_);
		if (!objects[i]) {
			rust_slab_cache_free_bulk(cache, i, objects);
			return 0;
		}
	}
	return count;
}
EXPORT_SYMBOL_GPL(rust_slab_compat_alloc_bulk);

static noinline void free_slow(struct kmem_cache *handle, void *object)
{
	struct pair *pair = pair_of_twin(handle);

	compat_uncharge(object);
	if (ZERO_OR_NULL_PTR(handle))
		rust_slab_free(object);
	else
		compat_cache_free_slow(pair ? pair->cache : NULL, object, handle);
}

notrace void rust_slab_compat_free(struct kmem_cache *handle, void *object)
{
	if (likely(has_shortcut(handle)))
		compat_cache_free(shortcut_cache(handle), object, handle);
	else
		free_slow(handle, object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_free);

notrace void rust_slab_heap_cache_free(struct kmem_cache *handle, void *object)
{
	if (likely(has_shortcut(handle)))
		compat_cache_free_any(shortcut_cache(handle), object, handle);
	else
		free_slow(handle, object);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_free);

void rust_slab_compat_free_bulk(struct kmem_cache *handle, size_t count, void **objects)
{
	if (!handle) {
		/* This is kfree_bulk(), whose objects may come from anywhere. */
		for (size_t i = 0; i < count; i++)
			rust_slab_compat_kfree(objects[i]);
	} else if (has_shortcut(handle) || handle == FAILED_CACHE || pair_of_twin(handle)) {
		/* Any of them may be the twin's. */
		for (size_t i = 0; i < count; i++)
			rust_slab_heap_cache_free(handle, objects[i]);
	} else {
		kmem_cache_free_bulk(handle, count, objects);
	}
}
EXPORT_SYMBOL_GPL(rust_slab_compat_free_bulk);

void *rust_slab_compat_mempool_alloc(gfp_t gfp, void *handle)
{
	return alloc(handle, gfp, NULL, NUMA_NO_NODE);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_mempool_alloc);

void rust_slab_compat_mempool_free(void *object, void *handle)
{
	rust_slab_heap_cache_free(handle, object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_mempool_free);
