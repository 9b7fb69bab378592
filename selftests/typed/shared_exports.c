// SPDX-License-Identifier: GPL-2.0
/* Exports the functions and statics of shared_core.rs, which Kbuild lists. */
#include <linux/export.h>

#include "shared_symbols_generated.h"
