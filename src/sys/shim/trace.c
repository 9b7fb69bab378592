// SPDX-License-Identifier: GPL-2.0
/* Defines the tracepoints, and the static key that the fast path tests for them. */

#include <linux/jump_label.h>

#include "shim.h"

#define CREATE_TRACE_POINTS
#include "events.h"

DEFINE_STATIC_KEY_FALSE(shim_tracing);

int shim_tracing_on(void)
{
	static_branch_inc(&shim_tracing);
	return 0;
}

void shim_tracing_off(void)
{
	static_branch_dec(&shim_tracing);
}

void shim_trace_alloc(unsigned long caller, unsigned long object, const char *name,
		      size_t requested, size_t allocated, gfp_t gfp, int node, bool accounted)
{
	trace_rust_slab_alloc(caller, (void *)object, name, requested, allocated, gfp, node,
			      accounted);
}

void shim_trace_free(unsigned long caller, unsigned long object, const char *name)
{
	trace_rust_slab_free(caller, (void *)object, name);
}

bool shim_trace_follows_slabs(void)
{
	return trace_rust_slab_grow_enabled() || trace_rust_slab_reclaim_enabled();
}

void shim_trace_grow(const char *name, struct page *page, gfp_t gfp)
{
	trace_rust_slab_grow(name, page, gfp);
}

void shim_trace_reclaim(const char *name, struct page *page)
{
	trace_rust_slab_reclaim(name, page);
}
