/* SPDX-License-Identifier: GPL-2.0 */
/* Runs a function in real NMIs, which one CPU sends to another or to itself. */
#ifndef _TORTURE_NMI_H
#define _TORTURE_NMI_H

#include <linux/percpu.h>
#include <linux/ptrace.h>

#ifdef CONFIG_X86
#include <asm/apic.h>
#include <asm/nmi.h>

static void (*nmi_function)(struct pt_regs *interrupted);
static DEFINE_PER_CPU(int, nmi_expected);

static inline int on_nmi(unsigned int type, struct pt_regs *interrupted)
{
	if (!this_cpu_read(nmi_expected))
		return NMI_DONE;
	nmi_function(interrupted);
	/* Pairs with nmi_wait(), whose caller reads what the function wrote. */
	smp_store_release(this_cpu_ptr(&nmi_expected), 0);
	return NMI_HANDLED;
}

static inline int nmi_start(void (*function)(struct pt_regs *))
{
	nmi_function = function;
	return register_nmi_handler(NMI_LOCAL, on_nmi, 0, KBUILD_MODNAME);
}

/* Does nothing if @cpu is offline or has yet to finish with the last one. */
static inline void nmi_send(unsigned int cpu)
{
	guard(preempt)();
	if (cpu_online(cpu) && !xchg(per_cpu_ptr(&nmi_expected, cpu), 1))
		__apic_send_IPI_mask(cpumask_of(cpu), NMI_VECTOR);
}

static inline void nmi_wait(unsigned int cpu)
{
	smp_cond_load_acquire(per_cpu_ptr(&nmi_expected, cpu), !VAL);
}

static inline void nmi_stop(void)
{
	unsigned int cpu;

	for_each_online_cpu(cpu)
		nmi_wait(cpu);
	unregister_nmi_handler(NMI_LOCAL, KBUILD_MODNAME);
}
#else
static inline int nmi_start(void (*function)(struct pt_regs *)) { return 0; }
static inline void nmi_send(unsigned int cpu) {}
static inline void nmi_stop(void) {}
#endif

#endif /* _TORTURE_NMI_H */
