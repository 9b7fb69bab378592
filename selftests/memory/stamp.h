/* SPDX-License-Identifier: GPL-2.0 */
/* Contents that show whether an object was overwritten, or handed out twice. */
#ifndef _SELFTESTS_STAMP_H
#define _SELFTESTS_STAMP_H

#include "../lib/harness.h"

/* Every cache line gets a word, which is enough to notice and cheap to emulate. */
#define for_each_stamp_word(i, size) for (size_t i = 0; i < (size) / sizeof(long); i += 8)

static inline void stamp(unsigned long *words, size_t size, unsigned long serial)
{
	for_each_stamp_word(i, size)
		words[i] = serial + i;
	words[size / sizeof(long) - 1] = ~serial;
}

static inline void expect_stamp(const unsigned long *words, size_t size, unsigned long serial)
{
	for_each_stamp_word(i, size - sizeof(long))
		EXPECT_EQ(words[i], serial + i);
	EXPECT_EQ(words[size / sizeof(long) - 1], ~serial);
}

#endif /* _SELFTESTS_STAMP_H */
