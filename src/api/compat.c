// SPDX-License-Identifier: GPL-2.0
/*
 * What rust_slab_compat.h renames the kmem_cache functions to. They translate
 * arguments, and tell our caches from SLUB's: the struct kmem_cache pointers
 * that we hand out have bit 0 set.
 */
#define pr_fmt(fmt) "rust_slab: " fmt

#include <linux/err.h>
#include <linux/export.h>
#include <linux/mempool.h>
#include <linux/slab.h>

#include "shim.h"

/* Each has exactly the type of the function that it stands in for. */
typeof(__kmem_cache_create_args) rust_slab_compat_create;
typeof(kmem_cache_destroy) rust_slab_compat_destroy;
typeof(kmem_cache_shrink) rust_slab_compat_shrink;
typeof(kmem_cache_size) rust_slab_compat_size;
typeof(kmem_cache_charge) rust_slab_compat_charge;
typeof(kmem_cache_alloc_noprof) rust_slab_compat_alloc;
typeof(kmem_cache_alloc_lru_noprof) rust_slab_compat_alloc_lru;
typeof(kmem_cache_alloc_node_noprof) rust_slab_compat_alloc_node;
typeof(kmem_cache_alloc_bulk_noprof) rust_slab_compat_alloc_bulk;
typeof(kmem_cache_free) rust_slab_compat_free;
typeof(kmem_cache_free_bulk) rust_slab_compat_free_bulk;
typeof(mempool_alloc_slab) rust_slab_compat_mempool_alloc;
typeof(mempool_free_slab) rust_slab_compat_mempool_free;

static bool is_ours(struct kmem_cache *cache)
{
	return (unsigned long)cache & 1;
}

static struct rust_slab_cache *ours(struct kmem_cache *cache)
{
	return (void *)cache - 1;
}

/*
 * SLAB_ACCOUNT is among the ignored. A list_lru keeps an object on the list of
 * its page's cgroup, and only SLUB can make sure that this list exists.
 */
#define IGNORED_FLAGS (SLAB_PANIC | SLAB_ACCOUNT | SLAB_MAY_ACCOUNT | SLAB_NO_MERGE | \
		       SLAB_NO_USER_FLAGS | SLAB_SKIP_KFENCE | SLAB_DEBUG_OBJECTS | \
		       SLAB_NO_SHEAVES | SLAB_NO_OBJ_EXT)

#ifndef SLAB_MAY_ACCOUNT
#define SLAB_MAY_ACCOUNT 0
#endif

#define FLAG(name) { SLAB_##name, RUST_SLAB_##name }

static unsigned int translate_flags(slab_flags_t flags)
{
	static const struct {
		slab_flags_t slub;
		unsigned int ours;
	} table[] = {
		FLAG(HWCACHE_ALIGN), FLAG(CACHE_DMA), FLAG(CACHE_DMA32), FLAG(TYPESAFE_BY_RCU),
		FLAG(RECLAIM_ACCOUNT), FLAG(NOLEAKTRACE), FLAG(CONSISTENCY_CHECKS),
		FLAG(RED_ZONE), FLAG(POISON), FLAG(STORE_USER), FLAG(TRACE), FLAG(FAILSLAB),
	};
	unsigned int translated = 0;

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		if (flags & table[i].slub)
			translated |= table[i].ours;
		flags &= ~table[i].slub;
	}
	/* What is left is unknown here, so make it unknown there too. */
	return flags & ~IGNORED_FLAGS ? ~0U : translated;
}

/* callbacks.rs knows this function, and shows the one that it calls in sysfs. */
int shim_compat_construct(void *object, gfp_t gfp, void *ctor)
{
	((void (*)(void *))ctor)(object);
	return 0;
}

struct kmem_cache *rust_slab_compat_create(const char *name, unsigned int size,
					   struct kmem_cache_args *args, slab_flags_t flags)
{
	struct rust_slab_args translated = {
		.align = max_t(size_t, args->align, arch_slab_minalign()),
		.usersize = args->usersize,
		.context = args->ctor,
		.ctor = args->ctor ? shim_compat_construct : NULL,
	};
	struct rust_slab_cache *cache;

