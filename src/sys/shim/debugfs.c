// SPDX-License-Identifier: GPL-2.0
/* rust_slab/ in debugfs. As is the custom there, a failure only means that a file is missing. */

#include <linux/debugfs.h>
#include <linux/module.h>
#include <linux/seq_file.h>

#include "shim.h"

static struct dentry *top;

static int contents_show(struct seq_file *out, void *unused)
{
	const struct shim_debugfs_file *file = debugfs_get_aux(out->file);

	return file->show(file, out->private, out);
}
DEFINE_SHOW_ATTRIBUTE(contents);

void shim_debugfs_create(void)
{
	top = debugfs_create_dir("rust_slab", NULL);
}

void shim_debugfs_remove(void)
{
	debugfs_remove(top);
}

void *shim_debugfs_folder_create(const char *name)
{
	return debugfs_create_dir(name, top);
}

void shim_debugfs_folder_add(void *folder, const char *name, const void *data,
			     const struct shim_debugfs_file *file)
{
	debugfs_create_file_aux(name, 0400, folder, (void *)data, (void *)file, &contents_fops);
}

void shim_debugfs_folder_remove(void *folder)
{
	debugfs_remove(folder);
}
