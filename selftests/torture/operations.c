// SPDX-License-Identifier: GPL-2.0
/* Allocations and frees, each checked against the model. Any context. */
#include <linux/mm.h>
#include <linux/rcupdate.h>
#include <linux/string.h>

#include "torture.h"

#define MAX_BULK 24
/* Large objects are stamped this many times, evenly spread. */
#define MAX_STAMPS 8

struct burst {
	struct rnd_state *random;
	struct arena *arena;
	enum event context;
	long operations;
};

/* Writes the stamp or compares with it, sparing the constructor's mark. */
static bool visit_stamp(struct arena *arena, struct cell *cell, bool write)
{
	size_t first = arena->constructs, words = cell->size / sizeof(u64);
	u8 *last = cell->object + cell->size - 1;
	u64 *object = cell->object, difference = 0;

	for (size_t i = first; i < words; i += words / MAX_STAMPS + 1) {
		u64 word = (cell->stamp + i) << 8 >> 8 | cell->stamp << 56;

		if (write)
			object[i] = word;
		difference |= object[i] ^ word;
	}
	/* Where this byte is part of a stamped word, the two agree. */
	if (write)
		*last = cell->stamp;
	return !difference && *last == (u8)cell->stamp;
}

void cell_verify(struct arena *arena, struct cell *cell)
{
	if (!visit_stamp(arena, cell, false))
		test_fail("a live object of %u bytes has changed (flags %#x)", cell->size,
			  arena->flags);
}

static void restamp(struct burst *burst, struct cell *cell)
{
	cell->stamp = (u64)prandom_u32_state(burst->random) << 32 |
		      prandom_u32_state(burst->random);
	visit_stamp(burst->arena, cell, true);
	burst->operations++;
}

static void cell_fill(struct burst *burst, struct cell *cell, void *object, size_t size, gfp_t gfp)
{
	struct arena *arena = burst->arena;

	if (!object) {
		/* Only an allocation that cannot sleep has an excuse, even under a limit. */
		if (gfpflags_allow_blocking(gfp))
			test_fail("GFP_KERNEL failed for %zu bytes (flags %#x, limited %d, live %zu)",
				  size, arena->flags, arena->limited,
				  rust_slab_cache_live(arena->cache));
		return;
	}
	EXPECT(IS_ALIGNED((unsigned long)object, arena->cache ? arena->align : BIT(__ffs(size))));
	if (arena->constructs)
		EXPECT_EQ(*(unsigned long *)object, CONSTRUCTED_MARK);
	else if (gfp & __GFP_ZERO)
		EXPECT(!memchr_inv(object, 0, size));
	cell->size = size;
	WRITE_ONCE(cell->object, object);
	restamp(burst, cell);
}

static void *cell_take(struct arena *arena, struct cell *cell)
{
	void *object = cell->object;

	cell_verify(arena, cell);
	WRITE_ONCE(cell->object, NULL);
	return object;
}

void cell_empty(struct arena *arena, struct cell *cell)
{
	if (cell->object)
		rust_slab_free(cell_take(arena, cell));
}

static gfp_t pick_gfp(struct burst *burst)
{
	gfp_t gfp = burst->context == IN_TASK && below(burst->random, 4) ? GFP_KERNEL : GFP_NOWAIT;

	return below(burst->random, 8) ? gfp : gfp | __GFP_ZERO;
}

static size_t pick_malloc_size(struct burst *burst)
{
	return any_magnitude(burst->random, below(burst->random, 16) ? 10 : 15);
}

static void allocate(struct burst *burst, struct cell *cell)
{
	struct rust_slab_cache *cache = burst->arena->cache;
	size_t size = cache ? burst->arena->size : pick_malloc_size(burst);
	gfp_t gfp = pick_gfp(burst);
	void *object;

	if (below(burst->random, 16)) {
		object = cache ? rust_slab_cache_alloc(cache, gfp) : rust_slab_malloc(size, gfp);
	} else {
		int node = below(burst->random, 2) ? first_memory_node : numa_node_id();

		/* Under a limit, all the room may be on other nodes. */
		if (node_state(node, N_NORMAL_MEMORY) && !burst->arena->limited)
			gfp |= __GFP_THISNODE;
		object = cache ? rust_slab_cache_alloc_node(cache, gfp, node) :
				 rust_slab_malloc_node(size, gfp, node);
		if (object && gfp & __GFP_THISNODE)
			EXPECT_EQ(page_to_nid(virt_to_page(object)), node);
	}
	cell_fill(burst, cell, object, size, gfp);
}

static void reallocate(struct burst *burst, struct cell *cell)
{
	size_t size = pick_malloc_size(burst);
	gfp_t gfp = pick_gfp(burst) & ~__GFP_ZERO;
	void *object;

	cell_verify(burst->arena, cell);
	object = rust_slab_realloc(cell->object, size, gfp);
	if (object && size >= cell->size) {
		cell->object = object;
		cell_verify(burst->arena, cell);
	}
	cell_fill(burst, cell, object, size, gfp);
	atomic_long_inc(&events[REALLOC]);
}

