// SPDX-License-Identifier: GPL-2.0
/* Hands one allocation to locker.ko, which may keep it after this module has gone. */
#include <linux/module.h>
#include <linux/slab.h>

#include "locker.h"

static int __init courier_init(void)
{
	void *parcel = kmalloc(64, GFP_KERNEL);

	if (!parcel)
		return -ENOMEM;
	locker_store(parcel);
	return 0;
}
module_init(courier_init);

static void __exit courier_exit(void)
{
}
module_exit(courier_exit);

MODULE_DESCRIPTION("Gives its memory away");
MODULE_LICENSE("GPL");
