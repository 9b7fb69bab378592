// SPDX-License-Identifier: GPL-2.0
/*
 * The benchmark's interface, /proc/rust_slab_bench. Writing a job runs it:
 *
 *	burst-shuffled rust_slab size=64 depth=100 rounds=1000
 *
 * Reading gives its results as key=value pairs. The job's cache, "bench", stays
 * until the next write, so that its sysfs files can be read; "close" only removes it.
 */
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/proc_fs.h>
#include <linux/rcupdate.h>
#include <linux/seq_buf.h>
#include <linux/seq_file.h>
#include <linux/sizes.h>
#include <linux/string.h>
#include <linux/vmalloc.h>

#include "allocator.h"

#ifdef BENCH_MOVED
/* As in rust_slab_heap.h, this gives the module a heap that serves kmalloc(). */
asm(".weak __rust_slab_kmalloc\n.set __rust_slab_kmalloc, 1");
#endif

static DEFINE_MUTEX(job_lock);
static struct job last_job;
static char result_text[512];
static struct seq_buf results;

/* Only one thread of a job may call this at a time. */
void report(const char *key, s64 value)
{
	seq_buf_printf(&results, "%s=%lld ", key, value);
}

static const struct workload *find_workload(const char *name)
{
	static const struct workload *const lists[] = {
		loop_workloads, malloc_workloads, replay_workloads, heap_workloads,
#ifndef BENCH_MOVED
		handoff_workloads, latency_workloads, memory_workloads, typed_workloads,
#endif
	};

	for (int i = 0; i < ARRAY_SIZE(lists); i++)
		for (const struct workload *workload = lists[i]; workload->name; workload++)
			if (!strcmp(workload->name, name))
				return workload;
	return NULL;
}

static int read_file(struct job *job, const char *path)
{
	struct file *file __free(fput) = filp_open(path, O_RDONLY, 0);
	loff_t size, position = 0;

	if (IS_ERR(file))
		return PTR_ERR(file);
	size = i_size_read(file_inode(file));
	if (job->file_data || !size || size > SZ_64M)
		return -EINVAL;
	job->file_data = vmalloc(size);
	if (!job->file_data)
		return -ENOMEM;
	job->file_size = size;
	return kernel_read(file, job->file_data, size, &position) == size ? 0 : -EIO;
}

static int parse_setting(struct job *job, char *value)
{
	const struct {
		const char *key;
		unsigned int *field, least, most;
	} numbers[] = {
		{ "size", &job->size, sizeof(long), 2 * PAGE_SIZE },
		{ "live", &job->live, 1, SZ_16M },
		{ "depth", &job->depth, 1, SZ_16M },
		{ "rounds", &job->rounds, 1, INT_MAX },
		{ "warmups", &job->warmups, 0, INT_MAX },
		{ "passes", &job->passes, 1, INT_MAX },
		{ "cpus", &job->cpus, 1, num_online_cpus() },
		{ "debug", &job->debug, 0, DEBUG_GUARDS | DEBUG_OWNERS },
	};
	const char *key = strsep(&value, "=");
	unsigned int number;

	if (!value)
		return -EINVAL;
	if (!strcmp(key, "file"))
		return read_file(job, value);
	for (int i = 0; i < ARRAY_SIZE(numbers); i++) {
		if (strcmp(key, numbers[i].key))
			continue;
		if (kstrtouint(value, 0, &number))
			return -EINVAL;
		if (number < numbers[i].least || number > numbers[i].most)
			return -ERANGE;
		*numbers[i].field = number;
		return 0;
	}
	return -EINVAL;
}

static int parse_job(struct job *job, char *line)
{
	static const char *const allocators[] = { [SLUB] = "slub", [RUST_SLAB] = "rust_slab" };
	int allocator, error = 0;

	*job = (struct job) { .depth = 1, .rounds = 1, .passes = 1, .cpus = 1 };
	job->workload = find_workload(strsep(&line, " "));
	if (!job->workload || !line)
		return -EINVAL;
	allocator = match_string(allocators, NR_ALLOCATORS, strsep(&line, " "));
	if (allocator < 0 || !job->workload->pass[allocator])
		return -EINVAL;
	job->allocator = allocator;
	while (line && !error)
		error = parse_setting(job, strsep(&line, " "));
	return error;
}

static void close_job(void)
{
	if (!last_job.cache)
		return;
	destroy_cache(last_job.allocator, last_job.cache);
	last_job.cache = NULL;
	/* What a destruction defers must not be billed to the next job. */
	rcu_barrier();
}

static ssize_t bench_write(struct file *file, const char __user *text, size_t length, loff_t *pos)
{
	char *copy __free(kfree) = NULL;
	char *line;
	int error;

	if (length > PAGE_SIZE)
		return -EINVAL;
	copy = memdup_user_nul(text, length);
	if (IS_ERR(copy))
		return PTR_ERR(copy);
	line = strim(copy);

	guard(mutex)(&job_lock);
	close_job();
	seq_buf_clear(&results);
	if (!strcmp(line, "close"))
		return length;
	error = parse_job(&last_job, line) ?: run_job(&last_job);
	vfree(last_job.file_data);
	return error ?: (ssize_t)length;
}

static int bench_show(struct seq_file *file, void *unused)
{
	guard(mutex)(&job_lock);
	seq_printf(file, "%s\n", seq_buf_str(&results));
	return 0;
}

static int bench_open(struct inode *inode, struct file *file)
{
	return single_open(file, bench_show, NULL);
}

static const struct proc_ops bench_ops = {
	.proc_open = bench_open,
	.proc_read = seq_read,
	.proc_write = bench_write,
	.proc_lseek = seq_lseek,
	.proc_release = single_release,
};

static int __init bench_init(void)
{
	seq_buf_init(&results, result_text, sizeof(result_text));
	return proc_create(KBUILD_MODNAME, 0600, NULL, &bench_ops) ? 0 : -ENOMEM;
}
module_init(bench_init);

static void __exit bench_exit(void)
{
	remove_proc_entry(KBUILD_MODNAME, NULL);
	close_job();
}
module_exit(bench_exit);

MODULE_DESCRIPTION("Runs the same workloads on SLUB and on rust_slab");
MODULE_LICENSE("GPL");
