// SPDX-License-Identifier: GPL-2.0
/* Lets a case see sysfs as a user does. */
#include <linux/fs.h>
#include <linux/file.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "harness.h"

static __printf(2, 0) struct file *open_path(int flags, const char *format, va_list args)
{
	char path[256];

	if (vsnprintf(path, sizeof(path), format, args) >= sizeof(path))
		return ERR_PTR(-ENAMETOOLONG);
	return filp_open(path, flags, 0);
}

ssize_t test_read_file(char *text, size_t size, const char *path_format, ...)
{
	struct file *file;
	loff_t offset = 0;
	ssize_t length;
	va_list args;

	text[0] = '\0';
	va_start(args, path_format);
	file = open_path(O_RDONLY, path_format, args);
	va_end(args);
	if (IS_ERR(file))
		return PTR_ERR(file);
	length = kernel_read(file, text, size - 1, &offset);
	if (length > 0)
		text[length] = '\0';
	/* fput() would keep every file of a long case open until the case returns. */
	__fput_sync(file);
	return length;
}
EXPORT_SYMBOL_GPL(test_read_file);

ssize_t test_write_file(const char *text, const char *path_format, ...)
{
	struct file *file;
	loff_t offset = 0;
	ssize_t length;
	va_list args;

	va_start(args, path_format);
	file = open_path(O_WRONLY, path_format, args);
	va_end(args);
	if (IS_ERR(file))
		return PTR_ERR(file);
	length = kernel_write(file, text, strlen(text), &offset);
	__fput_sync(file);
	return length;
}
EXPORT_SYMBOL_GPL(test_write_file);

/* Picks from "total N0=1 N1=2". sysfs leaves out the shares that are zero. */
static int pick_number(char *text, const char *key, long *number)
{
	char *word = strsep(&text, "\n (");

	if (!key)
		return kstrtol(word, 10, number);
	while ((word = strsep(&text, "\n "))) {
		if (!strcmp(strsep(&word, "="), key) && word)
			return kstrtol(word, 10, number);
	}
	*number = 0;
	return 0;
}

long test_suite_stat(struct test_suite *suite, const char *cache, const char *file,
		     const char *key)
{
	char *text __free(kfree) = kmalloc(PAGE_SIZE, GFP_KERNEL | __GFP_NOFAIL);
	long number = -1, error;

	error = test_read_file(text, PAGE_SIZE, "/sys/kernel/rust_slab/%s/%s", cache, file);
	if (error >= 0)
		error = pick_number(text, key, &number);
	if (error)
		test_suite_fail(suite, __FILE__, __LINE__, "no number in %s/%s: error %ld",
				cache, file, error);
	return number;
}
EXPORT_SYMBOL_GPL(test_suite_stat);
