/* SPDX-License-Identifier: GPL-2.0 */
/* A walk of the current stack with the unwinder of x86-64. */
#ifndef _RUST_SLAB_FRAMES_H
#define _RUST_SLAB_FRAMES_H

#include <asm/unwind.h>

/* Saves up to @room addresses, from that in @regs outwards. Returns how many. */
static __always_inline unsigned int frames_from(struct pt_regs *regs, unsigned long *frames,
						unsigned int room)
{
	unsigned long address = regs->ip;
	struct unwind_state state;
	unsigned int count = 0;

	unwind_start(&state, current, regs, NULL);
	while (address && count < room) {
		frames[count++] = address;
		address = unwind_get_return_address(&state);
		unwind_next_frame(&state);
	}
	return count;
}

#endif /* _RUST_SLAB_FRAMES_H */
