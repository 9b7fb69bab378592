// SPDX-License-Identifier: GPL-2.0
/* What objects hold: a free object's link is checked, and a live object's bytes mean nothing. */
#include <linux/mm.h>
#include <linux/random.h>

#include "../lib/victim.h"

#define SIZE 192
#define OVER_A_SLAB (3 * PAGE_SIZE / SIZE)
/* Under KASAN the link follows the object, so that all of the object can be forbidden. */
#define LINK_OFFSET (IS_ENABLED(CONFIG_KASAN) ? SIZE : SIZE / 2)

static void *live, *damaged, *other;

static unsigned long *link_of(void *object)
{
	return object + LINK_OFFSET;
}

/*
 * Allocates @count objects of one slab. A magazine cannot promise that: while the tick flushes a
 * CPU's cache, its slab is on no list, and the CPU makes another.
 */
static bool alloc_from_one_slab(void **objects, int count)
{
	char limit[24];
	bool together = true;

	snprintf(limit, sizeof(limit), "%ld", cache_stat(victim, "magazine_limit"));
	EXPECT_EQ(cache_set(victim, "magazine_limit", "0"), 0);
	for (int i = 0; i < count; i++) {
		objects[i] = client_alloc();
		together &= virt_to_head_page(objects[i]) == virt_to_head_page(objects[0]);
	}
	EXPECT_EQ(cache_set(victim, "magazine_limit", limit), 0);
	return EXPECT(together);
}

/* Leaves one slab, with @damaged and @other on its free list. */
static bool prepare_slab(unsigned int flags)
{
	void *objects[3];

	if (!victim_create(SIZE, flags) || !alloc_from_one_slab(objects, ARRAY_SIZE(objects)))
		return false;
	live = memset(objects[0], 0x3c, SIZE);
	damaged = objects[1];
	other = objects[2];
	client_free(damaged);
	client_free(other);
	rust_slab_cache_shrink(victim);
	return EXPECT_EQ(cache_stat(victim, "slabs"), 1);
}

static void expect_the_slab_to_retire(void)
{
	static void *objects[OVER_A_SLAB];

	for (int i = 0; i < ARRAY_SIZE(objects); i++) {
		objects[i] = client_alloc();
		EXPECT(objects[i] != damaged);
	}
	EXPECT_REPORT("damaged free link", LINK_OFFSET, damaged, "client_alloc");
	EXPECT_EQ(cache_stat(victim, "retired_slabs"), 1);
	rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
	EXPECT(!memchr_inv(live, 0x3c, SIZE));
	victim_finish(live, "corrupt_links", 1);
	EXPECT_LOGGED(1, ", caller ");
}

static void a_zeroed_link(void)
{
	ASSERT(prepare_slab(0));
	*link_of(damaged) = 0;
	expect_the_slab_to_retire();
}

static void a_link_with_one_bit_flipped(void)
{
	for (int bit = 0; bit < BITS_PER_LONG; bit += 9) {
		ASSERT(prepare_slab(0));
		*link_of(damaged) ^= BIT(bit);
		expect_the_slab_to_retire();
	}
}

static void a_link_that_points_at_a_live_object(void)
{
	ASSERT(prepare_slab(0));
	*link_of(damaged) = (unsigned long)live;
	expect_the_slab_to_retire();
}

static void a_link_copied_from_another_object(void)
{
	ASSERT(prepare_slab(0));
	*link_of(damaged) = *link_of(other);
	expect_the_slab_to_retire();
}

/* Such a link decodes well. Only the state of the slot that it names gives it away. */
static void a_stale_link_to_an_object_that_is_now_live(void)
{
	static void *objects[OVER_A_SLAB];
	unsigned long stale;
	long slots;

	ASSERT(victim_create(SIZE, 0));
	slots = cache_stat(victim, "objs_per_slab");
	ASSERT(slots <= ARRAY_SIZE(objects));
	ASSERT(alloc_from_one_slab(objects, slots));
	live = objects[0];
	damaged = objects[1];
	other = objects[2];

	/* The list is last in, first out: make it damaged, live. */
	client_free(live);
	rust_slab_cache_shrink(victim);
	client_free(damaged);
	rust_slab_cache_shrink(victim);
	stale = *link_of(damaged);
	ASSERT(alloc_from_one_slab(objects, 2));
	EXPECT_EQ(cache_stat(victim, "slabs"), 1);

	/* Now make it damaged, other, with the first link as it was before. */
	memset(live, 0x3c, SIZE);
	client_free(other);
	rust_slab_cache_shrink(victim);
	client_free(damaged);
	rust_slab_cache_shrink(victim);
	*link_of(damaged) = stale;
	rust_slab_cache_free_bulk(victim, slots - 3, objects + 3);
	expect_the_slab_to_retire();
}

