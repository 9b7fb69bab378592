// SPDX-License-Identifier: GPL-2.0
/* Makes a cache as the core kernel would, without the compatibility header. */
#include <linux/slab.h>

#include "client.h"

struct kmem_cache *slub_cache_create(const char *name, unsigned int size)
{
	return kmem_cache_create(name, size, NULL, SLAB_NO_MERGE);
}
