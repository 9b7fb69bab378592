/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FRAGILE_H
#define FRAGILE_H

#include <linux/slab.h>

/* The compiler must neither drop an allocation nor see the bug. */
#define GET() ({ u8 *bytes = kmalloc(32, GFP_KERNEL); OPTIMIZER_HIDE_VAR(bytes); bytes; })

#endif
