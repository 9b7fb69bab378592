// SPDX-License-Identifier: GPL-2.0
/* Stand-ins for what the benchmark's module asks of the kernel: its file, threads and clock. */
#include <linux/completion.h>
#include <linux/delay.h>
#include <linux/fs.h>
#include <linux/kthread.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/proc_fs.h>
#include <linux/seq_file.h>
#include <linux/slab.h>
#include <linux/timekeeping.h>
#include <linux/vmalloc.h>

#include "../../src/observe/parameters.h"
#include "../typed/typed.h"
#include "machine.h"

static const struct proc_ops *plain_file, *moved_file, *bench_file;

struct proc_dir_entry *proc_create(const char *name, umode_t mode, struct proc_dir_entry *parent,
				   const struct proc_ops *operations)
{
	if (!strcmp(name, "rust_slab_bench"))
		plain_file = operations;
	if (!strcmp(name, "rust_slab_bench_heap"))
		moved_file = operations;
	return new_handle();
}

static int write_line(const char *line)
{
	return min(bench_file->proc_write(NULL, (const char __user *)line, strlen(line), NULL), 0);
}

/* A job that begins with "moved" is for the copy of the module that has a heap. */
int machine_run_job(const char *job, int coloured)
{
	size_t prefix = str_has_prefix(job, "moved ");

	bench_file = prefix ? moved_file : plain_file;
	job += prefix;
	return rust_slab_parameter_set("colour", coloured ? "1" : "0") ?: write_line(job) ?:
	       bench_file->proc_open(NULL, NULL) ?: write_line("close");
}

void *memdup_user_nul(const void __user *text, size_t length)
{
	return kasprintf(GFP_KERNEL, "%s", (const char __force *)text);
}

/* Opening the file prints it. */
int single_open(struct file *file, int (*show)(struct seq_file *, void *), void *data)
{
	return show(NULL, data);
}

void seq_printf(struct seq_file *file, const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vscnprintf(text, sizeof(text), format, args);
	va_end(args);
	host_answer(text);
}

/* One file at a time, which is read whole and once. */
struct file *filp_open(const char *path, int flags, umode_t mode)
{
	static struct inode inode;
	static struct file file = { .f_inode = &inode };
	unsigned long bytes;

	file.private_data = host_read_file(path, &bytes);
	inode.i_size = bytes;
	return &file;
}

ssize_t kernel_read(struct file *file, void *to, size_t bytes, loff_t *position)
{
	memcpy(to, file->private_data, bytes);
	host_free(file->private_data);
	return bytes;
}

void *vmalloc_noprof(unsigned long bytes)
{
	return host_alloc(bytes);
}

void *vcalloc_noprof(size_t count, size_t size)
{
	return host_alloc(count * size);
}

void vfree(const void *memory)
{
	host_free(memory);
}

/* kvmalloc() never has to fall back. */
bool is_vmalloc_addr(const void *address)
{
	return false;
}

#define NAMED(function) { #function, function }

void *__symbol_get(const char *name)
{
	static const struct {
		const char *name;
		void *function;
	} symbols[] = {
		NAMED(typed_bench_create), NAMED(typed_bench_destroy),
		NAMED(typed_bench_box), NAMED(typed_bench_kbox),
	};

	for (int i = 0; i < ARRAY_SIZE(symbols); i++)
		if (!strcmp(name, symbols[i].name))
			return symbols[i].function;
	return NULL;
}

/* The threads start only when their maker waits for them, since it is CPU 0 until then. */
static struct {
	int (*function)(void *data);
	void *data;
} threads[MACHINE_CPUS];
static unsigned int waiting_cpus;

struct task_struct *kthread_create_on_cpu(int (*function)(void *data), void *data,
					  unsigned int cpu, const char *name)
{
	threads[cpu].function = function;
	threads[cpu].data = data;
	waiting_cpus |= BIT(cpu);
	return per_cpu(current_task, cpu);
}

void wait_for_completion(struct completion *completion)
{
	host_run_threads(xchg(&waiting_cpus, 0));
}

void machine_run_thread(unsigned int cpu)
{
	become_cpu(cpu);
	threads[cpu].function(threads[cpu].data);
}

void kthread_complete_and_exit(struct completion *completion, long code)
{
	host_exit_thread();
	BUG();
}

void usleep_range_state(unsigned long least, unsigned long most, unsigned int state)
{
	host_nap();
}

ktime_t ktime_get(void)
{
	return host_clock();
}
