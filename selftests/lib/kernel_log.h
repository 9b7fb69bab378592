/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Lets a case read the kernel log. Unlike a script, a case can work out the very
 * text to expect, hashed addresses included. Task context only.
 */
#ifndef _SELFTESTS_KERNEL_LOG_H
#define _SELFTESTS_KERNEL_LOG_H

#include <linux/kmsg_dump.h>
#include <linux/random.h>
#include <linux/string.h>

#include "harness.h"

static struct kmsg_dump_iter log_start;

/* Starts the stretch of the log that the functions below look at. */
static inline void log_mark(void)
{
	/* Until then, %p prints the same for every address. */
	wait_for_random_bytes();
	kmsg_dump_rewind(&log_start);
	log_start.cur_seq = log_start.next_seq;
}

/* The next line that holds @text, valid until the next call, or NULL. */
static inline const char *log_find(struct kmsg_dump_iter *position, const char *text)
{
	static char line[1024];
	size_t length;

	while (kmsg_dump_get_line(position, false, line, sizeof(line) - 1, &length)) {
		line[length] = '\0';
		if (strstr(line, text))
			return line;
	}
	return NULL;
}

static inline int log_count(const char *text)
{
	struct kmsg_dump_iter position = log_start;
	int count = 0;

	while (log_find(&position, text))
		count++;
	return count;
}

/* Exactly @count lines must hold the formatted text. */
#define EXPECT_LOGGED(count, ...) do {							\
	char __text[192];								\
	int __seen, __wanted = (count);							\
											\
	snprintf(__text, sizeof(__text), __VA_ARGS__);					\
	__seen = log_count(__text);							\
	if (__seen != __wanted)								\
		test_fail("%d lines hold '%s', not %d", __seen, __text, __wanted);	\
} while (0)

/* The first of the NULL-ended @texts that does not follow its forerunner, or NULL. */
static inline const char *log_lacks(const char *const *texts)
{
	struct kmsg_dump_iter position = log_start;

	while (*texts && log_find(&position, *texts))
		texts++;
	return *texts;
}

#define EXPECT_LOGGED_IN_ORDER(...) do {						\
	const char *__missing = log_lacks((const char *const[]){ __VA_ARGS__, NULL });	\
											\
	if (__missing)									\
		test_fail("'%s' is missing from its place in the log", __missing);	\
} while (0)

#endif /* _SELFTESTS_KERNEL_LOG_H */
