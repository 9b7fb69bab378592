// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: silicon time|count INIT_ON_ALLOC <JOBS
 *
 * The process around the kernel's code. It prints the kernel's release. Then each line of input,
 * which is a row, a variant and a job of bench/module, gets a line with the row, the variant and
 * the job's results. The clock is the thread's CPU time; with "count" it is the instructions,
 * which are stepped through.
 */
#define _GNU_SOURCE
#include <asm/prctl.h>
#include <err.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "host.h"

/* The kernel aligns its stack to 8 bytes only. */
#define FOR_KERNEL __attribute__((force_align_arg_pointer))

#define PAGE 4096
#define GIB (1UL << 30)
#define DEADLINE_SECONDS 20
#define TRAP_FLAG "0x100"

static bool counting;
static __thread unsigned long long steps;
static __thread jmp_buf thread_exit;

FOR_KERNEL void host_answer(const char *text)
{
	fputs(text, stdout);
}

FOR_KERNEL void host_log(const char *text)
{
	fputs(text, stderr);
}

FOR_KERNEL void host_fail(const char *text)
{
	errx(1, "%s", text);
}

/* In huge pages, as the kernel's direct map is, and all present before anything is timed. */
FOR_KERNEL void *host_map(unsigned long bytes)
{
	char *room = mmap(NULL, bytes + GIB, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (room == MAP_FAILED)
		err(1, "cannot map %lu bytes", bytes);
	room += -(unsigned long)room % GIB;
	madvise(room, bytes, MADV_HUGEPAGE);
	if (madvise(room, bytes, MADV_POPULATE_WRITE))
		err(1, "cannot get %lu bytes", bytes);
	return room;
}

FOR_KERNEL void *host_alloc(unsigned long bytes)
{
	void *memory;

	if (posix_memalign(&memory, PAGE, bytes))
		errx(1, "cannot allocate %lu bytes", bytes);
	/* The compiler may not leave this to calloc(), whose pages would fault while timed. */
	explicit_bzero(memory, bytes);
	return memory;
}

FOR_KERNEL void host_free(const void *memory)
{
	free((void *)memory);
}

FOR_KERNEL void *host_read_file(const char *path, unsigned long *bytes)
{
	FILE *file = fopen(path, "r");
	struct stat status;
	void *contents;

	if (!file || fstat(fileno(file), &status))
		err(1, "%s", path);
	contents = host_alloc(status.st_size);
	*bytes = fread(contents, 1, status.st_size, file);
	fclose(file);
	return contents;
}

FOR_KERNEL void host_allow_patching(void *start, void *end)
{
	if (mprotect(start, end - start, PROT_READ | PROT_WRITE | PROT_EXEC))
		err(1, "cannot make the kernel's code writable");
}

FOR_KERNEL void host_set_gs(unsigned long base)
{
	if (syscall(SYS_arch_prctl, ARCH_SET_GS, base))
		err(1, "cannot set gs");
}

/* The benchmark reads its clock before and after each pass, so stepping goes on and off by turns. */
FOR_KERNEL unsigned long long host_clock(void)
{
	struct timespec now;

	if (counting) {
		asm volatile("pushf; xorq $" TRAP_FLAG ", (%%rsp); popf" : : : "memory", "cc");
		return steps;
	}
	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec;
}

FOR_KERNEL void host_nap(void)
{
	usleep(50);
}

/* Binds the thread to the @index-th of the CPUs that the process may use. */
static void bind_thread(unsigned int index)
{
	cpu_set_t allowed, one;

	sched_getaffinity(0, sizeof(allowed), &allowed);
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &allowed) || index--)
			continue;
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		if (!sched_setaffinity(0, sizeof(one), &one))
			return;
	}
	errx(1, "this job needs more CPUs");
}

static void *run_thread(void *cpu)
{
	bind_thread((unsigned long)cpu);
	if (!setjmp(thread_exit))
		machine_run_thread((unsigned long)cpu);
	return NULL;
}

FOR_KERNEL void host_run_threads(unsigned int cpu_mask)
{
	pthread_t threads[MACHINE_CPUS];
	int count = 0;

	for (unsigned long cpu = 0; cpu < MACHINE_CPUS; cpu++) {
		if (!(cpu_mask & 1 << cpu))
			continue;
		if (pthread_create(&threads[count++], NULL, run_thread, (void *)cpu))
			errx(1, "cannot start a thread");
	}
	while (count--)
		pthread_join(threads[count], NULL);
}

FOR_KERNEL void host_exit_thread(void)
{
	longjmp(thread_exit, 1);
}

static void on_step(int signal)
{
	steps++;
}

static void on_fault(int signal, siginfo_t *info, void *context)
{
	const char *address = info->si_addr, *name = machine_missing_names;
	const greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;

	if (address < machine_missing || address >= machine_missing_end)
		errx(1, "%s at %#llx, for address %p", strsignal(signal), registers[REG_RIP],
		     address);
	for (long page = (address - machine_missing) / PAGE; page; page--)
		name += strlen(name) + 1;
	errx(1, "%s has no stand-in; see bench/silicon/stand-ins.txt", name);
}

int main(int argc, char **argv)
{
	const struct sigaction fault = { .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO };
	char row[64], variant[64], job[1024];

	if (argc != 3)
		errx(2, "usage: silicon time|count INIT_ON_ALLOC <JOBS");
	counting = !strcmp(argv[1], "count");
	setlinebuf(stdout);
	if (counting)
		signal(SIGTRAP, on_step);
	sigaction(SIGSEGV, &fault, NULL);
	sigaction(SIGILL, &fault, NULL);
	if (mprotect(machine_missing, machine_missing_end - machine_missing, PROT_NONE))
		err(1, "cannot guard the missing symbols");

	alarm(DEADLINE_SECONDS);
	machine_boot(!strcmp(argv[2], "1"));
	puts(machine_release);
	while (scanf("%63s %63s %1023[^\n]", row, variant, job) == 3) {
		int error;

		alarm(DEADLINE_SECONDS);
		printf("%s %s ", row, variant);
		error = machine_run_job(job, strcmp(variant, "uncoloured"));
		if (error)
			errx(1, "the job '%s' failed: %s", job, strerror(-error));
	}
	return 0;
}
