// SPDX-License-Identifier: GPL-2.0
/* Top folders in sysfs, each with folders that all have the same files. */

#include <linux/kobject.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/sysfs.h>
#include <linux/wait_bit.h>

#include "shim.h"

struct shim_top {
	struct kobject *kobj;
	struct attribute *attributes;
	struct attribute_group group;
	atomic_t unreleased;
	long (*show)(const void *data, unsigned int file, char *page);
	int (*store)(const void *data, unsigned int file, const char *text, size_t length);
};

struct shim_folder {
	struct kobject kobj;
	struct shim_top *top;
	const void *data;
};

#define to_folder(kobject) container_of(kobject, struct shim_folder, kobj)

static ssize_t folder_show(struct kobject *kobj, struct attribute *attr, char *page)
{
	struct shim_folder *folder = to_folder(kobj);

	return folder->top->show(folder->data, attr - folder->top->attributes, page);
}

static ssize_t folder_store(struct kobject *kobj, struct attribute *attr, const char *text,
			    size_t length)
{
	struct shim_folder *folder = to_folder(kobj);

	return folder->top->store(folder->data, attr - folder->top->attributes, text, length) ?:
	       length;
}

static void folder_release(struct kobject *kobj)
{
	struct shim_top *top = to_folder(kobj)->top;

	kfree(to_folder(kobj));
	if (atomic_dec_and_test(&top->unreleased))
		wake_up_var(&top->unreleased);
}

static const struct sysfs_ops folder_ops = {
	.show = folder_show,
	.store = folder_store,
};

static const struct kobj_type folder_type = {
	.release = folder_release,
	.sysfs_ops = &folder_ops,
};

struct shim_top *shim_top_create(const char *name, bool in_module, unsigned int files,
				 long (*show)(const void *data, unsigned int file, char *page),
				 int (*store)(const void *data, unsigned int file, const char *text,
					      size_t length))
{
	struct kobject *parent = in_module ? &THIS_MODULE->mkobj.kobj : kernel_kobj;
	struct shim_top *top = kzalloc_obj(*top);

	if (!top)
		return NULL;
	top->show = show;
	top->store = store;
	top->attributes = kzalloc_objs(*top->attributes, files);
	top->group.attrs = kzalloc_objs(*top->group.attrs, files + 1);
	top->kobj = name ? kobject_create_and_add(name, parent) : kobject_get(parent);
	if (top->attributes && top->group.attrs && top->kobj)
		return top;
	shim_top_remove(top);
	return NULL;
}

void shim_top_describe(struct shim_top *top, unsigned int file, const char *name,
		       unsigned short mode)
{
	struct attribute *attribute = &top->attributes[file];

	/* Each of these makes a lockdep class. A file of the first kind may remove the others. */
	if (top->kobj == &THIS_MODULE->mkobj.kobj)
		sysfs_attr_init(attribute);
	else
		sysfs_attr_init(attribute);
	attribute->name = name;
	attribute->mode = mode;
	top->group.attrs[file] = attribute;
}

void shim_top_remove(struct shim_top *top)
{
	/* CONFIG_DEBUG_KOBJECT_RELEASE calls folder_release() seconds late. */
	wait_var_event(&top->unreleased, !atomic_read_acquire(&top->unreleased));
	kobject_put(top->kobj);
	kfree(top->group.attrs);
	kfree(top->attributes);
	kfree(top);
}

struct shim_folder *shim_folder_create(struct shim_top *top, const char *name, const void *data)
{
	struct shim_folder *folder = kzalloc_obj(*folder);

	if (!folder)
		return NULL;
	atomic_inc(&top->unreleased);
	folder->top = top;
	folder->data = data;
	if (!kobject_init_and_add(&folder->kobj, &folder_type, top->kobj, "%s", name) &&
	    !sysfs_create_group(&folder->kobj, &top->group))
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
