// SPDX-License-Identifier: GPL-2.0
/* Other modules: notice of their coming and going, their memory, symbols and dependencies. */

#include <linux/module.h>
#include <linux/notifier.h>
#include <linux/rcupdate.h>
#include <linux/rwsem.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "shim.h"

static int (*on_coming)(const struct module *module);
static void (*on_live)(const struct module *module);
static void (*on_going)(const struct module *module);

static int module_event(struct notifier_block *block, unsigned long state, void *module)
{
	if (state == MODULE_STATE_COMING)
		return notifier_from_errno(on_coming(module));
	if (state == MODULE_STATE_LIVE)
		on_live(module);
	if (state == MODULE_STATE_GOING)
		on_going(module);
	return NOTIFY_DONE;
}

static struct notifier_block notifier = { .notifier_call = module_event };

int shim_module_watch(int (*coming)(const struct module *module),
		      void (*live)(const struct module *module),
		      void (*going)(const struct module *module))
{
	on_coming = coming;
	on_live = live;
	on_going = going;
	return register_module_notifier(&notifier);
}

/* The one parameter that a module has at its end, in the place of its own. */
struct last_parameter {
	struct kernel_param parameter;
	const struct kernel_param *originals;
	unsigned int count;
	void (*then)(const struct module *module);
};

/* The departing module no longer pins this one while its parameters are freed. */
static DECLARE_RWSEM(freeing_parameters);
static bool has_freed_parameters;

static void free_parameters(void *argument)
{
	struct last_parameter *last __free(kfree) = argument;

	guard(rwsem_read)(&freeing_parameters);
	WRITE_ONCE(has_freed_parameters, true);
	for (unsigned int i = 0; i < last->count; i++)
		if (last->originals[i].ops->free)
			last->originals[i].ops->free(last->originals[i].arg);
	last->then(last->parameter.mod);
}

static const struct kernel_param_ops last_parameter_ops = { .free = free_parameters };

/* What charp frees is the kernel's own copy. */
static bool parameters_may_free(const struct module *module)
{
	for (unsigned int i = 0; i < module->num_kp; i++)
		if (module->kp[i].ops->free && module->kp[i].ops != &param_ops_charp)
			return true;
	return false;
}

/*
 * The kernel frees a module's parameters after the last notifier, and tells nobody of that. The
 * exception is a load that fails before the init function, when the module is not in sysfs.
 */
bool shim_module_call_after_parameters(const struct module *going,
				       void (*then)(const struct module *module))
{
	struct module *module = (struct module *)going;
	struct last_parameter *last;

	if (!module->mkobj.kobj.state_in_sysfs || !parameters_may_free(module))
		return false;
	last = kzalloc_obj(*last, GFP_KERNEL | __GFP_NOFAIL);
	last->parameter.mod = module;
	last->parameter.ops = &last_parameter_ops;
	last->parameter.arg = last;
	last->originals = module->kp;
	last->count = module->num_kp;
	last->then = then;
	module->kp = &last->parameter;
	module->num_kp = 1;
	return true;
}

void shim_module_unwatch(void)
{
	unregister_module_notifier(&notifier);
	down_write(&freeing_parameters);
	up_write(&freeing_parameters);
	/* A task may still be in the last instructions of free_parameters(). */
	if (has_freed_parameters)
		synchronize_rcu_tasks();
}

bool shim_module_contains(const struct module *module, unsigned long address)
{
	return within_module(address, module);
}

const char *shim_module_name(const struct module *module)
{
	return module->name;
}

unsigned long shim_module_text(const struct module *module, bool init, size_t *size)
{
	const struct module_memory *text = &module->mem[init ? MOD_INIT_TEXT : MOD_TEXT];

	*size = text->size;
	return (unsigned long)text->base;
}

/* The parts are numbered from 0. Past the last, this gives an address of 1. */
unsigned long shim_module_memory(const struct module *module, unsigned int part, size_t *size)
{
	if (part < MOD_MEM_NUM_TYPES) {
		*size = module->mem[part].size;
		return (unsigned long)module->mem[part].base;
	}
#ifdef CONFIG_SMP
	part -= MOD_MEM_NUM_TYPES;
	*size = module->percpu_size;
	if (*size && part < nr_cpu_ids)
		return cpu_possible(part) ? (unsigned long)per_cpu_ptr(module->percpu, part) : 0;
#endif
	return 1;
}

bool shim_module_is_coming(const struct module *module)
{
	return READ_ONCE(module->state) == MODULE_STATE_COMING;
}

/* The list of modules is not exported, but /sys/module has them all. visit() must not sleep. */
void shim_modules_for_each(void (*visit)(const struct module *module, void *data), void *data)
{
	struct kset *all = THIS_MODULE->mkobj.kobj.kset;
	struct module_kobject *entry;

	if (!all)
		return;
	guard(spinlock)(&all->list_lock);
	list_for_each_entry(entry, &all->list, kobj.entry)
		if (entry->mod && READ_ONCE(entry->mod->state) <= MODULE_STATE_COMING)
			visit(entry->mod, data);
}

/* Until its init function has run, a module has its whole symbol table, imports included. */
static const Elf_Sym *find_symbol_of(const struct module *module, const char *name, bool import)
{
#ifdef CONFIG_KALLSYMS
	const struct mod_kallsyms *table = rcu_dereference_raw(module->kallsyms);

	for (unsigned int i = 1; i < table->num_symtab; i++) {
		const Elf_Sym *symbol = &table->symtab[i];
		const char *text = table->strtab + symbol->st_name;

		if ((symbol->st_shndx == SHN_UNDEF) != import)
			continue;
		if (import ? strstarts(text, name) : !strcmp(text, name))
			return symbol;
	}
#endif
	return NULL;
}

bool shim_module_imports(const struct module *module, const char *prefix)
{
	return find_symbol_of(module, prefix, true);
}

/* Gives the name of the first import after the symbol at @index, and moves on to it; or NULL. */
const char *shim_module_next_import(const struct module *module, unsigned int *index,
				    unsigned long *address)
{
#ifdef CONFIG_KALLSYMS
	const struct mod_kallsyms *table = rcu_dereference_raw(module->kallsyms);

	while (++*index < table->num_symtab) {
		const Elf_Sym *symbol = &table->symtab[*index];

		*address = symbol->st_value;
		if (symbol->st_shndx == SHN_UNDEF && *address)
			return table->strtab + symbol->st_name;
	}
#endif
	return NULL;
}

bool shim_module_defines(const struct module *module, const char *name)
{
	return find_symbol_of(module, name, false);
}

const char *shim_module_string(const struct module *module, const char *name, size_t *length)
{
	const Elf_Sym *symbol = find_symbol_of(module, name, false);

	if (!symbol)
		return NULL;
	/* A tool that adds a symbol need not give it a size. */
	for_each_mod_mem_type(type) {
		const struct module_memory *memory = &module->mem[type];
		unsigned long offset = symbol->st_value - (unsigned long)memory->base;

		if (offset < memory->size) {
			*length = strnlen(memory->base + offset, memory->size - offset);
			return memory->base + offset;
		}
	}
	return NULL;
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

bool shim_module_try_pin_self(void)
{
	return try_module_get(THIS_MODULE);
}

void shim_module_unpin_self(void)
{
	module_put(THIS_MODULE);
}
