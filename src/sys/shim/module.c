// SPDX-License-Identifier: GPL-2.0
/* Other modules: notice of their unloading, their memory and their dependencies. */

#include <linux/module.h>
#include <linux/notifier.h>
#include <linux/string.h>

#include "shim.h"

static void (*on_going)(const struct module *module);

static int module_event(struct notifier_block *block, unsigned long state, void *module)
{
	if (state == MODULE_STATE_GOING)
		on_going(module);
	return NOTIFY_DONE;
}

static struct notifier_block notifier = { .notifier_call = module_event };

int shim_module_watch(void (*going)(const struct module *module))
{
	on_going = going;
	return register_module_notifier(&notifier);
}

void shim_module_unwatch(void)
{
	unregister_module_notifier(&notifier);
}

bool shim_module_contains(const struct module *module, unsigned long address)
{
	return within_module(address, module);
}

/* Mangled Rust symbols start with "_R". Without a full table, any module may have some. */
static bool __maybe_unused has_rust_code(const struct module *module)
{
#ifdef CONFIG_KALLSYMS_ALL
	const struct mod_kallsyms *symbols = &module->core_kallsyms;

	for (unsigned int i = 0; i < symbols->num_symtab; i++)
		if (strstarts(symbols->strtab + symbols->symtab[i].st_name, "_R"))
			return true;
	return false;
#else
	return true;
#endif
}

/* An element of a module's target_list. The kernel keeps the definition private. */
struct dependency {
	struct list_head in_users;
	struct list_head in_dependencies;
	struct module *user, *used;
};

/* Where the dependencies cannot be known, THIS_MODULE stands for them, as one that never goes. */
const struct module *shim_module_rust_dependency(const struct module *module, unsigned int index)
{
#ifdef CONFIG_MODULE_UNLOAD
	struct dependency *link;

	/* The list changes only while its module is being linked or freed. */
	list_for_each_entry(link, &module->target_list, in_dependencies) {
		if (WARN_ONCE(link->user != module, "struct module_use has changed"))
			return index ? NULL : THIS_MODULE;
		if (link->used == THIS_MODULE || !has_rust_code(link->used))
			continue;
		if (index == 0)
			return link->used;
		index--;
	}
	return NULL;
#else
	return index ? NULL : THIS_MODULE;
#endif
}

void shim_module_pin_self(void)
{
	__module_get(THIS_MODULE);
}

void shim_module_unpin_self(void)
{
	module_put(THIS_MODULE);
}
