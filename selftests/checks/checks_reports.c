// SPDX-License-Identifier: GPL-2.0
/* Steps for the tests of how reports are limited, what they reveal, and of panic_on_error. */
#include "../lib/victim.h"

#define SIZE 64

/* Frees one object test_arg(0) times too often. */
static void free_too_often(void)
{
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = client_alloc();
	for (int i = 0; i <= test_arg(0); i++)
		client_free(object);
	victim_finish(NULL, "double_frees", test_arg(0));
}

/* A hex dump of such an object would give addresses away, a byte at a time. */
static void misuse_an_object_full_of_pointers(void)
{
	void *object;
	char raw[2 * sizeof(object) + 1];

	ASSERT(victim_create(SIZE, RUST_SLAB_STORE_USER | RUST_SLAB_RED_ZONE));
	object = client_alloc();
	memset_p(object, object, SIZE / sizeof(object));
	client_free(object + 8);
	client_free(&object);
	client_free(object);
	client_free(object);
	EXPECT_LOGGED(3, ", caller client_free");

	/* The upper half is common to all of the direct map. */
	snprintf(raw, sizeof(raw), "%08x", upper_32_bits((unsigned long)object));
	EXPECT_LOGGED(0, "%s", raw);
	EXPECT_LOGGED(0, "%8ph", &object);
	EXPECT_EQ(rust_slab_cache_destroy(victim), 0);
}

TEST_SUITE(STEP(free_too_often), STEP(misuse_an_object_full_of_pointers));
