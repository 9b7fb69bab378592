// SPDX-License-Identifier: GPL-2.0
/* More call sites and caches than the first size of any of a heap's tables. */
#include "client.h"

#define TIMES_4(code) (code, code, code, code)
#define TIMES_256(code) TIMES_4(TIMES_4(TIMES_4(TIMES_4(code))))
#define TIMES_1024(code) TIMES_4(TIMES_256(code))

#define CACHES 1100

static void *held[4096];
static unsigned int holding;
static struct kmem_cache *cache;
static DEFINE_SPINLOCK(lock);

static noinline void keep(void *object)
{
	if (EXPECT(object && holding < ARRAY_SIZE(held)))
		held[holding++] = object;
}

/* hold_by_size SIZE: one object from each of 2048 call sites. kmalloc() is slow to compile. */
static void hold_by_size(void)
{
	static const char text[128];
	size_t length = min_t(size_t, test_arg(0) - 1, sizeof(text));

	TIMES_1024(keep(kmemdup_nul(text, length, GFP_KERNEL)));
	TIMES_1024(keep(kmemdup_nul(text, length, GFP_KERNEL)));
}

/* hold_from_a_cache SIZE: one object from each of 256 call sites, none of which may sleep. */
static void hold_from_a_cache(void)
{
	cache = kmem_cache_create(KBUILD_MODNAME, test_arg(0), NULL, 0);
	ASSERT(cache);
	guard(spinlock_irqsave)(&lock);
	TIMES_256(keep(kmem_cache_alloc(cache, GFP_ATOMIC)));
}

/* One object of each size class, where nothing may sleep. */
static void hold_every_size_at_once(void)
{
	static const size_t sizes[] = {
		8, 16, 32, 64, 96, 128, 192, 256, 512, SZ_1K, SZ_2K, SZ_4K, SZ_8K,
	};
	long bytes = 0;

	scoped_guard(spinlock_irqsave, &lock) {
		for (int i = 0; i < ARRAY_SIZE(sizes); i++)
			keep(kmalloc(sizes[i], GFP_ATOMIC));
	}
	ASSERT(holding == ARRAY_SIZE(sizes));
	for (int i = 0; i < holding; i++) {
		/* The least alignment of the machine may round a size up, but never to a page. */
		EXPECT_LT(ksize(held[i]), sizes[i] + 128);
		bytes += ksize(held[i]);
	}
	EXPECT_EQ(heap_stat("live_bytes"), bytes);
}

/* Half go back in bulk, so that one call frees the objects of many sites. */
static void release(void)
{
	if (cache) {
		kmem_cache_free_bulk(cache, holding / 2, held + holding - holding / 2);
		holding -= holding / 2;
	}
	while (holding)
		kfree(held[--holding]);
	kmem_cache_destroy(cache);
	cache = NULL;
}

static noinline void *from_any_cache(struct kmem_cache *any)
{
	return kmem_cache_alloc(any, GFP_KERNEL);
}

/* A new cache often gets the handle of one that has just been destroyed. */
static void no_call_site_outlives_its_cache(void)
{
	for (size_t size = 64; size < 64 + 8 * 20; size += 8) {
		struct kmem_cache *new = kmem_cache_create("short_lived", size, NULL, 0);

		ASSERT(new);
		for (int i = 0; i < 3; i++) {
			void *object = from_any_cache(new);

			EXPECT_EQ(ksize(object), size);
			EXPECT_EQ(heap_stat("live_bytes"), size);
			kmem_cache_free(new, object);
		}
		kmem_cache_destroy(new);
	}
	EXPECT_EQ(heap_stat("live_bytes"), 0);
}

/* So many share the chains of the table of routes, and have ids beyond the static table. */
static void each_of_many_caches_serves_its_own(void)
{
	static struct kmem_cache *caches[CACHES];
	long bytes = 0;
	char name[16];

	for (int i = 0; i < CACHES; i++) {
		snprintf(name, sizeof(name), "many%d", i);
		caches[i] = kmem_cache_create(name, 8 + i % 64 * 8, NULL, 0);
		ASSERT(caches[i]);
	}
	/* The second round finds the routes that the first has made. */
	for (int i = 0; i < 2 * CACHES; i++) {
		keep(from_any_cache(caches[i % CACHES]));
		EXPECT_EQ(ksize(held[i]), 8 + i % CACHES % 64 * 8);
		bytes += ksize(held[i]);
	}
	EXPECT_EQ(heap_stat("live_bytes"), bytes);
	for (int i = 0; i < CACHES; i++) {
		kmem_cache_free(caches[i], held[i]);
		(i % 2 ? kfree : core_frees[0])(held[CACHES + i]);
	}
	holding = 0;
	EXPECT_EQ(heap_stat("live_bytes"), 0);
	EXPECT_EQ(heap_stat("errors"), 0);
	for (int i = 0; i < CACHES; i++)
		kmem_cache_destroy(caches[i]);
}

TEST_SUITE(CASE(no_call_site_outlives_its_cache), STEP(each_of_many_caches_serves_its_own),
	   STEP(hold_by_size), STEP(hold_from_a_cache), STEP(hold_every_size_at_once),
	   STEP(release));
