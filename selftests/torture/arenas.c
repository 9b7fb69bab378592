// SPDX-License-Identifier: GPL-2.0
/* Makes caches of random kinds, and shrinks, defragments and replaces them in use. */
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/rcupdate.h>
#include <linux/sizes.h>
#include <linux/vmalloc.h>

#include "torture.h"

/* The first arena is the size classes; the next three always have these properties. */
enum { MALLOC_ARENA, MOVING_ARENA, DEBUG_ARENA, LIMITED_ARENA };

#define DEBUG_FLAGS GENMASK(ilog2(RUST_SLAB_STORE_USER), ilog2(RUST_SLAB_CONSISTENCY_CHECKS))

#define LIMITED_CELLS 512

struct arena *arenas;

/* Writing to this has every reclaim callback called. A kernel thread may not find it by name. */
static struct file *drop_caches;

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
	struct rcu_object *last_object = xchg(&arena->last_object, NULL);

	if (last_object) {
		/* Gives the cache's destruction the time to begin. */
		msleep(50);
		rust_slab_free_rcu(last_object, rcu);
	}
	for (struct cell *cell = arena->cells; cell < arena->cells + CELLS; cell += 3) {
		if (!cell_trylock(cell))
			continue;
		if (cell->object && cell->size >= sizeof(struct rcu_object) && !arena->limited &&
		    cell->stamp % 8 == 0)
			cell_empty_after_grace_period(arena, cell);
		else
			cell_empty(arena, cell);
		cell_unlock(cell);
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
	if (!below(random, 3))
		flags |= RUST_SLAB_ACCOUNT;
	if (debug)
		flags |= prandom_u32_state(random) & (DEBUG_FLAGS | RUST_SLAB_QUARANTINE |
						      RUST_SLAB_PENDING_CHECKS | RUST_SLAB_SLEEP_CHECKS);
	if (debug && !below(random, 3))
		flags |= below(random, 2) ? RUST_SLAB_GUARD_END : RUST_SLAB_GUARD_START;
	return flags;
}

/*
 * Gives the cache a limit with little more than room for every object that the arena can hold.
 * Most such caches release their slabs late: after a grace period, a destructor, or both.
 */
static void add_limit(struct arena *arena, struct rust_slab_args *args, struct rnd_state *random)
{
	/* Beside the cells: frees through RCU, frees from NMI, and the new object of a move. */
	size_t objects = LIMITED_CELLS + MAX_IN_RCU + 32, stride;

	arena->size = 128 + 8 * below(random, 32);
	arena->align = args->align = 8;
	arena->flags &= ~RUST_SLAB_HWCACHE_ALIGN;
	if (below(random, 3))
		arena->flags |= RUST_SLAB_TYPESAFE_BY_RCU;
	if (below(random, 3)) {
		args->ctor = construct;
		args->dtor = destruct;
	}
	/* GFP_KERNEL cannot use a reserve. */
	args->reserve = 0;
	/* Allows for each slot's link and KASAN's gap, and for a header in each page. */
	stride = arena->size + (IS_ENABLED(CONFIG_KASAN) ? 40 : 8);
	args->limit = DIV_ROUND_UP(objects, (PAGE_SIZE - 128) / stride) * PAGE_SIZE;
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
	if (arena == &arenas[LIMITED_ARENA])
		add_limit(arena, &args, random);

	cache = rust_slab_cache_create("torture", arena->size, &args, arena->flags);
	ASSERT_OK_PTR(cache);
	arena->cache = cache;
	arena->constructs = args.ctor;
	arena->moves = args.move;
	arena->limited = args.limit;
	if (arena->limited)
		WRITE_ONCE(arena->cells_in_use, LIMITED_CELLS);
	else
		WRITE_ONCE(arena->cells_in_use, debug || arena->size > SZ_2K ? CELLS / 32 : CELLS);
}

/* Frees from NMI or an RCU callback, and the spare object of a move, settle a moment later. */
static void expect_live(struct rust_slab_cache *cache, size_t live)
{
	rcu_barrier();
	for (int tries = 0; tries < 1000 && rust_slab_cache_live(cache) != live; tries++)
		msleep(20);
	EXPECT_EQ(rust_slab_cache_live(cache), live);
}

/* Returns once the reclaim callback is running, and is about to free an object through RCU. */
static void start_last_callback(struct arena *arena)
{
	struct rcu_object *object = rust_slab_cache_alloc(arena->cache, GFP_KERNEL);
	loff_t offset = 0;

	ASSERT(object);
	/* Pairs with the exchange in reclaim(). */
	smp_store_release(&arena->last_object, object);
	EXPECT_EQ(kernel_write(drop_caches, "2", 1, &offset), 1);
	for (int tries = 0; tries < 10000 && READ_ONCE(arena->last_object); tries++)
		fsleep(2 * USEC_PER_MSEC);
	object = xchg(&arena->last_object, NULL);
	if (EXPECT(!object))
		atomic_long_inc(&events[DESTROYED_IN_CALLBACK]);
	rust_slab_free(object);
}

/* Leaves all cells locked. */
static void retire(struct arena *arena, bool during_callback)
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
		cell_empty_through_rcu(arena, &arena->cells[i]);
	/* This waits for the client's own callbacks. The frees that they queue are still pending. */
	rcu_barrier();
	if (during_callback && arena->cache && arena->size >= sizeof(struct rcu_object))
		start_last_callback(arena);
	EXPECT_EQ(rust_slab_cache_destroy(arena->cache), 0);
	EXPECT_EQ(atomic_read(&arena->constructed), 0);
	arena->cache = NULL;
	arena->constructs = false;
	arena->limited = false;
}

static void replace(struct arena *arena, struct rnd_state *random)
{
	/* It is slow, so one in four is enough. */
	bool during_callback = 4 * atomic_long_read(&events[DESTROYED_IN_CALLBACK]) <=
			       atomic_long_read(&events[REPLACED]);

	retire(arena, during_callback);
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

	ASSERT(cache && arenas[MOVING_ARENA].cache && arenas[LIMITED_ARENA].cache);
	switch (below(random, 8)) {
	case 0:
		replace(arena, random);
		break;
	case 1 ... 2:
		rust_slab_cache_shrink(cache);
		atomic_long_inc(&events[SHRUNK]);
		break;
	case 3 ... 4:
		/* The room may be in other CPUs' magazines, or in slabs that are being released. */
		fill_every_cell(&arenas[LIMITED_ARENA], random);
		atomic_long_inc(&events[FILLED_TO_LIMIT]);
		break;
	default:
		if (!arena->moves)
			cache = arenas[MOVING_ARENA].cache;
		EXPECT_GE(rust_slab_cache_defrag(cache, 20), 0);
	}
}

int arenas_open(struct rnd_state *random)
{
	drop_caches = filp_open("/proc/sys/vm/drop_caches", O_WRONLY, 0);
	if (IS_ERR(drop_caches))
		return PTR_ERR(drop_caches);
	arenas = vcalloc(ARENAS, sizeof(*arenas));
	if (!arenas) {
		fput(drop_caches);
		return -ENOMEM;
	}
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
		retire(&arenas[i], false);
	rcu_barrier();
	fput(drop_caches);
	vfree(arenas);
	arenas = NULL;
}
