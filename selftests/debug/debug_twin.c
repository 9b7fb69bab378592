// SPDX-License-Identifier: GPL-2.0
/* The same code in another module, which is likely to be loaded at the same addresses. */
#include "debug_leaker.c"
