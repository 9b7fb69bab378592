// SPDX-License-Identifier: GPL-2.0
/*
 * Finds a moved cache from either of its halves. Lookups work in any context.
 * Their result lives until the client destroys that cache.
 */
#include <linux/hashtable.h>
#include <linux/spinlock.h>

#include "compat.h"

/* Matches no handle. */
#define CLOSED ((struct kmem_cache *)-1L)

struct shortcuts compat_shortcuts;
static DEFINE_HASHTABLE(twins, 8);
static DEFINE_HASHTABLE(caches, 8);

/* Guards changes to the three tables. A leaf, taken in any context but NMI. */
static DEFINE_SPINLOCK(pairs_lock);

/* An unused place holds NULL, so the NULL handle would match its own. */
void pairs_init(void)
{
	compat_shortcuts.twin[shortcut_of(NULL)] = CLOSED;
}

/* Returns NULL for a cache that is SLUB's alone. */
struct pair *pair_of_twin(const struct kmem_cache *twin)
{
	struct pair *pair;

	guard(rcu)();
	hash_for_each_possible_rcu(twins, pair, by_twin, (unsigned long)twin)
		if (pair->twin == twin)
			return pair;
	return NULL;
}

/* Returns NULL for a cache that was not made through the header. */
struct pair *pair_of_cache(const struct rust_slab_cache *cache)
{
	struct pair *pair;

	guard(rcu)();
	hash_for_each_possible_rcu(caches, pair, by_cache, (unsigned long)cache)
		if (pair->cache == cache)
			return pair;
	return NULL;
}

/* Takes over @pair, which is from kmalloc(). */
void pair_add(struct pair *pair)
{
	struct pair *stale = pair_of_twin(pair->twin);
	unsigned int place = shortcut_of(pair->twin);

	/* Unmoved code destroyed that twin, and SLUB has reused its address. */
	if (stale)
		pair_remove(stale);

	guard(spinlock_irqsave)(&pairs_lock);
	hash_add_rcu(twins, &pair->by_twin, (unsigned long)pair->twin);
	hash_add_rcu(caches, &pair->by_cache, (unsigned long)pair->cache);
	/* No barrier is needed: nobody has the handle yet, and no other handle matches. */
	if (!compat_shortcuts.twin[place]) {
		compat_shortcuts.cache[place] = pair->cache;
		compat_shortcuts.account[place] = pair->account;
		WRITE_ONCE(compat_shortcuts.twin[place], pair->twin);
	}
}

/* Frees @pair, but neither of its caches. */
void pair_remove(struct pair *pair)
{
	unsigned int place = shortcut_of(pair->twin);

	scoped_guard(spinlock_irqsave, &pairs_lock) {
		hash_del_rcu(&pair->by_twin);
		hash_del_rcu(&pair->by_cache);
		if (compat_shortcuts.cache[place] == pair->cache) {
			WRITE_ONCE(compat_shortcuts.twin[place], NULL);
			WRITE_ONCE(compat_shortcuts.cache[place], NULL);
		}
	}
	kfree_rcu(pair, rcu);
}

/* At unload, for the caches that were never destroyed. Their twins leak, as on SLUB. */
void pair_remove_all(void)
{
	struct hlist_node *next;
	struct pair *pair;
	int bucket;

	hash_for_each_safe(twins, bucket, next, pair, by_twin)
		pair_remove(pair);
}

/*
 * Sends all later calls for @pair to the slow paths. The place stays taken,
 * because a call that has just matched the handle is about to read the cache.
 */
void pair_close_shortcut(struct pair *pair)
{
	unsigned int place = shortcut_of(pair->twin);

	guard(spinlock_irqsave)(&pairs_lock);
	if (compat_shortcuts.cache[place] == pair->cache)
		WRITE_ONCE(compat_shortcuts.twin[place], CLOSED);
}
