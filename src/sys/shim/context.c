// SPDX-License-Identifier: GPL-2.0
/* Execution contexts, locks and per-CPU data. */

#include <linux/cpuhotplug.h>
#include <linux/delay.h>
#include <linux/percpu.h>
#include <linux/random.h>
#include <linux/sched.h>
#include <linux/sched/isolation.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/siphash.h>
#include <linux/smp.h>
#include <linux/spinlock.h>
#include <linux/timekeeping.h>
#include <linux/timex.h>
#include <linux/trace_recursion.h>

#include "shim.h"

/* The inline back end assumes these, and its check at load could not see them change. */
#if defined(CONFIG_X86_64) && !defined(CONFIG_UML)
#include <asm/extable_fixup_types.h>

static_assert(EX_TYPE_DEFAULT == 1);
static_assert(sizeof(__preempt_count) ==
	      (IS_ENABLED(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS) ? 8 : 4));
static_assert(PREEMPT_NEED_RESCHED == 1UL << (8 * sizeof(__preempt_count) - 1));
#elif defined(CONFIG_ARM64)
#include <asm/alternative.h>
#include <asm/extable.h>

static_assert(sizeof(struct alt_instr) == 12 && offsetof(struct alt_instr, cpucap) == 8);
static_assert(sizeof(struct exception_table_entry) == 12 &&
	      offsetof(struct exception_table_entry, type) == 8);
static_assert(PREEMPT_NEED_RESCHED == BIT(32) && PREEMPT_ENABLED == PREEMPT_NEED_RESCHED);
#endif

bool shim_may_lock(void)
{
	return IS_ENABLED(CONFIG_PREEMPT_RT) ? preemptible() : !in_nmi();
}

/* ftrace turns preemption off around its callbacks where a function has more than one. */
static int preempt_count_of_ftrace(void)
{
#ifdef CONFIG_TRACING
	return IS_ENABLED(CONFIG_PREEMPT_COUNT) && (current->trace_recursion & TRACE_CONTEXT_MASK);
#else
	return 0;
#endif
}

const char *shim_why_atomic(void)
{
	/* As for might_sleep(), the rules are off while the kernel starts, stops or dies. */
	if (system_state != SYSTEM_RUNNING || oops_in_progress)
		return NULL;
	if (in_nmi() || in_hardirq())
		return "in an interrupt";
	if (in_serving_softirq())
		return "in a softirq";
	if (irqs_disabled())
		return "with interrupts off";
	if (softirq_count())
		return "with softirqs off";
	if (preempt_count() > preempt_count_of_ftrace())
		return "under a spinlock or with preemption off";
	if (rcu_preempt_depth())
		return IS_ENABLED(CONFIG_PREEMPT_RT) ? "under a spinlock or rcu_read_lock()" :
						       "under rcu_read_lock()";
	return NULL;
}

bool shim_task_is_reclaiming(void)
{
	return !in_nmi() && !in_hardirq() && (current->flags & PF_MEMALLOC);
}

/* Whether a caller with these flags could as well have made any GFP_KERNEL allocation. */
bool shim_allows_gfp_kernel(gfp_t gfp)
{
	const gfp_t limits = __GFP_NORETRY | __GFP_RETRY_MAYFAIL;

	/* A buggy caller's flags may promise more than its context allows. */
	if (!in_task() || preempt_count() || irqs_disabled() || rcu_preempt_depth())
		return false;
	return (current_gfp_context(gfp) & (GFP_KERNEL | limits)) == GFP_KERNEL &&
	       !(current->flags & PF_MEMALLOC);
}

void shim_might_alloc(gfp_t gfp)
{
	might_alloc(gfp);
}

void shim_cond_resched(void)
{
	cond_resched();
}

void shim_nap(void)
{
	schedule_timeout_uninterruptible(1);
}

void shim_sleep_ms(unsigned int ms)
{
	msleep_interruptible(ms);
}

bool shim_has_signal(void)
{
	return signal_pending(current);
}

unsigned long shim_irq_save(unsigned int *cpu)
{
	unsigned long flags;

	local_irq_save(flags);
	*cpu = smp_processor_id();
	return flags;
}

void shim_irq_restore(unsigned long flags)
{
	local_irq_restore(flags);
}

unsigned long long shim_wall_clock(void)
{
	return ktime_get_real_seconds();
}

