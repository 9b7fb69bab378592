/* SPDX-License-Identifier: GPL-2.0 */
/* What the test modules of this group share. */
#ifndef _SELFTESTS_HEAPS_CLIENT_H
#define _SELFTESTS_HEAPS_CLIENT_H

#include <linux/ioport.h>
#include <linux/mm.h>
#include <linux/slab.h>

#include "../lib/harness.h"

/* Whether this build has the header. */
#ifdef _RUST_SLAB_HEAP_H
#define MOVED true
#else
#define MOVED false
#endif

/* Too large for the page allocator, so that kvmalloc() must use vmalloc(). */
#define HUGE_SIZE (KMALLOC_MAX_SIZE + PAGE_SIZE)

/* A file of this module's heap; 0 in a build without one. */
static inline long heap_stat(const char *file)
{
	char text[32];
	long value = 0;

	if (!MOVED)
		return 0;
	if (test_read_file(text, sizeof(text), "/sys/module/rust_slab/heaps/%s/%s",
			   KBUILD_MODNAME, file) < 0 || kstrtol(text, 10, &value))
		test_fail("cannot read the heap's %s", file);
	return value;
}

/* Waits until a file of the heap reads 0. The test's timeout ends a wait in vain. */
static inline void wait_for_zero(const char *file)
{
	while (heap_stat(file) && !signal_pending(current))
		msleep(20);
	EXPECT_EQ(heap_stat(file), 0);
}

/* Its head is not at its start, nor at that of a page. */
struct record {
	char before[24];
	struct rcu_head head;
	char after[24];
};

/* heaps_unmoved.c: the kernel's own functions, as code without the header calls them. */
extern void (*const core_frees[])(const void *record);
size_t core_ksize(const void *memory);
void *core_kmalloc(size_t size);
void *core_krealloc(const void *memory, size_t size, gfp_t gfp);
void *core_kvrealloc(const void *memory, size_t size, gfp_t gfp);
void core_kvfree(const void *memory);
void core_cache_free(struct kmem_cache *cache, void *object);
void core_cache_free_bulk(struct kmem_cache *cache, size_t count, void **objects);
bool core_charge(void *object);
void core_adopt(void *memory);
void core_adopt_cache(struct kmem_cache *cache);
struct kmem_cache *core_adopted_cache(void);
void core_release_region(struct resource *root, resource_size_t start, resource_size_t length);
void *core_own_cache_alloc(struct rust_slab_cache *cache);
bool core_own_cache_alloc_bulk(struct rust_slab_cache *cache, size_t count, void **objects);
void core_own_cache_free(struct rust_slab_cache *cache, void *object);

#endif /* _SELFTESTS_HEAPS_CLIENT_H */
