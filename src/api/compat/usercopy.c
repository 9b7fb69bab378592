// SPDX-License-Identifier: GPL-2.0
/* The stand-in for the check of hardened usercopy, which knows only SLUB's objects. */
#define pr_fmt(fmt) "rust_slab: " fmt

#include <linux/export.h>
#include <linux/uaccess.h>

#include "compat.h"

#ifdef CONFIG_HARDENED_USERCOPY
typeof(__check_object_size) rust_slab_compat_check_object_size;

/* A moved cache allows its usercopy region, and any other the whole object. */
static bool may_copy(struct rust_slab_cache *cache, long offset, unsigned long length)
{
	struct pair *pair = pair_of_cache(cache);
	long start = pair ? pair->useroffset : 0;
	long end = start + (pair ? pair->usersize : rust_slab_cache_size(cache));

	return offset >= start && offset <= end && length <= end - offset;
}

void rust_slab_compat_check_object_size(const void *address, unsigned long length, bool to_user)
{
	long offset;
	struct rust_slab_cache *cache = compat_locate(address, &offset);

	if (cache && length && !may_copy(cache, offset, length)) {
		pr_emerg("%s: usercopy of %lu bytes %s offset %ld is out of bounds\n",
			 rust_slab_cache_name(cache), length, to_user ? "from" : "to", offset);
		/* The caller takes no answer, so only this stops the copy. SLUB does the same. */
		BUG();
	}
	__check_object_size(address, length, to_user);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_check_object_size);
#endif
