/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _SELFTESTS_LEAKS_H
#define _SELFTESTS_LEAKS_H

/* Hands memory to debug_leaks, which frees it in its step "release" or when it unloads. */
void leaks_keep(void *memory);

#endif /* _SELFTESTS_LEAKS_H */
