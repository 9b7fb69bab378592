// SPDX-License-Identifier: GPL-2.0
/* The kernel's macros that block_io.rs needs. */
#include <linux/workqueue.h>

struct workqueue_struct *ramdisk_alloc_io_queue(const char *name);

/* The macro gives allocation profiling a call site, which the function behind it expects. */
struct workqueue_struct *ramdisk_alloc_io_queue(const char *name)
{
	return alloc_workqueue("%s", WQ_UNBOUND | WQ_MEM_RECLAIM, 0, name);
}
