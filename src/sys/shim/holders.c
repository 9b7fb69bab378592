// SPDX-License-Identifier: GPL-2.0
/* Where the kernel keeps pointers that it may have finished with: stacks, and per-CPU stocks. */

#include <linux/kernel_stat.h>
#include <linux/local_lock.h>
#include <linux/mm.h>
#include <linux/pid.h>
#include <linux/pid_namespace.h>
#include <linux/sched/task.h>
#include <linux/sched/task_stack.h>
#include <linux/stacktrace.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>
#include <net/hotdata.h>

#include "shim.h"

/* Gives the lowest number from @from on that is in use, or 0. With no task, the stack is 0. */
int shim_task_next(int from, unsigned long *stack)
{
	struct task_struct *task;
	struct pid *pid;

	guard(rcu)();
	pid = find_ge_pid(from, &init_pid_ns);
	task = pid_task(pid, PIDTYPE_PID);
	*stack = task ? (unsigned long)task_stack_page(task) : 0;
	return pid_nr(pid);
}

static unsigned long saved_stack_pointer(struct task_struct *task)
{
#if defined(CONFIG_X86_64) && !defined(CONFIG_UML)
	return READ_ONCE(task->thread.sp);
#elif defined(CONFIG_ARM64)
	return thread_saved_sp(task);
#else
	return 0;
#endif
}

struct shim_task_state shim_task_state(int number, unsigned long *frames, unsigned int room)
{
	struct shim_task_state state = {};
	struct task_struct *task;

	guard(rcu)();
	task = pid_task(find_pid_ns(number, &init_pid_ns), PIDTYPE_PID);
	if (!task)
		return state;
	state.stack = (unsigned long)task_stack_page(task);
	if (READ_ONCE(task->on_cpu))
		return state;
	state.pointer = saved_stack_pointer(task);
#ifdef CONFIG_STACKTRACE
	state.frames = stack_trace_save_tsk(task, frames, room, 0);
#endif
	return state;
}

/* @record may have been freed. */
unsigned long shim_area_start(unsigned long record)
{
	void *start;

	if (get_kernel_nofault(start, &((struct vm_struct *)record)->addr))
		return 0;
	return is_vmalloc_addr(start) ? (unsigned long)start : 0;
}

unsigned long shim_per_cpu_address(unsigned long pointer, unsigned int cpu)
{
	return (unsigned long)per_cpu_ptr((void __percpu __force *)pointer, cpu);
}

/* The beginnings of structures that the kernel keeps private. */
struct head_stock {
	local_lock_t lock;
	struct page_frag_cache fragments;
	unsigned int count;
};

struct cpu_sheaves {
	local_trylock_t lock;
	void *main;
};

struct barn {
	spinlock_t lock;
	struct list_head full;
};

struct shim_holders shim_holders(void)
{
	return (struct shim_holders) {
		.stack_bytes = THREAD_SIZE,
		.a_per_cpu_variable = (unsigned long __force)&kernel_cpustat,
#ifdef CONFIG_NET
		.head_cache = (unsigned long)net_hotdata.skbuff_cache,
#endif
		.head_page_offset = offsetof(struct head_stock, fragments.encoded_page),
		.head_count_offset = offsetof(struct head_stock, count),
		.cpu_sheaves_offset = offsetof(struct cpu_sheaves, main),
		.barn_lists_offset = offsetof(struct barn, full),
	};
}
