/* SPDX-License-Identifier: GPL-2.0 */
/* A client that scripts drive step by step. Its owners have the caches owner0, owner1... */
#ifndef _SELFTESTS_MEMORY_CLIENT_H
#define _SELFTESTS_MEMORY_CLIENT_H

#include <linux/mutex.h>

#include "../lib/harness.h"

/* The words that stamp() leaves alone. */
struct object {
	unsigned long stamp;
	/* Its place in the owner's table. */
	size_t index;
	bool pinned;
};

struct entry {
	struct object *object;
	unsigned long serial;
};

/* client.sh has the same numbers. */
enum callbacks { WITH_MOVE = 1, WITH_RECLAIM = 2, WITH_DTOR = 4 };
enum answer { MOVE, LATER, NEVER, DROP, FREE_OLD_MEANWHILE, FREE_NEW_MEANWHILE };

struct owner {
	struct rust_slab_cache *cache;
	size_t size;
	/* Guards all below. It is held across allocations, and every callback takes it. */
	struct mutex lock;
	struct entry *table;
	size_t count;
	unsigned long serials;
	enum answer answer;
	unsigned int answer_ms;
	unsigned long questions;
	unsigned long first_asked;
	struct task_struct *thread;
};

/* These need the owner's lock. */
bool owner_add(struct owner *owner, gfp_t gfp, int node);
void owner_unpublish(struct owner *owner, size_t index);
void owner_free(struct owner *owner, size_t index);
void owner_verify(struct owner *owner, size_t index);

struct rust_slab_args owner_callbacks(struct owner *owner, enum callbacks callbacks);

/* The steps that act on the machine, and on no owner. */
void leave_free(void);
void press_node(void);
void exhaust_node(void);
void allocate_when_starved(void);
void give_back(void);
void count_owned_pages(void);
void credit_of_reclaim(void);

#endif /* _SELFTESTS_MEMORY_CLIENT_H */
