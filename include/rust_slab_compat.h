/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Moves an unmodified module's kmem_cache_*() calls onto a heap of its own, and
 * leaves its kmalloc() with SLUB, as `rust-slab load --caches-only` does:
 *
 *	ccflags-y += -include rust_slab_compat.h
 *
 * docs/modules.md is the manual.
 */
#ifndef _RUST_SLAB_COMPAT_H
#define _RUST_SLAB_COMPAT_H

#ifndef RUST_SLAB_CACHES_ONLY
#define RUST_SLAB_CACHES_ONLY
#endif
#include "rust_slab_heap.h"

#endif /* _RUST_SLAB_COMPAT_H */
