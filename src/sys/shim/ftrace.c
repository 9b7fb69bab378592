// SPDX-License-Identifier: GPL-2.0
/* A callback at the entry of some of the kernel's functions. */

#include <linux/ftrace.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "shim.h"

#ifdef CONFIG_DYNAMIC_FTRACE_WITH_ARGS

struct shim_hook {
	struct ftrace_ops ops;
	enum shim_answer (*on_call)(const struct shim_call *call);
};

static notrace long return_zero(void)
{
	return 0;
}

static notrace long return_one(void)
{
	return 1;
}

static notrace long return_enomem(void)
{
	return -ENOMEM;
}

static void notrace on_entry(unsigned long ip, unsigned long parent, struct ftrace_ops *ops,
			     struct ftrace_regs *regs)
{
	static long (* const answers[])(void) = {
		[SHIM_RETURN_ZERO] = return_zero,
		[SHIM_RETURN_ONE] = return_one,
		[SHIM_RETURN_ENOMEM] = return_enomem,
	};
	struct shim_call call = { .entry = ip, .return_address = parent };
	enum shim_answer answer;

	for (size_t i = 0; i < ARRAY_SIZE(call.arguments); i++)
		call.arguments[i] = ftrace_regs_get_argument(regs, i);
	answer = container_of(ops, struct shim_hook, ops)->on_call(&call);
	if (answer != SHIM_PROCEED)
		ftrace_regs_set_instruction_pointer(regs, (unsigned long)answers[answer]);
}

struct shim_hook *shim_hook_create(enum shim_answer (*on_call)(const struct shim_call *call),
				   bool answers)
{
	struct shim_hook *hook = kzalloc(sizeof(*hook), GFP_KERNEL);

	if (!hook)
		return ERR_PTR(-ENOMEM);
	hook->on_call = on_call;
	hook->ops.func = on_entry;
	/* PERMANENT keeps kernel.ftrace_enabled from turning it off. */
	hook->ops.flags = FTRACE_OPS_FL_PERMANENT | (answers ? FTRACE_OPS_FL_IPMODIFY : 0);
	return hook;
}

int shim_hook_add_address(struct shim_hook *hook, unsigned long function)
{
	return ftrace_set_filter_ip(&hook->ops, function, 0, 0);
}

int shim_hook_add_name(struct shim_hook *hook, const char *function)
{
	char name[64];
	/* ftrace may write to the name. */
	ssize_t length = strscpy(name, function);

	return length < 0 ? length : ftrace_set_filter(&hook->ops, name, length, 0);
}

int shim_hook_register(struct shim_hook *hook)
{
	return register_ftrace_function(&hook->ops);
}

void shim_hook_unregister(struct shim_hook *hook)
{
	unregister_ftrace_function(&hook->ops);
}

bool shim_hook_is_registered(const struct shim_hook *hook)
{
	return hook->ops.flags & FTRACE_OPS_FL_ENABLED;
}

void shim_hook_destroy(struct shim_hook *hook)
{
	ftrace_free_filter(&hook->ops);
	kfree(hook);
}

#else

/* There is never a hook, so nothing calls the other functions. */
struct shim_hook *shim_hook_create(enum shim_answer (*on_call)(const struct shim_call *call),
				   bool answers)
{
	return ERR_PTR(-EOPNOTSUPP);
}

int shim_hook_add_address(struct shim_hook *hook, unsigned long function)
{
	return -EOPNOTSUPP;
}

int shim_hook_add_name(struct shim_hook *hook, const char *function)
{
	return -EOPNOTSUPP;
}

int shim_hook_register(struct shim_hook *hook)
{
	return -EOPNOTSUPP;
}

void shim_hook_unregister(struct shim_hook *hook)
{
}

bool shim_hook_is_registered(const struct shim_hook *hook)
{
	return false;
}

void shim_hook_destroy(struct shim_hook *hook)
{
}

#endif
