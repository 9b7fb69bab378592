// SPDX-License-Identifier: GPL-2.0
/* Holds memory and caches for scripts that look for them in slabinfo, the command and traces. */
#include <linux/kmemleak.h>
#include <linux/sizes.h>

#include "../lib/harness.h"
#include "leaks.h"

static void *kept[512];
static unsigned int kept_count;
static struct rust_slab_cache *caches[16];
static unsigned int cache_count;

void leaks_keep(void *memory)
{
	if (!WARN_ON(kept_count == ARRAY_SIZE(kept)))
		kept[kept_count++] = memory;
}
EXPORT_SYMBOL_GPL(leaks_keep);

static struct rust_slab_cache *keep_cache(const char *name, size_t size)
{
	struct rust_slab_cache *cache;

	if (!EXPECT_LT(cache_count, ARRAY_SIZE(caches)))
		return NULL;
	cache = rust_slab_cache_create(name, size, NULL, 0);
	if (!EXPECT(!IS_ERR(cache)))
		return NULL;
	caches[cache_count++] = cache;
	return cache;
}

static void release(void)
{
	while (kept_count)
		rust_slab_free(kept[--kept_count]);
	while (cache_count)
		EXPECT_EQ(rust_slab_cache_destroy(caches[--cache_count]), 0);
}

/* allocate COUNT SIZE */
static noinline void allocate(void)
{
	for (long i = 0; i < test_arg(0); i++) {
		void *memory = rust_slab_malloc(test_arg(1), GFP_KERNEL);

		ASSERT(memory);
		leaks_keep(memory);
	}
}

/* Leaks 128 KiB for good. */
static noinline void lose_a_buffer(void)
{
	void *memory = rust_slab_malloc(SZ_128K, GFP_KERNEL);

	ASSERT(memory);
	kmemleak_ignore(memory);
}

/* Leaves the cache "mixed" with a slab of the preferred order, and one of a single page. */
static void mix_orders(void)
{
	struct rust_slab_cache *cache = keep_cache("mixed", 1400 * (PAGE_SIZE / SZ_4K));
	char limit[24];
	void *object;

	ASSERT(cache && cache_stat(cache, "order") > 0);
	snprintf(limit, sizeof(limit), "%lu", (PAGE_SIZE << cache_stat(cache, "order")) + PAGE_SIZE);
	ASSERT(!cache_set(cache, "limit", limit));
	while ((object = rust_slab_cache_alloc(cache, GFP_KERNEL | __GFP_NOWARN)))
		leaks_keep(object);
	EXPECT_GT(cache_stat(cache, "order_fallback"), 0);
}

/* Makes caches whose names could be mistaken for each other, or for a row that is no cache. */
static void make_similar_names(void)
{
	static const char *const names[] = {
		"a b", "a_b", "a\\040b", "#c", "_c",
		"kmalloc-large-1M", "d#1-destroyed", "destroyed-caches",
	};
	char spaces[64] = {};

	for (int i = 0; i < ARRAY_SIZE(names); i++)
		keep_cache(names[i], 64);
	/* Escaped, these two are too long for slabtop, and differ only in their last byte. */
	memset(spaces, ' ', sizeof(spaces) - 1);
	keep_cache(spaces, 64);
	spaces[sizeof(spaces) - 2] = 'x';
	keep_cache(spaces, 64);
}

TEST_SUITE_WITH_CLEANUP(release, STEP(release), STEP(allocate), STEP(mix_orders),
			STEP(make_similar_names), STEP(lose_a_buffer));
