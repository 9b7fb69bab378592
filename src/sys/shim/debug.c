// SPDX-License-Identifier: GPL-2.0
/* Stacks, symbols, KASAN and kmemleak. */

#include <linux/kasan.h>
#include <linux/kmemleak.h>
#include <linux/module.h>
#include <linux/sched.h>
#include <linux/stackdepot.h>
#include <linux/stacktrace.h>

#include "shim.h"

#if defined(CONFIG_X86_64) && defined(CONFIG_UNWINDER_ORC)
#include "frames.h"

/* This starts at the caller. stack_trace_save() would first unwind three frames of its own. */
notrace noinline unsigned int shim_stack_save(unsigned long *frames, unsigned int room)
{
	const unsigned long *frame = __builtin_frame_address(0);
	struct pt_regs caller = {
		.ip = _RET_IP_,
		.sp = (unsigned long)(frame + 2),
		.bp = READ_ONCE_NOCHECK(*frame),
		.cs = __KERNEL_CS,
	};

	return frames_from(&caller, frames, room);
}
#else
unsigned int shim_stack_save(unsigned long *frames, unsigned int room)
{
#ifdef CONFIG_STACKTRACE
	return stack_trace_save(frames, room, 0);
#else
	return 0;
#endif
}
#endif

bool shim_returns_are_diverted(void)
{
#ifdef CONFIG_FUNCTION_GRAPH_TRACER
	if (current->ret_stack && current->curr_ret_stack > 0)
		return true;
#endif
#ifdef CONFIG_KRETPROBES
	if (!llist_empty(&current->kretprobe_instances))
		return true;
#endif
#ifdef CONFIG_RETHOOK
	if (!llist_empty(&current->rethooks))
		return true;
#endif
	return false;
}

bool shim_is_our_code(unsigned long address)
{
	return within_module(address, THIS_MODULE);
}

int shim_stack_depot_init(void)
{
	return stack_depot_init();
}

unsigned int shim_stack_depot_save(unsigned long *frames, unsigned int count)
{
	return IS_ENABLED(CONFIG_STACKDEPOT) ? stack_depot_save(frames, count, GFP_NOWAIT) : 0;
}

unsigned int shim_stack_depot_fetch(unsigned int handle, unsigned long **frames)
{
	return IS_ENABLED(CONFIG_STACKDEPOT) ? stack_depot_fetch(handle, frames) : 0;
}

void shim_format_symbol(char *text, size_t room, unsigned long address)
{
	/* Without a symbol, %pS prints the raw address. */
	snprintf(text, room, "%pS", (void *)address);
	if (!strncmp(text, "0x", 2))
		strscpy(text, "(unknown)", room);
}

void shim_format_hashed(char *text, size_t room, unsigned long address)
{
	snprintf(text, room, "%p", (void *)address);
}

int shim_current_task(char *comm, size_t room, unsigned int *cpu)
{
	/* The last byte of the name is always a NUL, even while the task is renamed. */
	if (room >= sizeof(current->comm))
		memcpy(comm, current->comm, sizeof(current->comm));
	*cpu = raw_smp_processor_id();
	return current->pid;
}

void shim_panic(void)
{
	panic("rust_slab: panic_on_error is set");
}

#ifdef CONFIG_KASAN_GENERIC
/* The kernel exports this, but declares it only in a header that is private to mm/kasan. */
void kasan_poison(const void *addr, size_t size, u8 value, bool init);
#endif

void shim_kasan_set_shadow(unsigned long address, size_t size, unsigned char shadow)
{
#ifdef CONFIG_KASAN_GENERIC
	kasan_poison((void *)address, size, shadow, false);
#endif
}

void shim_kasan_quiet(bool quiet)
{
	if (quiet)
		kasan_disable_current();
	else
		kasan_enable_current();
}

void shim_kmemleak_alloc(unsigned long address, size_t size, int references, gfp_t gfp)
{
	kmemleak_alloc((void *)address, size, references, gfp);
}

void shim_kmemleak_free(unsigned long address)
{
	kmemleak_free((void *)address);
}

void shim_kmemleak_not_leak(unsigned long address)
{
	kmemleak_not_leak((void *)address);
}

void shim_kmemleak_no_scan(unsigned long address)
{
	kmemleak_no_scan((void *)address);
}
