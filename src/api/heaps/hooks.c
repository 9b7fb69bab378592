// SPDX-License-Identifier: GPL-2.0
/*
 * Takes our memory out of the kernel's own functions, for code that was not moved.
 *
 * ftrace calls divert() at the entry of each function below. If the memory is
 * ours, the call goes on in a stand-in, as it would in a patched function. SLUB
 * leaves its fast paths for a page that is no slab, so those need no hook.
 */
#include <linux/ftrace.h>
#include <linux/sched.h>
#include <linux/string.h>
#include <linux/vmalloc.h>

#include "heaps.h"

/* What keeps this kernel from having the hooks, if its configuration does. */
#if !defined(CONFIG_DYNAMIC_FTRACE_WITH_ARGS)
#define OBSTACLE "the kernel lacks CONFIG_DYNAMIC_FTRACE_WITH_ARGS, so its frees cannot be hooked"
#elif !defined(CONFIG_SLAB_FREELIST_HARDENED)
#define OBSTACLE "the kernel lacks CONFIG_SLAB_FREELIST_HARDENED, so its frees cannot be hooked"
#elif defined(CONFIG_LTO)
#define OBSTACLE "the kernel was built with LTO, so its frees cannot be hooked"
#endif

#ifdef OBSTACLE

const char *shim_hooks_start(void)
{
	return OBSTACLE;
}

void shim_hooks_stop(void)
{
}

void shim_hooks_exit(void)
{
}

#else

/**
 * struct hook - An exported function that must not see our memory
 * @function: The kernel's.
 * @argument: The index of the argument that decides.
 * @is_ours: Whether that argument is ours. It may run in any context.
 * @stand_in: What runs in the place of @function then. It calls that only for what is not ours.
 */
struct hook {
	void *function;
	unsigned int argument;
	bool (*is_ours)(const void *argument);
	void *stand_in;
};

static bool is_moved_cache(const void *handle)
{
	return handle && pair_of_twin(handle);
}

static const struct hook hooks[] = {
	{ ksize, 0, rust_slab_owns, rust_slab_compat_ksize },
	{ krealloc_node_align_noprof, 0, rust_slab_owns, rust_slab_compat_krealloc },
	{ kvrealloc_node_align_noprof, 0, rust_slab_owns, rust_slab_compat_kvrealloc },
	{ kfree_nolock, 0, rust_slab_owns, rust_slab_compat_kfree_nolock },
	{ kmem_cache_charge, 0, rust_slab_owns, rust_slab_compat_charge },
	{ kmem_cache_free_bulk, 0, is_moved_cache, rust_slab_compat_free_bulk },
	/* Later, the kernel would take the start of the page for the object. */
	{ kvfree_call_rcu, 1, rust_slab_owns, rust_slab_compat_kvfree_call_rcu },
#ifdef kfree_rcu_nolock
	{ kfree_call_rcu_nolock, 1, rust_slab_owns, rust_slab_compat_kfree_call_rcu_nolock },
#endif
	{ vfree, 0, heap_has_area, heap_vfree },
};

/* Where kfree() and kmem_cache_free() send what is in no slab. Both take it second. */
static const char * const private_functions[] = { "free_large_kmalloc", "warn_free_bad_obj" };

static void free_second(void *unused, void *object)
{
	rust_slab_heap_kfree(object);
}

/* A block of SLUB's that is being freed to try the hooks, until divert() has seen it. */
static void *probe;

/* ftrace's call comes first in a function, but for a landing pad. */
static bool is_entry_of(unsigned long ip, void *function)
{
	return ip - (unsigned long)function < 16;
}

static void notrace divert(unsigned long ip, unsigned long parent, struct ftrace_ops *ops,
			   struct ftrace_regs *regs)
{
	void *object;

	for (const struct hook *hook = hooks; hook < hooks + ARRAY_SIZE(hooks); hook++) {
		if (!is_entry_of(ip, hook->function))
			continue;
		if (hook->is_ours((void *)ftrace_regs_get_argument(regs, hook->argument)))
			ftrace_regs_set_instruction_pointer(regs, (unsigned long)hook->stand_in);
		return;
	}
	object = (void *)ftrace_regs_get_argument(regs, 1);
	if (rust_slab_owns(object))
		ftrace_regs_set_instruction_pointer(regs, (unsigned long)free_second);
	else if (object == READ_ONCE(probe))
		WRITE_ONCE(probe, NULL);
}

/* PERMANENT keeps kernel.ftrace_enabled from turning it off. */
static struct ftrace_ops ops = {
	.func = divert,
	.flags = FTRACE_OPS_FL_IPMODIFY | FTRACE_OPS_FL_PERMANENT,
};

/* Finding a function by its name takes long, so the filter is kept until unload. */
static bool has_filter;

static int set_filter(void)
{
	int error = 0;

	for (size_t i = 0; i < ARRAY_SIZE(hooks) && !error; i++)
		error = ftrace_set_filter_ip(&ops, (unsigned long)hooks[i].function, 0, i == 0);
	for (size_t i = 0; i < ARRAY_SIZE(private_functions) && !error; i++) {
		char name[32];

		/* ftrace may write to the name. */
		error = ftrace_set_filter(&ops, name, strscpy(name, private_functions[i]), 0);
	}
	return error;
}

static void free_in_bulk(const void *block)
{
	kfree_bulk(1, (void **)&block);
}

/* The compiler may have inlined a private function, or changed its arguments. */
static bool is_hooked(void (*free)(const void *block))
{
	void *block = kmalloc(KMALLOC_MAX_CACHE_SIZE + 1, GFP_KERNEL);

	if (!block)
		return false;
	WRITE_ONCE(probe, block);
	free(block);
	return !xchg(&probe, NULL);
}

/* Returns NULL, or why there can be no hooks. */
const char *shim_hooks_start(void)
{
	if (!has_filter && set_filter())
		return "ftrace cannot reach all of the kernel's free functions";
	has_filter = true;
	if (register_ftrace_function(&ops))
		return "ftrace refuses the hooks: it is off, or a live patch has one of the functions";
	if (is_hooked(kfree) && is_hooked(kvfree) && is_hooked(free_in_bulk))
		return NULL;
	shim_hooks_stop();
	return "the kernel's frees go past the hooks";
}

void shim_hooks_stop(void)
{
	unregister_ftrace_function(&ops);
}

void shim_hooks_exit(void)
{
	ftrace_free_filter(&ops);
}

#endif
