// SPDX-License-Identifier: GPL-2.0
/*
 * Reading about a large cache keeps interrupts off no longer than reading about
 * a small one. It needs a machine whose clock counts instructions.
 */
#include <linux/hrtimer.h>

#include "../core/scoped.h"

#define PERIOD 10000

static struct hrtimer timer;
static s64 latest;

static enum hrtimer_restart note_lateness(struct hrtimer *unused)
{
	ktime_t now = ktime_get();

	latest = max(latest, ktime_sub(now, hrtimer_get_expires(&timer)));
	hrtimer_set_expires(&timer, ktime_add_ns(now, PERIOD));
	return HRTIMER_RESTART;
}

/* The longest that a timer had to wait during @read; the least of a few tries, for the tick's sake. */
static s64 longest_wait(struct rust_slab_cache *cache, void (*read)(struct rust_slab_cache *))
{
	s64 least = S64_MAX;

	for (int try = 0; try < 3; try++) {
		latest = 0;
		hrtimer_setup(&timer, note_lateness, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
		hrtimer_start(&timer, PERIOD, HRTIMER_MODE_REL);
		read(cache);
		hrtimer_cancel(&timer);
		least = min(least, latest);
	}
	return least;
}

static void measure(size_t slabs, unsigned int flags, void (*read)(struct rust_slab_cache *),
		    s64 *wait)
{
	size_t kept = 0;

	SCOPED_CACHE(cache, 200, flags);
	size_t per_slab = cache_stat(cache, "objs_per_slab");

	SCOPED_BATCH(batch, cache, slabs * per_slab);
	for (size_t i = 0; i < batch->count; i++) {
		if (i % per_slab)
			rust_slab_cache_free(cache, batch->objects[i]);
		else
			batch->objects[kept++] = batch->objects[i];
	}
	batch->count = kept;
	rust_slab_cache_shrink(cache);
	*wait = longest_wait(cache, read);
	EXPECT_EQ(cache_stat(cache, "objects"), kept);
}

static void expect_bounded(size_t slabs, unsigned int flags, void (*read)(struct rust_slab_cache *))
{
	s64 small = 0, large = 0;

	measure(slabs, flags, read, &small);
	measure(slabs * 32, flags, read, &large);
	test_note("%lld instructions, and %lld for 32 times the slabs", small, large);
	EXPECT_LE(large, 2 * (small + PERIOD));
}

static void read_objects(struct rust_slab_cache *cache)
{
	cache_stat(cache, "objects");
}

static void validate(struct rust_slab_cache *cache)
{
	EXPECT_EQ(cache_set(cache, "validate", "1"), 0);
}

static void counting_objects_takes_a_batch_at_a_time(void)
{
	expect_bounded(200, 0, read_objects);
}

static void validating_takes_a_batch_at_a_time(void)
{
	expect_bounded(16, RUST_SLAB_RED_ZONE | RUST_SLAB_POISON, validate);
}

TEST_SUITE(CASE(counting_objects_takes_a_batch_at_a_time),
	   CASE(validating_takes_a_batch_at_a_time));
