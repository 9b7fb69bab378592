// SPDX-License-Identifier: GPL-2.0
/* A call from NMI takes no lock: it uses the magazine, fails, or leaves the free to a worker. */
#include <linux/delay.h>
#include <linux/kprobes.h>
#include <linux/kthread.h>

#include "../lib/victim.h"
#include "nmi.h"

#define SIZE 128

static void *objects[64];
/* Each re-entry frees one of these, whether or not it can allocate. */
static void *spares[1000];
static atomic_t reentries;
static struct task_struct *freeing_task;
static int breakpoints_in_drains;

static void call_in_nmi(void (*function)(struct pt_regs *))
{
	ASSERT(!nmi_start(function));
	nmi_send(raw_smp_processor_id());
	nmi_stop();
}

static void allocate_one(struct pt_regs *interrupted)
{
	EXPECT(in_nmi());
	objects[0] = rust_slab_cache_alloc(victim, GFP_ATOMIC);
}

static void free_all(struct pt_regs *interrupted)
{
	for (int i = 0; i < ARRAY_SIZE(objects); i++)
		client_free(objects[i]);
}

static void wait_for_no_live_object(void)
{
	for (int tries = 0; tries < 500 && rust_slab_cache_live(victim); tries++)
		msleep(20);
}

static void an_allocation_is_served_from_the_magazine(void)
{
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = client_alloc();
	client_free(object);
	call_in_nmi(allocate_one);
	/* kmemleak must hear of each allocation, and that takes a lock. */
	EXPECT(objects[0] == (IS_ENABLED(CONFIG_DEBUG_KMEMLEAK) ? NULL : object));
	victim_finish_unharmed(objects[0]);
}

static void an_allocation_fails_when_the_magazine_is_empty(void)
{
	ASSERT(victim_create(SIZE, 0));
	objects[0] = ZERO_SIZE_PTR;
	call_in_nmi(allocate_one);
	EXPECT(!objects[0]);
	EXPECT_EQ(cache_stat(victim, "slabs"), 0);
	victim_finish_unharmed(NULL);
}

static void expect_frees_to_finish_later(unsigned int flags)
{
	ASSERT(victim_create(SIZE, flags));
	if (!flags)
		EXPECT_EQ(cache_set(victim, "magazine_limit", "4"), 0);
	ASSERT(rust_slab_cache_alloc_bulk(victim, GFP_KERNEL, ARRAY_SIZE(objects), objects));
	call_in_nmi(free_all);
	wait_for_no_live_object();
	EXPECT_GE(cache_stat(victim, "free_deferred"), ARRAY_SIZE(objects) - 4);
	victim_finish_unharmed(NULL);
}

static void frees_that_do_not_fit_are_finished_later(void)
{
	expect_frees_to_finish_later(0);
}

static void frees_to_a_debug_cache_are_finished_later(void)
{
	expect_frees_to_finish_later(RUST_SLAB_POISON | RUST_SLAB_STORE_USER);
}

static void a_double_free_is_caught(void)
{
	ASSERT(victim_create(SIZE, 0));
	EXPECT_EQ(cache_set(victim, "magazine_limit", "4"), 0);
	for (int i = 0; i < ARRAY_SIZE(objects) - 1; i++)
		objects[i] = client_alloc();
	objects[ARRAY_SIZE(objects) - 1] = objects[ARRAY_SIZE(objects) - 2];
	call_in_nmi(free_all);
	wait_for_no_live_object();
	EXPECT_REPORT("double free", 0, objects[ARRAY_SIZE(objects) - 1], "client_free");
	victim_finish(NULL, "double_frees", 1);
}

static void reenter(void)
{
	unsigned long *object = rust_slab_cache_alloc(victim, GFP_ATOMIC);

	if (object)
		*object = 0;
	client_free(object);
	client_free(xchg(&spares[atomic_inc_return(&reentries) % ARRAY_SIZE(spares)], NULL));
}

