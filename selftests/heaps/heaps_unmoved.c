// SPDX-License-Identifier: GPL-2.0
/* Handles memory as the core kernel would, without the header. */
#include <linux/ftrace.h>
#include <linux/kprobes.h>

#include "client.h"

static void by_kfree_bulk(const void *record)
{
	kfree_bulk(1, (void **)&record);
}

static void by_krealloc(const void *record)
{
	WARN_ON(krealloc(record, 0, GFP_KERNEL) != ZERO_SIZE_PTR);
}

static void by_kvfree_sensitive(const void *record)
{
	kvfree_sensitive(record, sizeof(struct record));
}

static void by_kfree_rcu(const void *record)
{
	kfree_rcu((struct record *)record, head);
}

static void by_kfree_rcu_mightsleep(const void *record)
{
	kfree_rcu_mightsleep((void *)record);
}

void (*const core_frees[])(const void *record) = {
#ifdef HAVE_KVFREE_ATOMIC
	kvfree_atomic,
#endif
	kfree, kfree_const, kfree_sensitive, kvfree, by_kfree_bulk, by_krealloc,
	by_kvfree_sensitive, by_kfree_rcu, by_kfree_rcu_mightsleep, NULL,
};
EXPORT_SYMBOL_GPL(core_frees);

size_t core_ksize(const void *memory)
{
	return ksize(memory);
}
EXPORT_SYMBOL_GPL(core_ksize);

void *core_kmalloc(size_t size)
{
	return kmalloc(size, GFP_KERNEL | __GFP_NOFAIL);
}
EXPORT_SYMBOL_GPL(core_kmalloc);

void *core_krealloc(const void *memory, size_t size, gfp_t gfp)
{
	return krealloc(memory, size, gfp);
}
EXPORT_SYMBOL_GPL(core_krealloc);

void *core_kvrealloc(const void *memory, size_t size, gfp_t gfp)
{
	return kvrealloc(memory, size, gfp);
}
EXPORT_SYMBOL_GPL(core_kvrealloc);

void core_kvfree(const void *memory)
{
	kvfree(memory);
}
EXPORT_SYMBOL_GPL(core_kvfree);

void core_cache_free(struct kmem_cache *cache, void *object)
{
	kmem_cache_free(cache, object);
}
EXPORT_SYMBOL_GPL(core_cache_free);

void core_cache_free_bulk(struct kmem_cache *cache, size_t count, void **objects)
{
	kmem_cache_free_bulk(cache, count, objects);
}
EXPORT_SYMBOL_GPL(core_cache_free_bulk);

bool core_charge(void *object)
{
	return kmem_cache_charge(object, GFP_KERNEL);
}
EXPORT_SYMBOL_GPL(core_charge);

void core_release_region(struct resource *root, resource_size_t start, resource_size_t length)
{
	__release_region(root, start, length);
}
EXPORT_SYMBOL_GPL(core_release_region);

void *core_own_cache_alloc(struct rust_slab_cache *cache)
{
	return rust_slab_cache_alloc(cache, GFP_KERNEL);
}
EXPORT_SYMBOL_GPL(core_own_cache_alloc);

bool core_own_cache_alloc_bulk(struct rust_slab_cache *cache, size_t count, void **objects)
{
	return rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, count, objects);
}
EXPORT_SYMBOL_GPL(core_own_cache_alloc_bulk);

void core_own_cache_free(struct rust_slab_cache *cache, void *object)
{
	rust_slab_cache_free(cache, object);
}
EXPORT_SYMBOL_GPL(core_own_cache_free);

static struct kmem_cache *adopted_cache;

/* Keeps @cache beyond the life of the module that made it. */
void core_adopt_cache(struct kmem_cache *cache)
{
	adopted_cache = cache;
}
EXPORT_SYMBOL_GPL(core_adopt_cache);

struct kmem_cache *core_adopted_cache(void)
{
	return adopted_cache;
}
EXPORT_SYMBOL_GPL(core_adopted_cache);

static void *adopted[16];
static unsigned int adoptions;

/* Keeps @memory beyond the life of the module that allocated it. */
void core_adopt(void *memory)
{
	if (EXPECT_LT(adoptions, ARRAY_SIZE(adopted)))
		adopted[adoptions++] = memory;
}
EXPORT_SYMBOL_GPL(core_adopt);

static void free_adopted(void)
{
	while (adoptions)
		kvfree(adopted[--adoptions]);
}

static void notrace do_nothing(unsigned long ip, unsigned long parent, struct ftrace_ops *ops,
			       struct ftrace_regs *regs)
{
}

/* Claims the function as a live patch would. */
static struct ftrace_ops patch = { .func = do_nothing, .flags = FTRACE_OPS_FL_IPMODIFY };

static void patch_ksize(void)
{
	EXPECT_EQ(ftrace_set_filter_ip(&patch, (unsigned long)ksize, 0, 1), 0);
	EXPECT_EQ(register_ftrace_function(&patch), 0);
}

static void unpatch_ksize(void)
{
	EXPECT_EQ(unregister_ftrace_function(&patch), 0);
	ftrace_free_filter(&patch);
}

/* unhook_ksize ADDRESS: takes ksize() out of these ftrace_ops, as if the compiler had inlined it. */
static void unhook_ksize(void)
{
	EXPECT_EQ(ftrace_set_filter_ip((void *)test_arg(0), (unsigned long)ksize, 1, 0), 0);
}

/* call ADDRESS: calls a function of the kernel's that is not exported. */
static void call(void)
{
	((void (*)(void))test_arg(0))();
}

#ifdef CONFIG_KRETPROBES
static struct kretprobe probes[32];
static unsigned int probing;
static atomic_t probed_returns;

static int count_return(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	atomic_inc(&probed_returns);
	return 0;
}

/* probe_return ADDRESS */
static void probe_return(void)
{
	ASSERT(probing < ARRAY_SIZE(probes));
	probes[probing] = (struct kretprobe) {
		.kp.addr = (void *)test_arg(0),
		.handler = count_return,
	};
	probing += EXPECT_EQ(register_kretprobe(&probes[probing]), 0);
}

/* end_probes LEAST_RETURNS */
static void end_probes(void)
{
	struct kretprobe *all[ARRAY_SIZE(probes)];

	for (unsigned int i = 0; i < probing; i++)
		all[i] = &probes[i];
	unregister_kretprobes(all, probing);
	probing = 0;
	EXPECT_GE(atomic_xchg(&probed_returns, 0), test_arg(0));
}
#else
static void probe_return(void)
{
	test_fail("this kernel has no kretprobes");
}

static void end_probes(void)
{
}
#endif

TEST_SUITE_WITH_CLEANUP(free_adopted, STEP(free_adopted), STEP(patch_ksize), STEP(unpatch_ksize),
			STEP(probe_return), STEP(end_probes), STEP(unhook_ksize), STEP(call));
