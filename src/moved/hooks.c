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

#include "hooked_paths.h"
#include "hooks.h"
#include "stand_ins/stand_ins.h"

/* What keeps this kernel from having the hooks, if its configuration does. */
#if !defined(CONFIG_DYNAMIC_FTRACE_WITH_ARGS)
#define OBSTACLE "the kernel lacks CONFIG_DYNAMIC_FTRACE_WITH_ARGS, so its frees cannot be hooked"
#elif !defined(CONFIG_SLAB_FREELIST_HARDENED)
#define OBSTACLE "the kernel lacks CONFIG_SLAB_FREELIST_HARDENED, so its frees cannot be hooked"
#elif defined(CONFIG_LTO)
#define OBSTACLE "the kernel was built with LTO, so its frees cannot be hooked"
#endif

#ifdef OBSTACLE

const char *shim_hooks_register(void)
{
	return OBSTACLE;
}

bool shim_hooks_are_registered(void)
{
	return false;
}

const char *shim_hooks_try(void)
{
	return "kfree()";
}

void shim_hooks_unregister(void)
{
}

void shim_hooks_exit(void)
{
}

#else

/* What the argument is that decides whether a call is diverted. */
enum subject { MEMORY, CACHE, REGION };

/**
 * struct hook - A function of the kernel's that must not see our memory
 * @function: The kernel's.
 * @argument: The index of the argument that decides.
 * @subject: What that argument is.
 * @stand_in: What runs in the place of @function. It calls that only for what is not ours.
 */
struct hook {
	void *function;
	unsigned int argument;
	enum subject subject;
	void *stand_in;
};

static const struct hook exported_hooks[] = {
	{ ksize, 0, MEMORY, rust_slab_moved_ksize },
	{ kfree_sensitive, 0, MEMORY, rust_slab_moved_kfree_sensitive },
	{ krealloc_node_align_noprof, 0, MEMORY, rust_slab_moved_krealloc },
	{ kvrealloc_node_align_noprof, 0, MEMORY, rust_slab_moved_kvrealloc },
	{ kfree_nolock, 0, MEMORY, rust_slab_moved_kfree_nolock },
	{ kmem_cache_charge, 0, MEMORY, rust_slab_moved_kmem_cache_charge },
	{ kmem_cache_free_bulk, 0, CACHE, rust_slab_moved_kmem_cache_free_bulk },
	{ kmem_cache_destroy, 0, CACHE, rust_slab_moved_kmem_cache_destroy },
	/* Later, the kernel would take the start of the page for the object. */
	{ kvfree_call_rcu, 1, MEMORY, rust_slab_moved_kvfree_call_rcu },
#ifdef kfree_rcu_nolock
	{ kfree_call_rcu_nolock, 1, MEMORY, rust_slab_moved_kfree_call_rcu_nolock },
#endif
	{ __release_region, 0, REGION, rust_slab_moved_release_region },
};

/* Where kfree() and kmem_cache_free() send what is in no slab. Both take it second. */
static const char * const private_functions[] = { "free_large_kmalloc", "warn_free_bad_obj" };

static void notrace free_second(void *unused, void *object)
{
	rust_slab_moved_kfree(object);
}

/* Runs in the place of one of those after the hook itself has freed the object. */
static void notrace free_nothing(void *unused, void *object)
{
}

/* ftrace's place in each of those, once a call has shown it. Nearly all hooked calls are theirs. */
static unsigned long private_ips[ARRAY_SIZE(private_functions)];

/* While a path is tried, the first hook that sees this task with this argument diverts the call. */
static struct task_struct *trying_task;
static const void *trial_argument;

static __always_inline const struct hook *exported_hook_at(unsigned long ip)
{
	/* ftrace's call comes first in a function, but for a landing pad. */
	for (size_t i = 0; i < ARRAY_SIZE(exported_hooks); i++)
		if (ip - (unsigned long)exported_hooks[i].function < 16)
			return &exported_hooks[i];
	return NULL;
}

static __always_inline void note_private_ip(unsigned long ip)
{
	for (size_t i = 0; i < ARRAY_SIZE(private_ips); i++)
		if (!cmpxchg_relaxed(&private_ips[i], 0, ip) || READ_ONCE(private_ips[i]) == ip)
			return;
}

