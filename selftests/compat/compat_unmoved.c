// SPDX-License-Identifier: GPL-2.0
/* Uses caches as the core kernel would, without the compatibility header. */
#include "client.h"

struct kmem_cache *slub_cache_create(const char *name, unsigned int size)
{
	return kmem_cache_create(name, size, NULL, SLAB_NO_MERGE);
}
EXPORT_SYMBOL_GPL(slub_cache_create);

unsigned int slub_cache_size(struct kmem_cache *cache)
{
	return kmem_cache_size(cache);
}
EXPORT_SYMBOL_GPL(slub_cache_size);

void *slub_cache_alloc(struct kmem_cache *cache)
{
	return kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
}
EXPORT_SYMBOL_GPL(slub_cache_alloc);

void slub_cache_free(struct kmem_cache *cache, void *object)
{
	kmem_cache_free(cache, object);
}
EXPORT_SYMBOL_GPL(slub_cache_free);

void slub_cache_destroy(struct kmem_cache *cache)
{
	kmem_cache_destroy(cache);
}
EXPORT_SYMBOL_GPL(slub_cache_destroy);

void slub_kfree(void *object)
{
	kfree(object);
}
EXPORT_SYMBOL_GPL(slub_kfree);

MODULE_DESCRIPTION("rust_slab selftest");
MODULE_LICENSE("GPL");
