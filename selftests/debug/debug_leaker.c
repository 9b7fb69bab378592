// SPDX-License-Identifier: GPL-2.0
/*
 * Leaks from its init function, whose code is freed as soon as it returns: three allocations of
 * 128 KiB, two of 2 KiB, and five objects of the cache "sessions", which it then destroys.
 */
#include <linux/module.h>
#include <linux/sizes.h>

#include "../../include/rust_slab.h"
#include "leaks.h"

/* Unrolled, a loop would give its allocations different stacks. */
static noinline void __init leak_buffers(int count, size_t size)
{
#pragma GCC unroll 1
	for (int i = 0; i < count; i++)
		leaks_keep(rust_slab_malloc(size, GFP_KERNEL));
}

static noinline void __init leak_sessions(struct rust_slab_cache *cache)
{
#pragma GCC unroll 1
	for (int i = 0; i < 5; i++)
		leaks_keep(rust_slab_cache_alloc(cache, GFP_KERNEL));
}

static int __init leaker_init(void)
{
	struct rust_slab_cache *cache = rust_slab_cache_create("sessions", SZ_1K, NULL, 0);

	if (IS_ERR(cache))
		return PTR_ERR(cache);
	leak_buffers(3, SZ_128K);
	leak_buffers(2, SZ_2K);
	leak_sessions(cache);
	rust_slab_cache_destroy(cache);
	return 0;
}
module_init(leaker_init);

static void __exit leaker_exit(void)
{
}
module_exit(leaker_exit);

MODULE_DESCRIPTION("rust_slab selftest");
MODULE_LICENSE("GPL");
