// SPDX-License-Identifier: GPL-2.0
/* The stand-in for the check of hardened usercopy, which knows only SLUB's objects. */
#include <linux/export.h>
#include <linux/uaccess.h>

#include "stand_ins.h"

#ifdef CONFIG_HARDENED_USERCOPY
typeof(__check_object_size) rust_slab_moved_check_object_size;

void rust_slab_moved_check_object_size(const void *address, unsigned long length, bool to_user)
{
	/* The caller takes no answer, so only this stops the copy. SLUB does the same. */
	if (!moved_may_copy(address, length, to_user))
		BUG();
	__check_object_size(address, length, to_user);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_check_object_size);
#endif
