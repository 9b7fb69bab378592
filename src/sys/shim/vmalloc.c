// SPDX-License-Identifier: GPL-2.0
/* A probe on the tracepoint that every freed vmalloc() area passes. */

#include <linux/errno.h>
#include <linux/string.h>
#include <linux/tracepoint.h>

#include "shim.h"

#ifdef CONFIG_TRACEPOINTS

/* The tracepoint is not exported, so it is found by its name. */
static struct tracepoint *area_freed;

static void find(struct tracepoint *tracepoint, void *unused)
{
	if (!strcmp(tracepoint->name, "free_vmap_area_noflush"))
		area_freed = tracepoint;
}

static void probe(void *freed, unsigned long start, unsigned long lazy, unsigned long most_lazy)
{
	((void (*)(unsigned long))freed)(start);
}

int shim_area_watch(void (*freed)(unsigned long address))
{
	for_each_kernel_tracepoint(find, NULL);
	return area_freed ? tracepoint_probe_register(area_freed, probe, freed) : -EOPNOTSUPP;
}

void shim_area_unwatch(void (*freed)(unsigned long address))
{
	tracepoint_probe_unregister(area_freed, probe, freed);
	tracepoint_synchronize_unregister();
}

#else

int shim_area_watch(void (*freed)(unsigned long address))
{
	return -EOPNOTSUPP;
}

void shim_area_unwatch(void (*freed)(unsigned long address))
{
}

#endif
