// SPDX-License-Identifier: GPL-2.0
/* An owner's table of objects, and its callbacks. */
#include "client.h"
#include "stamp.h"

bool owner_add(struct owner *owner, gfp_t gfp, int node)
{
	struct object *object = node == NUMA_NO_NODE ?
		rust_slab_cache_alloc(owner->cache, gfp) :
		rust_slab_cache_alloc_node(owner->cache, gfp, node);

	if (!object)
		return false;
	stamp(&object->stamp, owner->size, owner->serials);
	object->index = owner->count;
	object->pinned = false;
	owner->table[owner->count++] = (struct entry){ object, owner->serials++ };
	return true;
}

void owner_verify(struct owner *owner, size_t index)
{
	struct entry *entry = &owner->table[index];

	expect_stamp(&entry->object->stamp, owner->size, entry->serial);
	EXPECT_EQ(entry->object->index, index);
}

/* The last entry fills the gap. */
void owner_unpublish(struct owner *owner, size_t index)
{
	owner_verify(owner, index);
	owner->table[index] = owner->table[--owner->count];
	owner->table[index].object->index = index;
}

void owner_free(struct owner *owner, size_t index)
{
	struct object *object = owner->table[index].object;

	owner_unpublish(owner, index);
	rust_slab_cache_free(owner->cache, object);
}

static enum rust_slab_move answer(struct owner *owner, struct object *from, struct object *to)
{
	size_t index = from->index;

	switch (owner->answer) {
	case MOVE:
	case FREE_NEW_MEANWHILE:
		owner->table[index].object = memcpy(to, from, owner->size);
		if (owner->answer == FREE_NEW_MEANWHILE)
			owner_free(owner, index);
		return RUST_SLAB_MOVE_DONE;
	case NEVER:
		from->pinned = true;
		return RUST_SLAB_MOVE_NEVER;
	case DROP:
		owner_unpublish(owner, index);
		return RUST_SLAB_MOVE_FREE;
	case FREE_OLD_MEANWHILE:
		/* As if another task had won the lock, and then everything free were reclaimed. */
		owner_free(owner, index);
		rust_slab_cache_shrink(owner->cache);
		EXPECT(rust_slab_owns(from));
		READ_ONCE(from->index);
		return RUST_SLAB_MOVE_LATER;
	default:
		return RUST_SLAB_MOVE_LATER;
	}
}

static enum rust_slab_move move(void *old, void *new, void *context)
{
	struct owner *owner = context;
	struct object *from = old;
	size_t index;

	if (owner->answer_ms)
		test_sleep_at_least(owner->answer_ms);
	guard(mutex)(&owner->lock);
	index = READ_ONCE(from->index);
	if (index >= owner->count || owner->table[index].object != from)
		return RUST_SLAB_MOVE_LATER;
	EXPECT(!from->pinned);
	if (!owner->questions++)
		owner->first_asked = owner->table[index].serial;
	return answer(owner, from, new);
}

static void shed_everything(void *context)
{
	struct owner *owner = context;

	EXPECT(current_work());
	guard(mutex)(&owner->lock);
	while (owner->count)
		owner_free(owner, owner->count - 1);
}

static int construct(void *object, gfp_t gfp, void *context)
{
	return 0;
}

/* This deadlocks if reclaim runs it inside the owner's own allocation. */
static void destruct(void *object, void *context)
{
	struct owner *owner = context;

	guard(mutex)(&owner->lock);
}

struct rust_slab_args owner_callbacks(struct owner *owner, enum callbacks callbacks)
{
	return (struct rust_slab_args){
		.context = owner,
		.move = callbacks & WITH_MOVE ? move : NULL,
		.reclaim = callbacks & WITH_RECLAIM ? shed_everything : NULL,
		.ctor = callbacks & WITH_DTOR ? construct : NULL,
		.dtor = callbacks & WITH_DTOR ? destruct : NULL,
	};
}
