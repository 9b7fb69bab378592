// SPDX-License-Identifier: GPL-2.0
/* Accounted allocations. cgroups.sh puts the calling task in a cgroup first. */
#include <linux/list_lru.h>
#include <linux/memcontrol.h>
#include <linux/mempool.h>
#include <linux/sched/mm.h>
#include <linux/shrinker.h>
#include <linux/sizes.h>

#include "client.h"

#define SIZE 8000
#define LIMIT SZ_4M
#define GFP_GENTLE (GFP_KERNEL | __GFP_NORETRY | __GFP_NOWARN)

/* cgroups.sh knows the number of the last. */
enum way { BY_CACHE, BY_CALL, ON_NODE, FOR_LRU, IN_BULK, FOR_MEMPOOL, AFTERWARDS, FOR_ANOTHER };

/* Room for three times the limit. */
static void *objects[3 * LIMIT / SIZE];
static struct mem_cgroup *remembered;

static void *allocate(struct kmem_cache *cache, enum way way)
{
	struct mem_cgroup *previous;
	void *object;

	switch (way) {
	case BY_CALL:
		return kmem_cache_alloc(cache, GFP_GENTLE | __GFP_ACCOUNT);
	case ON_NODE:
		return kmem_cache_alloc_node(cache, GFP_GENTLE, numa_mem_id());
	case FOR_LRU:
		return kmem_cache_alloc_lru(cache, NULL, GFP_GENTLE);
	case IN_BULK:
		return kmem_cache_alloc_bulk(cache, GFP_GENTLE, 1, &object) ? object : NULL;
	case FOR_MEMPOOL:
		return alloc_hooks(mempool_alloc_slab(GFP_GENTLE, cache));
	case FOR_ANOTHER:
		previous = set_active_memcg(remembered);
		object = kmem_cache_alloc(cache, GFP_GENTLE);
		set_active_memcg(previous);
		return object;
	default:
		return kmem_cache_alloc(cache, GFP_GENTLE);
	}
}

/* Allocates until that fails or the array is full, frees all, and gives the bytes it got. */
static long fill_and_empty(struct kmem_cache *cache, enum way way)
{
	int count = 0, charged = 0;

	while (count < ARRAY_SIZE(objects)) {
		objects[count] = allocate(cache, way);
		if (!objects[count])
			break;
		count++;
	}
	while (way == AFTERWARDS && charged < count && kmem_cache_charge(objects[charged], GFP_GENTLE))
		charged++;
	for (int i = 0; i < count; i++) {
		if (i % 2)
			kmem_cache_free(cache, objects[i]);
		else
			kfree(objects[i]);
	}
	return (way == AFTERWARDS ? charged : count) * SIZE;
}

/* the_limit_holds WAY */
static void the_limit_holds(void)
{
	enum way way = test_arg(0);
	long first, second;

	CREATE_PLAIN(cache, SIZE, way == BY_CALL || way == AFTERWARDS ? 0 : SLAB_ACCOUNT);
	first = fill_and_empty(cache, way);
	EXPECT_LE(first, LIMIT);
	EXPECT_GT(first, LIMIT / 4);
	/* The frees gave the charge back. */
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
	second = fill_and_empty(cache, way);
	EXPECT_LE(second, LIMIT);
	EXPECT_GT(second, first * 2 / 3);
}

/* nothing_is_charged ACCOUNTED: and so the allocator of this build serves it. */
static void nothing_is_charged(void)
{
	CREATE_PLAIN(cache, SIZE, test_arg(0) ? SLAB_ACCOUNT : 0);
	kmem_cache_free(cache, filled(cache, 0));
	EXPECT_EQ(fill_and_empty(cache, BY_CACHE), ARRAY_SIZE(objects) * SIZE);
}

static void forget_cgroup(void)
{
	mem_cgroup_put(remembered);
	remembered = NULL;
}

static void remember_cgroup(void)
{
	forget_cgroup();
	remembered = get_mem_cgroup_from_mm(current->mm);
}

DEFINE_FREE(shrinker, struct shrinker *, shrinker_free(_T))

/* That list is the one which reclaim within the cgroup walks. */
static void an_object_goes_on_the_lru_of_its_cgroup(void)
{
	struct shrinker *shrinker __free(shrinker) = shrinker_alloc(SHRINKER_MEMCG_AWARE, "compat");
	struct list_lru lru = {};
	struct list_head *item;

	CREATE_PLAIN(cache, sizeof(*item), SLAB_ACCOUNT);
	ASSERT(shrinker && !list_lru_init_memcg(&lru, shrinker));
	item = kmem_cache_alloc_lru(cache, &lru, GFP_KERNEL | __GFP_NOFAIL);
	INIT_LIST_HEAD(item);
	EXPECT(list_lru_add_obj(&lru, item));
	EXPECT_EQ(list_lru_count_one(&lru, page_to_nid(virt_to_page(item)), remembered), 1);
	EXPECT(list_lru_del_obj(&lru, item));
	kmem_cache_free(cache, item);
	list_lru_destroy(&lru);
}

TEST_SUITE_WITH_CLEANUP(forget_cgroup,
			STEP(remember_cgroup),
			STEP(the_limit_holds),
			STEP(nothing_is_charged),
			STEP(an_object_goes_on_the_lru_of_its_cgroup));
