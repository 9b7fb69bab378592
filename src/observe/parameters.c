// SPDX-License-Identifier: GPL-2.0
/* Declares the module's parameters; parameters.rs parses and shows them. */

#include <linux/moduleparam.h>

#include "parameters.h"

static int parameter_set(const char *text, const struct kernel_param *parameter)
{
	return rust_slab_parameter_set(parameter->arg, text ?: "");
}

static int parameter_get(char *page, const struct kernel_param *parameter)
{
	return rust_slab_parameter_get(parameter->arg, page);
}

static const struct kernel_param_ops parameter_ops = {
	.flags = KERNEL_PARAM_OPS_FL_NOARG,
	.set = parameter_set,
	.get = parameter_get,
};

#define PARAMETER(name, mode, help) \
	module_param_cb(name, &parameter_ops, #name, mode); MODULE_PARM_DESC(name, help)

PARAMETER(debug, 0444, "Debugging: off, or letters[,cache...][;...] from FZPUTAQGBLSO-");
PARAMETER(slab_debug, 0, "Another name for debug");
PARAMETER(panic_on_error, 0644, "Panic after reporting a client's memory bug (default 0)");
PARAMETER(report_burst, 0644, "Reports printed in five seconds; 0 for all (default 10)");
PARAMETER(magazine_budget, 0644, "Bytes by which a CPU's magazines may grow (default 4M)");
PARAMETER(colour, 0644, "Colour the slabs of new caches (default 1)");
PARAMETER(move_accounted, 0644, "Serve what SLUB would charge to a cgroup, uncharged (default 0)");
PARAMETER(guard_pool, 0644, "Bytes for guarded objects (default 1/16 of RAM, at most 256M)");
PARAMETER(leak_for_good, 0200, "Give up the memory of all forgotten heaps, so that rmmod works");
PARAMETER(reclaim, 0200, "Give back this many surplus pages on each node");
PARAMETER(stray_frees, 0444, "Read-only: bad frees that concern no cache");
PARAMETER(memory, 0444, "Read-only: bytes in slabs and large allocations");
PARAMETER(guard_memory, 0444, "Read-only: bytes that the guard pool has now");
PARAMETER(forgotten_bytes, 0444, "Read-only: live bytes of the heaps that were forgotten");
PARAMETER(backend, 0444, "Read-only: the per-CPU back end");
