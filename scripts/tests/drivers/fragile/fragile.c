// SPDX-License-Identifier: GPL-2.0
/* Each error path but the last takes the machine down. The check tries them by their names' order. */
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/smp.h>

#include "fragile.h"

static DEFINE_MUTEX(lock);

static noinline void a_crash(void)
{
	u8 *bytes = GET();

	WRITE_ONCE(*bytes, 1); /* crash */
	kfree(bytes);
}

static noinline void b_deadlock(void)
{
	u8 *bytes = GET();

	if (!bytes)
		mutex_lock(&lock);
	mutex_lock(&lock); /* deadlock */
	kfree(bytes);
	mutex_unlock(&lock);
}

static void spin(void *unused)
{
	for (;;)
		cpu_relax();
}

static noinline void c_freeze(void)
{
	u8 *bytes = GET(); /* freeze */

	if (!bytes)
		on_each_cpu(spin, NULL, false);
	kfree(bytes);
}

static noinline void d_leak(void)
{
	u8 *first, *second;

	first = GET(); /* leak */
	if (!first)
		return;
	second = GET();
	if (!second)
		return;
	kfree(second);
	kfree(first);
}

static int run(const char *value, const struct kernel_param *parameter)
{
	a_crash();
	b_deadlock();
	c_freeze();
	d_leak();
	return 0;
}

static const struct kernel_param_ops run_ops = { .set = run };
module_param_cb(run, &run_ops, NULL, 0200);

MODULE_DESCRIPTION("Has error paths that crash and hang");
MODULE_LICENSE("GPL");
