// SPDX-License-Identifier: GPL-2.0
/* The stand-ins for the functions that take a kmem_cache. Contexts as for SLUB's. */
#include <linux/export.h>

#include "stand_ins.h"

typeof(__kmem_cache_create_args) rust_slab_moved_kmem_cache_create;
typeof(kmem_cache_shrink) rust_slab_moved_kmem_cache_shrink;
typeof(kmem_cache_alloc_noprof) rust_slab_moved_kmem_cache_alloc;
typeof(kmem_cache_alloc_lru_noprof) rust_slab_moved_kmem_cache_alloc_lru;
typeof(kmem_cache_alloc_node_noprof) rust_slab_moved_kmem_cache_alloc_node;
typeof(kmem_cache_alloc_bulk_noprof) rust_slab_moved_kmem_cache_alloc_bulk;
typeof(mempool_alloc_slab) rust_slab_moved_mempool_alloc_slab;
typeof(mempool_free_slab) rust_slab_moved_mempool_free_slab;

/* These need no flag of ours. */
#define NOT_FOR_US (SLAB_PANIC | SLAB_MAY_ACCOUNT | SLAB_SKIP_KFENCE | SLAB_NO_SHEAVES | \
		    SLAB_NO_OBJ_EXT | SLAB_ACCOUNT | SLAB_NO_MERGE | SLAB_NO_USER_FLAGS | \
		    SLAB_DEBUG_OBJECTS)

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
	return flags & ~NOT_FOR_US ? ~0U : translated;
}

struct kmem_cache *rust_slab_moved_kmem_cache_create(const char *name, unsigned int size,
						     struct kmem_cache_args *args,
						     slab_flags_t flags)
{
	const struct shim_cache_request request = {
		.name = name,
		.size = size,
		.useroffset = args->useroffset,
		.args.align = max(args->align, arch_slab_minalign()),
		.args.usersize = args->usersize,
		.args.context = args->ctor,
		.args.ctor = args->ctor ? shim_call_slub_ctor : NULL,
		.flags = translate_flags(flags),
		.is_accounted = flags & SLAB_ACCOUNT,
		.must_not_fail = flags & SLAB_PANIC,
		.has_own_free_pointer = args->use_freeptr_offset,
		.slub_args = args,
		.slub_flags = (__force unsigned int)flags,
	};

	return moved_cache_create(&request, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_create);

void rust_slab_moved_kmem_cache_destroy(struct kmem_cache *handle)
{
	moved_cache_destroy(handle);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_destroy);

int rust_slab_moved_kmem_cache_shrink(struct kmem_cache *handle)
{
	return kmem_cache_shrink(handle) | moved_cache_shrink(handle);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_shrink);

void *rust_slab_moved_kmem_cache_alloc(struct kmem_cache *handle, gfp_t gfp)
{
	return moved_cache_alloc(handle, gfp, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_alloc);

void *rust_slab_moved_kmem_cache_alloc_lru(struct kmem_cache *handle, struct list_lru *lru,
					   gfp_t gfp)
{
	return moved_cache_alloc_any(handle, gfp, _RET_IP_, NUMA_NO_NODE, lru);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_alloc_lru);

void *rust_slab_moved_kmem_cache_alloc_node(struct kmem_cache *handle, gfp_t gfp, int node)
{
	return moved_cache_alloc_any(handle, gfp, _RET_IP_, node, NULL);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_alloc_node);

bulk_result_t rust_slab_moved_kmem_cache_alloc_bulk(struct kmem_cache *handle, gfp_t gfp,
						    size_t count, void **objects)
{
	return moved_cache_alloc_bulk(handle, gfp, count, objects, _RET_IP_) ? count : 0;
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_alloc_bulk);

EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_free);

void rust_slab_moved_kmem_cache_free_bulk(struct kmem_cache *handle, size_t count, void **objects)
{
	if (!handle) {
		/* This is kfree_bulk(), whose objects may come from anywhere. */
		for (size_t i = 0; i < count; i++)
			rust_slab_moved_kfree(objects[i]);
	} else if (!moved_cache_free_bulk(handle, count, objects)) {
		kmem_cache_free_bulk(handle, count, objects);
	}
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_free_bulk);

bool rust_slab_moved_kmem_cache_charge(void *object, gfp_t gfp)
{
	return rust_slab_owns(object) ? moved_charge(object, gfp) : kmem_cache_charge(object, gfp);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmem_cache_charge);

void *rust_slab_moved_mempool_alloc_slab(gfp_t gfp, void *handle)
{
	return moved_cache_alloc(handle, gfp, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_mempool_alloc_slab);

void rust_slab_moved_mempool_free_slab(void *object, void *handle)
{
	rust_slab_moved_kmem_cache_free(handle, object);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_mempool_free_slab);
