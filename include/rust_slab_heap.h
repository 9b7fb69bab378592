/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Gives an unmodified module a heap of its own, as `rust-slab load` does:
 *
 *	ccflags-y += -include rust_slab_heap.h
 *
 * With -DRUST_SLAB_CACHES_ONLY, kmalloc() stays with SLUB. -DRUST_SLAB_NO_HOOKS
 * sets the option no_hooks. docs/modules.md is the manual.
 *
 * This file includes nothing and declares nothing, so a source file's own
 * pr_fmt(), or a struct member called ksize, works as before. Each line only
 * renames a symbol that the module imports. `rust-slab` reads the same lines.
 */
#ifndef _RUST_SLAB_HEAP_H
#define _RUST_SLAB_HEAP_H

#ifdef _LINUX_SLAB_H
#error "this header must come before <linux/slab.h>: force it in with -include"
#endif

#pragma redefine_extname __kmem_cache_create_args	rust_slab_moved_kmem_cache_create
#pragma redefine_extname kmem_cache_destroy		rust_slab_moved_kmem_cache_destroy
#pragma redefine_extname kmem_cache_shrink		rust_slab_moved_kmem_cache_shrink
#pragma redefine_extname kmem_cache_charge		rust_slab_moved_kmem_cache_charge
#pragma redefine_extname kmem_cache_alloc_noprof	rust_slab_moved_kmem_cache_alloc
#pragma redefine_extname kmem_cache_alloc_lru_noprof	rust_slab_moved_kmem_cache_alloc_lru
#pragma redefine_extname kmem_cache_alloc_node_noprof	rust_slab_moved_kmem_cache_alloc_node
#pragma redefine_extname kmem_cache_alloc_bulk_noprof	rust_slab_moved_kmem_cache_alloc_bulk
#pragma redefine_extname kmem_cache_free		rust_slab_moved_kmem_cache_free
#pragma redefine_extname kmem_cache_free_bulk		rust_slab_moved_kmem_cache_free_bulk

/* A mempool hands the cache to core code, together with these. */
#pragma redefine_extname mempool_alloc_slab		rust_slab_moved_mempool_alloc_slab
#pragma redefine_extname mempool_free_slab		rust_slab_moved_mempool_free_slab
#pragma redefine_extname mempool_kfree			rust_slab_moved_mempool_kfree

/* SLUB lets an object of any cache be passed to these. */
#pragma redefine_extname kfree				rust_slab_moved_kfree
#pragma redefine_extname kfree_const			rust_slab_moved_kfree_const
#pragma redefine_extname kfree_link			rust_slab_moved_kfree_link
#pragma redefine_extname kfree_nolock			rust_slab_moved_kfree_nolock
#pragma redefine_extname kfree_sensitive		rust_slab_moved_kfree_sensitive
#pragma redefine_extname kvfree				rust_slab_moved_kvfree
#pragma redefine_extname kvfree_atomic			rust_slab_moved_kvfree_atomic
#pragma redefine_extname kvfree_sensitive		rust_slab_moved_kvfree_sensitive
#pragma redefine_extname kvfree_call_rcu		rust_slab_moved_kvfree_call_rcu
#pragma redefine_extname kfree_call_rcu_nolock		rust_slab_moved_kfree_call_rcu_nolock
#pragma redefine_extname ksize				rust_slab_moved_ksize
#pragma redefine_extname krealloc_node_align_noprof	rust_slab_moved_krealloc
#pragma redefine_extname kvrealloc_node_align_noprof	rust_slab_moved_kvrealloc
#pragma redefine_extname __release_region		rust_slab_moved_release_region

/* These wait for kfree_rcu(). Only older kernels export them. */
#pragma redefine_extname kvfree_rcu_barrier		rust_slab_moved_kvfree_rcu_barrier
#pragma redefine_extname kvfree_rcu_barrier_on_cache	rust_slab_moved_kvfree_rcu_barrier_on_cache

/* copy_to_user() and its kin call this under CONFIG_HARDENED_USERCOPY. */
#pragma redefine_extname __check_object_size		rust_slab_moved_check_object_size