	/* Raising a bad alignment to the least one must not hide it. */
	if (args->align & (args->align - 1))
		translated.align = args->align;
	cache = rust_slab_cache_create(name, size, &translated, translate_flags(flags));
	if (!IS_ERR(cache))
		return (void *)cache + 1;
	/* Such a caller does not check, but SLUB's functions would follow a NULL. */
	if (flags & SLAB_PANIC) {
		pr_err("a cache with SLAB_PANIC could not be made; its allocations will fail\n");
		return (void *)1;
	}
	return NULL;
}
EXPORT_SYMBOL_GPL(rust_slab_compat_create);

void rust_slab_compat_destroy(struct kmem_cache *cache)
{
	if (is_ours(cache))
		rust_slab_cache_destroy(ours(cache));
	else
		kmem_cache_destroy(cache);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_destroy);

int rust_slab_compat_shrink(struct kmem_cache *cache)
{
	return is_ours(cache) ? rust_slab_cache_shrink(ours(cache)) : kmem_cache_shrink(cache);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_shrink);

unsigned int rust_slab_compat_size(struct kmem_cache *cache)
{
	return is_ours(cache) ? rust_slab_cache_size(ours(cache)) : kmem_cache_size(cache);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_size);

/* A module cannot charge single objects, so ours count as charged. */
bool rust_slab_compat_charge(void *object, gfp_t gfp)
{
	return rust_slab_owns(object) || kmem_cache_charge(object, gfp);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_charge);

void *rust_slab_compat_alloc(struct kmem_cache *cache, gfp_t gfp)
{
	if (likely(is_ours(cache)))
		return rust_slab_cache_alloc(ours(cache), gfp);
	return kmem_cache_alloc_noprof(cache, gfp);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_alloc);

void *rust_slab_compat_alloc_lru(struct kmem_cache *cache, struct list_lru *lru, gfp_t gfp)
{
	if (likely(is_ours(cache)))
		return rust_slab_cache_alloc(ours(cache), gfp);
	return kmem_cache_alloc_lru_noprof(cache, lru, gfp);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_alloc_lru);

void *rust_slab_compat_alloc_node(struct kmem_cache *cache, gfp_t gfp, int node)
{
	if (likely(is_ours(cache)))
		return rust_slab_cache_alloc_node(ours(cache), gfp, node);
	return kmem_cache_alloc_node_noprof(cache, gfp, node);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_alloc_node);

bool rust_slab_compat_alloc_bulk(struct kmem_cache *cache, gfp_t gfp, size_t count,
				 void **objects)
{
	if (likely(is_ours(cache)))
		return rust_slab_cache_alloc_bulk(ours(cache), gfp, count, objects);
	return kmem_cache_alloc_bulk_noprof(cache, gfp, count, objects);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_alloc_bulk);

void rust_slab_compat_free(struct kmem_cache *cache, void *object)
{
	if (likely(is_ours(cache)))
		rust_slab_cache_free(ours(cache), object);
	else
		kmem_cache_free(cache, object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_free);

void rust_slab_compat_free_bulk(struct kmem_cache *cache, size_t count, void **objects)
{
	if (likely(is_ours(cache))) {
		rust_slab_cache_free_bulk(ours(cache), count, objects);
	} else if (cache) {
		kmem_cache_free_bulk(cache, count, objects);
	} else {
		/* This is kfree_bulk(), whose objects may come from anywhere. */
		for (size_t i = 0; i < count; i++) {
			if (rust_slab_owns(objects[i]))
				rust_slab_free(objects[i]);
			else
				kfree(objects[i]);
		}
	}
}
EXPORT_SYMBOL_GPL(rust_slab_compat_free_bulk);

void *rust_slab_compat_mempool_alloc(gfp_t gfp, void *cache)
{
	return rust_slab_compat_alloc(cache, gfp);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_mempool_alloc);

void rust_slab_compat_mempool_free(void *object, void *cache)
{
	rust_slab_compat_free(cache, object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_mempool_free);
