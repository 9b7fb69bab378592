// SPDX-License-Identifier: GPL-2.0
/* Owns the last parcel that it was given, until it is unloaded. It is never moved. */
#include <linux/module.h>
#include <linux/slab.h>

#include "locker.h"

static void *stored;

void locker_store(void *parcel)
{
	kfree(xchg(&stored, parcel));
}
EXPORT_SYMBOL_GPL(locker_store);

static void __exit locker_exit(void)
{
	kfree(stored);
}
module_exit(locker_exit);

MODULE_DESCRIPTION("Frees another module's memory late");
MODULE_LICENSE("GPL");
