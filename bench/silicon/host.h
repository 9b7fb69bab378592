/* SPDX-License-Identifier: GPL-2.0 */
/* All that passes between the process and the kernel's code, in types that both know. */
#ifndef _SILICON_HOST_H
#define _SILICON_HOST_H

#define MACHINE_CPUS 2

/* host.c */
void host_answer(const char *text);
void host_log(const char *text);
void host_fail(const char *text);
void *host_map(unsigned long bytes);
void *host_alloc(unsigned long bytes);
void host_free(const void *memory);
void *host_read_file(const char *path, unsigned long *bytes);
void host_allow_patching(void *start, void *end);
void host_set_gs(unsigned long base);
unsigned long long host_clock(void);
void host_nap(void);
void host_run_threads(unsigned int cpu_mask);
void host_exit_thread(void);

/* The kernel's side. */
void machine_boot(int zero_on_alloc);
void machine_run_thread(unsigned int cpu);
int machine_run_job(const char *job, int coloured);
extern const char machine_release[];

/* From stand-ins.awk: a page for each symbol that nothing defines, and their names in a row. */
extern char machine_missing[], machine_missing_end[], machine_missing_names[];

#endif /* _SILICON_HOST_H */
