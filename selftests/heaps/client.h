/* SPDX-License-Identifier: GPL-2.0 */
/* What the test modules of this group share. */
#ifndef _SELFTESTS_HEAPS_CLIENT_H
#define _SELFTESTS_HEAPS_CLIENT_H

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

#endif /* _SELFTESTS_HEAPS_CLIENT_H */
