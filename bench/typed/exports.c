// SPDX-License-Identifier: GPL-2.0
/* Rust cannot export its own functions. */
#include <linux/module.h>

#include "typed.h"

EXPORT_SYMBOL_GPL(typed_bench_create);
EXPORT_SYMBOL_GPL(typed_bench_destroy);
EXPORT_SYMBOL_GPL(typed_bench_box);
EXPORT_SYMBOL_GPL(typed_bench_kbox);

MODULE_DESCRIPTION("The Rust loops of rust_slab's benchmark");
MODULE_LICENSE("GPL");
