// SPDX-License-Identifier: GPL-2.0
/* Runs a piece of a case on a chosen CPU or in an interrupt. */
#include <linux/completion.h>
#include <linux/hrtimer.h>
#include <linux/sched.h>

#include "harness.h"

struct timed_call {
	struct hrtimer timer;
	struct completion done;
	void (*function)(void *argument);
	void *argument;
};

int test_move_to_cpu(unsigned int cpu)
{
	return cpu < nr_cpu_ids ? set_cpus_allowed_ptr(current, cpumask_of(cpu)) : -EINVAL;
}
EXPORT_SYMBOL_GPL(test_move_to_cpu);

static enum hrtimer_restart make_call(struct hrtimer *timer)
{
	struct timed_call *call = container_of(timer, struct timed_call, timer);

	call->function(call->argument);
	complete(&call->done);
	return HRTIMER_NORESTART;
}

static void call_from_timer(void (*function)(void *), void *argument, enum hrtimer_mode mode)
{
	struct timed_call call = { .function = function, .argument = argument };

	init_completion(&call.done);
	hrtimer_setup_on_stack(&call.timer, make_call, CLOCK_MONOTONIC, mode);
	hrtimer_start(&call.timer, us_to_ktime(10), mode);
	wait_for_completion(&call.done);
	hrtimer_cancel(&call.timer);
	destroy_hrtimer_on_stack(&call.timer);
}

void test_in_softirq(void (*function)(void *), void *argument)
{
	call_from_timer(function, argument, HRTIMER_MODE_REL_PINNED_SOFT);
}
EXPORT_SYMBOL_GPL(test_in_softirq);

void test_in_hardirq(void (*function)(void *), void *argument)
{
	call_from_timer(function, argument, HRTIMER_MODE_REL_PINNED | TEST_HARDIRQ_MODE);
}
EXPORT_SYMBOL_GPL(test_in_hardirq);
