// SPDX-License-Identifier: GPL-2.0
/* Red zones and poison. The size classes must have both: load with debug=ZP,kmalloc-*. */
#include <linux/poison.h>

#include "../lib/victim.h"

/* Not a whole number of words, so that the red zone starts within one. */
#define SIZE 61
#define GUARDED (RUST_SLAB_RED_ZONE | RUST_SLAB_POISON)

static u8 *live, *freed;

/* The live object keeps the slab, and so the freed one, in the cache. */
static bool prepare(unsigned int flags)
{
	if (!victim_create(SIZE, flags))
		return false;
	live = client_alloc();
	freed = client_alloc();
	client_free(freed);
	return true;
}

/* memchr_inv() is the kernel's, where KASAN would report these reads. */
static bool all_are(const u8 *bytes, u8 value, size_t count)
{
	while (count && bytes[count - 1] == value)
		count--;
	return !count;
}

static bool red_zones_are(u8 *object, u8 pattern)
{
	return all_are(object - 8, pattern, 8) && all_are(object + SIZE, pattern, 8);
}

static void the_patterns_are_those_of_slub(void)
{
	ASSERT(prepare(GUARDED));
	EXPECT(red_zones_are(live, SLUB_RED_ACTIVE));
	EXPECT(red_zones_are(freed, SLUB_RED_INACTIVE));
	EXPECT(all_are(freed, POISON_FREE, SIZE - 1));
	EXPECT_EQ(freed[SIZE - 1], POISON_END);
	memset(live, 0, SIZE);
	EXPECT_EQ(cache_set(victim, "validate", "1"), 0);
	victim_finish_unharmed(live);
}

static void expect_found_at_free(int offset, const char *what)
{
	ASSERT(prepare(RUST_SLAB_RED_ZONE));
	live[offset] = 0x12;
	client_free(live);
	EXPECT_REPORT(what, offset, live, "client_free");
	victim_finish(NULL, "redzone_errors", 1);
}

static void an_overrun_is_found_at_free(void)
{
	expect_found_at_free(SIZE, "right red zone overwritten");
	expect_found_at_free(SIZE + 7, "right red zone overwritten");
}

static void an_underrun_is_found_at_free(void)
{
	expect_found_at_free(-1, "left red zone overwritten");
	expect_found_at_free(-8, "left red zone overwritten");
}

/* The second pass must find nothing, since the first has repaired the damage. */
static void expect_found_by_validation(u8 *object, int offset, const char *what,
				       const char *counter)
{
	u8 pattern = object[offset];

	object[offset] = 0x12;
	for (int pass = 0; pass < 2; pass++) {
		EXPECT_EQ(cache_set(victim, "validate", "1"), 0);
		EXPECT_REPORT(what, offset, object, "");
	}
	EXPECT_EQ(object[offset], pattern);
	victim_finish(live, counter, 1);
}

static void validation_finds_an_overrun_of_a_live_object(void)
{
	ASSERT(prepare(RUST_SLAB_RED_ZONE));
	expect_found_by_validation(live, SIZE, "right red zone overwritten", "redzone_errors");
}

static void validation_finds_an_overrun_of_a_free_object(void)
{
	ASSERT(prepare(RUST_SLAB_RED_ZONE));
	expect_found_by_validation(freed, SIZE, "right red zone overwritten", "redzone_errors");
}

static void validation_finds_a_write_after_free(void)
{
	static const int offsets[] = { 0, 50, SIZE - 1 };

	for (int i = 0; i < ARRAY_SIZE(offsets); i++) {
		ASSERT(prepare(RUST_SLAB_POISON));
		expect_found_by_validation(freed, offsets[i], "poison overwritten",
					   "poison_errors");
	}
}

static void validation_reaches_full_slabs(void)
{
	static void *rest[PAGE_SIZE / 16];
	long count;

	ASSERT(prepare(RUST_SLAB_RED_ZONE));
	count = 2 * cache_stat(victim, "objs_per_slab");
	ASSERT(count <= ARRAY_SIZE(rest));
	ASSERT(rust_slab_cache_alloc_bulk(victim, GFP_KERNEL, count, rest));
	live[-1] = 0x12;
	EXPECT_EQ(cache_set(victim, "validate", "1"), 0);
	EXPECT_REPORT("left red zone overwritten", -1, live, "");
	rust_slab_cache_free_bulk(victim, count, rest);
	victim_finish(live, "redzone_errors", 1);
}

static void validation_needs_a_debug_flag(void)
{
	ASSERT(prepare(0));
	EXPECT_EQ(cache_set(victim, "validate", "1"), -EINVAL);
	victim_finish_unharmed(live);
}

static void a_write_after_free_is_found_at_reuse(void)
{
	ASSERT(prepare(RUST_SLAB_POISON));
	freed[20] = 0x12;
	expect_no_overlap(live);
	EXPECT_REPORT("poison overwritten", 20, freed, "client_alloc");
	victim_finish(live, "poison_errors", 1);
}