/* As a reader would: the object must last until the read-side section ends. */
void cell_empty_after_grace_period(struct arena *arena, struct cell *cell)
{
	struct rcu_object *object = cell_take(arena, cell);
	unsigned long first_word = object->constructed_mark;

	guard(rcu)();
	rust_slab_free_rcu(object, rcu);
	EXPECT_EQ(READ_ONCE(object->constructed_mark), first_word);
	atomic_long_inc(&events[RCU_FREE]);
}

static void free_in_rcu_callback(struct rcu_head *head)
{
	struct rcu_object *object = container_of(head, struct rcu_object, rcu);
	struct arena *arena = object->arena;

	/* A limit has room only for the objects that are counted, so those are freed at once. */
	if (arena->limited)
		rust_slab_free(object);
	else
		rust_slab_free_rcu(object, rcu);
	atomic_long_inc(&events[RCU_CALLBACK_FREE]);
	atomic_dec(&arena->in_rcu);
}

/* Frees from an RCU callback of the client's own, if the object and the arena have room. */
void cell_empty_through_rcu(struct arena *arena, struct cell *cell)
{
	struct rcu_object *object;

	if (!cell->object || cell->size < sizeof(*object) ||
	    !atomic_add_unless(&arena->in_rcu, 1, MAX_IN_RCU)) {
		cell_empty(arena, cell);
		return;
	}
	object = cell_take(arena, cell);
	object->arena = arena;
	call_rcu_hurry(&object->rcu, free_in_rcu_callback);
}

static void release(struct burst *burst, struct cell *cell)
{
	struct arena *arena = burst->arena;
	u32 choice = below(burst->random, 64);
	bool may_use_rcu = burst->context != IN_NMI && cell->size >= sizeof(struct rcu_object);

	if (choice == 0 && may_use_rcu && !arena->limited)
		cell_empty_after_grace_period(arena, cell);
	else if (choice == 1 && may_use_rcu)
		cell_empty_through_rcu(arena, cell);
	else if (choice < 8 || !arena->cache)
		cell_empty(arena, cell);
	else
		rust_slab_cache_free(arena->cache, cell_take(arena, cell));
	burst->operations++;
}

static void act_in_bulk(struct burst *burst, struct cell **cells, int count, bool filling)
{
	struct arena *arena = burst->arena;
	gfp_t gfp = pick_gfp(burst);
	void *objects[MAX_BULK];

	if (filling) {
		bool filled = rust_slab_cache_alloc_bulk(arena->cache, gfp, count, objects);

		for (int i = 0; i < count; i++)
			cell_fill(burst, cells[i], filled ? objects[i] : NULL, arena->size, gfp);
	} else {
		for (int i = 0; i < count; i++)
			objects[i] = cell_take(arena, cells[i]);
		rust_slab_cache_free_bulk(arena->cache, count, objects);
		burst->operations += count;
	}
	atomic_long_inc(&events[BULK]);
}

static void act(struct burst *burst, struct cell **cells, int count, bool filling)
{
	bool has_cache = burst->arena->cache;

	if (has_cache && !below(burst->random, 4)) {
		act_in_bulk(burst, cells, count, filling);
		return;
	}
	for (int i = 0; i < count; i++) {
		if (filling)
			allocate(burst, cells[i]);
		else if (has_cache || below(burst->random, 4))
			release(burst, cells[i]);
		else
			reallocate(burst, cells[i]);
	}
}

/* Fills each cell of an arena with a cache, apart from those that another actor holds. */
void fill_every_cell(struct arena *arena, struct rnd_state *random)
{
	struct burst burst = { random, arena, IN_TASK };

	for (struct cell *cell = arena->cells; cell < arena->cells + arena->cells_in_use; cell++) {
		if (!cell_trylock(cell))
			continue;
		if (!cell->object)
			cell_fill(&burst, cell, rust_slab_cache_alloc(arena->cache, GFP_KERNEL),
				  arena->size, GFP_KERNEL);
		cell_unlock(cell);
	}
	atomic_long_add(burst.operations, &events[IN_TASK]);
}

/* Fills or empties up to 2^@burst_bits cells. The stride scatters them over the slabs. */
void operate(struct rnd_state *random, enum event context, u32 burst_bits)
{
	struct burst burst = { random, &arenas[below(random, ARENAS)], context };
	u32 in_use = READ_ONCE(burst.arena->cells_in_use), index = below(random, in_use);
	u32 left = min(any_magnitude(random, burst_bits), in_use);
	u32 stride = below(random, 2) ? 1 : below(random, in_use) | 1;
	bool filling = below(random, 2);

	while (left) {
		struct cell *cells[MAX_BULK];
		int count = 0;

		for (; left && count < MAX_BULK; left--, index += stride) {
			struct cell *cell = &burst.arena->cells[index % in_use];

			if (!READ_ONCE(cell->object) != filling || !cell_trylock(cell))
				continue;
			if (!cell->object == filling)
				cells[count++] = cell;
			else
				cell_unlock(cell);
		}
		if (count)
			act(&burst, cells, count, filling);
		while (count--)
			cell_unlock(cells[count]);
	}
	atomic_long_add(burst.operations, &events[context]);
}
