/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _RUST_SLAB_HOOKED_PATHS_H
#define _RUST_SLAB_HOOKED_PATHS_H

/**
 * struct hooked_path - A way for unmoved code to give the kernel our memory
 * @name: That of the kernel's function.
 * @block: Whether @take needs a large block of SLUB's, and whether it frees that.
 * @take: Calls the function with the block, or with NULL. A hook must see that argument.
 */
struct hooked_path {
	const char *name;
	enum { NO_BLOCK, KEEPS_BLOCK, FREES_BLOCK } block;
	void (*take)(void *block);
};

/* The last entry has no name. */
extern const struct hooked_path hooked_paths[];

#endif /* _RUST_SLAB_HOOKED_PATHS_H */