unsigned long long shim_now_ms(void)
{
	return div_u64(ktime_get_mono_fast_ns(), NSEC_PER_MSEC);
}

unsigned int shim_random_below(unsigned int ceiling)
{
	return reciprocal_scale(get_random_u32(), ceiling);
}

unsigned int shim_keyed_below(unsigned long long key0, unsigned long long key1, unsigned long salt,
			      unsigned int ceiling)
{
	const hsiphash_key_t key = { { key0, key1 } };

	return reciprocal_scale(hsiphash_2u32(salt, random_get_entropy(), &key), ceiling);
}

unsigned long long shim_random(void)
{
	return get_random_u64();
}

void shim_spin_lock_init(void *lock, const char *name, void *key)
{
	spinlock_t *spinlock = lock;

	spin_lock_init(spinlock);
	lockdep_set_class_and_name(spinlock, (struct lock_class_key *)key, name);
}

unsigned long shim_spin_lock_irqsave(void *lock)
{
	unsigned long flags;

	spin_lock_irqsave((spinlock_t *)lock, flags);
	return flags;
}

bool shim_spin_trylock_irqsave(void *lock, unsigned long *flags)
{
	return spin_trylock_irqsave((spinlock_t *)lock, *flags);
}

void shim_spin_unlock_irqrestore(void *lock, unsigned long flags)
{
	spin_unlock_irqrestore(lock, flags);
}

void *shim_percpu_alloc(size_t size, size_t align, bool may_sleep)
{
	gfp_t gfp = may_sleep ? GFP_KERNEL : GFP_NOWAIT;

	return (void *)(unsigned long)__alloc_percpu_gfp(size, align, gfp);
}

void shim_percpu_free(void *area)
{
	free_percpu((void __percpu __force *)(unsigned long)area);
}

#define AS_PERCPU(pointer) ((unsigned long __percpu __force *)(unsigned long)(pointer))

void *shim_percpu_of(void *area, unsigned int cpu)
{
	return per_cpu_ptr(AS_PERCPU(area), cpu);
}

notrace void shim_percpu_add(void *counter, unsigned long amount)
{
	this_cpu_add(*AS_PERCPU(counter), amount);
}

unsigned long shim_percpu_add_return(void *counter, unsigned long amount)
{
	return this_cpu_add_return(*AS_PERCPU(counter), amount);
}

/* This pins as local_lock() does. On PREEMPT_RT a task must stay preemptible to take spinlocks. */
notrace void *shim_cpu_pin(void *area)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT) || in_nmi() || in_hardirq())
		preempt_disable();
	else
		migrate_disable();
	return this_cpu_ptr(AS_PERCPU(area));
}

notrace void shim_cpu_unpin(void)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT) || in_nmi() || in_hardirq())
		preempt_enable();
	else
		migrate_enable();
}

unsigned long shim_preempt_count(void)
{
	return preempt_count();
}

#if defined(CONFIG_ARM64) && defined(CONFIG_PREEMPTION)
notrace void shim_preempt_schedule(void)
{
	__preempt_schedule();
}
#endif

static void full_barrier(void *unused)
{
	/* Pairs with the compiler barrier between the two flags in the back end's enter(). */
	smp_mb();
}

void shim_cpu_barrier(unsigned int cpu)
{
	/* The call fails for an offline CPU, which passes full barriers anyway when it comes up. */
	full_barrier(NULL);
	smp_call_function_single(cpu, full_barrier, NULL, true);
	full_barrier(NULL);
}

bool shim_cpu_is_isolated(unsigned int cpu)
{
	return cpu_is_isolated(cpu) || !housekeeping_cpu(cpu, HK_TYPE_KERNEL_NOISE);
}

unsigned int shim_next_possible_cpu(unsigned int from)
{
	unsigned int cpu = find_next_bit(cpumask_bits(cpu_possible_mask), nr_cpu_ids, from);

	return cpu < nr_cpu_ids ? cpu : UINT_MAX;
}

int shim_cpu_dead_register(int (*dead)(unsigned int cpu))
{
	return cpuhp_setup_state_nocalls(CPUHP_BP_PREPARE_DYN, "mm/rust_slab:dead", NULL, dead);
}

void shim_cpu_dead_unregister(int state)
{
	cpuhp_remove_state_nocalls(state);
}
