// SPDX-License-Identifier: GPL-2.0
/*
 * A driver that loses memory of several kinds, and knows nothing of rust_slab. Each word that is
 * written to /dev/leaky or /dev/vendor loses some objects; the table of deeds has the words.
 */
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/percpu.h>
#include <linux/skbuff.h>
#include <linux/slab.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#define ROUNDS 20

static void *channels[300];

/* The empty statement keeps the compiler from dropping the call, or making it a tail call. */
#define LEAK(name, call)			\
	static noinline void leak_##name(void)	\
	{					\
		asm volatile("" : : "r"(call));	\
	}

LEAK(pages, alloc_pages(GFP_KERNEL, 2))
LEAK(vmalloc, vmalloc(16 * PAGE_SIZE))
LEAK(skb, alloc_skb(1500, GFP_KERNEL))
LEAK(account, kmalloc(200, GFP_KERNEL_ACCOUNT))
#ifndef NOT_GPL
LEAK(percpu, __alloc_percpu(1024, 8))
#endif

/* The channels and the events all come through this wrapper. */
static noinline void *port_alloc(size_t size)
{
	void *memory = kmalloc(size, GFP_KERNEL | __GFP_NOFAIL);

	memset(memory, 1, size);
	barrier();
	return memory;
}

static noinline void post_event(bool is_late)
{
	void *event = port_alloc(96);

	if (!is_late)
		kfree(event);
}

static noinline void post_events(void)
{
	for (int i = 0; i < 100; i++)
		post_event(i % 2);
}

static noinline void make_channels(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(channels); i++)
		if (!channels[i])
			channels[i] = port_alloc(96);
}

/* If kmalloc fails, this forgets an area. */
static noinline void unwind_badly(void)
{
	void *area = vmalloc(PAGE_SIZE), *small = kmalloc(32, GFP_KERNEL);

	OPTIMIZER_HIDE_VAR(small);
	if (!small)
		return;
	kfree(small);
	vfree(area);
}

static const struct {
	const char *word;
	void (*run)(void);
} deeds[] = {
	{ "pages", leak_pages },
	{ "vmalloc", leak_vmalloc },
	{ "skb", leak_skb },
	{ "account", leak_account },
#ifndef NOT_GPL
	{ "percpu", leak_percpu },
#endif
	{ "events", post_events },
	{ "channels", make_channels },
	{ "unwind", unwind_badly },
};

static ssize_t leaky_write(struct file *file, const char __user *from, size_t size, loff_t *pos)
{
	char word[16] = "";

	if (copy_from_user(word, from, min(size, sizeof(word) - 1)))
		return -EFAULT;
	for (size_t i = 0; i < ARRAY_SIZE(deeds); i++) {
		if (!sysfs_streq(word, deeds[i].word))
			continue;
		for (int round = 0; round < ROUNDS; round++)
			deeds[i].run();
		return size;
	}
	return -EINVAL;
}

static const struct file_operations leaky_ops = { .owner = THIS_MODULE, .write = leaky_write };

static struct miscdevice leaky_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = KBUILD_MODNAME,
	.fops = &leaky_ops,
};

static int __init leaky_init(void)
{
	return misc_register(&leaky_device);
}
module_init(leaky_init);

static void __exit leaky_exit(void)
{
	misc_deregister(&leaky_device);
	for (size_t i = 0; i < ARRAY_SIZE(channels); i++)
		kfree(channels[i]);
}
module_exit(leaky_exit);

MODULE_DESCRIPTION("A driver that loses memory");
#ifndef NOT_GPL
MODULE_LICENSE("GPL");
#endif
