// SPDX-License-Identifier: GPL-2.0
/* XArrays that are read under RCU, and changed with interrupts off. */

#include <linux/slab.h>
#include <linux/xarray.h>

#include "shim.h"

struct xarray *shim_map_create(void)
{
	struct xarray *map = kmalloc_obj(*map);

	if (map)
		xa_init_flags(map, XA_FLAGS_LOCK_IRQ);
	return map;
}

void shim_map_destroy(struct xarray *map)
{
	xa_destroy(map);
	kfree(map);
}

bool shim_map_insert(struct xarray *map, unsigned long index, void *entry, gfp_t gfp)
{
	unsigned long flags;
	int error;

	xa_lock_irqsave(map, flags);
	error = __xa_insert(map, index, entry, gfp);
	xa_unlock_irqrestore(map, flags);
	return !error;
}

void *shim_map_erase(struct xarray *map, unsigned long index)
{
	unsigned long flags;
	void *entry;

	xa_lock_irqsave(map, flags);
	entry = __xa_erase(map, index);
	xa_unlock_irqrestore(map, flags);
	return entry;
}

void *shim_map_load(struct xarray *map, unsigned long index)
{
	return xa_load(map, index);
}

bool shim_map_first(struct xarray *map, unsigned long *index)
{
	return xa_find(map, index, ULONG_MAX, XA_PRESENT);
}
