// SPDX-License-Identifier: GPL-2.0
/* Makes caches of random kinds, and shrinks, defragments and replaces them in use. */
#include <linux/delay.h>
#include <linux/rcupdate.h>
#include <linux/vmalloc.h>

#include "torture.h"

/* The first arena is the size classes; the next two always have these properties. */
enum { MALLOC_ARENA, MOVING_ARENA, DEBUG_ARENA };

#define DEBUG_FLAGS GENMASK(ilog2(RUST_SLAB_STORE_USER), ilog2(RUST_SLAB_CONSISTENCY_CHECKS))

struct arena *arenas;

static int construct(void *object, gfp_t gfp, void *context)
{
	struct arena *arena = context;

	*(unsigned long *)object = CONSTRUCTED_MARK;
	atomic_inc(&arena->constructed);
	return 0;
}

static void destruct(void *object, void *context)
{
	struct arena *arena = context;

	EXPECT_EQ(xchg((unsigned long *)object, 0), CONSTRUCTED_MARK);
	atomic_dec(&arena->constructed);
}

static void reclaim(void *context)
{
	struct arena *arena = context;

	for (struct cell *cell = arena->cells; cell < arena->cells + CELLS; cell += 3) {
		if (cell_trylock(cell)) {
			cell_empty(arena, cell);
			cell_unlock(cell);
		}
	}
}

static enum rust_slab_move answer_move(struct arena *arena, struct cell *cell, void *to)
{
	cell_verify(arena, cell);
	switch (cell->stamp % 16) {
	case 0:
		return RUST_SLAB_MOVE_NEVER;
	case 1:
		WRITE_ONCE(cell->object, NULL);
		return RUST_SLAB_MOVE_FREE;
	default:
		WRITE_ONCE(cell->object, memcpy(to, cell->object, cell->size));
		atomic_long_inc(&events[MOVED]);
		return RUST_SLAB_MOVE_DONE;
	}
}

static enum rust_slab_move move(void *from, void *to, void *context)
{
	enum rust_slab_move answer = RUST_SLAB_MOVE_LATER;
	struct arena *arena = context;

	for (struct cell *cell = arena->cells; cell < arena->cells + CELLS; cell++) {
		if (READ_ONCE(cell->object) == from && cell_trylock(cell)) {
			if (cell->object == from)
				answer = answer_move(arena, cell, to);
			cell_unlock(cell);
			break;
		}
	}
	return answer;
}

static unsigned int pick_flags(struct rnd_state *random, bool debug)
{
	unsigned int flags = 0;

	if (!below(random, 4))
		flags |= RUST_SLAB_HWCACHE_ALIGN;
	if (!below(random, 4))
		flags |= RUST_SLAB_TYPESAFE_BY_RCU;
	if (!below(random, 4))
		flags |= RUST_SLAB_RECLAIM_ACCOUNT;
	if (debug)
		flags |= prandom_u32_state(random) & (DEBUG_FLAGS | RUST_SLAB_QUARANTINE);
	return flags;
}

/* With all cells locked. If it fails, the arena goes on with the size classes. */
static void create_cache(struct arena *arena, struct rnd_state *random)
{
	bool debug = arena == &arenas[DEBUG_ARENA], moving = arena == &arenas[MOVING_ARENA];
	struct rust_slab_args args = { .context = arena, .reclaim = reclaim };
	struct rust_slab_cache *cache;

	arena->size = moving ? 256 + below(random, 512) : any_magnitude(random, 14);
	arena->align = args.align = below(random, 4) ? 8 : 8 << below(random, 6);
	arena->flags = pick_flags(random, debug);
	if (arena->size >= 2 * sizeof(long) && !below(random, 4)) {
		args.ctor = construct;
		args.dtor = destruct;
	}
	if (moving || !below(random, 3))
		args.move = move;
	if (!below(random, 8))
		args.reserve = 4;

	cache = rust_slab_cache_create("torture", arena->size, &args, arena->flags);
	ASSERT_OK_PTR(cache);
	arena->cache = cache;
	arena->constructs = args.ctor;
	arena->moves = args.move;
	WRITE_ONCE(arena->cells_in_use, debug || arena->size > SZ_2K ? CELLS / 32 : CELLS);
}

/* Frees from NMI, and the spare object of a move, settle a moment later. */
static void expect_live(struct rust_slab_cache *cache, size_t live)
{
	rcu_barrier();
	for (int tries = 0; tries < 1000 && rust_slab_cache_live(cache) != live; tries++)
		msleep(20);
	EXPECT_EQ(rust_slab_cache_live(cache), live);
}

/* Leaves all cells locked. */
static void retire(struct arena *arena)
{
	size_t live = 0;

	for (int i = 0; i < CELLS; i++) {
		while (!cell_trylock(&arena->cells[i]))
			fsleep(USEC_PER_MSEC);
		live += !!arena->cells[i].object;
	}
	if (arena->cache)
		expect_live(arena->cache, live);
	for (int i = 0; i < CELLS; i++)
		cell_empty(arena, &arena->cells[i]);
	EXPECT_EQ(rust_slab_cache_destroy(arena->cache), 0);
	EXPECT_EQ(atomic_read(&arena->constructed), 0);
	arena->cache = NULL;
	arena->constructs = false;
}

static void replace(struct arena *arena, struct rnd_state *random)
{
	retire(arena);
	create_cache(arena, random);
	for (int i = 0; i < CELLS; i++)
		cell_unlock(&arena->cells[i]);
	atomic_long_inc(&events[REPLACED]);
}

/* From one thread only. */
void arenas_disturb(struct rnd_state *random)
{
	struct arena *arena = &arenas[1 + below(random, ARENAS - 1)];
	struct rust_slab_cache *cache = arena->cache;

	ASSERT(cache && arenas[MOVING_ARENA].cache);
	switch (below(random, 6)) {
	case 0:
		replace(arena, random);
		break;
	case 1 ... 2:
		rust_slab_cache_shrink(cache);
		atomic_long_inc(&events[SHRUNK]);
		break;
	default:
		if (!arena->moves)
			cache = arenas[MOVING_ARENA].cache;
		EXPECT_GE(rust_slab_cache_defrag(cache, 20), 0);
	}
}

int arenas_open(struct rnd_state *random)
{
	arenas = vcalloc(ARENAS, sizeof(*arenas));
	if (!arenas)
		return -ENOMEM;
	for (int i = 0; i < ARENAS; i++) {
		arenas[i].cells_in_use = CELLS;
		if (i != MALLOC_ARENA)
			create_cache(&arenas[i], random);
	}
	return 0;
}

void arenas_close(void)
{
	for (int i = 0; i < ARENAS; i++)
		retire(&arenas[i]);
	rcu_barrier();
	vfree(arenas);
	arenas = NULL;
}
