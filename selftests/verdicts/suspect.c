// SPDX-License-Identifier: GPL-2.0
/*
 * Does one deed for each word that is written to /proc/suspect. Most are bugs.
 * The tests find the lines that a finding must name by the comments at their ends.
 */
#define DEBUG

#include <linux/delay.h>
#include <linux/module.h>
#include <linux/percpu.h>
#include <linux/proc_fs.h>
#include <linux/skbuff.h>
#include <linux/slab.h>
#include <linux/timer.h>
#include <linux/vmalloc.h>
#include <linux/wait.h>

/* The compiler must neither drop an allocation nor see the bug. */
#define hidden(value) ({ typeof(value) copy = (value); asm volatile("" : "+r"(copy)); copy; })
#define DEED(name) static noinline int name(void)

static DECLARE_WAIT_QUEUE_HEAD(nobody);
static DEFINE_SPINLOCK(lock);

DEED(sound)
{
	void *small, *area;
	struct page *page;
	int error = -ENOMEM;

	small = hidden(kmalloc(40, GFP_KERNEL_ACCOUNT));
	if (!small)
		return error;
	area = vmalloc(PAGE_SIZE);
	if (!area)
		goto free_small;
	page = alloc_page(GFP_KERNEL);
	if (page) {
		__free_page(page);
		error = 0;
	}
	vfree(area);
free_small:
	kfree(small);
	return error;
}

/* Sounds like the kernel's own complaints, and has a stack too. */
DEED(grumble)
{
	void *small = hidden(kmalloc(40, GFP_KERNEL));

	if (!small) {
		pr_warn("suspect: page allocation fails\n");
		dump_stack();
		pr_warn("WARNING: no memory\n");
	}
	kfree(small);
	return 0;
}

DEED(chatter)
{
	for (int line = 0; line < 4000; line++)
		pr_debug("suspect: line %d of a log that is longer than the buffer\n", line);
	return sound();
}

DEED(hoard)
{
	static void *objects[1000];

	for (int index = 0; index < ARRAY_SIZE(objects); index++)
		objects[index] = kmalloc(40, GFP_KERNEL);
	for (int index = 0; index < ARRAY_SIZE(objects); index++)
		kfree(hidden(objects[index]));
	return 0;
}

/* Leaks */

DEED(lose_object)
{
	return hidden(kmalloc(100, GFP_KERNEL)) ? 0 : -ENOMEM; /* lose_object */
}

DEED(lose_charged)
{
	return hidden(kmalloc(200, GFP_KERNEL_ACCOUNT)) ? 0 : -ENOMEM; /* lose_charged */
}

DEED(lose_huge)
{
	return hidden(kvmalloc(SZ_8M, GFP_KERNEL)) ? 0 : -ENOMEM; /* lose_huge */
}

DEED(lose_pages)
{
	return hidden(alloc_pages(GFP_KERNEL, 8)) ? 0 : -ENOMEM; /* lose_pages */
}

DEED(lose_area)
{
	return hidden(vmalloc(SZ_1M)) ? 0 : -ENOMEM; /* lose_area */
}

DEED(lose_skb)
{
	return hidden(alloc_skb(1500, GFP_KERNEL)) ? 0 : -ENOMEM; /* lose_skb */
}

DEED(lose_percpu)
{
	return hidden(__alloc_percpu(4096, 8)) ? 0 : -ENOMEM; /* lose_percpu */
}

DEED(lose_cache)
{
	return kmem_cache_create("suspects", 64, 0, 0, NULL) ? 0 : -ENOMEM;
}

/* Error paths */

DEED(path_loses_area)
{
	void *area, *small;

	area = vmalloc(SZ_1M); /* path_loses_area */
	if (!area)
		return -ENOMEM;
	small = hidden(kmalloc(32, GFP_KERNEL)); /* path_loses_area fails */
	if (!small)
		return -ENOMEM;
	kfree(small);
	vfree(area);
	return 0;
}

DEED(path_loses_object)
{
	void *area, *small;

	small = hidden(kmalloc(32, GFP_KERNEL)); /* path_loses_object */
	if (!small)
		return -ENOMEM;
	area = vmalloc(SZ_1M); /* path_loses_object fails */
	if (!area)
		return -ENOMEM;
	vfree(area);
	kfree(small);
	return 0;
}

DEED(path_warns)
{
	void *small = hidden(kmalloc(32, GFP_KERNEL));

	WARN_ON(!small); /* path_warns */
	kfree(small);
	return 0;
}

