// SPDX-License-Identifier: GPL-2.0
/* A notifier for modules that are being unloaded. */

#include <linux/module.h>
#include <linux/notifier.h>

#include "shim.h"

static void (*on_going)(unsigned long module);

static int module_event(struct notifier_block *block, unsigned long state, void *module)
{
	if (state == MODULE_STATE_GOING)
		on_going((unsigned long)module);
	return NOTIFY_DONE;
}

static struct notifier_block notifier = { .notifier_call = module_event };

int shim_module_watch(void (*going)(unsigned long module))
{
	on_going = going;
	return register_module_notifier(&notifier);
}

void shim_module_unwatch(void)
{
	unregister_module_notifier(&notifier);
}
