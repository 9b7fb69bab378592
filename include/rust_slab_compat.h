/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Moves an unmodified module's kmem_cache_*() calls onto rust_slab:
 *
 *	ccflags-y += -include rust_slab_compat.h
 *
 * This file includes nothing, so a source file's own pr_fmt() and other early
 * definitions work as before. It only renames the functions beneath the macros
 * of <linux/slab.h>, which then declares the new names with the old types.
 *
 * A cache that the core kernel made is passed on to SLUB, and kmalloc() is not
 * touched. docs/c-api.md lists what cannot move.
 */
#ifndef _RUST_SLAB_COMPAT_H
#define _RUST_SLAB_COMPAT_H

#ifdef _LINUX_SLAB_H
#error "rust_slab_compat.h must come before <linux/slab.h>: force it in with -include"
#endif

#define __kmem_cache_create_args	rust_slab_compat_create
#define kmem_cache_destroy		rust_slab_compat_destroy
#define kmem_cache_shrink		rust_slab_compat_shrink
#define kmem_cache_size			rust_slab_compat_size
#define kmem_cache_charge		rust_slab_compat_charge
#define kmem_cache_alloc_noprof		rust_slab_compat_alloc
#define kmem_cache_alloc_lru_noprof	rust_slab_compat_alloc_lru
#define kmem_cache_alloc_node_noprof	rust_slab_compat_alloc_node
#define kmem_cache_alloc_bulk_noprof	rust_slab_compat_alloc_bulk
#define kmem_cache_free			rust_slab_compat_free
#define kmem_cache_free_bulk		rust_slab_compat_free_bulk

/* mempool_create_slab_pool() hands the cache to core code, together with these. */
#define mempool_alloc_slab		rust_slab_compat_mempool_alloc
#define mempool_free_slab		rust_slab_compat_mempool_free

#endif /* _RUST_SLAB_COMPAT_H */
