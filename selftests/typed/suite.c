// SPDX-License-Identifier: GPL-2.0
/* Gives the harness the cases in cases.rs, and them what only C can see. */
#include <linux/mm.h>

#include "suite.h"

struct test_suite this_suite = { .name = KBUILD_MODNAME, .cases = typed_cases };

int typed_node_of(const void *object)
{
	return page_to_nid(virt_to_page(object));
}

static int __init suite_init(void)
{
	return test_suite_register(&this_suite);
}
module_init(suite_init);

static void __exit suite_exit(void)
{
	test_suite_unregister(&this_suite);
}
module_exit(suite_exit);

MODULE_DESCRIPTION("rust_slab selftest");
MODULE_LICENSE("GPL");
