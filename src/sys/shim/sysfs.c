// SPDX-License-Identifier: GPL-2.0
/* /sys/kernel/rust_slab: folders that all have the same files. */

#include <linux/kobject.h>
#include <linux/slab.h>
#include <linux/sysfs.h>

#include "shim.h"

struct shim_folder {
	struct kobject kobj;
	const void *data;
};

static atomic_t unreleased;
static struct kobject *top;
static struct attribute *attributes;
static struct attribute_group group;
static long (*show_file)(const void *data, unsigned int file, char *page);
static int (*store_file)(const void *data, unsigned int file, const char *text, size_t length);

#define to_folder(kobject) container_of(kobject, struct shim_folder, kobj)

static ssize_t folder_show(struct kobject *kobj, struct attribute *attr, char *page)
{
	return show_file(to_folder(kobj)->data, attr - attributes, page);
}

static ssize_t folder_store(struct kobject *kobj, struct attribute *attr, const char *text,
			    size_t length)
{
	return store_file(to_folder(kobj)->data, attr - attributes, text, length) ?: length;
}

static void folder_release(struct kobject *kobj)
{
	kfree(to_folder(kobj));
	atomic_dec(&unreleased);
}

static const struct sysfs_ops folder_ops = {
	.show = folder_show,
	.store = folder_store,
};

static const struct attribute_group *groups[] = { &group, NULL };

static const struct kobj_type folder_type = {
	.release = folder_release,
	.sysfs_ops = &folder_ops,
	.default_groups = groups,
};

int shim_sysfs_create(unsigned int files,
		      long (*show)(const void *data, unsigned int file, char *page),
		      int (*store)(const void *data, unsigned int file, const char *text,
				   size_t length))
{
	show_file = show;
	store_file = store;
	attributes = kzalloc_objs(*attributes, files);
	group.attrs = kzalloc_objs(*group.attrs, files + 1);
	top = kobject_create_and_add("rust_slab", kernel_kobj);
	if (attributes && group.attrs && top)
		return 0;
	shim_sysfs_remove();
	return -ENOMEM;
}

void shim_sysfs_describe(unsigned int file, const char *name, unsigned short mode)
{
	sysfs_attr_init(&attributes[file]);
	attributes[file].name = name;
	attributes[file].mode = mode;
	group.attrs[file] = &attributes[file];
}

void shim_sysfs_remove(void)
{
	/* CONFIG_DEBUG_KOBJECT_RELEASE calls folder_release() seconds late. */
	while (atomic_read(&unreleased))
		shim_nap();
	kobject_put(top);
	kfree(group.attrs);
	kfree(attributes);
}

struct shim_folder *shim_folder_create(const char *name, const void *data)
{
	struct shim_folder *folder = kzalloc_obj(*folder);

	if (!folder)
		return NULL;
	atomic_inc(&unreleased);
	folder->data = data;
	if (!kobject_init_and_add(&folder->kobj, &folder_type, top, "%s", name))
		return folder;
	kobject_put(&folder->kobj);
	return NULL;
}

void shim_folder_remove(struct shim_folder *folder)
{
	/* This waits for readers and writers, and refuses new ones. */
	kobject_del(&folder->kobj);
	kobject_put(&folder->kobj);
}
