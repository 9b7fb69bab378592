// SPDX-License-Identifier: GPL-2.0
/* Stand-ins for what the allocators ask of the rest of the kernel, where doing nothing won't do. */
#include <linux/cpuhotplug.h>
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/once.h>
#include <linux/percpu.h>
#include <linux/printk.h>
#include <linux/random.h>
#include <linux/slab.h>
#include <linux/smp.h>
#include <linux/timekeeping.h>
#include <linux/workqueue.h>

#include "machine.h"

void *new_handle(void)
{
	return host_alloc(PAGE_SIZE);
}

/* Nothing is reused, since a process lives for one round of jobs. */
static DEFINE_PER_CPU_PAGE_ALIGNED(char[SZ_4M], percpu_pool);

void __percpu *pcpu_alloc_noprof(size_t size, size_t align, bool reserved, gfp_t gfp)
{
	static size_t used;

	used = ALIGN(used, align) + size;
	if (used > sizeof(percpu_pool))
		host_fail("out of per-CPU memory");
	return (void __percpu *)&percpu_pool + used - size;
}

void free_percpu(void __percpu *area)
{
}

/* A warning or worse would make the figures worthless. */
int _printk(const char *format, ...)
{
	char line[512];
	va_list args;
	int level;

	va_start(args, format);
	vscnprintf(line, sizeof(line), format, args);
	va_end(args);
	level = printk_get_level(line);
	if (level >= '0' && level <= '0' + LOGLEVEL_WARNING)
		host_fail(printk_skip_level(line));
	return 0;
}

/* SplitMix64. The kernel's is dearer, so this favours SLUB, which calls it for each new slab. */
u64 get_random_u64(void)
{
	static DEFINE_PER_CPU(u64, state);
	u64 word = this_cpu_add_return(state, 0x9e3779b97f4a7c15) + page_offset_base;

	word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
	word = (word ^ word >> 27) * 0x94d049bb133111eb;
	return word ^ word >> 31;
}

u32 get_random_u32(void)
{
	return get_random_u64();
}

u32 __get_random_u32_below(u32 ceiling)
{
	return reciprocal_scale(get_random_u32(), ceiling);
}

void get_random_bytes(void *bytes, size_t count)
{
	while (count--)
		((u8 *)bytes)[count] = get_random_u32();
}

/* Only the boot asks. */
bool __do_once_start(bool *done, unsigned long *flags)
{
	return !*done;
}

void __do_once_done(bool *done, struct static_key_true *key, unsigned long *flags,
		    struct module *module)
{
	*done = true;
}

/* A contended spinlock is taken by test-and-set, as in a guest, and not through a queue. */
void contended_spin_lock(struct qspinlock *lock, u32 value) asm("__SCT__queued_spin_lock_slowpath");
void contended_spin_lock(struct qspinlock *lock, u32 value)
{
	while (!queued_spin_trylock(lock))
		cpu_relax();
}

/* No timed path takes a mutex. */
void mutex_init_generic(struct mutex *mutex)
{
	atomic_long_set(&mutex->owner, 0);
}

void mutex_lock(struct mutex *mutex)
{
	while (atomic_long_xchg(&mutex->owner, 1))
		host_nap();
}

void mutex_unlock(struct mutex *mutex)
{
	atomic_long_set_release(&mutex->owner, 0);
}

/* Caches are flushed only while no worker runs, so the caller can act as the other CPU. */
int smp_call_function_single(int cpu, smp_call_func_t function, void *argument, bool wait)
{
	unsigned int own = smp_processor_id();

	become_cpu(cpu);
	function(argument);
	become_cpu(own);
	return 0;
}

static void run_work(void *work)
{
	((struct work_struct *)work)->func(work);
}

/* SLUB flushes a CPU through work on that CPU. Unbound work never runs. */
bool queue_work_on(int cpu, struct workqueue_struct *queue, struct work_struct *work)
{
	if (cpu != WORK_CPU_UNBOUND)
		smp_call_function_single(cpu, run_work, work, true);
	return true;
}

/* Any number will do for a dynamic state. */
int __cpuhp_setup_state(enum cpuhp_state state, const char *name, bool invoke,
			int (*startup)(unsigned int cpu), int (*teardown)(unsigned int cpu),
			bool multi_instance)
{
	return state == CPUHP_BP_PREPARE_DYN;
}

/* As for a page that no cgroup pays for. */
void lruvec_stat_mod_folio(struct folio *folio, enum node_stat_item item, int change)
{
	mod_node_page_state(folio_pgdat(folio), item, change);
}

int __node_distance(int from, int to)
{
	return LOCAL_DISTANCE;
}

/* Only decay reads it, and that never runs. */
u64 ktime_get_mono_fast_ns(void)
{
	return 0;
}

const char *kstrdup_const(const char *text, gfp_t gfp)
{
	return kasprintf(gfp, "%s", text);
}

void kfree_const(const void *text)
{
	kfree(text);
}
