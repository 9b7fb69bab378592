// SPDX-License-Identifier: GPL-2.0
/* The kernel's trees of I/O and memory ranges. */

#include <linux/ioport.h>
#include <linux/uaccess.h>

#include "shim.h"

bool shim_resource_read(unsigned long address, struct shim_resource *copy)
{
	struct resource resource;

	if (copy_from_kernel_nofault(&resource, (void *)address, sizeof(resource)))
		return false;
	*copy = (struct shim_resource) {
		.start = resource.start,
		.end = resource.end,
		.is_busy = resource.flags & IORESOURCE_BUSY,
		.parent = (unsigned long)resource.parent,
		.sibling = (unsigned long)resource.sibling,
		.child = (unsigned long)resource.child,
	};
	return true;
}

bool shim_resource_unlink(unsigned long address)
{
	return !release_resource((struct resource *)address);
}
