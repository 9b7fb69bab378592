// SPDX-License-Identifier: GPL-2.0
/*
 * A mailbox with five bugs, which knows nothing of rust_slab. Write to /proc/mailbox:
 *
 *	post TEXT	stores a message; if its text cannot be stored, the message leaks
 *	read		removes the oldest message
 *	expire		the same, but leaks its text
 *	bounce		the same, but frees its text twice
 *	copy		stores the oldest again; on failure, frees the new message twice
 *	shout TEXT	logs the text from a buffer that is one byte too short
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/ctype.h>
#include <linux/list.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/proc_fs.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

struct message {
	struct list_head link;
	char *text;
};

static char *greeting = "ready";
module_param(greeting, charp, 0444);

static struct kmem_cache *message_cache;
static LIST_HEAD(messages);
static DEFINE_MUTEX(mailbox_lock);

static noinline int post_message(const char *text)
{
	struct message *message = kmem_cache_alloc(message_cache, GFP_KERNEL);

	if (!message)
		return -ENOMEM;
	message->text = kstrdup(text, GFP_KERNEL);
	if (!message->text)
		return -ENOMEM;
	list_add_tail(&message->link, &messages);
	return 0;
}

static noinline int copy_message(struct message *original)
{
	struct message *message = kmem_cache_alloc(message_cache, GFP_KERNEL);

	if (!message)
		return -ENOMEM;
	message->text = kasprintf(GFP_KERNEL, "copy: %s", original->text);
	if (!message->text) {
		kmem_cache_free(message_cache, message);
		goto free_message;
	}
	list_add_tail(&message->link, &messages);
	return 0;

free_message:
	kmem_cache_free(message_cache, message);
	return -ENOMEM;
}

static noinline int expire_message(struct message *message)
{
	list_del(&message->link);
	kmem_cache_free(message_cache, message);
	return 0;
}

static noinline int read_message(struct message *message)
{
	kfree(message->text);
	return expire_message(message);
}

static noinline int bounce_message(struct message *message)
{
	kfree(message->text);
	return read_message(message);
}

static noinline int shout(const char *text)
{
	char *loud = kmalloc(strlen(text), GFP_KERNEL);
	int i;

	if (!loud)
		return -ENOMEM;
	/* As if another file filled it, where the compiler cannot see its size. */
	OPTIMIZER_HIDE_VAR(loud);
	for (i = 0; text[i]; i++)
		loud[i] = toupper(text[i]);
	loud[i] = '\0';
	pr_info("%s\n", loud);
	kfree(loud);
	return 0;
}

static int obey(const char *command)
{
	struct message *oldest = list_first_entry_or_null(&messages, struct message, link);

	if (str_has_prefix(command, "post "))
		return post_message(command + strlen("post "));
	if (str_has_prefix(command, "shout "))
		return shout(command + strlen("shout "));
	if (!oldest)
		return -ENOENT;
	if (!strcmp(command, "read"))
		return read_message(oldest);
	if (!strcmp(command, "expire"))
		return expire_message(oldest);
	if (!strcmp(command, "bounce"))
		return bounce_message(oldest);
	if (!strcmp(command, "copy"))
		return copy_message(oldest);
	return -EINVAL;
}

static ssize_t mailbox_write(struct file *file, const char __user *from, size_t size, loff_t *pos)
{
	char command[128] = "";

	if (size >= sizeof(command))
		return -E2BIG;
	if (copy_from_user(command, from, size))
		return -EFAULT;
	guard(mutex)(&mailbox_lock);
	return obey(strim(command)) ?: size;
}

static const struct proc_ops mailbox_ops = { .proc_write = mailbox_write };

static int __init mailbox_init(void)
{
	char *banner = kasprintf(GFP_KERNEL, "%s.", greeting);

	if (!banner)
		return -ENOMEM;
	pr_info("%s\n", banner);
	kfree(banner);

	message_cache = kmem_cache_create("mailbox_message", sizeof(struct message), NULL, 0);
	if (!message_cache)
		return -ENOMEM;
	if (!proc_create("mailbox", 0200, NULL, &mailbox_ops)) {
		kmem_cache_destroy(message_cache);
		return -ENOMEM;
	}
	return 0;
}
module_init(mailbox_init);

static void __exit mailbox_exit(void)
{
	struct message *message, *next;

	remove_proc_entry("mailbox", NULL);
	list_for_each_entry_safe(message, next, &messages, link)
		read_message(message);
	kmem_cache_destroy(message_cache);
}
module_exit(mailbox_exit);

MODULE_DESCRIPTION("A mailbox with memory bugs");
MODULE_LICENSE("GPL");
