// SPDX-License-Identifier: GPL-2.0
/* Leaves free objects in every tier of the size classes, for rmmod to give back. */
#include <linux/module.h>
#include <linux/workqueue.h>

#include "../../include/rust_slab.h"

static void *objects[200];

static long free_half(void *first)
{
	for (int i = (long)first; i < ARRAY_SIZE(objects); i += 2)
		rust_slab_free(objects[i]);
	return 0;
}

/* Always refuses to stay, which saves each cycle an rmmod. */
static int __init visit(void)
{
	for (int i = 0; i < ARRAY_SIZE(objects); i++)
		objects[i] = rust_slab_malloc(8 << (i / 2 % 12), GFP_KERNEL | __GFP_NOWARN);
	work_on_cpu(0, free_half, (void *)0);
	work_on_cpu(1, free_half, (void *)1);
	return -EALREADY;
}
module_init(visit);

MODULE_DESCRIPTION("rust_slab selftest");
MODULE_LICENSE("GPL");
