// SPDX-License-Identifier: GPL-2.0
/* A file in /proc whose text is made when it is opened. */

#include <linux/fs.h>
#include <linux/proc_fs.h>
#include <linux/slab.h>

#include "shim.h"

static int snapshot_open(struct inode *inode, struct file *file)
{
	int (*make)(struct shim_snapshot *snapshot) = pde_data(inode);
	struct shim_snapshot *snapshot __free(kfree) = kzalloc_obj(*snapshot);
	int error = snapshot ? make(snapshot) : -ENOMEM;

	if (!error)
		file->private_data = no_free_ptr(snapshot);
	return error;
}

static ssize_t snapshot_read(struct file *file, char __user *to, size_t room, loff_t *position)
{
	struct shim_snapshot *snapshot = file->private_data;

	return simple_read_from_buffer(to, room, position, snapshot->text, snapshot->length);
}

static int snapshot_release(struct inode *inode, struct file *file)
{
	struct shim_snapshot *snapshot = file->private_data;

	kvfree(snapshot->text);
	kfree(snapshot);
	return 0;
}

static const struct proc_ops snapshot_ops __maybe_unused = {
	.proc_open = snapshot_open,
	.proc_read = snapshot_read,
	.proc_lseek = default_llseek,
	.proc_release = snapshot_release,
};

bool shim_snapshot_create(const char *name, int (*make)(struct shim_snapshot *snapshot))
{
	return !IS_ENABLED(CONFIG_PROC_FS) || proc_create_data(name, 0400, NULL, &snapshot_ops, make);
}

void shim_snapshot_remove(const char *name)
{
	remove_proc_entry(name, NULL);
}