/* A small magazine keeps this in the slow paths. reenter() would spoil a shared object. */
static void churn_until_reentered(int times)
{
	unsigned long deadline = jiffies + 60 * HZ;

	while (atomic_read(&reentries) < times && time_before(jiffies, deadline)) {
		for (int i = 0; i < ARRAY_SIZE(objects); i++) {
			objects[i] = client_alloc();
			*(long *)objects[i] = i + 1;
		}
		WRITE_ONCE(freeing_task, current);
		for (int i = 0; i < ARRAY_SIZE(objects); i++) {
			EXPECT_EQ(*(long *)objects[i], i + 1);
			client_free(objects[i]);
		}
		WRITE_ONCE(freeing_task, NULL);
		cond_resched();
	}
	EXPECT_GE(atomic_read(&reentries), times);
}

static bool prepare_reentry(void)
{
	atomic_set(&reentries, 0);
	return victim_create(SIZE, 0) && EXPECT_EQ(cache_set(victim, "magazine_limit", "8"), 0) &&
	       EXPECT(rust_slab_cache_alloc_bulk(victim, GFP_KERNEL, ARRAY_SIZE(spares), spares));
}

static void finish_reentry(void)
{
	rust_slab_cache_free_bulk(victim, ARRAY_SIZE(spares), spares);
	wait_for_no_live_object();
	EXPECT_GT(cache_stat(victim, "free_deferred"), 0);
	victim_finish_unharmed(NULL);
}

static void reenter_if_inside(struct pt_regs *interrupted)
{
	unsigned long address = instruction_pointer(interrupted);

	/* The only other module whose code runs here is the allocator. */
	if (address >= MODULES_VADDR && !within_module(address, THIS_MODULE))
		reenter();
}

static int send_nmis(void *unused)
{
	test_move_to_cpu(1);
	while (!kthread_should_stop()) {
		nmi_send(0);
		usleep_range(50, 100);
	}
	return 0;
}

static void an_nmi_may_interrupt_the_allocator_anywhere(void)
{
	struct task_struct *sender;

	ASSERT(prepare_reentry());
	ASSERT(!nmi_start(reenter_if_inside));
	sender = kthread_run(send_nmis, NULL, "nmi_sender");
	if (EXPECT(!IS_ERR(sender))) {
		churn_until_reentered(IS_ENABLED(CONFIG_LOCKDEP) ? 50 : 1000);
		kthread_stop(sender);
	}
	nmi_stop();
	finish_reentry();
}

static int reenter_from_breakpoint(struct kprobe *probe, struct pt_regs *regs)
{
	if (!EXPECT(in_nmi()))
		return 0;
	/* A free locks only to drain the magazine, and nobody else may use that meanwhile. */
	if (current == READ_ONCE(freeing_task)) {
		breakpoints_in_drains++;
		EXPECT(!rust_slab_cache_alloc(victim, GFP_ATOMIC));
	}
	reenter();
	return 0;
}

/* Having one keeps the probe a breakpoint, which the kernel treats as an NMI. */
static void after_breakpoint(struct kprobe *probe, struct pt_regs *regs, unsigned long flags)
{
}

static void a_breakpoint_may_call_in_under_our_locks(void)
{
	struct kprobe probe;
	int error = -ENOENT;

	ASSERT(prepare_reentry());
	/* The first instruction past the ftrace site, where a probe would be a plain call. */
	for (int offset = 5; error && offset < 16; offset++) {
		probe = (struct kprobe){
			.symbol_name = "rust_slab:shim_spin_unlock_irqrestore",
			.offset = offset,
			.pre_handler = reenter_from_breakpoint,
			.post_handler = after_breakpoint,
		};
		error = register_kprobe(&probe);
	}
	if (EXPECT_EQ(error, 0)) {
		churn_until_reentered(200);
		unregister_kprobe(&probe);
		EXPECT_GT(breakpoints_in_drains, 0);
	}
	finish_reentry();
}

TEST_SUITE(CASE(an_allocation_is_served_from_the_magazine),
	   CASE(an_allocation_fails_when_the_magazine_is_empty),
	   CASE(frees_that_do_not_fit_are_finished_later),
	   CASE(frees_to_a_debug_cache_are_finished_later), CASE(a_double_free_is_caught),
	   CASE(an_nmi_may_interrupt_the_allocator_anywhere),
	   STEP(a_breakpoint_may_call_in_under_our_locks));
