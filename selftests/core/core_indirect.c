// SPDX-License-Identifier: GPL-2.0
/* Each function of rust_slab.h works through a pointer, where kCFI compares it with its prototype. */
#include "scoped.h"

#define INDIRECT(function) ({				\
	typeof(function) *__pointer = function;		\
							\
	OPTIMIZER_HIDE_VAR(__pointer);			\
	__pointer;					\
})

static void cache_functions_work_through_pointers(void)
{
	struct rust_slab_cache *cache = INDIRECT(rust_slab_cache_create)("indirect", 72, NULL, 0);
	void *objects[4];

	ASSERT_OK_PTR(cache);
	EXPECT_EQ(INDIRECT(rust_slab_cache_size)(cache), 72);
	EXPECT_EQ(strcmp(INDIRECT(rust_slab_cache_name)(cache), "indirect"), 0);

	objects[0] = INDIRECT(rust_slab_cache_alloc)(cache, GFP_KERNEL);
	objects[1] = INDIRECT(rust_slab_cache_alloc_node)(cache, GFP_KERNEL, NUMA_NO_NODE);
	ASSERT(INDIRECT(rust_slab_cache_alloc_bulk)(cache, GFP_KERNEL, 2, objects + 2));
	EXPECT_EQ(INDIRECT(rust_slab_cache_live)(cache), 4);
	INDIRECT(rust_slab_cache_free)(cache, objects[3]);
	INDIRECT(rust_slab_cache_free_bulk)(cache, 3, objects);

	EXPECT_EQ(INDIRECT(rust_slab_cache_defrag)(cache, 1), -EINVAL);
	EXPECT_EQ(INDIRECT(rust_slab_cache_shrink)(cache), 0);
	EXPECT_EQ(INDIRECT(rust_slab_cache_destroy)(cache), 0);
}

static void prefill_functions_work_through_pointers(void)
{
	SCOPED_CACHE(cache, 72, 0);
	struct rust_slab_prefill prefill = RUST_SLAB_PREFILL(cache);

	EXPECT_EQ(INDIRECT(rust_slab_prefill_refill)(&prefill, GFP_KERNEL, 3), 0);
	EXPECT_EQ(rust_slab_cache_live(cache), 3);
	INDIRECT(rust_slab_prefill_return)(&prefill);
	EXPECT_EQ(rust_slab_cache_live(cache), 0);
}

static void malloc_functions_work_through_pointers(void)
{
	void *memory = INDIRECT(rust_slab_malloc_node)(100, GFP_KERNEL, NUMA_NO_NODE);

	EXPECT(INDIRECT(rust_slab_owns)(memory));
	memory = INDIRECT(rust_slab_realloc)(memory, 200, GFP_KERNEL);
	memory = INDIRECT(rust_slab_realloc_node)(memory, 300, GFP_KERNEL, NUMA_NO_NODE);
	EXPECT_EQ(INDIRECT(rust_slab_size)(memory), 512);
	INDIRECT(rust_slab_free)(memory);
	EXPECT_EQ(named_stat("kmalloc-512", "live_objects"), 0);
}

TEST_SUITE(CASE(cache_functions_work_through_pointers),
	   CASE(prefill_functions_work_through_pointers),
	   CASE(malloc_functions_work_through_pointers));
