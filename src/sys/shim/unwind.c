// SPDX-License-Identifier: GPL-2.0
/* What the kernel knows about one return address: the size of its frame, and its name. */

#include <linux/kallsyms.h>
#include <linux/module.h>
#include <linux/sched.h>

#include "shim.h"

#if defined(CONFIG_X86_64) && defined(CONFIG_UNWINDER_ORC)
#include <asm/unwind.h>

/* Each word of this stack holds its own address plus 1, so the unwinder's result shows what it read. */
static unsigned long made_up[1024];

void shim_unwind_prepare(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(made_up); i++)
		WRITE_ONCE(made_up[i], (unsigned long)&made_up[i] + 1);
}

/* The stack pointer starts at the bottom, and the frame pointer @shift bytes above the middle. */
bool shim_unwind_once(unsigned long address, unsigned char shift, struct shim_registers *before,
		      struct shim_registers *after)
{
	struct unwind_state state = {
		.task = current,
		.ip = address,
		.sp = (unsigned long)made_up,
		.bp = (unsigned long)&made_up[ARRAY_SIZE(made_up) / 2] + shift,
		/* The unwinder warns only of the first error. */
		.error = true,
		.stack_info = {
			.type = STACK_TYPE_TASK,
			.begin = made_up,
			.end = made_up + ARRAY_SIZE(made_up),
		},
	};

	*before = (struct shim_registers) { state.ip, state.sp, state.bp };
	if (!unwind_next_frame(&state) || state.regs)
		return false;
	*after = (struct shim_registers) { state.ip, state.sp, state.bp };
	return true;
}
#else
void shim_unwind_prepare(void)
{
}

bool shim_unwind_once(unsigned long address, unsigned char shift, struct shim_registers *before,
		      struct shim_registers *after)
{
	return false;
}
#endif

static_assert(KSYM_SYMBOL_LEN <= SHIM_SYMBOL_BYTES);

size_t shim_name_return_address(char *room, unsigned long address)
{
	return sprint_symbol(room, address);
}
