/* SPDX-License-Identifier: GPL-2.0 */

struct sk_buff;

/* Keeps @skb until attach_keeper is unloaded. */
void attach_keeper_take(struct sk_buff *skb);

/* The same for one object from kmalloc(). */
void attach_keeper_take_object(void *object);
