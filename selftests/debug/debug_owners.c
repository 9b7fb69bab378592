// SPDX-License-Identifier: GPL-2.0
/* Who allocated and who freed: in reports, in the trace, in debugfs and at destroy. */
#include <linux/sched.h>

#include "../lib/victim.h"

#define SIZE 64
#define AGE_MS 200

static void *objects[8];

static noinline void *open_session(void)
{
	void *object = rust_slab_cache_alloc(victim, in_task() ? GFP_KERNEL | __GFP_NOFAIL :
								GFP_ATOMIC);

	/* Differs from client_alloc(), so that the compiler cannot fold the two. */
	return memset(object, 0, SIZE);
}

/* The age in the line that names this task as having done @deed on @cpu, or -1. */
static long logged_age(const char *deed, int cpu)
{
	struct kmsg_dump_iter position = log_start;
	const char *line;
	char text[64];
	long age = -1;

	snprintf(text, sizeof(text), "%s by %s/%d on CPU %d, ", deed, current->comm, current->pid,
		 cpu);
	line = log_find(&position, text);
	if (EXPECT(line))
		EXPECT_EQ(sscanf(strstr(line, text) + strlen(text), "%ld ms ago", &age), 1);
	return age;
}

static void a_report_names_who_allocated_and_who_freed(void)
{
	ktime_t start = ktime_get();
	void *object;

	ASSERT(victim_create(SIZE, RUST_SLAB_STORE_USER));
	object = open_session();
	test_sleep_at_least(AGE_MS);
	test_move_to_cpu(1);
	client_free_memory(object);
	client_free(object);

	EXPECT_REPORT("double free", 0, object, "client_free");
	EXPECT_LOGGED_IN_ORDER("double free", "allocated by", "open_session", __func__, "freed by",
			       "client_free_memory", __func__);
	EXPECT_GE(logged_age("allocated", 0) - logged_age("freed", 1), AGE_MS - 1);
	EXPECT_LE(logged_age("allocated", 0), ktime_ms_delta(ktime_get(), start) + 1);
	victim_finish(NULL, "double_frees", 1);
}

/* The compiler must realign this frame, which gives it another kind of rule for the unwinder. */
static noinline void open_in_aligned_frame(void *result)
{
	char room[300] __aligned(64);

	barrier_data(room);
	*(void **)result = open_session();
	barrier_data(room);
}

static noinline void open_for_caller(void *result)
{
	open_in_aligned_frame(result);
	barrier();
}

static void in_this_task(void (*function)(void *), void *argument)
{
	function(argument);
}

/* The first stack of each kind is learnt, and the second is remembered. */
static void a_stack_is_whole_in_any_context(void)
{
	void (*contexts[])(void (*)(void *), void *) = { in_this_task, test_in_softirq,
							 test_in_hardirq };
	void *object;

	for (int i = 0; i < 2 * ARRAY_SIZE(contexts); i++) {
		/* There, a debugged cache serves no hardirq. */
		if (IS_ENABLED(CONFIG_PREEMPT_RT) && contexts[i / 2] == test_in_hardirq)
			break;
		ASSERT(victim_create(SIZE, RUST_SLAB_STORE_USER));
		contexts[i / 2](open_for_caller, &object);
		client_free_memory(object);
		client_free(object);
		EXPECT_LOGGED_IN_ORDER("allocated by", "open_session", "open_in_aligned_frame",
				       "open_for_caller", "freed by");
		victim_finish(NULL, "double_frees", 1);
	}
}

static __always_inline void *descend(unsigned int path);

static noinline void *go_left(unsigned int path)
{
	return memset(descend(path), 1, SIZE);
}

static noinline void *go_right(unsigned int path)
{
	return memset(descend(path), 2, SIZE);
}

/* Allocates through one frame for each bit of @path below its highest, the lowest bit outermost. */
static __always_inline void *descend(unsigned int path)
{
	if (path == 1)
		return open_session();
	return path & 1 ? go_right(path >> 1) : go_left(path >> 1);
}

/* There are more paths than the 16,384 stacks that rust_slab remembers. */
static void stacks_stay_right_beyond_those_remembered(void)
{
	void *object;

	ASSERT(victim_create(SIZE, RUST_SLAB_STORE_USER));
	for (unsigned int path = 1; path < 20000; path++) {
		client_free(descend(path));
		cond_resched();
	}
	object = descend(0b1100);
	client_free_memory(object);
	client_free(object);
	EXPECT_LOGGED_IN_ORDER("allocated by", "open_session", "go_right", "go_left", "go_left",
			       __func__, "freed by");
	EXPECT_LOGGED(1, "go_right");
	EXPECT_LOGGED(2, "go_left");
	victim_finish(NULL, "double_frees", 1);
}

static void tracing_logs_each_call(void)
{
	void *object;

	ASSERT(victim_create(SIZE, RUST_SLAB_TRACE));
	object = client_alloc();
	EXPECT_LOGGED(1, "rust_slab: victim: alloc %p, caller client_alloc", object);
	client_free(object);
	EXPECT_LOGGED(1, "rust_slab: victim: free %p, caller client_free", object);
	EXPECT_EQ(rust_slab_cache_destroy(victim), 0);
}

/* Unrolled, the loop would give its objects different stacks. */
static noinline void fill(void **array, int count, void *(*allocate)(void))
{
#pragma GCC unroll 1
	for (int i = 0; i < count; i++)
		array[i] = memset(allocate(), i, SIZE);
}

/* Leaves five objects live from one call site and two from another, in a reused slot and a new. */
static void populate(void)
{
	ASSERT(victim_create(SIZE, RUST_SLAB_STORE_USER));
	fill(objects, 5, open_session);
	client_free_memory(client_alloc());
	fill(objects + 5, 2, client_alloc);
}

static void depopulate(void)
{
	rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
	EXPECT_EQ(rust_slab_cache_destroy(victim), 0);
}

static void destroy_lists_leaks_by_call_site(void)
{
	populate();
	EXPECT_EQ(rust_slab_cache_destroy(victim), -EBUSY);
	EXPECT_LOGGED(1, "rust_slab: victim: destroyed with 7 live objects");
	EXPECT_LOGGED(1, " 5 leaked from open_session");
	EXPECT_LOGGED(1, " 2 leaked from client_alloc");
	for (int i = 0; i < 5; i++)
		EXPECT(!memchr_inv(objects[i], i, SIZE));
	rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
	EXPECT_LOGGED(0, ", caller ");
}

TEST_SUITE(CASE(a_report_names_who_allocated_and_who_freed), CASE(tracing_logs_each_call),
	   CASE(a_stack_is_whole_in_any_context), CASE(stacks_stay_right_beyond_those_remembered),
	   CASE(destroy_lists_leaks_by_call_site), STEP(populate), STEP(depopulate));
