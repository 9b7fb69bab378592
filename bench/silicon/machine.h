/* SPDX-License-Identifier: GPL-2.0 */
/* What the files on the kernel's side share. */
#ifndef _SILICON_MACHINE_H
#define _SILICON_MACHINE_H

#include <linux/jump_label.h>
#include <linux/sizes.h>
#include <linux/static_call.h>
#include <asm/alternative.h>

#include "host.h"

#define MACHINE_RAM SZ_512M

/* From kernel.lds. */
extern u8 text_start[], moved_text_end[], text_end[];
extern char percpu_start[], percpu_end[];
extern struct jump_entry jumps_start[], jumps_end[];
extern u8 *tracers_start[], *tracers_end[];
extern s32 returns_start[], returns_end[], retpolines_start[], retpolines_end[];
extern struct static_call_site static_calls_start[], static_calls_end[];
extern struct alt_instr alternatives_start[], alternatives_end[];

/* From thunks.s and stand-ins.txt. */
extern u8 first_thunk[] asm("__x86_indirect_thunk_rax");
extern u8 spin_unlock_call[] asm("__SCT__queued_spin_unlock");
extern u8 might_resched_call[] asm("__SCT__might_resched");
extern u8 cond_resched_call[] asm("__SCT__cond_resched");

/* The modules' init functions, as ./build names them. */
int rust_slab_init(void);
int rust_slab_bench_init(void);
int rust_slab_bench_heap_init(void);

/* boot.c */
void become_cpu(unsigned int cpu);

/* loader.c */
int load_moved_module(void);

/* patch.c */
void patch_code(void);

/* services.c */
void *new_handle(void);

#endif /* _SILICON_MACHINE_H */
