// SPDX-License-Identifier: GPL-2.0
/* The same checks as flags of a cache of our own interface, and for rust_slab_malloc(). */
#include <linux/mm.h>
#include <linux/timer.h>

#include "../lib/harness.h"

static struct rust_slab_cache *cache, *other;
static u8 *object;

static void create(void)
{
	cache = rust_slab_cache_create("guarded", 120, NULL, test_arg(0));
	other = rust_slab_cache_create("other", 120, NULL, 0);
	ASSERT_OK_PTR(cache);
	ASSERT_OK_PTR(other);
}

static noinline void allocate(void)
{
	object = rust_slab_cache_alloc(cache, GFP_KERNEL);
	ASSERT(object);
}

static noinline void allocate_by_size(void)
{
	object = rust_slab_malloc(test_arg(0), GFP_KERNEL);
	ASSERT(object);
}

static noinline void release(void)
{
	rust_slab_free(object);
}

static void release_to_the_other(void)
{
	rust_slab_cache_free(other, object);
}

static noinline __no_sanitize_address void write_at(void)
{
	WRITE_ONCE(object[test_arg(0)], 1);
}

/* Notes the size of the page that maps the object, or 0 if none does. */
static void mapping_size(void)
{
#ifdef CONFIG_X86_64
	unsigned int level;
	pte_t *entry = lookup_address((unsigned long)object, &level);

	test_note("%lu", entry && pte_present(*entry) ? page_level_size(level) : 0);
#endif
}

static void never(struct timer_list *timer)
{
	test_fail("a timer that was to be cancelled has run");
}

static void start_timer(void)
{
	timer_setup((struct timer_list *)object, never, 0);
	mod_timer((struct timer_list *)object, jiffies + 3600 * HZ);
}

static void destroy(void)
{
	rust_slab_cache_destroy(cache);
	rust_slab_cache_destroy(other);
	cache = NULL;
	other = NULL;
}

TEST_SUITE_WITH_CLEANUP(destroy, STEP(create), STEP(allocate), STEP(allocate_by_size), STEP(release),
			STEP(release_to_the_other), STEP(write_at), STEP(mapping_size),
			STEP(start_timer), STEP(destroy));