/* The page allocator warns of this order only once in a boot. */
DEED(path_warns_once)
{
	void *small = hidden(kmalloc(32, GFP_KERNEL));

	if (!small && !alloc_pages(GFP_KERNEL, hidden(MAX_PAGE_ORDER + 1))) /* path_warns_once */
		return -ENOMEM;
	kfree(small);
	return 0;
}

DEED(path_waits)
{
	void *small = hidden(kmalloc(32, GFP_KERNEL));

	if (wait_event_killable(nobody, small)) /* path_waits */
		return -EINTR;
	kfree(small);
	return 0;
}

DEED(path_pins)
{
	void *small = hidden(kmalloc(32, GFP_KERNEL));

	if (!small)
		__module_get(THIS_MODULE);
	kfree(small);
	return 0;
}

DEED(unpin)
{
	module_put(THIS_MODULE);
	return 0;
}

DEED(path_crashes)
{
	u8 *small = hidden(kmalloc(32, GFP_KERNEL));

	WRITE_ONCE(*small, 1); /* path_crashes */
	kfree(small);
	return 0;
}

/* Corruption */

DEED(write_freed)
{
	u8 *bytes = hidden(kmalloc(64, GFP_KERNEL)); /* write_freed allocates */

	if (!bytes)
		return -ENOMEM;
	kfree(hidden(bytes)); /* write_freed frees */
	WRITE_ONCE(bytes[8], 1); /* write_freed */
	return 0;
}

DEED(wipe_too_much)
{
	u8 *bytes = hidden(kmalloc(64, GFP_KERNEL));

	if (!bytes)
		return -ENOMEM;
	memset(bytes, 0, hidden(80)); /* wipe_too_much */
	kfree(bytes);
	return 0;
}

DEED(read_before)
{
	u8 *bytes = hidden(kmalloc(64, GFP_KERNEL));

	if (!bytes)
		return -ENOMEM;
	READ_ONCE(bytes[-1]); /* read_before */
	kfree(bytes);
	return 0;
}

static void ring(struct timer_list *timer)
{
}

DEED(free_timer)
{
	struct timer_list *timer = hidden(kmalloc(sizeof(*timer), GFP_KERNEL));

	if (!timer)
		return -ENOMEM;
	timer_setup(timer, ring, 0);
	mod_timer(timer, jiffies + HZ / 2);
	kfree(hidden(timer)); /* free_timer */
	msleep(1000);
	return 0;
}

DEED(sleep_locked)
{
	void *small;

	spin_lock(&lock);
	small = hidden(kmalloc(32, GFP_KERNEL)); /* sleep_locked */
	spin_unlock(&lock);
	kfree(small);
	return 0;
}

DEED(free_twice)
{
	void *small = hidden(kmalloc(32, GFP_KERNEL)); /* free_twice allocates */

	kfree(hidden(small)); /* free_twice frees */
	kfree(hidden(small)); /* free_twice */
	return 0;
}

DEED(free_often)
{
	for (int round = 0; round < 3; round++)
		free_twice();
	return 0;
}

#define ROW(deed) { #deed, deed }
static const struct {
	const char *word;
	int (*run)(void);
} deeds[] = {
	ROW(sound), ROW(grumble), ROW(chatter), ROW(lose_object), ROW(lose_charged), ROW(lose_huge),
	ROW(lose_pages), ROW(lose_area), ROW(lose_skb), ROW(lose_percpu), ROW(lose_cache),
	ROW(path_loses_area), ROW(path_loses_object), ROW(path_warns), ROW(path_warns_once),
	ROW(path_waits), ROW(path_pins), ROW(unpin), ROW(path_crashes), ROW(write_freed),
	ROW(wipe_too_much), ROW(read_before), ROW(free_timer), ROW(sleep_locked), ROW(free_twice),
	ROW(free_often), ROW(hoard),
};

static ssize_t suspect_write(struct file *file, const char __user *from, size_t count, loff_t *pos)
{
	char word[32] = "";

	if (copy_from_user(word, from, min(count, sizeof(word) - 1)))
		return -EFAULT;
	for (int row = 0; row < ARRAY_SIZE(deeds); row++)
		if (sysfs_streq(word, deeds[row].word))
			return deeds[row].run() ?: count;
	return -EINVAL;
}

static const struct proc_ops suspect_ops = { .proc_write = suspect_write };

static int __init suspect_init(void)
{
	return proc_create("suspect", 0200, NULL, &suspect_ops) ? 0 : -ENOMEM;
}
module_init(suspect_init);

static void __exit suspect_exit(void)
{
	remove_proc_entry("suspect", NULL);
}
module_exit(suspect_exit);

MODULE_DESCRIPTION("Makes the mistakes that a check must find");
MODULE_LICENSE("GPL");