static __always_inline bool is_ours(enum subject subject, void *argument, struct ftrace_regs *regs)
{
	if (subject == MEMORY)
		return rust_slab_owns(argument);
	if (subject == CACHE)
		return moved_is_twin(argument);
	return moved_owns_region(argument, ftrace_regs_get_argument(regs, 1),
				 ftrace_regs_get_argument(regs, 2));
}

static __always_inline bool ends_trial(void *argument)
{
	if (READ_ONCE(trying_task) != current || !in_task() || argument != trial_argument)
		return false;
	WRITE_ONCE(trying_task, NULL);
	return true;
}

static __always_inline void divert_if_ours(const struct hook *hook, struct ftrace_regs *regs)
{
	void *argument = (void *)ftrace_regs_get_argument(regs, hook->argument);

	if (is_ours(hook->subject, argument, regs) || ends_trial(argument))
		ftrace_regs_set_instruction_pointer(regs, (unsigned long)hook->stand_in);
}

static const struct hook private_hook = { NULL, 1, MEMORY, free_second };

static noinline void notrace divert_any(unsigned long ip, struct ftrace_regs *regs)
{
	const struct hook *hook = exported_hook_at(ip);

	if (!hook)
		note_private_ip(ip);
	divert_if_ours(hook ?: &private_hook, regs);
}

static void notrace divert(unsigned long ip, unsigned long parent, struct ftrace_ops *ops,
			   struct ftrace_regs *regs)
{
	if (ip != READ_ONCE(private_ips[0]) && ip != READ_ONCE(private_ips[1]))
		divert_any(ip, regs);
	else if (moved_free_quickly((void *)ftrace_regs_get_argument(regs, 1)))
		ftrace_regs_set_instruction_pointer(regs, (unsigned long)free_nothing);
	else
		divert_if_ours(&private_hook, regs);
}

/* PERMANENT keeps kernel.ftrace_enabled from turning it off. */
static struct ftrace_ops hook_ops = {
	.func = divert,
	.flags = FTRACE_OPS_FL_IPMODIFY | FTRACE_OPS_FL_PERMANENT,
};

/* Finding a function by its name takes long, so the filter is kept until unload. */
static bool has_filter;

static int set_filter(void)
{
	int error = 0;

	for (size_t i = 0; i < ARRAY_SIZE(exported_hooks) && !error; i++)
		error = ftrace_set_filter_ip(&hook_ops, (unsigned long)exported_hooks[i].function,
					     0, i == 0);
	for (size_t i = 0; i < ARRAY_SIZE(private_functions) && !error; i++) {
		char name[32];

		/* ftrace may write to the name. */
		error = ftrace_set_filter(&hook_ops, name, strscpy(name, private_functions[i]), 0);
	}
	return error;
}

/* Returns NULL, or why there can be no hooks. */
const char *shim_hooks_register(void)
{
	if (!has_filter && set_filter())
		return "ftrace is off, or cannot reach all of the kernel's free functions";
	has_filter = true;
	if (register_ftrace_function(&hook_ops))
		return "ftrace refuses the hooks: it is off, or a live patch has one of the functions";
	return NULL;
}

/* If ftrace shuts itself off, this stays true after a failure to register, or to unregister. */
bool shim_hooks_are_registered(void)
{
	return hook_ops.flags & FTRACE_OPS_FL_ENABLED;
}

/* Returns NULL, an error pointer, or the name of a path that no hook has seen. */
const char *shim_hooks_try(void)
{
	for (const struct hooked_path *path = hooked_paths; path->name; path++) {
		void *block = NULL;
		bool is_missed;

		/* SLUB puts so large a block in pages that are no slab, as ours are not. */
		if (path->block != NO_BLOCK)
			block = kzalloc(KMALLOC_MAX_CACHE_SIZE + 1, GFP_KERNEL);
		if (path->block != NO_BLOCK && !block)
			return ERR_PTR(-ENOMEM);
		trial_argument = block;
		WRITE_ONCE(trying_task, current);
		path->take(block);
		is_missed = xchg(&trying_task, NULL);
		if (path->block == KEEPS_BLOCK)
			kfree(block);
		if (is_missed)
			return path->name;
	}
	return NULL;
}

void shim_hooks_unregister(void)
{
	unregister_ftrace_function(&hook_ops);
}

void shim_hooks_exit(void)
{
	ftrace_free_filter(&hook_ops);
}

#endif
