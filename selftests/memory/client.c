// SPDX-License-Identifier: GPL-2.0
/* The steps that act on an owner, whose number is the first argument of each. */
#include <linux/kthread.h>
#include <linux/prandom.h>

#include "../core/scoped.h"
#include "client.h"
#include "hoard.h"
#include "no_oom_kill.h"

#define OWNERS 4
#define ROOM (16 * PAGE_SIZE)
#define BURST 100

static struct owner owners[OWNERS];
static struct rnd_state random;

static struct owner *named_owner(void)
{
	return &owners[test_arg(0) % OWNERS];
}

static void free_at_random(struct owner *owner)
{
	owner_free(owner, prandom_u32_state(&random) % owner->count);
}

static void stop_thread(struct owner *owner)
{
	if (owner->thread)
		kthread_stop(owner->thread);
	owner->thread = NULL;
}

static void dissolve(struct owner *owner)
{
	if (!owner->cache)
		return;
	stop_thread(owner);
	scoped_guard(mutex, &owner->lock) {
		while (owner->count)
			owner_free(owner, owner->count - 1);
	}
	EXPECT_EQ(rust_slab_cache_destroy(owner->cache), 0);
	kvfree(owner->table);
	*owner = (struct owner){};
}

static void destroy_all(void)
{
	for (int i = 0; i < OWNERS; i++)
		dissolve(&owners[i]);
	give_back();
}

/* create OWNER SIZE [CALLBACKS [FLAGS]] */
static void create(void)
{
	struct owner *owner = named_owner();
	struct rust_slab_args args = owner_callbacks(owner, test_arg(2));
	/* kmemleak would take most of a debug kernel's time, and dissolve() notices leaks. */
	unsigned int flags = test_arg(3) | RUST_SLAB_NOLEAKTRACE;
	char name[16];

	dissolve(owner);
	prandom_seed_state(&random, 1);
	mutex_init(&owner->lock);
	owner->size = test_arg(1);
	snprintf(name, sizeof(name), "owner%td", owner - owners);

	struct rust_slab_cache *cache __free(cache) =
		rust_slab_cache_create(name, owner->size, &args, flags);

	ASSERT_OK_PTR(cache);
	owner->table = kvmalloc_array(ROOM, sizeof(*owner->table), GFP_KERNEL);
	ASSERT_OK_PTR(owner->table);
	owner->cache = no_free_ptr(cache);
}

static void resize(struct owner *owner, size_t count, gfp_t gfp, int node)
{
	ASSERT(owner->cache && count <= ROOM);
	guard(mutex)(&owner->lock);
	while (owner->count > count)
		owner_free(owner, owner->count - 1);
	while (owner->count < count)
		ASSERT(owner_add(owner, gfp, node));
}

/* hold OWNER COUNT [CPU]: allocates, or frees the newest, until COUNT objects are live. */
static void hold(void)
{
	ASSERT(!test_move_to_cpu(test_arg(2)));
	resize(named_owner(), test_arg(1), GFP_KERNEL, NUMA_NO_NODE);
}

/* hold_on_node OWNER COUNT NODE */
static void hold_on_node(void)
{
	resize(named_owner(), test_arg(1), GFP_KERNEL | __GFP_THISNODE, test_arg(2));
}

/* hold_by_reclaiming OWNER COUNT NODE: every page must come from the caller's own reclaim. */
static void hold_by_reclaiming(void)
{
	gfp_t gfp = (GFP_KERNEL & ~__GFP_KSWAPD_RECLAIM) | __GFP_THISNODE | __GFP_RETRY_MAYFAIL;

	SCOPED_HOARD(hoard);
	hoard_pages(&hoard, test_arg(2), GFP_AS_IS | __GFP_THISNODE);
	resize(named_owner(), test_arg(1), gfp | __GFP_NOWARN, test_arg(2));
}

/* gorge OWNER: allocates until that fails, says how many bytes it got, and gives them back. */
static void gorge(void)
{
	struct owner *owner = named_owner();
	gfp_t gfp = GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN;
	size_t got;

	guard(no_oom_kill)();
	scoped_guard(mutex, &owner->lock) {
		while (owner->count < ROOM && owner_add(owner, gfp, NUMA_NO_NODE))
			cond_resched();
		got = owner->count;
	}
	resize(owner, 0, gfp, NUMA_NO_NODE);
	EXPECT_LT(got, ROOM);
	EXPECT_EQ(rust_slab_cache_shrink(owner->cache), 0);
	test_note("%zu", got * owner->size);
}

