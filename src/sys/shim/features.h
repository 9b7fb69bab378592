/* SPDX-License-Identifier: GPL-2.0 */
/* Gives older kernels the names that the newest has. ../features.mk probes for the HAVE_ macros. */
#ifndef _RUST_SLAB_FEATURES_H
#define _RUST_SLAB_FEATURES_H

#include <linux/rcupdate.h>
#include <linux/slab.h>

#ifdef HAVE_COMPOUND_INFO
#define PAGE_COMPOUND_INFO compound_info
#else
#define PAGE_COMPOUND_INFO compound_head
#endif

#ifndef SLAB_MAY_ACCOUNT
#define SLAB_MAY_ACCOUNT 0
#endif
#ifndef SLAB_NO_SHEAVES
#define SLAB_NO_SHEAVES 0
#endif

/* The lockless form came together with the head of one word. */
#ifndef kfree_rcu_nolock
#define kvfree_rcu_head rcu_head
#endif

/* The tokens are those of CONFIG_KMALLOC_PARTITION_CACHES. */
#ifndef DECL_TOKEN_PARAMS
#define DECL_TOKEN_PARAMS(name, ...) size_t name
#define PASS_TOKEN_PARAMS(name, ...) (name)
#define DECL_KMALLOC_PARAMS(name, buckets, ...) DECL_BUCKET_PARAMS(name, buckets)
#endif

/* The function got its underscore together with the tokens. */
#ifndef kmalloc_nolock_noprof
#define _kmalloc_nolock_noprof kmalloc_nolock_noprof
#endif

/* A bool, or an int that is the number of objects. */
#define bulk_result_t typeof(kmem_cache_alloc_bulk_noprof(NULL, 0, 0, NULL))

#endif /* _RUST_SLAB_FEATURES_H */
