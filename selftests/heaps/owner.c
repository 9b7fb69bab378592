// SPDX-License-Identifier: GPL-2.0
/* Holds, leaks and misuses memory on request, from call sites with known names. */
#include <linux/kmemleak.h>
#include <linux/mempool.h>

#include "client.h"

#define MOST 4096
#define TEN "@@@@@@@@@@"

/* load_with puts the options in the place of these. */
RUST_SLAB_HEAP_OPTIONS(TEN TEN TEN TEN TEN TEN TEN TEN);

enum way { KMALLOC, KVMALLOC, CACHE, MALLOC, NOFAIL, ACCOUNTED, COPIED, TAIL_CALL };

static void *held[MOST];
static unsigned int holding;
static struct kmem_cache *cache;

static bool fail_init;
module_param(fail_init, bool, 0);

/* A parameter that owns its value. The kernel frees that after the module's last notifier. */
static char *label;

static int set_label(const char *value, const struct kernel_param *parameter)
{
	kfree(label);
	label = kstrdup(value, GFP_KERNEL);
	return label ? 0 : -ENOMEM;
}

static void free_label(void *unused)
{
	kfree(label);
}

static const struct kernel_param_ops label_ops = { .set = set_label, .free = free_label };
module_param_cb(label, &label_ops, NULL, 0200);

/* No tail call, so that the call site is in this function. */
#define SITE(name, call)			\
static noinline void *name(size_t size)		\
{						\
	void *memory = call;			\
						\
	OPTIMIZER_HIDE_VAR(memory);		\
	barrier_data(memory);			\
	return memory;				\
}

SITE(from_kmalloc, kmalloc(size, GFP_KERNEL))
SITE(from_kvmalloc, kvmalloc(size, GFP_KERNEL))
SITE(from_cache, kmem_cache_alloc(cache, GFP_KERNEL))
SITE(from_malloc, rust_slab_malloc(size, GFP_KERNEL))
SITE(from_nofail, kmalloc(size, GFP_KERNEL | __GFP_NOFAIL))
SITE(from_accounted, kmalloc(size, GFP_KERNEL_ACCOUNT))
SITE(from_copy, kstrndup("a string", size, GFP_KERNEL_ACCOUNT))

static noinline void *from_tail_call(size_t size)
{
	return kmalloc(size, GFP_KERNEL);
}

static void *(*const ways[])(size_t size) = {
	from_kmalloc, from_kvmalloc, from_cache, from_malloc, from_nofail, from_accounted,
	from_copy, from_tail_call,
};

/* hold WAY SIZE COUNT FAILURES */
static void hold(void)
{
	long failures = 0;

	ASSERT(test_arg(0) < ARRAY_SIZE(ways) && holding + test_arg(2) <= MOST);
	if (test_arg(0) == CACHE && !cache)
		cache = kmem_cache_create("owned", test_arg(1), NULL, 0);
	ASSERT(test_arg(0) != CACHE || cache);
	for (long i = 0; i < test_arg(2); i++) {
		held[holding] = ways[test_arg(0)](test_arg(1));
		if (held[holding])
			holding++;
		else
			failures++;
	}
	EXPECT_EQ(failures, test_arg(3));
}

static void release(void)
{
	while (holding)
		kvfree(held[--holding]);
}

static void release_on_the_next_cpu(void)
{
	ASSERT(!test_move_to_cpu(cpumask_next(cpumask_first(cpu_online_mask), cpu_online_mask)));
	release();
}

static void give_to_the_core(void)
{
	while (holding)
		core_adopt(held[--holding]);
}

static void give_cache_to_the_core(void)
{
	core_adopt_cache(cache);
	cache = NULL;
}

static void take_cache_from_the_core(void)
{
	cache = core_adopted_cache();
}

static void leak(void)
{
	while (holding)
		kmemleak_ignore(held[--holding]);
}

static void use_a_mempool(void)
{
	mempool_t *pool;

	ASSERT(cache);
	pool = mempool_create_slab_pool(4, cache);
	ASSERT(pool);
	EXPECT_EQ(heap_stat("live_objects"), holding + 4);
	mempool_free(mempool_alloc(pool, GFP_KERNEL), pool);
	mempool_destroy(pool);
	EXPECT_EQ(heap_stat("live_objects"), holding);
}

/* free_twice SIZE OFFSET: frees at OFFSET, and then properly. */
static void free_twice(void)
{
	char *memory = from_kmalloc(test_arg(0));

	ASSERT(memory);
	kfree(memory + test_arg(1));
	OPTIMIZER_HIDE_VAR(memory);
	kfree(memory);
	barrier();
}

static __no_sanitize_address noinline void write_unchecked(char *byte)
{
	*byte = 1;
	barrier();
}

static void overrun(void)
{
	char *memory = from_kmalloc(20);

	ASSERT(memory);
	write_unchecked(memory + 20);
	kfree(memory);
}

/* What it frees is still pending when the module's exit function returns. */
static void cleanup(void)
{
	struct record *record = kmalloc_obj(*record, GFP_KERNEL | __GFP_NOFAIL);

	release();
	kmem_cache_destroy(cache);
	kfree_rcu(record, head);
}

static const struct test_case suite_cases[] = {
	STEP(hold), STEP(release), STEP(release_on_the_next_cpu), STEP(give_to_the_core),
	STEP(give_cache_to_the_core), STEP(take_cache_from_the_core),
	STEP(leak), STEP(use_a_mempool), STEP(free_twice), STEP(overrun),
	{}
};

struct test_suite this_suite = { .name = KBUILD_MODNAME, .cases = suite_cases };

static int __init owner_init(void)
{
	void *memory = kmalloc(24, GFP_KERNEL);

	if (fail_init) {
		core_adopt(memory);
		return -EIO;
	}
	kfree(memory);
	return test_suite_register(&this_suite);
}

static void __exit owner_exit(void)
{
	test_suite_unregister(&this_suite);
	cleanup();
}

module_init(owner_init);
module_exit(owner_exit);
MODULE_DESCRIPTION("rust_slab selftest");
MODULE_LICENSE("GPL");
