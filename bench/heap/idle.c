// SPDX-License-Identifier: GPL-2.0
/* Leaves an empty heap behind at each unload, so that there can be many. */
#include <linux/module.h>
#include <linux/slab.h>
#include <rust_slab.h>

RUST_SLAB_HEAP_OPTIONS("keep");

static bool used;
module_param(used, bool, 0);
MODULE_PARM_DESC(used, "Allocate once from each size class");

static int __init idle_init(void)
{
	for (size_t size = 8; used && size <= 8192; size += 8)
		kfree(kmalloc(size, GFP_KERNEL));
	return 0;
}

static void __exit idle_exit(void)
{
}

module_init(idle_init);
module_exit(idle_exit);
MODULE_DESCRIPTION("An idle heap for rust_slab's benchmark");
MODULE_LICENSE("GPL");
