/* SPDX-License-Identifier: GPL-2.0 */
/* A cache for a case to misuse, and checks on what the allocator makes of that. */
#ifndef _SELFTESTS_VICTIM_H
#define _SELFTESTS_VICTIM_H

#include <linux/slab.h>
#include <linux/sort.h>

#include "kernel_log.h"

static struct rust_slab_cache *victim;

static inline bool victim_create(size_t size, unsigned int flags)
{
	victim = rust_slab_cache_create("victim", size, NULL, flags);
	log_mark();
	return EXPECT(!IS_ERR(victim));
}

/* Reports name these three as callers. barrier() prevents a tail call. */
static noinline __used void *client_alloc(void)
{
	void *object = rust_slab_cache_alloc(victim, GFP_KERNEL | __GFP_NOFAIL);

	barrier();
	return object;
}

static noinline __used void client_free(void *object)
{
	rust_slab_cache_free(victim, object);
	barrier();
}

static noinline __used void client_free_memory(void *memory)
{
	rust_slab_free(memory);
	barrier();
}

#define EXPECT_REPORT_OF(name, what, offset, object, caller)				\
	EXPECT_LOGGED(1, "rust_slab: %s: %s, at offset %d of object %p, caller %s",	\
		      name, what, (int)(offset), object, caller)
#define EXPECT_REPORT(...) EXPECT_REPORT_OF("victim", __VA_ARGS__)

static inline long victim_errors(void)
{
	static const char *const counters[] = {
		"double_frees", "interior_frees", "wrong_cache_frees", "foreign_frees",
		"corrupt_links", "redzone_errors", "poison_errors",
	};
	long sum = 0;

	for (int i = 0; i < ARRAY_SIZE(counters); i++)
		sum += cache_stat(victim, counters[i]);
	return sum;
}

static inline int compare_addresses(const void *left, const void *right)
{
	return cmp_int(*(const unsigned long *)left, *(const unsigned long *)right);
}

/* Empties every tier from both CPUs. Nothing may come out twice, nor overlap @live. */
static inline void expect_no_overlap(void *live)
{
	size_t count = 2 * cache_stat(victim, "total_objects") + 16;
	void **objects = kvmalloc_array(count + 1, sizeof(*objects), GFP_KERNEL);

	ASSERT(objects);
	for (size_t i = 0; i < count; i++) {
		if (i == 0 || i == count / 2)
			EXPECT_EQ(test_move_to_cpu(i == 0), 0);
		objects[i] = client_alloc();
	}
	objects[count] = live;
	sort(objects, count + 1, sizeof(*objects), compare_addresses, NULL);
	for (size_t i = 0; i < count; i++)
		EXPECT(objects[i] + rust_slab_cache_size(victim) <= objects[i + 1]);
	for (size_t i = 0; i <= count; i++)
		if (objects[i] != live)
			client_free(objects[i]);
	kvfree(objects);
}

/*
 * Ends a case that left @live (or NULL) allocated, and caused @errors errors, all
 * in @counter. The cache must still work, and find nothing more to complain of.
 */
static inline void victim_finish(void *live, const char *counter, long errors)
{
	EXPECT_EQ(cache_stat(victim, "live_objects"), !!live);
	expect_no_overlap(live);
	client_free(live);
	EXPECT_EQ(cache_stat(victim, counter), errors);
	EXPECT_EQ(victim_errors(), errors);
	EXPECT_EQ(rust_slab_cache_destroy(victim), 0);
}

static inline void victim_finish_unharmed(void *live)
{
	victim_finish(live, "double_frees", 0);
	EXPECT_LOGGED(0, ", caller ");
}

/* Returns the parameter's old value. */
static inline long set_report_burst(long burst)
{
	static const char path[] = "/sys/module/rust_slab/parameters/report_burst";
	char text[24];
	long old = 0;

	test_read_file(text, sizeof(text), path);
	EXPECT_EQ(kstrtol(text, 10, &old), 0);
	snprintf(text, sizeof(text), "%ld", burst);
	EXPECT_GT(test_write_file(text, path), 0);
	return old;
}

#endif /* _SELFTESTS_VICTIM_H */
