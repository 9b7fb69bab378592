// SPDX-License-Identifier: GPL-2.0
/* Warns or panics when loaded, to show that this fails a run. */
#include <linux/module.h>

static bool fatal;
module_param(fatal, bool, 0);

static int __init provoke_init(void)
{
	if (fatal)
		panic("provoked");
	WARN_ON(true);
	return 0;
}
module_init(provoke_init);

static void __exit provoke_exit(void)
{
}
module_exit(provoke_exit);

MODULE_DESCRIPTION("Provokes a kernel warning or a panic");
MODULE_LICENSE("GPL");
