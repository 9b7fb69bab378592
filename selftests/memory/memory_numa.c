// SPDX-License-Identifier: GPL-2.0
/* Where objects come from and go back to. The cases adapt to any machine with several nodes. */
#include <linux/delay.h>
#include <linux/topology.h>

#include "../core/scoped.h"
#include "hoard.h"

#define SIZE 256
#define REMOTE_BATCH 32

#define for_each_memory_node(node) for_each_node_state(node, N_NORMAL_MEMORY)

/* The nearest node with memory to @from, leaving out @except. */
static int nearest(int from, int except)
{
	int node, best = NUMA_NO_NODE;

	for_each_memory_node(node) {
		if (node != except && (best == NUMA_NO_NODE ||
				       node_distance(from, node) < node_distance(from, best)))
			best = node;
	}
	return best;
}

static int home_of(int cpu)
{
	return nearest(cpu_to_node(cpu), NUMA_NO_NODE);
}

static int home(void)
{
	return home_of(raw_smp_processor_id());
}

static int neighbour(void)
{
	return nearest(home(), home());
}

static bool fill_on_node(struct batch *batch, size_t count, gfp_t gfp, int node)
{
	for (; batch->count < count; batch->count++) {
		batch->objects[batch->count] = rust_slab_cache_alloc_node(batch->cache, gfp, node);
		if (!batch->objects[batch->count])
			return false;
	}
	return true;
}

static void expect_on_node(struct batch *batch, int node)
{
	for_each_object(object, batch)
		EXPECT_EQ(node_of(object), node);
}

static long stat_on(struct rust_slab_cache *cache, const char *file, char kind, int number)
{
	char key[16];

	snprintf(key, sizeof(key), "%c%d", kind, number);
	return cache_stat_of(cache, file, key);
}

/* Each CPU frees what the one before it allocated, which must not come back to it as local. */
static void each_cpu_gets_objects_of_its_nearest_node(void)
{
	int cpu;

	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(batch, cache, 200);
	for_each_online_cpu(cpu) {
		ASSERT(!test_move_to_cpu(cpu));
		trim_batch(batch, 0);
		ASSERT(fill_batch(batch, 100, GFP_KERNEL));
		ASSERT(rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, 50, batch->objects + 100));
		batch->count += 50;
		expect_on_node(batch, home_of(cpu));
		expect_disjoint(batch);
	}
	EXPECT_EQ(cache_stat(cache, "alloc_node_mismatch"), 0);
	trim_batch(batch, 0);
	EXPECT_EQ(rust_slab_cache_shrink(cache), 0);
}

/* The fewest misses of a few tries, since the tick may empty a magazine at any time. */
static long misses_on(int cpu)
{
	long fewest = LONG_MAX;

	EXPECT(!test_move_to_cpu(cpu));
	for (int try = 0; try < 3; try++) {
		struct rust_slab_cache *cache __free(cache) =
			rust_slab_cache_create("misses", SIZE, NULL, RUST_SLAB_NOLEAKTRACE);
		struct batch *batch __free(batch) = IS_ERR(cache) ? NULL : empty_batch(cache, 50);

		if (!EXPECT(batch))
			break;
		for (int round = 0; round < 20; round++) {
			EXPECT(fill_batch(batch, 50, GFP_KERNEL));
			trim_batch(batch, 0);
		}
		fewest = min(fewest, 2 * 20 * 50 - stat_on(cache, "alloc_fastpath", 'C', cpu) -
				     stat_on(cache, "free_fastpath", 'C', cpu));
	}
	return fewest;
}

/* The first CPU of each node stands for it. */
static void every_node_has_the_same_hit_rate(void)
{
	long misses = misses_on(0);
	int node;

	EXPECT_LT(misses, 20);
	for_each_node_state(node, N_CPU)
		EXPECT_EQ(misses_on(cpumask_first(cpumask_of_node(node))), misses);
}

static void a_named_node_is_honoured(void)
{
	int node;

	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_BATCH(batch, cache, 50);
	for_each_online_node(node) {
		void *large = rust_slab_malloc_node(SZ_64K, GFP_KERNEL, node);

		EXPECT(large && node_of(large) == nearest(node, NUMA_NO_NODE));
		rust_slab_free(large);
		trim_batch(batch, 0);
		ASSERT(fill_on_node(batch, 50, GFP_KERNEL, node));
		expect_on_node(batch, nearest(node, NUMA_NO_NODE));
		EXPECT_EQ(stat_on(cache, "objects", 'N', nearest(node, NUMA_NO_NODE)), 50);
	}
	EXPECT(!rust_slab_cache_alloc_node(cache, GFP_KERNEL, nr_node_ids));
}