static void validation_finds_a_damaged_link_once(void)
{
	ASSERT(prepare_slab(RUST_SLAB_CONSISTENCY_CHECKS));
	*link_of(damaged) = 0x12;
	EXPECT_EQ(cache_set(victim, "validate", "1"), 0);
	EXPECT_REPORT("damaged free link", LINK_OFFSET, damaged, "");
	EXPECT_EQ(cache_set(victim, "validate", "1"), 0);
	victim_finish(live, "corrupt_links", 1);
}

/* The damaged link is the second in the list, which one allocation does not follow. */
static void consistency_checks_look_ahead(void)
{
	void *object;

	ASSERT(prepare_slab(RUST_SLAB_CONSISTENCY_CHECKS));
	*link_of(damaged) = 0x12;
	object = client_alloc();
	EXPECT_REPORT("damaged free link", LINK_OFFSET, damaged, "client_alloc");
	client_free(object);
	victim_finish(live, "corrupt_links", 1);
}

/* Leaves @damaged in the magazine of a debugged cache, with its link overwritten. */
static bool damage_in_magazine(void)
{
	if (!victim_create(SIZE, RUST_SLAB_CONSISTENCY_CHECKS))
		return false;
	live = client_alloc();
	damaged = client_alloc();
	client_free(damaged);
	*link_of(damaged) = 0x12;
	return true;
}

static void a_debugged_magazine_checks_links_at_reuse(void)
{
	ASSERT(damage_in_magazine());
	other = client_alloc();
	EXPECT(other == damaged);
	EXPECT_REPORT("damaged free link", LINK_OFFSET, damaged, "client_alloc");
	client_free(other);
	victim_finish(live, "corrupt_links", 1);
}

static void a_debugged_magazine_checks_links_when_it_is_emptied(void)
{
	static const char *const files[] = { "shrink", "validate" };

	for (int i = 0; i < ARRAY_SIZE(files); i++) {
		ASSERT(damage_in_magazine());
		EXPECT_EQ(cache_set(victim, files[i], "1"), 0);
		EXPECT_REPORT("damaged free link", LINK_OFFSET, damaged, "");
		victim_finish(live, "corrupt_links", 1);
	}
}

/* Gives each object the bytes that it had while free, in the magazine or in its slab. */
static void replay_free_contents(unsigned int flags, bool from_slab)
{
	static u8 images[8][SIZE];
	void *objects[ARRAY_SIZE(images)], *again[64];

	ASSERT(victim_create(SIZE, flags));
	/* The live object keeps the slab, so that the others can be read while they are free. */
	ASSERT(alloc_from_one_slab(again, ARRAY_SIZE(objects) + 1));
	live = again[0];
	memcpy(objects, again + 1, sizeof(objects));
	rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
	if (from_slab)
		rust_slab_cache_shrink(victim);
	for (int i = 0; i < ARRAY_SIZE(objects); i++)
		memcpy(images[i], objects[i], SIZE);

	for (int i = 0; i < ARRAY_SIZE(again); i++)
		again[i] = client_alloc();
	for (int i = 0; i < ARRAY_SIZE(objects); i++)
		if (EXPECT_EQ(rust_slab_size(objects[i]), SIZE))
			memcpy(objects[i], images[i], SIZE);
	for (int i = 0; i < ARRAY_SIZE(again); i++)
		client_free(again[i]);
	victim_finish_unharmed(live);
}

static void a_live_object_may_look_exactly_like_a_free_one(void)
{
	replay_free_contents(0, false);
	replay_free_contents(0, true);
	replay_free_contents(RUST_SLAB_POISON | RUST_SLAB_RED_ZONE, true);
}

static void a_live_object_may_hold_any_pattern(void)
{
	ASSERT(victim_create(SIZE, 0));
	for (int byte = 0; byte <= U8_MAX; byte++) {
		void *objects[] = { client_alloc(), client_alloc(), client_alloc() };

		memset(objects[0], byte, SIZE);
		memset_p(objects[1], objects[byte % 3], SIZE / sizeof(void *));
		get_random_bytes(objects[2], SIZE);
		rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
	}
	victim_finish_unharmed(NULL);
}

TEST_SUITE(CASE(a_zeroed_link), CASE(a_link_with_one_bit_flipped),
	   CASE(a_link_that_points_at_a_live_object), CASE(a_link_copied_from_another_object),
	   CASE(a_stale_link_to_an_object_that_is_now_live),
	   CASE(validation_finds_a_damaged_link_once), CASE(consistency_checks_look_ahead),
	   CASE(a_debugged_magazine_checks_links_at_reuse),
	   CASE(a_debugged_magazine_checks_links_when_it_is_emptied),
	   CASE(a_live_object_may_look_exactly_like_a_free_one),
	   CASE(a_live_object_may_hold_any_pattern));
