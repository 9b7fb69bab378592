// SPDX-License-Identifier: GPL-2.0
/* The wait queue of src/sys/wait.rs. */

#include <linux/irq_work.h>
#include <linux/sched.h>
#include <linux/wait.h>

#include "shim.h"

static DECLARE_WAIT_QUEUE_HEAD(waiters);

static void wake_waiters(struct irq_work *unused)
{
	wake_up_all(&waiters);
}

static DEFINE_IRQ_WORK(late_wake, wake_waiters);

void shim_wait(bool (*done)(void *data), void *data)
{
	wait_event(waiters, done(data));
}

bool shim_wait_timeout(bool (*done)(void *data), void *data, unsigned int ms)
{
	return wait_event_timeout(waiters, done(data), msecs_to_jiffies(ms));
}

void shim_wake_all(void)
{
	/* This has a full barrier, so a waiter that it misses sees the caller's stores. */
	if (!wq_has_sleeper(&waiters))
		return;
	/* With interrupts off, the caller may hold the scheduler's locks, which waking takes. */
	if (irqs_disabled() || !shim_may_lock())
		irq_work_queue(&late_wake);
	else
		wake_up_all(&waiters);
}

void shim_wait_exit(void)
{
	irq_work_sync(&late_wake);
}
