// SPDX-License-Identifier: GPL-2.0
/* A file that has no pr_fmt() of its own. */
#include <linux/printk.h>

#include "client.h"

void log_without_pr_fmt(void)
{
	pr_info("a line with no prefix\n");
}
