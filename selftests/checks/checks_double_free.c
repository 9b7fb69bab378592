// SPDX-License-Identifier: GPL-2.0
/* A second free, for each place where the first can have left the object. */
#include <linux/rcupdate.h>

#include "../lib/victim.h"

#define SIZE 192

struct record {
	long key;
	struct rcu_head rcu;
};

static void finish_with_one_report(void *object, void *live, const char *caller)
{
	EXPECT_REPORT("double free", 0, object, caller);
	victim_finish(live, "double_frees", 1);
	EXPECT_LOGGED(1, ", caller ");
}

static void free_again(void *object, void *live)
{
	client_free(object);
	finish_with_one_report(object, live, "client_free");
}

static void *freed_object(void)
{
	void *object = client_alloc();

	client_free(object);
	return object;
}

static void on_top_of_the_magazine(void)
{
	ASSERT(victim_create(SIZE, 0));
	free_again(freed_object(), NULL);
}

static void deep_in_the_magazine(void)
{
	void *objects[10];

	ASSERT(victim_create(SIZE, 0));
	ASSERT(rust_slab_cache_alloc_bulk(victim, GFP_KERNEL, ARRAY_SIZE(objects), objects));
	rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
	EXPECT_GE(cache_stat_of(victim, "magazine_objects", "C0"), ARRAY_SIZE(objects));
	free_again(objects[3], NULL);
}

static void in_the_magazine_of_another_cpu(void)
{
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = freed_object();
	EXPECT_GT(cache_stat_of(victim, "magazine_objects", "C0"), 0);
	test_move_to_cpu(1);
	free_again(object, NULL);
}

static void free_remotely_then_on(unsigned int cpu)
{
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = client_alloc();
	test_move_to_cpu(1);
	client_free(object);
	EXPECT_EQ(cache_stat_of(victim, "free_remote", "C1"), 1);
	test_move_to_cpu(cpu);
	free_again(object, NULL);
}

static void in_the_remote_batch_of_this_cpu(void)
{
	free_remotely_then_on(1);
}

static void in_the_remote_batch_of_another_cpu(void)
{
	free_remotely_then_on(0);
}

static void in_the_depot(void)
{
	void *objects[8];

	ASSERT(victim_create(SIZE, 0));
	EXPECT_EQ(cache_set(victim, "magazine_limit", "4"), 0);
	for (int i = 0; i < ARRAY_SIZE(objects); i++)
		objects[i] = client_alloc();
	for (int i = 0; i < ARRAY_SIZE(objects); i++)
		client_free(objects[i]);
	EXPECT_GT(cache_stat(victim, "depot_objects"), 0);
	for (int i = 0; i < ARRAY_SIZE(objects); i++) {
		client_free(objects[i]);
		EXPECT_REPORT("double free", 0, objects[i], "client_free");
	}
	victim_finish(NULL, "double_frees", ARRAY_SIZE(objects));
}

static void back_in_its_slab(void)
{
	void *neighbour, *object;

	ASSERT(victim_create(SIZE, 0));
	neighbour = client_alloc();
	object = freed_object();
	rust_slab_cache_shrink(victim);
	EXPECT_EQ(cache_stat(victim, "magazine_objects"), 0);
	free_again(object, neighbour);
}

/* Its page is no longer ours, so that is all that can be said of it. */
static void gone_with_its_slab(void)
{
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = freed_object();
	EXPECT_EQ(rust_slab_cache_shrink(victim), 0);
	client_free(object);
	EXPECT_LOGGED(1, "rust_slab: victim: free of a foreign pointer");
	victim_finish(NULL, "foreign_frees", 1);
}

static void waiting_for_a_grace_period(void)
{
	struct record *record;

	ASSERT(victim_create(SIZE, 0));
	record = client_alloc();
	rcu_read_lock();
	rust_slab_free_rcu(record, rcu);
	client_free(record);
	rcu_read_unlock();
	rcu_barrier();
	finish_with_one_report(record, NULL, "client_free");
}

static void freed_again_through_rcu(void)
{
	struct record *record;

	ASSERT(victim_create(SIZE, 0));
	record = freed_object();
	rust_slab_free_rcu(record, rcu);
	rcu_barrier();
	finish_with_one_report(record, NULL, __func__);
}

static void in_quarantine(void)
{
	void *object;

	ASSERT(victim_create(SIZE, RUST_SLAB_QUARANTINE));
	object = freed_object();
	EXPECT_EQ(cache_stat(victim, "quarantined_objects"), 1);
	free_again(object, NULL);
}

static void twice_in_one_bulk_free(void)
{
	void *objects[4];

	ASSERT(victim_create(SIZE, 0));
	objects[0] = client_alloc();
	objects[1] = client_alloc();
	objects[2] = objects[0];
	objects[3] = client_alloc();
	rust_slab_cache_free_bulk(victim, ARRAY_SIZE(objects), objects);
	finish_with_one_report(objects[0], NULL, __func__);
}

static void freed_again_from_an_interrupt(void)
{
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = freed_object();
	test_in_hardirq(client_free, object);
	finish_with_one_report(object, NULL, "client_free");
}

static void freed_again_without_naming_the_cache(void)
{
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = freed_object();
	client_free_memory(object);
	finish_with_one_report(object, NULL, "client_free_memory");
}

static void overwritten_between_the_frees(void)
{
	void *object;

	ASSERT(victim_create(SIZE, 0));
	object = freed_object();
	memset(object, 0x41, SIZE);
	free_again(object, NULL);
}

static void in_a_size_class(void)
{
	long before = named_stat("kmalloc-96", "double_frees");
	void *memory = rust_slab_malloc(90, GFP_KERNEL);

	log_mark();
	client_free_memory(memory);
	client_free_memory(memory);
	EXPECT_REPORT_OF("kmalloc-96", "double free", 0, memory, "client_free_memory");
	EXPECT(!rust_slab_realloc(memory, 500, GFP_KERNEL));
	EXPECT_EQ(rust_slab_size(memory), 0);
	EXPECT_EQ(named_stat("kmalloc-96", "double_frees"), before + 2);
	EXPECT_EQ(named_stat("kmalloc-96", "live_objects"), 0);
}

static void of_a_large_allocation(void)
{
	void *memory = rust_slab_malloc(40000, GFP_KERNEL);

	log_mark();
	client_free_memory(memory);
	client_free_memory(memory);
	EXPECT_LOGGED(1, "rust_slab: malloc: double free");
}

TEST_SUITE(CASE(on_top_of_the_magazine), CASE(deep_in_the_magazine),
	   CASE(in_the_magazine_of_another_cpu), CASE(in_the_remote_batch_of_this_cpu),
	   CASE(in_the_remote_batch_of_another_cpu), CASE(in_the_depot), CASE(back_in_its_slab),
	   CASE(gone_with_its_slab), CASE(waiting_for_a_grace_period),
	   CASE(freed_again_through_rcu), CASE(in_quarantine), CASE(twice_in_one_bulk_free),
	   CASE(freed_again_from_an_interrupt), CASE(freed_again_without_naming_the_cache),
	   CASE(overwritten_between_the_frees), CASE(in_a_size_class),
	   CASE(of_a_large_allocation));
