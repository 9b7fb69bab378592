// SPDX-License-Identifier: GPL-2.0
/* Gives one object to framework.ko, and has that allocate another. */
#include <linux/module.h>
#include <linux/slab.h>

#include "framework.h"

static bool loses;
module_param(loses, bool, 0);
MODULE_PARM_DESC(loses, "Do not free what the framework has allocated");

static void *made;

static int __init plugin_init(void)
{
	void *gift = kmalloc(64, GFP_KERNEL); /* gift */

	if (!gift)
		return -ENOMEM;
	framework_adopt(gift);
	made = framework_make(); /* made */
	return made ? 0 : -ENOMEM;
}
module_init(plugin_init);

static void __exit plugin_exit(void)
{
	if (!loses)
		kfree(made);
}
module_exit(plugin_exit);

MODULE_DESCRIPTION("A user of framework.ko");
MODULE_LICENSE("GPL");
