// SPDX-License-Identifier: GPL-2.0
/* The leaky driver again, which the kernel takes for one that may not use GPL-only symbols. */
#define NOT_GPL
#include "leaky.c"

MODULE_LICENSE("Proprietary");
