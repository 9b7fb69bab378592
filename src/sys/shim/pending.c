// SPDX-License-Identifier: GPL-2.0
/* Timers, work items and RCU callbacks that lie in a client's memory. */

#include <linux/hrtimer.h>
#ifdef HAVE_HRTIMER_BASES
#include <linux/hrtimer_bases.h>
#endif
#include <linux/jiffies.h>
#include <linux/kthread.h>
#include <linux/mm.h>
#include <linux/rcupdate.h>
#include <linux/timer.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>
#include <linux/workqueue.h>

#include "shim.h"

/* pending.rs reads these from the start of their structures. */
static_assert(offsetof(struct timer_list, entry) == 0 && offsetof(struct hrtimer, node) == 0);
static_assert(offsetof(struct work_struct, data) == 0 && offsetof(struct kthread_work, node) == 0);
static_assert(offsetof(struct delayed_work, work) == 0);

/* Reading a device's register could have an effect, so only RAM is read. */
bool shim_peek(unsigned long address, unsigned long *word)
{
	const void *pointer = (void *)address;

	if (!virt_addr_valid(pointer)) {
		struct page *page = is_vmalloc_or_module_addr(pointer) ? vmalloc_to_page(pointer) : NULL;

		if (!page || !pfn_valid(page_to_pfn(page)) || PageReserved(page))
			return false;
	}
	return IS_ALIGNED(address, sizeof(*word)) &&
	       !copy_from_kernel_nofault(word, pointer, sizeof(*word));
}

bool shim_work_data_is_queued(unsigned long data)
{
	return (data & WORK_STRUCT_PENDING) && (data & WORK_STRUCT_PWQ);
}

bool shim_timer_flags_are_valid(unsigned int flags)
{
	return (flags & TIMER_CPUMASK) < nr_cpu_ids;
}

long shim_jiffies_until(unsigned long expires)
{
	return expires - jiffies;
}

unsigned long shim_hrtimer_root(unsigned long address)
{
	struct hrtimer_clock_base *base = (void *)address;
	unsigned long cpu_base, root;

	/* A real base lies within the CPU's base that it names. */
	if (!shim_peek((unsigned long)&base->cpu_base, &cpu_base) ||
	    address - cpu_base >= sizeof(struct hrtimer_cpu_base) ||
	    !shim_peek((unsigned long)&base->active, &root))
		return 0;
	return root;
}

bool shim_is_delayed_work_timer(unsigned long function)
{
	return function == (unsigned long)delayed_work_timer_fn;
}

unsigned long shim_call_rcu_address(bool hurry)
{
	return hurry && IS_ENABLED(CONFIG_RCU_LAZY) ? (unsigned long)call_rcu_hurry :
						      (unsigned long)call_rcu;
}

void shim_timer_cancel(void *timer)
{
	timer_shutdown_sync(timer);
}

void shim_hrtimer_cancel(void *timer)
{
	hrtimer_cancel(timer);
}

void shim_work_cancel(void *work)
{
	disable_work_sync(work);
}

void shim_delayed_work_cancel(void *work)
{
	disable_delayed_work_sync(work);
}

void shim_kthread_work_cancel(void *work)
{
	kthread_cancel_work_sync(work);
}
