/* SPDX-License-Identifier: GPL-2.0 */
/* All that Rust calls in this module's C files. bindgen reads this file. */

#include "attach/probes.h"
#include "moved/hooks.h"
#include "sys/shim/shim.h"
