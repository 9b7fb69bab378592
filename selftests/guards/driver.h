/* SPDX-License-Identifier: GPL-2.0 */
/* What this group's moved modules share. */
#include "../heaps/client.h"

#define TEN "@@@@@@@@@@"

/* load_with puts the options in the place of these. */
RUST_SLAB_HEAP_OPTIONS(TEN TEN TEN TEN TEN TEN TEN TEN);

/* The compiler must know neither the size of the memory nor that it has been freed. */
static noinline __maybe_unused void *obtain(size_t size)
{
	void *memory = kmalloc(size, GFP_KERNEL | __GFP_NOFAIL * (size <= PAGE_SIZE));

	OPTIMIZER_HIDE_VAR(memory);
	return memory;
}

static noinline __maybe_unused void discard(void *memory)
{
	OPTIMIZER_HIDE_VAR(memory);
	kfree(memory);
}
