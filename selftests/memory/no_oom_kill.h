/* SPDX-License-Identifier: GPL-2.0 */
/* Keeps the OOM killer from the test's own processes, while a step holds all memory. */
#ifndef _SELFTESTS_NO_OOM_KILL_H
#define _SELFTESTS_NO_OOM_KILL_H

#include <linux/cleanup.h>
#include <linux/notifier.h>
#include <linux/oom.h>

/* Whatever else wants memory meanwhile is told to try again, rather than to kill a task. */
static int put_off_oom(struct notifier_block *block, unsigned long event, void *freed)
{
	++*(unsigned long *)freed;
	return NOTIFY_OK;
}

static struct notifier_block oom_notifier = { .notifier_call = put_off_oom };

/* The holder may make only allocations that can fail: any other would try for ever. */
DEFINE_LOCK_GUARD_0(no_oom_kill, register_oom_notifier(&oom_notifier),
		    unregister_oom_notifier(&oom_notifier))

#endif /* _SELFTESTS_NO_OOM_KILL_H */
