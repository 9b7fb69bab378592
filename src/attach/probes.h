/* SPDX-License-Identifier: GPL-2.0 */
/* What probes.c and probes.rs call in each other. */
#ifndef RUST_SLAB_PROBES_H
#define RUST_SLAB_PROBES_H

#include <linux/types.h>

/* probes.c */
const char *shim_probes_register(void *ledger);
bool shim_probes_unregister(void);
void shim_probes_synchronize(void);
void shim_probes_exit(void);

/* probes.rs. Each gets the value that was registered. An address of 0 is a failed allocation. */
void attach_kmalloc(void *ledger, unsigned long object, size_t stride, gfp_t gfp);
void attach_large_kmalloc(void *ledger, unsigned long start, size_t bytes, gfp_t gfp);
void attach_cache_alloc(void *ledger, unsigned long object, unsigned long cache, gfp_t gfp);
void attach_free(void *ledger, unsigned long object);
void attach_pages_alloc(void *ledger, unsigned long start, size_t bytes, gfp_t gfp);
void attach_pages_free(void *ledger, unsigned long start, size_t bytes);
void attach_area_alloc(void *ledger, unsigned long start, size_t bytes);
void attach_area_free(void *ledger, unsigned long start);
void attach_percpu_alloc(void *ledger, unsigned long pointer, size_t bytes, gfp_t gfp);
void attach_percpu_free(void *ledger, unsigned long pointer);

/* These run after a call that may have slept, so they find the ledger themselves. */
void attach_untraced_object(unsigned long object, gfp_t gfp);
void attach_untraced_page(unsigned long start, gfp_t gfp);
void attach_area_resized(unsigned long start, size_t bytes);

#endif
