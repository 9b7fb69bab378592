// SPDX-License-Identifier: GPL-2.0
/* Stands in for the core kernel, which goes on using what a module has given it. */

#include <linux/module.h>
#include <linux/skbuff.h>

#include "keeper.h"

static struct sk_buff_head kept;
static void *kept_object;

void attach_keeper_take(struct sk_buff *skb)
{
	if (skb)
		skb_queue_tail(&kept, skb);
}
EXPORT_SYMBOL_GPL(attach_keeper_take);

void attach_keeper_take_object(void *object)
{
	kfree(xchg(&kept_object, object));
}
EXPORT_SYMBOL_GPL(attach_keeper_take_object);

static int __init keeper_init(void)
{
	skb_queue_head_init(&kept);
	return 0;
}

static void __exit keeper_exit(void)
{
	skb_queue_purge(&kept);
	kfree(kept_object);
}

module_init(keeper_init);
module_exit(keeper_exit);
MODULE_DESCRIPTION("rust_slab selftest");
MODULE_LICENSE("GPL");
