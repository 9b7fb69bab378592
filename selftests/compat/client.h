/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _SELFTESTS_COMPAT_CLIENT_H
#define _SELFTESTS_COMPAT_CLIENT_H

struct kmem_cache;

struct kmem_cache *slub_cache_create(const char *name, unsigned int size);
void log_without_pr_fmt(void);

#endif /* _SELFTESTS_COMPAT_CLIENT_H */
