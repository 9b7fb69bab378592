// SPDX-License-Identifier: GPL-2.0
/* Holds a cache named "held" between steps, for scripts to look at. */
#include "scoped.h"

#define ROOM 100000

static struct batch *held;

static void destroy(void)
{
	if (!held)
		return;
	trim_batch(held, 0);
	EXPECT_EQ(rust_slab_cache_destroy(held->cache), 0);
	kvfree(held);
	held = NULL;
}

static int held_ctor(void *object, gfp_t gfp, void *context)
{
	return 0;
}

/* create SIZE [FLAGS [ALIGN [USERSIZE [WITH_CTOR]]]]: replaces the cache. */
static void create(void)
{
	struct rust_slab_args args = {
		.align = test_arg(2),
		.usersize = test_arg(3),
		.ctor = test_arg(4) ? held_ctor : NULL,
	};

	destroy();
	struct rust_slab_cache *cache __free(cache) =
		rust_slab_cache_create("held", test_arg(0), &args, test_arg(1));

	ASSERT_OK_PTR(cache);
	held = empty_batch(cache, ROOM);
	ASSERT_OK_PTR(held);
	retain_and_null_ptr(cache);
}

/* hold COUNT [CPU]: allocates or frees on that CPU until COUNT objects are live. */
static void hold(void)
{
	ASSERT(held && test_arg(0) <= ROOM && !test_move_to_cpu(test_arg(1)));
	trim_batch(held, test_arg(0));
	EXPECT(fill_batch(held, test_arg(0), GFP_KERNEL));
}

/* Leaves free objects of every class, and so slabs, with both CPUs. */
static void use_classes(void)
{
	void *memory[50];

	for (int cpu = 0; cpu < 2; cpu++) {
		ASSERT(!test_move_to_cpu(cpu));
		for (size_t size = 8; size <= SZ_8K; size += size / 2) {
			for (int i = 0; i < ARRAY_SIZE(memory); i++)
				memory[i] = rust_slab_malloc_node(size, GFP_KERNEL, i % 2);
			for (int i = 0; i < ARRAY_SIZE(memory); i++)
				rust_slab_free(memory[i]);
		}
	}
}

/* come_and_go ROUNDS: the cache lives for a moment each time, and ends destroyed. */
static void come_and_go(void)
{
	destroy();
	for (long round = 0; round < test_arg(0); round++) {
		struct rust_slab_cache *cache __free(cache) =
			rust_slab_cache_create("held", 128, NULL, 0);

		ASSERT_OK_PTR(cache);
		SCOPED_BATCH(batch, cache, 100);
		schedule_timeout_uninterruptible(1 + round % 4);
	}
}

static void log_destruction(void *object, void *context)
{
	pr_info_once("a destructor ran\n");
}

static void fail_if_asked(void *context)
{
	test_fail("the cache asked for memory");
}

/* abandon KIND: leaves a cache behind, as a careless module would. */
static void abandon(void)
{
	enum { BARE, BUILT, LENT } kind = test_arg(0);
	static const char * const names[] = { "bare", "built", "lent" };
	struct rust_slab_args args = {
		.dtor = kind == BARE ? NULL : log_destruction,
		.reclaim = kind == BARE ? NULL : fail_if_asked,
		.reserve = 1,
	};
	struct rust_slab_cache *left;

	left = rust_slab_cache_create(names[kind], 64, &args, RUST_SLAB_NOLEAKTRACE);
	ASSERT_OK_PTR(left);
	if (kind == LENT)
		pr_info("lent %ld\n", (long)rust_slab_cache_alloc(left, GFP_KERNEL));
}

/* free_lent ADDRESS: frees the object that an earlier load of this module has left. */
static void free_lent(void)
{
	rust_slab_free((void *)test_arg(0));
}

TEST_SUITE_WITH_CLEANUP(destroy, STEP(create), STEP(hold), STEP(destroy), STEP(use_classes),
			STEP(come_and_go), STEP(abandon), STEP(free_lent));
