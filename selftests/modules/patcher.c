// SPDX-License-Identifier: GPL-2.0
/* Claims a function as a live patch would, so that the kernel cannot have rust_slab's hooks or probes. */
#include <linux/ftrace.h>
#include <linux/module.h>
#include <linux/slab.h>

static bool bulk;
module_param(bulk, bool, 0);
MODULE_PARM_DESC(bulk, "Claim a function that attaching needs, and not one that a heap needs");

static void notrace pass(unsigned long ip, unsigned long parent, struct ftrace_ops *ops,
			 struct ftrace_regs *regs)
{
}

static struct ftrace_ops claim = { .func = pass, .flags = FTRACE_OPS_FL_IPMODIFY };

static int __init patcher_init(void)
{
	void *function = bulk ? (void *)kmem_cache_alloc_bulk_noprof : (void *)ksize;
	int error = ftrace_set_filter_ip(&claim, (unsigned long)function, 0, 1);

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

MODULE_DESCRIPTION("Keeps other ftrace users from redirecting a function");
MODULE_LICENSE("GPL");
