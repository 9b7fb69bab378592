/* SPDX-License-Identifier: GPL-2.0 */

struct sk_buff;

/* Keeps @skb until attach_keeper is unloaded. */
void attach_keeper_take(struct sk_buff *skb);