static void thisnode_succeeds_only_where_there_is_memory(void)
{
	int node;

	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_BATCH(batch, cache, 50);
	for_each_online_node(node) {
		trim_batch(batch, 0);
		EXPECT_EQ(fill_on_node(batch, 50, GFP_KERNEL | __GFP_THISNODE | __GFP_NOWARN, node),
			  node_state(node, N_NORMAL_MEMORY));
		expect_on_node(batch, node);
	}
}

/* Leaves one slab with one live object on each other node. */
static void seed_other_nodes(struct batch *seeds)
{
	int node;

	for_each_memory_node(node) {
		if (node != home())
			EXPECT(fill_on_node(seeds, seeds->count + 1, GFP_KERNEL, node));
	}
}

static void by_default_a_new_local_slab_beats_remote_holes(void)
{
	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(seeds, cache, nr_node_ids);
	seed_other_nodes(seeds);
	SCOPED_BATCH(batch, cache, 1000);
	expect_on_node(batch, home());
}

static void the_defrag_ratio_fills_remote_holes_nearest_first(void)
{
	size_t holes;
	int distance = 0;

	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(seeds, cache, nr_node_ids);
	seed_other_nodes(seeds);
	holes = cache_stat(cache, "total_objects") - seeds->count;
	ASSERT(!cache_set(cache, "remote_node_defrag_ratio", "100"));

	SCOPED_BATCH(remote, cache, holes);
	for_each_object(object, remote) {
		EXPECT_NE(node_of(object), home());
		EXPECT_GE(node_distance(home(), node_of(object)), distance);
		distance = node_distance(home(), node_of(object));
	}
	EXPECT_EQ(cache_stat(cache, "slabs"), seeds->count);
	EXPECT_EQ(cache_stat(cache, "alloc_node_mismatch"), holes);

	SCOPED_BATCH(local, cache, 10);
	expect_on_node(local, home());
}

static void thisnode_overrides_the_defrag_ratio(void)
{
	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(seeds, cache, nr_node_ids);
	SCOPED_ROOM(batch, cache, 100);
	seed_other_nodes(seeds);
	ASSERT(!cache_set(cache, "remote_node_defrag_ratio", "100"));
	EXPECT(fill_batch(batch, 100, GFP_KERNEL | __GFP_THISNODE));
	expect_on_node(batch, home());
}

static void remote_frees_wait_in_a_bounded_batch(void)
{
	long most = 0;

	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(batch, cache, 3 * REMOTE_BATCH);
	ASSERT(fill_on_node(batch, 3 * REMOTE_BATCH, GFP_KERNEL, neighbour()));
	while (batch->count) {
		trim_batch(batch, batch->count - 1);
		most = max(most, cache_stat(cache, "remote_objects"));
	}
	EXPECT_GT(most, 1);
	EXPECT_LE(most, REMOTE_BATCH);
	EXPECT_EQ(cache_stat(cache, "magazine_objects"), 0);
	EXPECT_EQ(cache_stat(cache, "free_remote"), 3 * REMOTE_BATCH);
}

static void a_remote_free_counts_without_a_batch_too(void)
{
	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_BATCH(local, cache, 5);
	SCOPED_ROOM(remote, cache, 3);
	ASSERT(!cache_set(cache, "magazine_limit", "0"));
	ASSERT(fill_on_node(remote, 3, GFP_KERNEL, neighbour()));
	trim_batch(local, 0);
	trim_batch(remote, 0);
	EXPECT_EQ(cache_stat(cache, "remote_objects"), 0);
	EXPECT_EQ(cache_stat(cache, "free_remote"), 3);
}

/* The CPU keeps using the cache, so that decay does not do the job. */
static void a_short_remote_batch_goes_home_by_itself(void)
{
	unsigned long deadline = jiffies + 10 * HZ;

	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(batch, cache, 3);
	ASSERT(fill_on_node(batch, 3, GFP_KERNEL, neighbour()));
	trim_batch(batch, 0);
	EXPECT_EQ(cache_stat(cache, "free_remote"), 3);
	while (cache_stat(cache, "remote_objects") && time_before(jiffies, deadline)) {
		rust_slab_cache_free(cache, rust_slab_cache_alloc(cache, GFP_KERNEL));
		msleep(50);
	}
	EXPECT_EQ(cache_stat(cache, "remote_objects"), 0);
	EXPECT_EQ(stat_on(cache, "empty_slabs", 'N', neighbour()),
		  stat_on(cache, "slabs", 'N', neighbour()));
}

