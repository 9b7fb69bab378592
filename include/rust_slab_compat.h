/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Moves an unmodified module's kmem_cache_*() calls onto rust_slab:
 *
 *	ccflags-y += -include rust_slab_compat.h
 *
 * This file includes nothing and defines no name, so a source file's own
 * pr_fmt(), or a struct member called ksize, works as before. Each line only
 * renames a symbol that the module imports, as objcopy --redefine-sym would.
 *
 * What is not ours is passed on to SLUB, and kmalloc() is not touched.
 * docs/c-api.md lists what differs. rust_slab_heap.h moves kmalloc() too.
 */
#ifndef _RUST_SLAB_COMPAT_H
#define _RUST_SLAB_COMPAT_H

#ifdef _LINUX_SLAB_H
#error "rust_slab_compat.h must come before <linux/slab.h>: force it in with -include"
#endif

#pragma redefine_extname kmem_cache_destroy		rust_slab_compat_destroy
#pragma redefine_extname kmem_cache_shrink		rust_slab_compat_shrink
#pragma redefine_extname kmem_cache_size		rust_slab_compat_size
#pragma redefine_extname kmem_cache_charge		rust_slab_compat_charge
#pragma redefine_extname kmem_cache_alloc_node_noprof	rust_slab_compat_alloc_node
#pragma redefine_extname kmem_cache_alloc_bulk_noprof	rust_slab_compat_alloc_bulk
#pragma redefine_extname kmem_cache_free_bulk		rust_slab_compat_free_bulk

/* A mempool hands the cache to core code, together with these. */
#pragma redefine_extname mempool_alloc_slab		rust_slab_compat_mempool_alloc
#pragma redefine_extname mempool_free_slab		rust_slab_compat_mempool_free
#pragma redefine_extname mempool_kfree			rust_slab_compat_mempool_kfree

/* SLUB lets an object of any cache be passed to these. */
#pragma redefine_extname kfree_const			rust_slab_compat_kfree_const
#pragma redefine_extname kfree_link			rust_slab_compat_kfree_link
#pragma redefine_extname kfree_nolock			rust_slab_compat_kfree_nolock
#pragma redefine_extname kfree_sensitive		rust_slab_compat_kfree_sensitive
#pragma redefine_extname kvfree_atomic			rust_slab_compat_kvfree_atomic
#pragma redefine_extname kvfree_sensitive		rust_slab_compat_kvfree_sensitive
#pragma redefine_extname kvfree_call_rcu		rust_slab_compat_kvfree_call_rcu
#pragma redefine_extname kfree_call_rcu_nolock		rust_slab_compat_kfree_call_rcu_nolock
#pragma redefine_extname ksize				rust_slab_compat_ksize

/* These wait for kfree_rcu(). Only older kernels export them. */
#pragma redefine_extname kvfree_rcu_barrier		rust_slab_compat_kvfree_rcu_barrier
#pragma redefine_extname kvfree_rcu_barrier_on_cache	rust_slab_compat_kvfree_rcu_barrier_on_cache

/* copy_to_user() and its kin call this under CONFIG_HARDENED_USERCOPY. */
#pragma redefine_extname __check_object_size		rust_slab_compat_check_object_size

/* rust_slab_heap.h has other stand-ins for these. */
#ifndef _RUST_SLAB_HEAP_H
#pragma redefine_extname __kmem_cache_create_args	rust_slab_compat_create
#pragma redefine_extname kmem_cache_alloc_noprof	rust_slab_compat_alloc
#pragma redefine_extname kmem_cache_alloc_lru_noprof	rust_slab_compat_alloc_lru
#pragma redefine_extname kmem_cache_free		rust_slab_compat_free
#pragma redefine_extname kfree				rust_slab_compat_kfree
#pragma redefine_extname kvfree				rust_slab_compat_kvfree
#endif
#if !defined(_RUST_SLAB_HEAP_H) || defined(RUST_SLAB_CACHES_ONLY)
#pragma redefine_extname krealloc_node_align_noprof	rust_slab_compat_krealloc
#pragma redefine_extname kvrealloc_node_align_noprof	rust_slab_compat_kvrealloc
#endif

#endif /* _RUST_SLAB_COMPAT_H */
