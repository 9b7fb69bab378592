// SPDX-License-Identifier: GPL-2.0
/* The stand-ins for the kernel's functions that allocate a copy of something. Contexts as for those. */
#include <linux/err.h>
#include <linux/export.h>
#include <linux/sprintf.h>
#include <linux/string.h>
#include <linux/uaccess.h>

#include "stand_ins.h"

typeof(kmemdup_noprof) rust_slab_moved_kmemdup;
typeof(kmemdup_array) rust_slab_moved_kmemdup_array;
typeof(kvmemdup) rust_slab_moved_kvmemdup;
typeof(kmemdup_nul) rust_slab_moved_kmemdup_nul;
typeof(kstrdup) rust_slab_moved_kstrdup;
typeof(kstrndup) rust_slab_moved_kstrndup;
typeof(kstrdup_const) rust_slab_moved_kstrdup_const;
typeof(kasprintf) rust_slab_moved_kasprintf;
typeof(kvasprintf) rust_slab_moved_kvasprintf;
typeof(kvasprintf_const) rust_slab_moved_kvasprintf_const;
typeof(memdup_user) rust_slab_moved_memdup_user;
typeof(vmemdup_user) rust_slab_moved_vmemdup_user;
typeof(memdup_user_nul) rust_slab_moved_memdup_user_nul;
typeof(strndup_user) rust_slab_moved_strndup_user;

static void *alloc(size_t size, gfp_t gfp, unsigned long caller)
{
	return moved_kmalloc(caller, gfp, size);
}

/* @copy is NULL if its allocation has failed. */
static void *fill(void *copy, const void *source, size_t size)
{
	return copy ? memcpy(copy, source, size) : NULL;
}

/* The same from user space. It returns an error pointer, and then has freed @copy. */
static void *fill_from_user(void *copy, const void __user *source, size_t size)
{
	if (!copy)
		return ERR_PTR(-ENOMEM);
	if (!copy_from_user(copy, source, size))
		return copy;
	kvfree(copy);
	return ERR_PTR(-EFAULT);
}

static char *copy_text(const char *source, size_t length, gfp_t gfp, unsigned long caller)
{
	char *copy = fill(alloc(size_add(length, 1), gfp, caller), source, length);

	if (copy)
		copy[length] = '\0';
	return copy;
}

static char *copy_user_text(const char __user *source, size_t length, unsigned long caller)
{
	char *copy = alloc(size_add(length, 1), GFP_USER | __GFP_NOWARN, caller);

	copy = fill_from_user(copy, source, length);
	if (!IS_ERR(copy))
		copy[length] = '\0';
	return copy;
}

static __printf(3, 0) char *print(gfp_t gfp, unsigned long caller, const char *format,
				  va_list arguments)
{
	va_list measured;
	size_t size;
	char *text;

	va_copy(measured, arguments);
	size = (size_t)vsnprintf(NULL, 0, format, measured) + 1;
	va_end(measured);
	text = alloc(size, gfp, caller);
	if (text)
		vsnprintf(text, size, format, arguments);
	return text;
}

void *rust_slab_moved_kmemdup(const void *source, size_t size, gfp_t gfp)
{
	return fill(alloc(size, gfp, _RET_IP_), source, size);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmemdup);

void *rust_slab_moved_kmemdup_array(const void *source, size_t count, size_t element_size,
				    gfp_t gfp)
{
	size_t size = size_mul(count, element_size);

	return fill(alloc(size, gfp, _RET_IP_), source, size);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmemdup_array);

void *rust_slab_moved_kvmemdup(const void *source, size_t size, gfp_t gfp)
{
	return fill(moved_kvmalloc(size, 1, gfp, NUMA_NO_NODE, _RET_IP_), source, size);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvmemdup);

char *rust_slab_moved_kmemdup_nul(const char *source, size_t length, gfp_t gfp)
{
	return source ? copy_text(source, length, gfp, _RET_IP_) : NULL;
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kmemdup_nul);

char *rust_slab_moved_kstrdup(const char *source, gfp_t gfp)
{
	return source ? copy_text(source, strlen(source), gfp, _RET_IP_) : NULL;
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kstrdup);

char *rust_slab_moved_kstrndup(const char *source, size_t most, gfp_t gfp)
{
	return source ? copy_text(source, strnlen(source, most), gfp, _RET_IP_) : NULL;
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kstrndup);

const char *rust_slab_moved_kstrdup_const(const char *source, gfp_t gfp)
{
	/* A module cannot tell the kernel's constants, and kfree_const() takes a copy too. */
	return source ? copy_text(source, strlen(source), gfp, _RET_IP_) : NULL;
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kstrdup_const);

char *rust_slab_moved_kasprintf(gfp_t gfp, const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	text = print(gfp, _RET_IP_, format, arguments);
	va_end(arguments);
	return text;
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kasprintf);

char *rust_slab_moved_kvasprintf(gfp_t gfp, const char *format, va_list arguments)
{
	return print(gfp, _RET_IP_, format, arguments);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvasprintf);

const char *rust_slab_moved_kvasprintf_const(gfp_t gfp, const char *format, va_list arguments)
{
	return print(gfp, _RET_IP_, format, arguments);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvasprintf_const);

void *rust_slab_moved_memdup_user(const void __user *source, size_t size)
{
	return fill_from_user(alloc(size, GFP_USER | __GFP_NOWARN, _RET_IP_), source, size);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_memdup_user);

void *rust_slab_moved_vmemdup_user(const void __user *source, size_t size)
{
	void *copy = moved_kvmalloc(size, 1, GFP_USER, NUMA_NO_NODE, _RET_IP_);

	return fill_from_user(copy, source, size);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_vmemdup_user);

void *rust_slab_moved_memdup_user_nul(const void __user *source, size_t length)
{
	return copy_user_text(source, length, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_memdup_user_nul);

char *rust_slab_moved_strndup_user(const char __user *source, long most)
{
	/* With the NUL; 0 after a fault, and more than @most without a NUL. */
	long size = strnlen_user(source, most);

	if (size == 0 || size > most)
		return ERR_PTR(size ? -EINVAL : -EFAULT);
	return copy_user_text(source, size - 1, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_strndup_user);