/* A slab that went to the wrong node would never be given back by its own. */
static void a_batch_of_several_nodes_is_sorted(void)
{
	int node;

	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(batch, cache, 3 * nr_node_ids);
	for (int round = 0; round < 3; round++)
		seed_other_nodes(batch);
	trim_batch(batch, 0);
	ASSERT(!cache_set(cache, "shrink", "1"));
	for_each_memory_node(node)
		EXPECT_EQ(stat_on(cache, "slabs", 'N', node), 0);
}

/* The timer may send one batch early, which makes one more. */
static void a_remote_batch_takes_one_lock_and_one_atomic_per_slab(void)
{
	const long batches = 50, count = batches * REMOTE_BATCH;
	long locks, atomics, slabs, spanned, holds;

	/* While the timer works, frees go home one by one. This waits until it has just fired. */
	a_short_remote_batch_goes_home_by_itself();

	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_ROOM(batch, cache, count);
	ASSERT(fill_on_node(batch, count, GFP_KERNEL, neighbour()));
	slabs = cache_stat(cache, "slabs");
	locks = cache_stat(cache, "node_locks");
	atomics = cache_stat(cache, "slab_atomics");
	/* One hold of the lock moves three slabs. Only with KASAN does a batch span more. */
	spanned = DIV_ROUND_UP(REMOTE_BATCH - 1, cache_stat(cache, "objs_per_slab")) + 1;
	holds = DIV_ROUND_UP(spanned, 3);
	EXPECT(holds == 1 || IS_ENABLED(CONFIG_KASAN));
	trim_batch(batch, 0);
	EXPECT_LE(cache_stat(cache, "node_locks") - locks, batches * holds + 1);
	EXPECT_LE(cache_stat(cache, "slab_atomics") - atomics, slabs + batches + 1);
	EXPECT_LT(cache_stat(cache, "slabs"), slabs / 2);
}

/* exhaust_nodes_in_turn CPU: each time, the next nearest node takes over. */
static void exhaust_nodes_in_turn(void)
{
	nodemask_t left = node_states[N_NORMAL_MEMORY];

	SCOPED_HOARD(hoard);
	ASSERT(!test_move_to_cpu(test_arg(0)));
	for (int node = home(), turn = 0; turn < 3; turn++) {
		int other, least = INT_MAX;

		SCOPED_CACHE(cache, SZ_2K, 0);
		SCOPED_ROOM(batch, cache, 200);
		hoard_pages(&hoard, node, GFP_AS_IS | __GFP_THISNODE | __GFP_HIGH);
		node_clear(node, left);
		for_each_node_mask(other, left)
			least = min(least, node_distance(home(), other));

		EXPECT(!fill_batch(batch, 1, GFP_AS_IS | __GFP_THISNODE));
		ASSERT(fill_batch(batch, 200, GFP_AS_IS));
		node = node_of(batch->objects[0]);
		EXPECT_EQ(node_distance(home(), node), least);
		expect_on_node(batch, node);
		EXPECT_EQ(cache_stat(cache, "alloc_node_mismatch"), 200);
		EXPECT_EQ(cache_stat(cache, "magazine_objects"), 0);
	}
}

/* On a machine with one node, nothing is remote. */
static void trade_within_one_node(void)
{
	SCOPED_CACHE(cache, SIZE, 0);
	SCOPED_BATCH(batch, cache, 1000);
	ASSERT(!test_move_to_cpu(1));
	trim_batch(batch, 0);
	EXPECT_EQ(cache_stat(cache, "free_remote"), 0);
	EXPECT_GT(stat_on(cache, "free_fastpath", 'C', 1), 900);
}

TEST_SUITE(CASE(each_cpu_gets_objects_of_its_nearest_node),
	   CASE(every_node_has_the_same_hit_rate),
	   CASE(a_named_node_is_honoured),
	   CASE(thisnode_succeeds_only_where_there_is_memory),
	   CASE(by_default_a_new_local_slab_beats_remote_holes),
	   CASE(the_defrag_ratio_fills_remote_holes_nearest_first),
	   CASE(thisnode_overrides_the_defrag_ratio),
	   CASE(remote_frees_wait_in_a_bounded_batch),
	   CASE(a_remote_free_counts_without_a_batch_too),
	   CASE(a_remote_batch_takes_one_lock_and_one_atomic_per_slab),
	   CASE(a_short_remote_batch_goes_home_by_itself),
	   CASE(a_batch_of_several_nodes_is_sorted),
	   STEP(exhaust_nodes_in_turn), STEP(trade_within_one_node));
