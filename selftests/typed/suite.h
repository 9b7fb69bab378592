/* SPDX-License-Identifier: GPL-2.0 */
/* What suite.c and the Rust cases give each other. */
#ifndef _SELFTESTS_TYPED_SUITE_H
#define _SELFTESTS_TYPED_SUITE_H

#include "../lib/harness.h"

extern const struct test_case typed_cases[];

int typed_node_of(const void *object);

#endif /* _SELFTESTS_TYPED_SUITE_H */
