/* SPDX-License-Identifier: GPL-2.0 */
/* Caches and batches of objects that are given back when a case returns. */
#ifndef _SELFTESTS_SCOPED_H
#define _SELFTESTS_SCOPED_H

#include <linux/cleanup.h>
#include <linux/mm.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "../lib/harness.h"

#define LARGEST (PAGE_SIZE << MAX_PAGE_ORDER)
/* With 64 KiB pages the largest block is 512 MiB, and no guest has one free. */
#define LARGEST_AT_HAND MIN(LARGEST, SZ_16M)

DEFINE_FREE(cache, struct rust_slab_cache *, EXPECT_EQ(rust_slab_cache_destroy(_T), 0))

/* Declares a cache named after the function, which returns if there is none. */
#define SCOPED_CACHE(name, size, flags, ...)						\
	struct rust_slab_cache *name __free(cache) =					\
		rust_slab_cache_create(__func__, size,					\
				       &(struct rust_slab_args){ __VA_ARGS__ }, flags);	\
	ASSERT_OK_PTR(name)

struct batch {
	struct rust_slab_cache *cache;
	size_t count;
	void *objects[];
};

#define for_each_object(object, batch) \
	for (void **__at = (batch)->objects, *object; \
	     __at < (batch)->objects + (batch)->count && (object = *__at, true); __at++)

static inline struct batch *empty_batch(struct rust_slab_cache *cache, size_t room)
{
	struct batch *batch = kvzalloc(struct_size(batch, objects, room), GFP_KERNEL);

	if (batch)
		batch->cache = cache;
	return batch;
}

/* Allocates until the batch has @count objects. Returns whether it got there. */
static inline bool fill_batch(struct batch *batch, size_t count, gfp_t gfp)
{
	for (; batch->count < count; batch->count++) {
		batch->objects[batch->count] = rust_slab_cache_alloc(batch->cache, gfp);
		if (!batch->objects[batch->count])
			return false;
	}
	return true;
}

/* Frees the newest objects, until @count are left. */
static inline void trim_batch(struct batch *batch, size_t count)
{
	while (batch->count > count)
		rust_slab_cache_free(batch->cache, batch->objects[--batch->count]);
}

DEFINE_FREE(batch, struct batch *, if (_T) { trim_batch(_T, 0); kvfree(_T); })

#define SCOPED_ROOM(name, cache, room)					\
	struct batch *name __free(batch) = empty_batch(cache, room);	\
	ASSERT_OK_PTR(name)

#define SCOPED_BATCH(name, cache, count)				\
	struct batch *name __free(batch) = empty_batch(cache, count);	\
	ASSERT(name && fill_batch(name, count, GFP_KERNEL))

/* Fills each object with a byte of its own and reads all back, so that overlaps show. */
static inline void expect_disjoint(struct batch *batch)
{
	size_t size = rust_slab_cache_size(batch->cache);

	for (size_t i = 0; i < batch->count; i++)
		memset(batch->objects[i], 1 + i % 251, size);
	for (size_t i = 0; i < batch->count; i++)
		if (memchr_inv(batch->objects[i], 1 + i % 251, size))
			test_fail("object %zu of %zu bytes was overwritten", i, size);
}

static inline int node_of(const void *object)
{
	return page_to_nid(virt_to_page(object));
}

static inline size_t offset_in_slab(const void *object)
{
	return object - page_address(virt_to_head_page(object));
}

#endif /* _SELFTESTS_SCOPED_H */
