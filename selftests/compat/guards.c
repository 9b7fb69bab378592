// SPDX-License-Identifier: GPL-2.0
/* Mistakes that the kernel's own checks catch on SLUB. */
#include <linux/kthread.h>
#include <linux/sched/task.h>
#include <linux/uio.h>

#include "client.h"

struct record {
	char secret[16];
	char public[32];
	char more[16];
};

struct copy {
	void *from;
	size_t length;
	bool done;
};

static int copy_out(void *argument)
{
	struct copy *copy = argument;
	struct iov_iter nowhere;

	/* This gets the same check as copy_to_user(), and needs no user memory. */
	iov_iter_discard(&nowhere, ITER_DEST, copy->length);
	copy->done = copy_to_iter(copy->from, copy->length, &nowhere) == copy->length;
	return 0;
}

/* usercopy OFFSET LENGTH ALLOWED: in a thread of its own, which a refusal kills. */
static void usercopy(void)
{
	struct copy copy = { .length = test_arg(1) };
	struct task_struct *thread;
	void *object;

	CREATE(cache, KMEM_CACHE_USERCOPY(record, 0, public));
	thread = kthread_create(copy_out, &copy, "usercopy");
	ASSERT_OK_PTR(thread);
	object = filled(cache, 0);
	copy.from = object + test_arg(0);
	get_task_struct(thread);
	wake_up_process(thread);
	while (!READ_ONCE(thread->exit_state))
		test_sleep_at_least(1);
	put_task_struct(thread);
	EXPECT_EQ(copy.done, test_arg(2));
	kmem_cache_free(cache, object);
}

static void free_a_held_lock(void)
{
	struct mutex *lock;

	CREATE_PLAIN(cache, sizeof(*lock), SLAB_TYPESAFE_BY_RCU);
	lock = filled(cache, 0);
	mutex_init(lock);
	mutex_lock(lock);
	/* The cache's flag keeps the memory usable, so that the task can end without the lock. */
	guard(rcu)();
	kmem_cache_free(cache, lock);
	mutex_unlock(lock);
}

TEST_SUITE(STEP(usercopy), STEP(free_a_held_lock));
