// SPDX-License-Identifier: GPL-2.0
/* Allocates for plugin.ko, and takes over an object of its, which it frees when it is unloaded. */
#include <linux/module.h>
#include <linux/slab.h>

#include "framework.h"

static bool forgets;
module_param(forgets, bool, 0600);
MODULE_PARM_DESC(forgets, "Do not free the object that was taken over");

static void *adopted;

void *framework_make(void)
{
	void *object = kzalloc(48, GFP_KERNEL);

	/* A tail call would allocate from the caller's heap. */
	barrier();
	return object;
}
EXPORT_SYMBOL_GPL(framework_make);

void framework_adopt(void *object)
{
	kfree(adopted);
	adopted = object;
}
EXPORT_SYMBOL_GPL(framework_adopt);

static void __exit framework_exit(void)
{
	if (!forgets)
		kfree(adopted);
}
module_exit(framework_exit);

MODULE_DESCRIPTION("A library for plugin.ko");
MODULE_LICENSE("GPL");
