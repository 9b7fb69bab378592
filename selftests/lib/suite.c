// SPDX-License-Identifier: GPL-2.0
/*
 * Each suite is a folder in debugfs, selftests/<module>: `cases` lists the
 * cases, writing "name [number...]" to `run` runs one and fails if it does, and
 * `log` holds what it said.
 */
#include <linux/cpumask.h>
#include <linux/debugfs.h>
#include <linux/sched.h>
#include <linux/seq_file.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "harness.h"

/* A check that fails in a loop must not flood the console. */
#define MAX_FAILURES_SHOWN 20

static struct dentry *top_folder;

/* Takes no lock, so that a check can fail in NMI. */
void test_suite_log(struct test_suite *suite, const char *format, ...)
{
	char line[256];
	va_list args;
	int length, start;

	va_start(args, format);
	length = vscnprintf(line, sizeof(line), format, args);
	va_end(args);
	line[length++] = '\n';

	start = atomic_read(&suite->log_length);
	do {
		if (start + length > sizeof(suite->log))
			return;
	} while (!atomic_try_cmpxchg(&suite->log_length, &start, start + length));
	memcpy(suite->log + start, line, length);
}
EXPORT_SYMBOL_GPL(test_suite_log);

void test_suite_fail(struct test_suite *suite, const char *file, int line, const char *format, ...)
{
	va_list args;
	struct va_format message = { .fmt = format, .va = &args };

	if (atomic_inc_return(&suite->failures) > MAX_FAILURES_SHOWN)
		return;
	va_start(args, format);
	test_suite_log(suite, "%s:%d: %pV", kbasename(file), line, &message);
	va_end(args);
}
EXPORT_SYMBOL_GPL(test_suite_fail);

static const struct test_case *find_case(struct test_suite *suite, const char *name)
{
	for (const struct test_case *test = suite->cases; test->name; test++)
		if (!strcmp(test->name, name))
			return test;
	return NULL;
}

static int parse_numbers(struct test_suite *suite, char *words)
{
	for (int i = 0; i < TEST_MAX_ARGS; i++) {
		suite->args[i] = 0;
		if (words && kstrtol(strsep(&words, " "), 0, &suite->args[i]))
			return -EINVAL;
	}
	return words ? -E2BIG : 0;
}

static int run_pinned(const struct test_case *test)
{
	cpumask_var_t allowed;
	int error;

	if (!alloc_cpumask_var(&allowed, GFP_KERNEL))
		return -ENOMEM;
	cpumask_copy(allowed, &current->cpus_mask);
	error = test_move_to_cpu(cpumask_first(cpu_online_mask));
	if (!error)
		test->run();
	set_cpus_allowed_ptr(current, allowed);
	free_cpumask_var(allowed);
	return error;
}

static ssize_t run_write(struct file *file, const char __user *input, size_t size, loff_t *offset)
{
	struct test_suite *suite = file->private_data;
	const struct test_case *test;
	char line[256] = {}, *words;
	int error;

	if (size >= sizeof(line))
		return -E2BIG;
	if (copy_from_user(line, input, size))
		return -EFAULT;
	words = strim(line);
	test = find_case(suite, strsep(&words, " "));
	if (!test)
		return -ENOENT;

	error = parse_numbers(suite, words) ?: run_pinned(test);
	/* Threads that an earlier step started may have failed since; that counts here. */
	if (atomic_xchg(&suite->failures, 0))
		return -EBADE;
	return error ?: size;
}

static const struct file_operations run_fops = {
	.owner = THIS_MODULE,
	.open = simple_open,
	.write = run_write,
};

static int cases_show(struct seq_file *file, void *unused)
{
	struct test_suite *suite = file->private;

	for (const struct test_case *test = suite->cases; test->name; test++)
		if (!test->is_step)
			seq_printf(file, "%s\n", test->name);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(cases);

/* Reading empties the log. */
static int log_show(struct seq_file *file, void *unused)
{
	struct test_suite *suite = file->private;

	if (!seq_write(file, suite->log, atomic_read(&suite->log_length)))
		atomic_set(&suite->log_length, 0);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(log);

int test_suite_register(struct test_suite *suite)
{
	suite->folder = debugfs_create_dir(suite->name, top_folder);
	debugfs_create_file("cases", 0400, suite->folder, suite, &cases_fops);
	debugfs_create_file("log", 0400, suite->folder, suite, &log_fops);
	debugfs_create_file("run", 0200, suite->folder, suite, &run_fops);
	return PTR_ERR_OR_ZERO(suite->folder);
}
EXPORT_SYMBOL_GPL(test_suite_register);

void test_suite_unregister(struct test_suite *suite)
{
	debugfs_remove(suite->folder);
}
EXPORT_SYMBOL_GPL(test_suite_unregister);

static int __init harness_init(void)
{
	top_folder = debugfs_create_dir("selftests", NULL);
	return PTR_ERR_OR_ZERO(top_folder);
}
module_init(harness_init);

static void __exit harness_exit(void)
{
	debugfs_remove(top_folder);
}
module_exit(harness_exit);

MODULE_DESCRIPTION("Runs the in-kernel cases of rust_slab's selftests");
MODULE_LICENSE("GPL");
