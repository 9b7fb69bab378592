/* SPDX-License-Identifier: GPL-2.0 */
/*
 * In-kernel test cases, which lib.sh runs by name through debugfs. Stock
 * kernels have no KUnit. docs/contributing.md has an example.
 */
#ifndef _SELFTESTS_HARNESS_H
#define _SELFTESTS_HARNESS_H

#include <linux/atomic.h>
#include <linux/delay.h>
#include <linux/err.h>
#include <linux/gfp.h>
#include <linux/module.h>

#include "../../include/rust_slab.h"

#define TEST_MAX_ARGS 8

struct test_case {
	const char *name;
	void (*run)(void);
	bool is_step;
};

struct test_suite {
	const char *name;
	const struct test_case *cases;
	long args[TEST_MAX_ARGS];
	atomic_t failures;
	atomic_t log_length;
	char log[8192];
	struct dentry *folder;
};

/* Each test module has its own, from TEST_SUITE(). */
extern struct test_suite this_suite;

int test_suite_register(struct test_suite *suite);
void test_suite_unregister(struct test_suite *suite);
__printf(2, 3) void test_suite_log(struct test_suite *suite, const char *format, ...);
__printf(4, 5) void test_suite_fail(struct test_suite *suite, const char *file, int line,
				    const char *format, ...);

/* A case stands alone, and run_cases runs it. A step runs only when a script names it. */
#define CASE(function) { .name = #function, .run = function }
#define STEP(function) { .name = #function, .run = function, .is_step = true }

/* Makes this file a test module. @cleanup, a function or NULL, runs at unload. */
#define TEST_SUITE_WITH_CLEANUP(cleanup, ...)						\
	static const struct test_case suite_cases[] = { __VA_ARGS__, {} };		\
	struct test_suite this_suite = { .name = KBUILD_MODNAME, .cases = suite_cases };\
	static int __init suite_init(void)						\
	{										\
		return test_suite_register(&this_suite);				\
	}										\
	static void __exit suite_exit(void)						\
	{										\
		void (*function)(void) = cleanup;					\
											\
		test_suite_unregister(&this_suite);					\
		if (function)								\
			function();							\
	}										\
	module_init(suite_init);							\
	module_exit(suite_exit);							\
	MODULE_DESCRIPTION("rust_slab selftest");					\
	MODULE_LICENSE("GPL")

#define TEST_SUITE(...) TEST_SUITE_WITH_CLEANUP(NULL, __VA_ARGS__)

/* The numbers after the name in `run_case MODULE NAME 1 2`; 0 where absent. */
#define test_arg(index) (this_suite.args[index])

/* These four work in any context. The checks yield whether they held. */
#define test_note(...) test_suite_log(&this_suite, __VA_ARGS__)
#define test_fail(...) test_suite_fail(&this_suite, __FILE__, __LINE__, __VA_ARGS__)

#define EXPECT(condition) ({								\
	bool __held = (condition);							\
											\
	if (!__held)									\
		test_fail("expected %s", #condition);					\
	__held;										\
})

#define __EXPECT_OP(left, op, right, text) ({						\
	long __left = (long)(left), __right = (long)(right);				\
	bool __holds = __left op __right;						\
											\
	if (!__holds)									\
		test_fail("expected %s, but have %ld and %ld", text, __left, __right);	\
	__holds;									\
})

#define EXPECT_EQ(left, right) __EXPECT_OP(left, ==, right, #left " == " #right)
#define EXPECT_NE(left, right) __EXPECT_OP(left, !=, right, #left " != " #right)
#define EXPECT_LT(left, right) __EXPECT_OP(left, <, right, #left " < " #right)
#define EXPECT_LE(left, right) __EXPECT_OP(left, <=, right, #left " <= " #right)
#define EXPECT_GT(left, right) __EXPECT_OP(left, >, right, #left " > " #right)
#define EXPECT_GE(left, right) __EXPECT_OP(left, >=, right, #left " >= " #right)

/* These leave the function, which must return void, when going on would crash. */
#define ASSERT(condition) do { if (!EXPECT(condition)) return; } while (0)
#define ASSERT_OK_PTR(pointer) ASSERT(!IS_ERR_OR_NULL(pointer))

/* Return the length or an errno. The text that is read ends with a NUL. */
__printf(3, 4) ssize_t test_read_file(char *text, size_t size, const char *path_format, ...);
__printf(2, 3) ssize_t test_write_file(const char *text, const char *path_format, ...);

long test_suite_stat(struct test_suite *suite, const char *cache, const char *file,
		     const char *key);

/* The first number in a sysfs file of the cache of this name. A missing file fails the case. */
#define named_stat(name, file) test_suite_stat(&this_suite, name, file, NULL)
#define cache_stat(cache, file) named_stat(rust_slab_cache_name(cache), file)
/* The share of a node or CPU, such as "N1" or "C0". */
#define cache_stat_of(cache, file, key) \
	test_suite_stat(&this_suite, rust_slab_cache_name(cache), file, key)

/* Writes a cache's sysfs file. Returns 0 or an errno. */
static inline int cache_set(struct rust_slab_cache *cache, const char *file, const char *text)
{
	ssize_t written = test_write_file(text, "/sys/kernel/rust_slab/%s/%s",
					  rust_slab_cache_name(cache), file);

	return written < 0 ? written : 0;
}

/* A case starts pinned to the first online CPU. This pins it to another; 0 or an errno. */
int test_move_to_cpu(unsigned int cpu);

/*
 * For a test that relies on how much time has passed. msleep() can return early: it counts from
 * jiffies, which lag while the host stalls the CPU that updates them.
 */
static inline void test_sleep_at_least(unsigned int ms)
{
	usleep_range(ms * USEC_PER_MSEC, (ms + 1) * USEC_PER_MSEC);
}

/*
 * The mode of an hrtimer that runs in hardirq. Where it would anyway, an explicit _HARD makes
 * lockdep forbid every spinlock_t, the page allocator's included, for PREEMPT_RT's sake.
 */
#define TEST_HARDIRQ_MODE (IS_ENABLED(CONFIG_PREEMPT_RT) ? HRTIMER_MODE_HARD : 0)

/* Call @function on this CPU in that context, and wait for it. */
void test_in_softirq(void (*function)(void *), void *argument);
void test_in_hardirq(void (*function)(void *), void *argument);

#endif /* _SELFTESTS_HARNESS_H */
