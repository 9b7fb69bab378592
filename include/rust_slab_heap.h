/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Gives an unmodified module a heap of its own, as `rust-slab load` does:
 *
 *	ccflags-y += -include rust_slab_heap.h
 *
 * With -DRUST_SLAB_CACHES_ONLY, kmalloc() stays with SLUB.
 *
 * Like rust_slab_compat.h, which it extends, this file only renames imports.
 * `rust-slab` reads its renames from both files. docs/modules.md is the manual.
 */
#ifndef _RUST_SLAB_HEAP_H
#define _RUST_SLAB_HEAP_H

#include "rust_slab_compat.h"

#pragma redefine_extname kmem_cache_alloc_noprof		rust_slab_heap_cache_alloc
#pragma redefine_extname kmem_cache_alloc_lru_noprof		rust_slab_heap_cache_alloc_lru
#pragma redefine_extname kmem_cache_free			rust_slab_heap_cache_free
#pragma redefine_extname kfree					rust_slab_heap_kfree
#pragma redefine_extname kvfree					rust_slab_heap_kvfree

/* For a module that uses rust_slab.h. */
#pragma redefine_extname __rust_slab_malloc			rust_slab_heap_malloc
#pragma redefine_extname __rust_slab_malloc_class		rust_slab_heap_malloc_class
#pragma redefine_extname rust_slab_malloc_node			rust_slab_heap_malloc_node
#pragma redefine_extname rust_slab_realloc			rust_slab_heap_realloc
#pragma redefine_extname rust_slab_realloc_node			rust_slab_heap_realloc_node
#pragma redefine_extname rust_slab_free				rust_slab_heap_free

#ifdef RUST_SLAB_CACHES_ONLY
#pragma redefine_extname __kmem_cache_create_args		rust_slab_heap_cache_create
#endif

/* Any code may free the memory from these, so importing one turns the hooks on. */
#ifndef RUST_SLAB_CACHES_ONLY
#pragma redefine_extname __kmem_cache_create_args		rust_slab_heap_kernel_cache_create
#pragma redefine_extname __kmalloc_noprof			rust_slab_heap_kernel_kmalloc
#pragma redefine_extname __kmalloc_node_noprof			rust_slab_heap_kernel_kmalloc_node
#pragma redefine_extname __kmalloc_cache_noprof			rust_slab_heap_kernel_kmalloc_cache
#pragma redefine_extname __kmalloc_cache_node_noprof		rust_slab_heap_kernel_kmalloc_cache_node
#pragma redefine_extname __kmalloc_large_noprof			rust_slab_heap_kernel_kmalloc_large
#pragma redefine_extname __kmalloc_large_node_noprof		rust_slab_heap_kernel_kmalloc_large_node
#pragma redefine_extname __kmalloc_node_track_caller_noprof	rust_slab_heap_kernel_kmalloc_track_caller
#pragma redefine_extname __kvmalloc_node_noprof			rust_slab_heap_kernel_kvmalloc
#pragma redefine_extname krealloc_node_align_noprof		rust_slab_heap_kernel_krealloc
#pragma redefine_extname kvrealloc_node_align_noprof		rust_slab_heap_kernel_kvrealloc
#pragma redefine_extname kmemdup_noprof				rust_slab_heap_kernel_kmemdup
#pragma redefine_extname kmemdup_array				rust_slab_heap_kernel_kmemdup_array
#pragma redefine_extname kvmemdup				rust_slab_heap_kernel_kvmemdup
#pragma redefine_extname kmemdup_nul				rust_slab_heap_kernel_kmemdup_nul
#pragma redefine_extname kstrdup				rust_slab_heap_kernel_kstrdup
#pragma redefine_extname kstrndup				rust_slab_heap_kernel_kstrndup
#pragma redefine_extname kstrdup_const				rust_slab_heap_kernel_kstrdup_const
#pragma redefine_extname kasprintf				rust_slab_heap_kernel_kasprintf
#pragma redefine_extname kvasprintf				rust_slab_heap_kernel_kvasprintf
#pragma redefine_extname kvasprintf_const			rust_slab_heap_kernel_kvasprintf_const
#pragma redefine_extname memdup_user				rust_slab_heap_kernel_memdup_user
#pragma redefine_extname vmemdup_user				rust_slab_heap_kernel_vmemdup_user
#pragma redefine_extname memdup_user_nul			rust_slab_heap_kernel_memdup_user_nul
#pragma redefine_extname strndup_user				rust_slab_heap_kernel_strndup_user
#endif

/* The fortified kmemdup() calls the real one by an assembler name, which no pragma changes. */
#if defined(CONFIG_FORTIFY_SOURCE) && !defined(RUST_SLAB_CACHES_ONLY)
asm(".set kmemdup_noprof, rust_slab_heap_kernel_kmemdup");
#endif

#endif /* _RUST_SLAB_HEAP_H */
