// SPDX-License-Identifier: GPL-2.0
/* A cache from rust_slab.h joins the heap of its module, however its objects come and go. */
#include "client.h"

#define SIZE 1000
#define COUNT 256

DEFINE_FREE(destroy, struct rust_slab_cache *, EXPECT_EQ(rust_slab_cache_destroy(_T), 0))

#define CREATE(cache, args)							\
	struct rust_slab_cache *cache __free(destroy) =				\
		rust_slab_cache_create(KBUILD_MODNAME, SIZE, args, 0);		\
	ASSERT_OK_PTR(cache)

static void *objects[COUNT];

static void expect_live(long count)
{
	EXPECT_EQ(heap_stat("live_objects"), count);
	EXPECT_EQ(heap_stat("live_bytes"), count * SIZE);
}

static void each_way_is_counted(void)
{
	struct record *record;

	CREATE(cache, NULL);
	struct rust_slab_prefill spare = RUST_SLAB_PREFILL(cache);

	objects[0] = rust_slab_cache_alloc(cache, GFP_KERNEL);
	objects[1] = rust_slab_cache_alloc_node(cache, GFP_KERNEL, 0);
	record = rust_slab_cache_zalloc(cache, GFP_KERNEL);
	ASSERT(rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, 8, objects + 2));
	EXPECT_EQ(rust_slab_prefill_refill(&spare, GFP_KERNEL, 4), 0);
	expect_live(15);
	rust_slab_prefill_return(&spare);
	rust_slab_cache_free(cache, objects[0]);
	rust_slab_free(objects[1]);
	rust_slab_cache_free_bulk(cache, 8, objects + 2);
	rust_slab_free_rcu(record, head);
	wait_for_zero("waiting_bytes");
	expect_live(0);
}

static void a_module_without_a_heap_is_counted_too(void)
{
	CREATE(cache, NULL);
	/* This fills the magazine, from which the plain fast path would take the next. */
	rust_slab_cache_free(cache, rust_slab_cache_alloc(cache, GFP_KERNEL));
	objects[0] = core_own_cache_alloc(cache);
	ASSERT(core_own_cache_alloc_bulk(cache, 4, objects + 1));
	expect_live(5);
	for (int i = 0; i < 5; i++)
		core_own_cache_free(cache, objects[i]);
	expect_live(0);
}

static int set_limit(const char *bytes)
{
	return test_write_file(bytes, "/sys/module/rust_slab/heaps/%s/limit", KBUILD_MODNAME);
}

static void the_limit_of_the_heap_holds(void)
{
	CREATE(cache, NULL);
	ASSERT(set_limit("4000") > 0);
	EXPECT(!rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, 5, objects));
	if (EXPECT(rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, 4, objects))) {
		EXPECT(!rust_slab_cache_alloc(cache, GFP_KERNEL));
		EXPECT(!core_own_cache_alloc(cache));
		rust_slab_cache_free_bulk(cache, 4, objects);
	}
	EXPECT_GT(set_limit("max"), 0);
}

static enum rust_slab_move answer;
static int questions[COUNT];

static enum rust_slab_move move(void *from, void *to, void *context)
{
	for (int i = 0; i < COUNT; i++) {
		if (objects[i] != from)
			continue;
		questions[i]++;
		if (answer == RUST_SLAB_MOVE_DONE)
			objects[i] = to;
		return answer;
	}
	return RUST_SLAB_MOVE_LATER;
}

/* Leaves one object in eight, and defragments twice with this answer. Returns the pages freed. */
static long defragment(struct rust_slab_cache *cache, enum rust_slab_move given)
{
	long pages;

	answer = given;
	memset(questions, 0, sizeof(questions));
	if (!EXPECT(rust_slab_cache_alloc_bulk(cache, GFP_KERNEL, COUNT, objects)))
		return 0;
	for (int i = 0; i < COUNT; i++)
		if (i % 8)
			rust_slab_cache_free(cache, xchg(&objects[i], NULL));
	rust_slab_cache_shrink(cache);
	pages = rust_slab_cache_defrag(cache, 60000) + rust_slab_cache_defrag(cache, 60000);
	expect_live(COUNT / 8);
	rust_slab_cache_free_bulk(cache, COUNT, objects);
	expect_live(0);
	return pages;
}

static void objects_stay_counted_when_they_move_or_are_pinned(void)
{
	const struct rust_slab_args args = { .move = move };
	int most = 0;

	CREATE(cache, &args);
	EXPECT_GT(defragment(cache, RUST_SLAB_MOVE_DONE), 0);
	defragment(cache, RUST_SLAB_MOVE_NEVER);
	for (int i = 0; i < COUNT; i++)
		most = max(most, questions[i]);
	EXPECT_EQ(most, 1);
}

/* The bytes that could be had before the first failure, up to 64 MiB. */
static long gorge(struct rust_slab_cache *cache)
{
	const gfp_t gfp = GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN;
	void **last = NULL, **next;
	long bytes;

	for (bytes = 0; bytes < SZ_64M; bytes += SIZE) {
		next = cache ? rust_slab_cache_alloc(cache, gfp) : rust_slab_malloc(SIZE, gfp);
		if (!next)
			break;
		*next = last;
		last = next;
	}
	for (; last; last = next) {
		next = *last;
		rust_slab_free(last);
	}
	return bytes;
}

/* gorge_in_cgroup LIMIT BY_SIZE */
static void gorge_in_cgroup(void)
{
	long bytes;

	CREATE(cache, NULL);
	bytes = gorge(test_arg(1) ? NULL : cache);
	EXPECT_GT(bytes, test_arg(0) / 4);
	EXPECT_LE(bytes, test_arg(0));
	/* The size class would keep its empty slabs, and so the cgroup full. */
	test_write_file("1", "/sys/kernel/rust_slab/%s:kmalloc-1k/shrink", KBUILD_MODNAME);
}

static noinline void give_one_to_the_core(void)
{
	const struct rust_slab_args args = { .owner = THIS_MODULE };
	struct rust_slab_cache *cache = rust_slab_cache_create("left_over", SIZE, &args, 0);

	ASSERT_OK_PTR(cache);
	core_adopt(rust_slab_cache_alloc(cache, GFP_KERNEL));
}

TEST_SUITE(CASE(each_way_is_counted), CASE(a_module_without_a_heap_is_counted_too),
	   CASE(the_limit_of_the_heap_holds), CASE(objects_stay_counted_when_they_move_or_are_pinned),
	   STEP(gorge_in_cgroup), STEP(give_one_to_the_core));