/* These are for a module that uses rust_slab.h, or the Rust interface. */
#pragma redefine_extname rust_slab_cache_alloc		rust_slab_heap_cache_alloc
#pragma redefine_extname rust_slab_cache_alloc_node	rust_slab_heap_cache_alloc_node
#pragma redefine_extname rust_slab_cache_alloc_bulk	rust_slab_heap_cache_alloc_bulk
#pragma redefine_extname rust_slab_cache_free		rust_slab_heap_cache_free
#pragma redefine_extname rust_slab_cache_free_bulk	rust_slab_heap_cache_free_bulk
#pragma redefine_extname __rust_slab_alloc_object	rust_slab_heap_alloc_object
#pragma redefine_extname __rust_slab_free_object	rust_slab_heap_free_object
#pragma redefine_extname __rust_slab_malloc		rust_slab_heap_malloc
#pragma redefine_extname __rust_slab_malloc_class	rust_slab_heap_malloc_class
#pragma redefine_extname rust_slab_malloc_node		rust_slab_heap_malloc_node
#pragma redefine_extname rust_slab_realloc		rust_slab_heap_realloc
#pragma redefine_extname rust_slab_realloc_node		rust_slab_heap_realloc_node
#pragma redefine_extname rust_slab_free			rust_slab_heap_free

#ifndef RUST_SLAB_CACHES_ONLY
#pragma redefine_extname __kmalloc_noprof		rust_slab_moved_kmalloc
#pragma redefine_extname __kmalloc_node_noprof		rust_slab_moved_kmalloc_node
#pragma redefine_extname __kmalloc_cache_noprof		rust_slab_moved_kmalloc_cache
#pragma redefine_extname __kmalloc_cache_node_noprof	rust_slab_moved_kmalloc_cache_node
#pragma redefine_extname __kmalloc_large_noprof		rust_slab_moved_kmalloc_large
#pragma redefine_extname __kmalloc_large_node_noprof	rust_slab_moved_kmalloc_large_node
#pragma redefine_extname __kmalloc_node_track_caller_noprof	rust_slab_moved_kmalloc_track_caller
#pragma redefine_extname __kvmalloc_node_noprof		rust_slab_moved_kvmalloc
#pragma redefine_extname kmemdup_noprof			rust_slab_moved_kmemdup
#pragma redefine_extname kmemdup_array			rust_slab_moved_kmemdup_array
#pragma redefine_extname kvmemdup			rust_slab_moved_kvmemdup
#pragma redefine_extname kmemdup_nul			rust_slab_moved_kmemdup_nul
#pragma redefine_extname kstrdup			rust_slab_moved_kstrdup
#pragma redefine_extname kstrndup			rust_slab_moved_kstrndup
#pragma redefine_extname kstrdup_const			rust_slab_moved_kstrdup_const
#pragma redefine_extname kasprintf			rust_slab_moved_kasprintf
#pragma redefine_extname kvasprintf			rust_slab_moved_kvasprintf
#pragma redefine_extname kvasprintf_const		rust_slab_moved_kvasprintf_const
#pragma redefine_extname memdup_user			rust_slab_moved_memdup_user
#pragma redefine_extname vmemdup_user			rust_slab_moved_vmemdup_user
#pragma redefine_extname memdup_user_nul		rust_slab_moved_memdup_user_nul
#pragma redefine_extname strndup_user			rust_slab_moved_strndup_user

/* This symbol tells rust_slab that the module's heap is to serve kmalloc(). */
asm(".weak __rust_slab_kmalloc\n.set __rust_slab_kmalloc, 1");
#endif

/* The fortified kmemdup() calls the real one by an assembler name, which no pragma changes. */
#if defined(CONFIG_FORTIFY_SOURCE) && !defined(RUST_SLAB_CACHES_ONLY)
asm(".set kmemdup_noprof, rust_slab_moved_kmemdup");
#endif

#ifdef RUST_SLAB_NO_HOOKS
asm(".weak __rust_slab_no_hooks\n.set __rust_slab_no_hooks, 1");
#endif

#endif /* _RUST_SLAB_HEAP_H */
