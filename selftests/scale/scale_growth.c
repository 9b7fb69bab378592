// SPDX-License-Identifier: GPL-2.0
/*
 * Very many caches and objects, made and removed in ten equal parts. Cost is
 * linear if no part costs much more than another. It needs a machine whose
 * clock counts instructions.
 */
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/vmalloc.h>

#include "../lib/harness.h"

#define PARTS 10
#define CACHES 10000
#define OBJECTS 10000000
#define OBJECT_SIZE 32

static struct rust_slab_cache **caches;
static void *last_object;

static long pages_in_use(void)
{
	return totalram_pages() - global_zone_page_state(NR_FREE_PAGES);
}

/* A cost that grew with the count would put a factor of 19 between the first part and the last. */
static void expect_even(const char *what, const char *unit, long *costs, long items)
{
	long least = min_array(costs, PARTS), most = max_array(costs, PARTS);

	test_note("%s: %ld to %ld %s each", what, least * PARTS / items, most * PARTS / items, unit);
	EXPECT_LE(most, least * 3 / 2);
}

/* Calls @step for each item. Leaves the bytes that each part took in @bytes. */
static void measure(const char *what, void (*step)(long item), long items, long *bytes)
{
	long instructions[PARTS], item = 0;

	for (int part = 0; part < PARTS; part++) {
		long pages = pages_in_use();
		u64 start = ktime_get_ns();

		for (; item < items / PARTS * (part + 1); item++) {
			step(item);
			if (item % 256 == 0)
				cond_resched();
		}
		instructions[part] = ktime_get_ns() - start;
		bytes[part] = (pages_in_use() - pages) * PAGE_SIZE;
	}
	expect_even(what, "instructions", instructions, items);
}

/* Each object points to the one before, which is all the bookkeeping there is. */
static void push_object(struct rust_slab_cache *cache, long item)
{
	long *object = rust_slab_cache_alloc(cache, GFP_KERNEL);

	ASSERT(object);
	object[0] = (long)last_object;
	object[1] = item;
	last_object = object;
}

static void pop_object(struct rust_slab_cache *cache, long item)
{
	long *object = last_object;

	ASSERT(object);
	EXPECT_EQ(object[1], item);
	last_object = (void *)object[0];
	rust_slab_cache_free(cache, object);
}

static void add_cache(long item)
{
	char name[24];

	snprintf(name, sizeof(name), "scale-%ld", item);
	caches[item] = rust_slab_cache_create(name, 16 + item % 50 * 8, NULL, 0);
	ASSERT_OK_PTR(caches[item]);
	push_object(caches[item], item);
	/* Or the tick would free the magazines of all earlier parts during one of them. */
	rust_slab_cache_shrink(caches[item]);
}

static void remove_cache(long turn)
{
	long item = CACHES - 1 - turn;

	ASSERT_OK_PTR(caches[item]);
	pop_object(caches[item], item);
	EXPECT_EQ(rust_slab_cache_destroy(caches[item]), 0);
}

static void ten_thousand_caches(void)
{
	long bytes[PARTS];

	caches = vcalloc(CACHES, sizeof(*caches));
	ASSERT(caches);
	measure("create", add_cache, CACHES, bytes);
	expect_even("caches", "bytes", bytes, CACHES);
	EXPECT_EQ(named_stat("scale-9999", "live_objects"), 1);
	measure("destroy", remove_cache, CACHES, bytes);
	vfree(caches);
}

static struct rust_slab_cache *crowded;

static void add_object(long item)
{
	push_object(crowded, item);
}

static void remove_object(long turn)
{
	pop_object(crowded, OBJECTS - 1 - turn);
}

static void ten_million_objects(void)
{
	long bytes[PARTS];

	crowded = rust_slab_cache_create("crowded", OBJECT_SIZE, NULL, 0);
	ASSERT_OK_PTR(crowded);
	measure("allocate", add_object, OBJECTS, bytes);
	expect_even("objects", "bytes", bytes, OBJECTS);
	EXPECT_EQ(cache_stat(crowded, "live_objects"), OBJECTS);
	EXPECT_LE(cache_stat(crowded, "memory"), OBJECTS * OBJECT_SIZE / 10 * 11);
	measure("free", remove_object, OBJECTS, bytes);
	EXPECT_EQ(rust_slab_cache_destroy(crowded), 0);
}

TEST_SUITE(CASE(ten_million_objects), CASE(ten_thousand_caches));