/* thin OWNER PERCENT [FIRST END]: of the objects with these serials, about PERCENT survive. */
static void thin(void)
{
	struct owner *owner = named_owner();
	unsigned long first = test_arg(2), end = test_arg(3) ?: ULONG_MAX;

	guard(mutex)(&owner->lock);
	/* A shuffle that picks from the front and fills the back, which is then final. */
	for (size_t left = owner->count; left--;) {
		size_t pick = prandom_u32_state(&random) % (left + 1);

		swap(owner->table[pick], owner->table[left]);
		owner->table[pick].object->index = pick;
		owner->table[left].object->index = left;
		if (in_range(owner->table[left].serial, first, end - first) &&
		    prandom_u32_state(&random) % 100 >= test_arg(1))
			owner_free(owner, left);
	}
}

static void replace_batch(struct owner *owner, size_t batch)
{
	guard(mutex)(&owner->lock);
	batch = min(batch, owner->count);
	for (size_t i = 0; i < batch; i++)
		free_at_random(owner);
	for (size_t i = 0; i < batch; i++)
		EXPECT(owner_add(owner, GFP_KERNEL, NUMA_NO_NODE));
}

/* turn_over OWNER TIMES BATCH: replaces objects at random, TIMES as many as are live. */
static void turn_over(void)
{
	struct owner *owner = named_owner();

	for (long left = test_arg(1) * owner->count; left > 0; left -= test_arg(2))
		replace_batch(owner, test_arg(2));
}

static int replace_objects(void *owner)
{
	while (!kthread_should_stop()) {
		replace_batch(owner, 4);
		schedule_timeout_interruptible(1);
	}
	return 0;
}

static int make_bursts(void *argument)
{
	struct owner *owner = argument;
	void *objects[BURST];

	while (!kthread_should_stop()) {
		for (int i = 0; i < BURST; i++)
			objects[i] = rust_slab_cache_alloc(owner->cache, GFP_KERNEL);
		for (int i = 0; i < BURST; i++)
			rust_slab_cache_free(owner->cache, objects[i]);
		schedule_timeout_interruptible(1);
	}
	return 0;
}

static void replace_thread(int (*function)(void *))
{
	struct owner *owner = named_owner();
	struct task_struct *thread;

	stop_thread(owner);
	thread = kthread_run_on_cpu(function, owner, test_arg(1), "memory_client/%u");
	ASSERT_OK_PTR(thread);
	owner->thread = thread;
}

/* keep_busy OWNER CPU: a thread allocates and frees short-lived objects beside the table's. */
static void keep_busy(void)
{
	replace_thread(make_bursts);
}

/* keep_replacing OWNER CPU: a thread replaces the table's objects. */
static void keep_replacing(void)
{
	replace_thread(replace_objects);
}

/* rest OWNER */
static void rest(void)
{
	stop_thread(named_owner());
}

/* answer_with OWNER ANSWER [MILLISECONDS]: how the move callback answers, and how slowly. */
static void answer_with(void)
{
	struct owner *owner = named_owner();

	guard(mutex)(&owner->lock);
	owner->answer = test_arg(1);
	owner->answer_ms = test_arg(2);
	owner->questions = 0;
}

/* defrag OWNER MILLISECONDS: says how many bytes came back. */
static void defrag(void)
{
	long pages = rust_slab_cache_defrag(named_owner()->cache, test_arg(1));

	test_note("%ld", pages < 0 ? pages : pages << PAGE_SHIFT);
}

/* verify OWNER: the objects are intact, and the cache knows of no others. */
static void verify(void)
{
	struct owner *owner = named_owner();

	guard(mutex)(&owner->lock);
	for (size_t i = 0; i < owner->count; i++)
		owner_verify(owner, i);
	EXPECT_EQ(rust_slab_cache_live(owner->cache), owner->count);
	EXPECT_EQ(cache_stat(owner->cache, "double_frees"), 0);
}

/* count_questions OWNER: since answer_with. */
static void count_questions(void)
{
	test_note("%lu", named_owner()->questions);
}

/* first_asked OWNER: the serial of the first object that the move callback was asked about. */
static void first_asked(void)
{
	test_note("%lu", named_owner()->first_asked);
}

/* count_on_node OWNER NODE */
static void count_on_node(void)
{
	struct owner *owner = named_owner();
	size_t count = 0;

	guard(mutex)(&owner->lock);
	for (size_t i = 0; i < owner->count; i++)
		count += node_of(owner->table[i].object) == test_arg(1);
	test_note("%zu", count);
}

TEST_SUITE_WITH_CLEANUP(destroy_all, STEP(create), STEP(destroy_all), STEP(hold),
			STEP(hold_on_node), STEP(hold_by_reclaiming), STEP(gorge), STEP(thin),
			STEP(turn_over), STEP(keep_busy), STEP(keep_replacing), STEP(rest),
			STEP(answer_with), STEP(defrag), STEP(verify), STEP(count_questions),
			STEP(first_asked), STEP(count_on_node), STEP(leave_free), STEP(press_node),
			STEP(exhaust_node), STEP(allocate_when_starved), STEP(give_back),
			STEP(count_owned_pages), STEP(credit_of_reclaim));
