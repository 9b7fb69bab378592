/* SPDX-License-Identifier: GPL-2.0 */
/* The loops of the benchmark that need a module with a heap of its own. */
#ifndef _BENCH_HEAP_H
#define _BENCH_HEAP_H

#include <linux/types.h>

enum heap_loop {
	HEAP_KMALLOC,
	HEAP_CACHE,
	/* kmalloc(), and then the kfree() of the core kernel. */
	HEAP_CORE_FREE,
};

/* Allocates and frees 64 bytes, @rounds times. Says whether every allocation succeeded. */
bool heap_bench_run(enum heap_loop loop, bool moved, unsigned int rounds);

#endif /* _BENCH_HEAP_H */
