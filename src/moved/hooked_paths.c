// SPDX-License-Identifier: GPL-2.0
/*
 * The paths that are tried when the hooks go on.
 *
 * A compiler may inline a hooked function, split it, or change its arguments,
 * for some of its callers or for all. Only a call of each caller can tell.
 */
#include "hooked_paths.h"
#include "stand_ins/stand_ins.h"

#define PATH(name, call) static void by_##name(void *block) { call; }

PATH(kfree, kfree(block))
PATH(kfree_const, kfree_const(block))
PATH(kfree_link, kfree_link(block))
PATH(kfree_bulk, kfree_bulk(1, &block))
PATH(kfree_sensitive, kfree_sensitive(block))
PATH(kvfree, kvfree(block))
PATH(kvfree_sensitive, kvfree_sensitive(block, 1))
PATH(mempool_kfree, mempool_kfree(block, NULL))
PATH(kfree_rcu, kvfree_call_rcu(block, block))
PATH(krealloc, kfree(krealloc(block, 0, GFP_KERNEL)))
PATH(kvrealloc, kfree(kvrealloc(block, 0, GFP_KERNEL)))
PATH(ksize, WRITE_ONCE(*(size_t *)block, ksize(block)))
PATH(kmem_cache_charge, kmem_cache_charge(block, GFP_KERNEL))
PATH(kfree_nolock, kfree_nolock(block))
PATH(kmem_cache_free_bulk, kmem_cache_free_bulk(block, 0, NULL))
PATH(kmem_cache_destroy, kmem_cache_destroy(block))
#ifdef HAVE_KVFREE_ATOMIC
PATH(kvfree_atomic, kvfree_atomic(block))
#endif
#ifdef kfree_rcu_nolock
PATH(kfree_rcu_nolock, kfree_call_rcu_nolock(block, block))
#endif

/* Any cache will do, since the block is of none. */
#define SOME_CACHE kmalloc_caches[KMALLOC_NORMAL][KMALLOC_SHIFT_HIGH]

PATH(kmem_cache_free, kmem_cache_free(SOME_CACHE, block))
PATH(mempool_free_slab, mempool_free_slab(block, SOME_CACHE))

static void by_release_region(void *block)
{
	struct resource *root = block;

	*root = DEFINE_RES_MEM(0, 1);
	/* Without a region to release, the kernel logs a line, and the hook is still seen. */
	__request_region(root, 0, 1, KBUILD_MODNAME, 0);
	__release_region(root, 0, 1);
}

#define ROW(function, block) { #function "()", block, by_##function }

const struct hooked_path hooked_paths[] = {
	ROW(kfree, FREES_BLOCK),
	ROW(kfree_const, FREES_BLOCK),
	ROW(kfree_link, FREES_BLOCK),
	ROW(kfree_bulk, FREES_BLOCK),
	ROW(kfree_sensitive, FREES_BLOCK),
	ROW(kvfree, FREES_BLOCK),
	ROW(kvfree_sensitive, FREES_BLOCK),
#ifdef HAVE_KVFREE_ATOMIC
	ROW(kvfree_atomic, FREES_BLOCK),
#endif
	ROW(mempool_kfree, FREES_BLOCK),
	ROW(kfree_rcu, FREES_BLOCK),
#ifdef kfree_rcu_nolock
	ROW(kfree_rcu_nolock, FREES_BLOCK),
#endif
	ROW(krealloc, FREES_BLOCK),
	ROW(kvrealloc, FREES_BLOCK),
	ROW(ksize, KEEPS_BLOCK),
	ROW(kmem_cache_charge, KEEPS_BLOCK),
	ROW(release_region, KEEPS_BLOCK),
	ROW(kfree_nolock, NO_BLOCK),
	ROW(kmem_cache_free_bulk, NO_BLOCK),
	ROW(kmem_cache_destroy, NO_BLOCK),
	/* These come last, because the kernel warns if they are not diverted. */
	ROW(kmem_cache_free, FREES_BLOCK),
	ROW(mempool_free_slab, FREES_BLOCK),
	{}
};
