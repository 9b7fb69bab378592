// SPDX-License-Identifier: GPL-2.0
/* Claims ksize() as a live patch would, so that the kernel cannot have rust_slab's hooks. */
#include <linux/ftrace.h>
#include <linux/module.h>
#include <linux/slab.h>

static void notrace pass(unsigned long ip, unsigned long parent, struct ftrace_ops *ops,
			 struct ftrace_regs *regs)
{
}

static struct ftrace_ops claim = { .func = pass, .flags = FTRACE_OPS_FL_IPMODIFY };

static int __init patcher_init(void)
{
	int error = ftrace_set_filter_ip(&claim, (unsigned long)ksize, 0, 1);

	if (!error)
		error = register_ftrace_function(&claim);
	if (error)
		ftrace_free_filter(&claim);
	return error;
}
module_init(patcher_init);

static void __exit patcher_exit(void)
{
	unregister_ftrace_function(&claim);
	ftrace_free_filter(&claim);
}
module_exit(patcher_exit);

MODULE_DESCRIPTION("Keeps other ftrace users from redirecting ksize()");
MODULE_LICENSE("GPL");
