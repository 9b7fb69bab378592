// SPDX-License-Identifier: GPL-2.0
/* Creating and destroying caches wrongly. bad-input.sh checks what is logged. */
#include "scoped.h"

static void refuse(const char *name, size_t size, size_t align, unsigned int flags)
{
	struct rust_slab_args args = { .align = align };
	struct rust_slab_cache *cache __free(cache) =
		rust_slab_cache_create(name, size, &args, flags);

	EXPECT_EQ(PTR_ERR_OR_ZERO(cache), -EINVAL);
}

static void bad_sizes(void)
{
	refuse("bad", 0, 0, 0);
	refuse("bad", LARGEST + 1, 0, 0);
	refuse("bad", SIZE_MAX, 0, 0);
}

static void bad_alignments(void)
{
	refuse("bad", 64, 24, 0);
	refuse("bad", 64, 2 * LARGEST, 0);
	refuse("bad", 64, BIT(BITS_PER_LONG - 1), 0);
	refuse("bad", 64, SIZE_MAX, 0);
}

static void bad_flags(void)
{
	refuse("bad", 64, 0, BIT(7));
	refuse("bad", 64, 0, BIT(31));
	refuse("bad", 64, 0, RUST_SLAB_CACHE_DMA | RUST_SLAB_CACHE_DMA32);
}

static void bad_names(void)
{
	static const char *const names[] = { NULL, "", "a/b", ".", "..", "a\nb", "\xff" };
	char overlong[RUST_SLAB_NAME_MAX + 2] = {};

	for (int i = 0; i < ARRAY_SIZE(names); i++)
		refuse(names[i], 64, 0, 0);
	refuse(memset(overlong, 'n', RUST_SLAB_NAME_MAX + 1), 64, 0, 0);
}

static void share_name(const char *name)
{
	struct rust_slab_cache *first __free(cache) = rust_slab_cache_create(name, 8, NULL, 0);
	struct rust_slab_cache *second __free(cache) = rust_slab_cache_create(name, 16, NULL, 0);
	struct rust_slab_cache *third __free(cache) = rust_slab_cache_create(name, 24, NULL, 0);
	unsigned int number;

	ASSERT(!IS_ERR(first) && !IS_ERR(second) && !IS_ERR(third));
	EXPECT(!strcmp(rust_slab_cache_name(first), name));
	const char *suffix = rust_slab_cache_name(second) + strlen(name);

	ASSERT(strstarts(rust_slab_cache_name(second), name));
	EXPECT(*suffix == '#' && !kstrtouint(suffix + 1, 10, &number));
	EXPECT_EQ(cache_stat(first, "object_size"), 8);
	EXPECT_EQ(cache_stat(second, "object_size"), 16);
	EXPECT_EQ(cache_stat(third, "object_size"), 24);
}

static void a_duplicate_name_gets_a_number(void)
{
	char longest[RUST_SLAB_NAME_MAX + 1] = {};

	share_name("twin");
	/* The name is free again. */
	share_name("twin");
	share_name("zwölf Zwerge");
	share_name(memset(longest, 'n', RUST_SLAB_NAME_MAX));
}

static void the_name_is_copied(void)
{
	char name[] = "copied";
	struct rust_slab_cache *cache __free(cache) = rust_slab_cache_create(name, 8, NULL, 0);

	ASSERT_OK_PTR(cache);
	name[0] = 'x';
	EXPECT(!strcmp(rust_slab_cache_name(cache), "copied"));
}

static void null_is_ignored(void)
{
	SCOPED_CACHE(cache, 64, 0);
	rust_slab_cache_free(cache, NULL);
	EXPECT_EQ(cache_stat(cache, "foreign_frees"), 0);
	EXPECT_EQ(rust_slab_cache_destroy(NULL), 0);
	EXPECT_EQ(rust_slab_cache_destroy(ERR_PTR(-EINVAL)), 0);
}

static void churn(void)
{
	SCOPED_CACHE(cache, 64, 0);
	SCOPED_BATCH(batch, cache, 5000);
	expect_disjoint(batch);
}

static void destroy_with_live_objects(void)
{
	struct rust_slab_cache *cache = rust_slab_cache_create("busy", 64, NULL, 0);
	char text[8];

	ASSERT_OK_PTR(cache);
	SCOPED_BATCH(batch, cache, 500);
	trim_batch(batch, 3);
	for_each_object(object, batch)
		memset(object, 0xfe, 64);
	EXPECT_EQ(rust_slab_cache_destroy(cache), -EBUSY);
	EXPECT_EQ(test_read_file(text, sizeof(text), "/sys/kernel/rust_slab/busy/order"), -ENOENT);
	/* Had the slabs been freed, this would take their pages. */
	churn();
	for_each_object(object, batch)
		EXPECT(rust_slab_owns(object) && !memchr_inv(object, 0xfe, 64));
}

static void free_wrongly(void)
{
	void *theirs __free(kfree) = kmalloc(64, GFP_KERNEL);

	SCOPED_CACHE(cache, 64, 0);
	SCOPED_CACHE(other, 64, 0);
	SCOPED_BATCH(batch, cache, 100);
	trim_batch(batch, 2);
	rust_slab_cache_free(cache, batch->objects[2]);
	rust_slab_cache_free(cache, batch->objects[0] + 8);
	rust_slab_cache_free(other, batch->objects[1]);
	rust_slab_cache_free(cache, theirs);
	EXPECT_EQ(rust_slab_cache_live(cache), 2);
	ASSERT(fill_batch(batch, 100, GFP_KERNEL));
	expect_disjoint(batch);
}

TEST_SUITE(CASE(a_duplicate_name_gets_a_number),
	   CASE(the_name_is_copied),
	   CASE(null_is_ignored),
	   STEP(bad_sizes),
	   STEP(bad_alignments),
	   STEP(bad_flags),
	   STEP(bad_names),
	   STEP(destroy_with_live_objects),
	   STEP(free_wrongly));
