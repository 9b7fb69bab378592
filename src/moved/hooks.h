/* SPDX-License-Identifier: GPL-2.0 */
/* The switch of hooks.c. bindgen reads this file, and hooks.rs documents it. */
#ifndef _RUST_SLAB_HOOKS_H
#define _RUST_SLAB_HOOKS_H

#include <linux/types.h>

const char *shim_hooks_register(void);
bool shim_hooks_are_registered(void);
const char *shim_hooks_try(void);
void shim_hooks_unregister(void);
void shim_hooks_exit(void);

#endif /* _RUST_SLAB_HOOKS_H */
