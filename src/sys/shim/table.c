// SPDX-License-Identifier: GPL-2.0
/* The XArray of all caches. The kernel crate's XArray cannot be locked from an interrupt. */

#include <linux/xarray.h>

#include "shim.h"

static DEFINE_XARRAY_FLAGS(table, XA_FLAGS_ALLOC | XA_FLAGS_LOCK_IRQ);

int shim_table_reserve(unsigned int *id, unsigned int limit)
{
	return xa_alloc_irq(&table, id, NULL, XA_LIMIT(0, limit - 1), GFP_KERNEL);
}

/* The id is reserved, so nothing is allocated. NULL leaves it reserved. */
void shim_table_set(unsigned int id, void *entry)
{
	unsigned long flags;

	xa_lock_irqsave(&table, flags);
	__xa_store(&table, id, entry, GFP_NOWAIT);
	xa_unlock_irqrestore(&table, flags);
}

void shim_table_erase(unsigned int id)
{
	xa_erase_irq(&table, id);
}

void *shim_table_find(unsigned int *id, unsigned int last, void (*hold)(void *entry))
{
	unsigned long index = *id, flags;
	void *entry;

	xa_lock_irqsave(&table, flags);
	entry = xa_find(&table, &index, last, XA_PRESENT);
	if (entry)
		hold(entry);
	xa_unlock_irqrestore(&table, flags);
	*id = index;
	return entry;
}
