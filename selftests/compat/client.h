/* SPDX-License-Identifier: GPL-2.0 */
/* What the test modules of this group share. */
#ifndef _SELFTESTS_COMPAT_CLIENT_H
#define _SELFTESTS_COMPAT_CLIENT_H

#include <linux/mm.h>
#include <linux/slab.h>

#include "../lib/harness.h"

/* Whether this build has the header. */
#ifdef _RUST_SLAB_COMPAT_H
#define MOVED true
#else
#define MOVED false
#endif

/* Both allocators complain of a cache that is destroyed with live objects, which fails the run. */
DEFINE_FREE(destroy, struct kmem_cache *, kmem_cache_destroy(_T))

#define CREATE(cache, call)				\
	struct kmem_cache *cache __free(destroy) = call;\
	ASSERT(cache)

/* Unmerged, so that SLUB can tell whether it is empty. */
#define CREATE_PLAIN(cache, size, flags) \
	CREATE(cache, kmem_cache_create(KBUILD_MODNAME, size, NULL, (flags) | SLAB_NO_MERGE))

static inline bool is_slubs(const void *object)
{
	return object && !rust_slab_owns(object) && PageSlab(virt_to_head_page(object));
}

/* An object that is filled with @byte, from the allocator that this build is meant to use. */
static inline void *filled(struct kmem_cache *cache, int byte)
{
	void *object = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);

	EXPECT_EQ(rust_slab_owns(object), MOVED);
	return memset(object, byte, kmem_cache_size(cache));
}

/* compat_unmoved.c: SLUB's own functions, as code without the header calls them. */
struct kmem_cache *slub_cache_create(const char *name, unsigned int size);
unsigned int slub_cache_size(struct kmem_cache *cache);
void *slub_cache_alloc(struct kmem_cache *cache);
void slub_cache_free(struct kmem_cache *cache, void *object);
void slub_cache_destroy(struct kmem_cache *cache);
void slub_kfree(void *object);

/* plain_log.c */
void log_without_pr_fmt(void);

#endif /* _SELFTESTS_COMPAT_CLIENT_H */
