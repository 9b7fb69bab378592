// SPDX-License-Identifier: GPL-2.0
/* Tells rust_slab of the benchmark's moved module, as the kernel's loader would. */
#include <linux/module.h>
#include <linux/notifier.h>
#include <linux/tracepoint.h>

#include "machine.h"

static struct notifier_block *watcher;

int register_module_notifier(struct notifier_block *block)
{
	watcher = block;
	return 0;
}

/* A heap looks for this one, to hear of freed areas. */
static struct tracepoint area_freed = { .name = "free_vmap_area_noflush" };

void (for_each_kernel_tracepoint)(void (*visit)(struct tracepoint *, void *), void *data)
{
	visit(&area_freed, data);
}

#define FIRST_NAME "__rust_slab_kmalloc"

/* There is no ftrace here, and no timed row gives memory to the core. */
static char names[] = FIRST_NAME "\0__rust_slab_no_hooks";

static Elf_Sym symbols[] = {
	{},
	{ .st_name = 0, .st_shndx = SHN_ABS },
	{ .st_name = sizeof(FIRST_NAME), .st_shndx = SHN_ABS },
};

int load_moved_module(void)
{
	static struct module module = {
		.name = "moved",
		.state = MODULE_STATE_COMING,
		.core_kallsyms.symtab = symbols,
		.core_kallsyms.num_symtab = ARRAY_SIZE(symbols),
		.core_kallsyms.strtab = names,
		.kallsyms = &module.core_kallsyms,
	};

	module.mem[MOD_TEXT].base = text_start;
	module.mem[MOD_TEXT].size = moved_text_end - text_start;
	return notifier_to_errno(watcher->notifier_call(watcher, MODULE_STATE_COMING, &module)) ?:
	       rust_slab_bench_heap_init();
}
