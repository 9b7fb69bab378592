// SPDX-License-Identifier: GPL-2.0
/* Fails the first allocation that a call makes, then the second, and so on to its last. */
#include <linux/sched.h>
#include <linux/slab.h>

#include "../lib/harness.h"

#define DEBUG_FLAGS (RUST_SLAB_RED_ZONE | RUST_SLAB_STORE_USER | RUST_SLAB_QUARANTINE)

static struct rust_slab_args args;
static size_t size;
static unsigned int flags;
static atomic_t constructed;
static bool injected;

static void arm(unsigned int nth)
{
	WRITE_ONCE(current->fail_nth, nth);
}

static void disarm(void)
{
	injected = !xchg(&current->fail_nth, 0);
}

static long memory_in_use(void)
{
	char text[24];
	long bytes = -1;

	test_read_file(text, sizeof(text), "/sys/module/rust_slab/parameters/memory");
	EXPECT_EQ(kstrtol(text, 10, &bytes), 0);
	return bytes;
}

/*
 * @attempt brackets one call with arm() and disarm(), undoes it, and says if it
 * succeeded. Returns how many of the failures failed the call.
 */
static unsigned int sweep(bool (*attempt)(unsigned int nth))
{
	long before = memory_in_use();
	unsigned int nth = 0, refusals = 0;
	bool succeeded;

	do {
		succeeded = attempt(++nth);
		refusals += !succeeded;
		EXPECT_EQ(atomic_read(&constructed), 0);
		EXPECT_EQ(memory_in_use(), before);
	} while (injected);
	EXPECT(succeeded);
	EXPECT_GT(nth, 1);
	test_note("%u allocations failed in turn; %u of them failed the call", nth - 1, refusals);
	return refusals;
}

static int construct(void *object, gfp_t gfp, void *context)
{
	void *buffer = kmalloc(8, gfp | __GFP_NOWARN);

	if (!buffer)
		return -ENOMEM;
	*(void **)object = buffer;
	atomic_inc(&constructed);
	return 0;
}

static void destruct(void *object, void *context)
{
	kfree(*(void **)object);
	atomic_dec(&constructed);
}

static bool try_to_create(unsigned int nth)
{
	struct rust_slab_cache *cache;
	char text[16];

	arm(nth);
	cache = rust_slab_cache_create("faulty", size, &args, flags);
	disarm();
	if (IS_ERR(cache)) {
		EXPECT_EQ(PTR_ERR(cache), -ENOMEM);
	} else {
		/* A suffix would mean that a failed attempt has kept the name. */
		EXPECT(!strcmp(rust_slab_cache_name(cache), "faulty"));
		rust_slab_cache_free(cache, rust_slab_cache_alloc(cache, GFP_KERNEL));
		EXPECT_EQ(cache_stat(cache, "alloc_failed"), 0);
		EXPECT_EQ(rust_slab_cache_destroy(cache), 0);
	}
	EXPECT_EQ(test_read_file(text, sizeof(text), "/sys/kernel/rust_slab/faulty/order"), -ENOENT);
	return !IS_ERR(cache);
}

/* Enough objects to need several slabs. */
static bool try_to_grow(unsigned int nth)
{
	struct rust_slab_cache *cache = rust_slab_cache_create("faulty", size, &args, flags);
	void *objects[6];
	bool succeeded;

	injected = false;
	if (!EXPECT(!IS_ERR(cache)))
		return false;
	arm(nth);
	succeeded = rust_slab_cache_alloc_bulk(cache, GFP_KERNEL | __GFP_NOWARN,
					       ARRAY_SIZE(objects), objects);
	disarm();
	EXPECT_EQ(rust_slab_cache_live(cache), succeeded ? ARRAY_SIZE(objects) : 0);
	if (succeeded || EXPECT(rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, ARRAY_SIZE(objects),
							   objects)))
		rust_slab_cache_free_bulk(cache, ARRAY_SIZE(objects), objects);
	EXPECT_EQ(rust_slab_cache_destroy(cache), 0);
	return succeeded;
}

static bool try_to_reallocate(unsigned int nth)
{
	void *memory = rust_slab_malloc(SZ_16K, GFP_KERNEL), *grown;

	injected = false;
	if (!EXPECT(memory))
		return false;
	memset(memory, 0x3c, SZ_16K);
	arm(nth);
	grown = rust_slab_realloc(memory, SZ_64K, GFP_KERNEL | __GFP_NOWARN);
	disarm();
	EXPECT(!memchr_inv(grown ?: memory, 0x3c, SZ_16K));
	rust_slab_free(grown ?: memory);
	return grown;
}

static void describe(size_t object_size, unsigned int cache_flags, struct rust_slab_args cache_args)
{
	size = object_size;
	flags = cache_flags;
	args = cache_args;
}

static void creating_a_plain_cache(void)
{
	describe(64, 0, (struct rust_slab_args){});
	EXPECT_GT(sweep(try_to_create), 0);
}

static void creating_a_debug_cache_with_a_reserve(void)
{
	describe(SZ_16K, DEBUG_FLAGS,
		 (struct rust_slab_args){ .reserve = 2, .ctor = construct, .dtor = destruct });
	EXPECT_GT(sweep(try_to_create), 0);
}

/* Growth tries without reclaim and then with it, so it gets over any single failure. */
static void growing_with_headers_outside_the_slabs(void)
{
	describe(SZ_16K, 0, (struct rust_slab_args){ .align = SZ_16K });
	EXPECT_EQ(sweep(try_to_grow), 0);
}

static void growing_with_a_constructor_that_allocates(void)
{
	describe(SZ_8K, 0, (struct rust_slab_args){ .ctor = construct, .dtor = destruct });
	EXPECT_GT(sweep(try_to_grow), 0);
}

static void growing_a_debug_cache_that_is_type_safe_by_rcu(void)
{
	describe(SZ_16K, DEBUG_FLAGS | RUST_SLAB_TYPESAFE_BY_RCU, (struct rust_slab_args){});
	EXPECT_EQ(sweep(try_to_grow), 0);
}

static void reallocating(void)
{
	EXPECT_GT(sweep(try_to_reallocate), 0);
}

TEST_SUITE(CASE(creating_a_plain_cache), CASE(creating_a_debug_cache_with_a_reserve),
	   CASE(growing_with_headers_outside_the_slabs),
	   CASE(growing_with_a_constructor_that_allocates),
	   CASE(growing_a_debug_cache_that_is_type_safe_by_rcu), CASE(reallocating));
