/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A random client with a shadow model. The model is an array of cells for each
 * cache; a cell says which object it owns and what that holds. Actors in every
 * context share the cells, so objects cross CPUs and contexts. If two live
 * objects ever overlap, the stamp of one is found spoilt.
 *
 * The seed fixes each actor's choices, though not how actors interleave.
 */
#ifndef _TORTURE_H
#define _TORTURE_H

#include <linux/prandom.h>

#include "../lib/harness.h"

#define ARENAS 8
#define CELLS 2048
/* The most objects of one arena that wait for the client's own RCU callback. */
#define MAX_IN_RCU 16
#define CONSTRUCTED_MARK 0x636f6e7374727563UL

/* An object that is freed through RCU. */
struct rcu_object {
	unsigned long constructed_mark;
	struct rcu_head rcu;
	struct arena *arena;
};

/* Whoever holds @busy owns the cell, and may use its arena's cache. */
struct cell {
	atomic_t busy;
	u32 size;
	u64 stamp;
	void *object;
};

struct arena {
	/* NULL stands for the size classes. */
	struct rust_slab_cache *cache;
	size_t size, align;
	unsigned int flags;
	bool constructs, moves;
	/* Whether the cache has a limit, which has room for all that the arena can hold. */
	bool limited;
	atomic_t in_rcu;
	/* An object in no cell, for the reclaim callback to free while its cache is destroyed. */
	struct rcu_object *last_object;
	/* Slow or large objects get fewer cells. */
	unsigned int cells_in_use;
	atomic_t constructed;
	struct cell cells[CELLS];
};

enum event {
	IN_TASK, IN_SOFTIRQ, IN_HARDIRQ, IN_NMI,
	BULK, RCU_FREE, RCU_CALLBACK_FREE, REALLOC, MOVED, SHRUNK, REPLACED,
	DESTROYED_IN_CALLBACK, FILLED_TO_LIMIT,
	EVENTS
};

extern struct arena *arenas;
extern atomic_long_t events[EVENTS];

/* Never waits, so that any context can use it. */
static inline bool cell_trylock(struct cell *cell)
{
	return !atomic_xchg(&cell->busy, 1);
}

static inline void cell_unlock(struct cell *cell)
{
	atomic_set_release(&cell->busy, 0);
}

static inline u32 below(struct rnd_state *random, u32 ceiling)
{
	return reciprocal_scale(prandom_u32_state(random), ceiling);
}

/* Each power of two up to 2^@bits is as likely as any other. */
static inline u32 any_magnitude(struct rnd_state *random, u32 bits)
{
	return 1 + below(random, 2 << below(random, bits));
}

/* operations.c */
void cell_verify(struct arena *arena, struct cell *cell);
void cell_empty(struct arena *arena, struct cell *cell);
void cell_empty_after_grace_period(struct arena *arena, struct cell *cell);
void cell_empty_through_rcu(struct arena *arena, struct cell *cell);
void fill_every_cell(struct arena *arena, struct rnd_state *random);
void operate(struct rnd_state *random, enum event context, u32 burst_bits);

/* arenas.c */
int arenas_open(struct rnd_state *random);
void arenas_disturb(struct rnd_state *random);
void arenas_close(void);

#endif /* _TORTURE_H */
