// SPDX-License-Identifier: GPL-2.0
/* Calls into clients that only C can make. */

#include "shim.h"

/* To kCFI an enum is a type of its own, and bindgen gives Rust an integer in its place. */
enum rust_slab_move shim_call_move(const struct rust_slab_args *args, void *from, void *to)
{
	return args->move(from, to, args->context);
}

/* Calls the constructor of a kmem_cache, which takes only the object and cannot fail. */
int shim_call_slub_ctor(void *object, gfp_t gfp, void *ctor)
{
	((void (*)(void *))ctor)(object);
	return 0;
}
