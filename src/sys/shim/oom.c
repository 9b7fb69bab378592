// SPDX-License-Identifier: GPL-2.0
/* A notifier for the OOM killer. */

#include <linux/notifier.h>
#include <linux/oom.h>

#include "shim.h"

static unsigned long (*on_oom)(void);

static int oom_event(struct notifier_block *block, unsigned long unused, void *freed)
{
	*(unsigned long *)freed += on_oom();
	return NOTIFY_OK;
}

static struct notifier_block notifier = { .notifier_call = oom_event };

int shim_oom_watch(unsigned long (*oom)(void))
{
	on_oom = oom;
	return register_oom_notifier(&notifier);
}

void shim_oom_unwatch(void)
{
	unregister_oom_notifier(&notifier);
}