static void a_write_after_free_is_found_when_the_slab_goes(void)
{
	ASSERT(prepare(RUST_SLAB_POISON));
	freed[20] = 0x12;
	client_free(live);
	EXPECT_EQ(rust_slab_cache_shrink(victim), 0);
	EXPECT_REPORT("poison overwritten", 20, freed, "");
	victim_finish(NULL, "poison_errors", 1);
}

static void a_guarded_cache_keeps_its_magazine(void)
{
	long locks;

	ASSERT(prepare(GUARDED | RUST_SLAB_CONSISTENCY_CHECKS));
	locks = cache_stat(victim, "node_locks");
	for (int i = 0; i < 200; i++)
		client_free(client_alloc());
	/* The tick may have emptied the magazine before the loop. */
	EXPECT_LE(cache_stat(victim, "node_locks") - locks, 2);
	victim_finish_unharmed(live);
}

static void a_bulk_allocation_checks_the_poison_too(void)
{
	void *object;

	ASSERT(prepare(RUST_SLAB_POISON));
	freed[20] = 0x12;
	ASSERT(rust_slab_cache_alloc_bulk(victim, GFP_KERNEL, 1, &object));
	EXPECT_REPORT("poison overwritten", 20, freed, "");
	rust_slab_cache_free_bulk(victim, 1, &object);
	victim_finish(live, "poison_errors", 1);
}

static void a_report_shows_the_bytes_around_the_damage(void)
{
	ASSERT(prepare(GUARDED));
	freed[18] = 0x12;
	EXPECT_EQ(cache_set(victim, "validate", "1"), 0);
	EXPECT_LOGGED_IN_ORDER("poison overwritten", "6b 6b 12 6b 6b");
	victim_finish(live, "poison_errors", 1);
}

static void an_rcu_cache_is_not_poisoned(void)
{
	ASSERT(prepare(GUARDED | RUST_SLAB_TYPESAFE_BY_RCU));
	memset(live, 0x3c, SIZE);
	client_free(live);
	EXPECT(all_are(live, 0x3c, SIZE));
	victim_finish_unharmed(NULL);
}

static void the_rest_of_a_size_class_is_a_red_zone(void)
{
	u8 *memory = rust_slab_malloc(18, GFP_KERNEL);

	ASSERT(memory);
	log_mark();
	EXPECT(all_are(memory + 18, SLUB_RED_ACTIVE, 32 - 18));
	memory[18] = 0x12;
	client_free_memory(memory);
	EXPECT_REPORT_OF("kmalloc-32", "right red zone overwritten", 18, memory,
			 "client_free_memory");
	EXPECT_EQ(named_stat("kmalloc-32", "redzone_errors"), 1);
}

static void asking_for_the_size_opens_all_of_the_class(void)
{
	u8 *memory = rust_slab_malloc(70, GFP_KERNEL);

	ASSERT(memory);
	memset(memory, 0x3c, rust_slab_size(memory));
	rust_slab_free(memory);
	EXPECT_EQ(named_stat("kmalloc-96", "redzone_errors"), 0);
}

static void realloc_moves_the_red_zone_and_zeroes_growth(void)
{
	const gfp_t gfp = GFP_KERNEL | __GFP_ZERO;
	u8 *memory = rust_slab_malloc(48, gfp);

	ASSERT(memory);
	memset(memory, 0x3c, 48);

	ASSERT(rust_slab_realloc(memory, 40, gfp) == memory);
	EXPECT(all_are(memory + 40, SLUB_RED_ACTIVE, 64 - 40));

	ASSERT(rust_slab_realloc(memory, 56, gfp) == memory);
	EXPECT(all_are(memory + 40, 0, 56 - 40));
	EXPECT(all_are(memory + 56, SLUB_RED_ACTIVE, 64 - 56));

	memory = rust_slab_realloc(memory, 112, gfp);
	ASSERT(memory);
	EXPECT(all_are(memory, 0x3c, 40));
	EXPECT(all_are(memory + 40, 0, 112 - 40));
	EXPECT(all_are(memory + 112, SLUB_RED_ACTIVE, 128 - 112));
	rust_slab_free(memory);
	EXPECT_EQ(named_stat("kmalloc-64", "redzone_errors"), 0);
	EXPECT_EQ(named_stat("kmalloc-128", "redzone_errors"), 0);
}

TEST_SUITE(CASE(the_patterns_are_those_of_slub), CASE(an_overrun_is_found_at_free),
	   CASE(an_underrun_is_found_at_free), CASE(validation_finds_an_overrun_of_a_live_object),
	   CASE(validation_finds_an_overrun_of_a_free_object),
	   CASE(validation_finds_a_write_after_free), CASE(validation_reaches_full_slabs),
	   CASE(validation_needs_a_debug_flag), CASE(a_write_after_free_is_found_at_reuse),
	   CASE(a_write_after_free_is_found_when_the_slab_goes),
	   CASE(a_guarded_cache_keeps_its_magazine), CASE(a_bulk_allocation_checks_the_poison_too),
	   CASE(a_report_shows_the_bytes_around_the_damage), CASE(an_rcu_cache_is_not_poisoned),
	   CASE(the_rest_of_a_size_class_is_a_red_zone),
	   CASE(asking_for_the_size_opens_all_of_the_class),
	   CASE(realloc_moves_the_red_zone_and_zeroes_growth));
