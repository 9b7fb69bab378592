// SPDX-License-Identifier: GPL-2.0
/* Takes, holds, loses and gives back every kind of memory, as a script tells it. */

#include <linux/kthread.h>
#include <linux/pagemap.h>
#include <linux/random.h>
#include <linux/shmem_fs.h>
#include <linux/utsname.h>

#include "../lib/harness.h"
#include "keeper.h"
#include "ways.h"

#ifdef MOVED
RUST_SLAB_HEAP_OPTIONS("attach");
#endif

static struct held {
	const struct way *way;
	void *memory;
} held[4096];
static unsigned int held_count;

static struct link {
	struct link *next;
} *chain;

/* Neighbours in this array look like the start and the end of one area. */
static void *areas[8];

#define TABLE_BYTES SZ_1M
static struct link **table;

static struct task_struct *churners[NR_CPUS];
static struct file *file;

/* Makes what some of the ways need. */
static void prepare(void)
{
	static u64 mask = DMA_BIT_MASK(32);

	cache = kmem_cache_create(KBUILD_MODNAME, SIZE, 0, SLAB_NO_MERGE, NULL);
	ASSERT(cache);
	device = root_device_register(KBUILD_MODNAME);
	ASSERT_OK_PTR(device);
	device->dma_mask = &mask;
	device->coherent_dma_mask = mask;
#ifdef CONFIG_ARCH_HAS_SYNC_DMA_FOR_DEVICE
	dev_set_dma_coherent(device);
#endif
#ifdef CONFIG_PAGE_POOL
	pool = page_pool_create(&(struct page_pool_params) { .nid = NUMA_NO_NODE });
	ASSERT_OK_PTR(pool);
#endif
}

/* take WAY COUNT */
static void take(void)
{
	ASSERT(held_count + test_arg(1) <= ARRAY_SIZE(held));
	for (long i = 0; i < test_arg(1); i++) {
		const struct way *way = &ways[test_arg(0)];
		void *memory = way->take();

		ASSERT(memory);
		held[held_count++] = (struct held) { way, memory };
	}
}

/* lose WAY COUNT */
static void lose(void)
{
	for (long i = 0; i < test_arg(1); i++)
		ASSERT(ways[test_arg(0)].take());
}

/* lose_child WAY PARENT_WAY: frees the only memory that points to an allocation. */
static void lose_child(void)
{
	const struct way *way = &ways[test_arg(1)];
	void *parent = way->take(), **place = parent;

	ASSERT(parent);
	if (way->take == take_percpu)
		place = raw_cpu_ptr((void __percpu *)(unsigned long)parent);
	WRITE_ONCE(place[1], ways[test_arg(0)].take());
	way->give(parent);
}

/* The inverse of each address that free_in_batch() has freed. */
static unsigned long batched[32];

/* SLUB puts these in one of the pages of kfree_rcu(), and in no sheaf. */
static void free_in_batch(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(batched); i++) {
		void *block = take_large();

		ASSERT(block);
		batched[i] = ~(unsigned long)block;
		kfree_rcu_mightsleep(block);
	}
}

static bool was_batched(void *block)
{
	for (size_t i = 0; i < ARRAY_SIZE(batched); i++) {
		if (batched[i] == ~(unsigned long)block)
			return true;
	}
	return false;
}

/*
 * lose_reused LARGE_WAY: loses a block at one of those addresses if it gets one, and holds those
 * before it. They lie in the free pages of whichever CPU has freed the batch.
 */
static void lose_reused(void)
{
	int cpu;

	for_each_online_cpu(cpu) {
		ASSERT(!test_move_to_cpu(cpu));
		for (int i = 0; i < 256 && held_count < ARRAY_SIZE(held); i++) {
			void *block = take_large();

			ASSERT(block);
			if (was_batched(block))
				return;
			held[held_count++] = (struct held) { &ways[test_arg(0)], block };
		}
	}
}

/* Leaves heads and a page in this CPU's stocks, as traffic does. The next socket buffer gets such a head. */
static void stock_heads(void)
{
	struct sk_buff *skbs[48];

	for (size_t i = 0; i < ARRAY_SIZE(skbs); i++)
		skbs[i] = i % 2 ? take_skb() : netdev_alloc_skb(NULL, 1500);
	local_bh_disable();
	for (size_t i = 0; i < ARRAY_SIZE(skbs); i++)
		napi_consume_skb(skbs[i], 1);
	local_bh_enable();
}

/* lose_rings COUNT: pairs of objects that point only to each other. */
static void lose_rings(void)
{
	for (long i = 0; i < test_arg(0); i++) {
		struct link *first = take_kmalloc(), *second = take_kmalloc();

		ASSERT(first && second);
		first->next = second;
		second->next = first;
	}
}

static void take_adjacent_areas(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(areas); i++)
		areas[i] = take_vmalloc();
	/* Only that area points to this object. */
	if (areas[0])
		*(void **)areas[0] = take_kmalloc();
}

/* shrink_last BYTES: resizes the area that was taken last. Notes the bytes that are then mapped. */
static void shrink_last(void)
{
	void *area = held[held_count - 1].memory;
	size_t mapped = 0;

	ASSERT(kvrealloc(area, test_arg(0), GFP_KERNEL) == area);
	while (vmalloc_to_page(area + mapped))
		mapped += PAGE_SIZE;
	test_note("%zu", mapped);
}

/* Only a list leads to these, by a node far from their start. */
struct listed {
	char before[SZ_1M + SZ_64K + 40];
	struct list_head node;
};
static LIST_HEAD(listed);

static void take_listed(void)
{
	struct listed *block = kmalloc_obj(*block), *area = vmalloc(sizeof(*area));

	ASSERT(block && area);
	list_add(&block->node, &listed);
	list_add(&area->node, &listed);
}

/* Leaves what it holds to be found at rmmod. */
static void keep_for_ever(void)
{
	held_count = 0;
}

static void give_back(void)
{
	while (held_count) {
		struct held *last = &held[--held_count];

		last->way->give(last->memory);
		last->memory = NULL;
	}
	while (!list_empty(&listed)) {
		struct listed *first = list_first_entry(&listed, struct listed, node);

		list_del(&first->node);
		kvfree(first);
	}
	if (areas[0])
		kfree(*(void **)areas[0]);
	for (size_t i = 0; i < ARRAY_SIZE(areas); i++)
		vfree(xchg(&areas[i], NULL));
	for (struct link **link = table; link && *link; link++) {
		kfree((*link)->next);
		kfree(*link);
	}
	kfree_sensitive(xchg(&table, NULL));
	while (chain) {
		kfree(xchg(&chain, chain->next));
		cond_resched();
	}
}

/* grow_chain COUNT SIZE: each object is held only by the one after it. */
static void grow_chain(void)
{
	for (long i = 0; i < test_arg(0); i++) {
		struct link *link = kmalloc(test_arg(1), GFP_KERNEL);

		ASSERT(link);
		link->next = chain;
		chain = link;
		cond_resched();
	}
}

/* grow_table COUNT: one block holds so many objects, each of which holds another. */
static void grow_table(void)
{
	ASSERT(test_arg(0) < TABLE_BYTES / sizeof(*table));
	table = kzalloc(TABLE_BYTES, GFP_KERNEL);
	ASSERT(table);
	for (long i = 0; i < test_arg(0); i++) {
		table[i] = kmalloc_obj(struct link, GFP_KERNEL | __GFP_NOFAIL);
		table[i]->next = kmalloc_obj(struct link, GFP_KERNEL | __GFP_NOFAIL);
	}
}

/* Takes all of the machine's memory, and gives it back. Notes how many objects that was. */
static void exhaust(void)
{
	unsigned long count = 0;
	struct link *link;

	while ((link = kmalloc(1024, GFP_NOWAIT | __GFP_NOMEMALLOC))) {
		link->next = chain;
		chain = link;
		count++;
		cond_resched();
	}
	give_back();
	test_note("%lu", count);
}

static void grow_chain_now(void *count)
{
	for (long i = 0; i < (long)count; i++) {
		struct link *link = kmalloc_nolock(SIZE, 0, NUMA_NO_NODE);

		if (!link)
			return;
		link->next = chain;
		chain = link;
	}
}

/* grow_in_interrupt COUNT: where the ledger can allocate nothing for itself. */
static void grow_in_interrupt(void)
{
	test_in_hardirq(grow_chain_now, (void *)test_arg(0));
}

static noinline __used void *wrapper(void)
{
	void *memory = kmalloc(SIZE, GFP_KERNEL | __GFP_NOFAIL);

	memset(memory, 1, SIZE);
	barrier();
	return memory;
}

static noinline __used void tidy_caller(void)
{
	held[held_count++] = (struct held) { &ways[0], wrapper() };
}

static noinline __used void careless_caller(void)
{
	wrapper();
	barrier();
}

/* use_wrapper KEPT LOST */
static void use_wrapper(void)
{
	for (long i = 0; i < test_arg(0); i++)
		tidy_caller();
	for (long i = 0; i < test_arg(1); i++)
		careless_caller();
}

/* Each of these frames needs another kind of rule to be unwound. */
static noinline __used void in_aligned_frame(void)
{
	char room[64] __aligned(64);

	tidy_caller();
	barrier_data(room);
}

static noinline __used void in_growing_frame(void)
{
	char aligned[64] __aligned(64), *room = __builtin_alloca(get_random_u8());

	in_aligned_frame();
	barrier_data(aligned);
	barrier_data(room);
}

static noinline __used void in_huge_frame(void)
{
	char room[4200];

	in_growing_frame();
	barrier_data(room);
}

static void use_odd_frames(void)
{
	for (int i = 0; i < 50; i++)
		in_huge_frame();
}

/* Each bit of a number picks one of two calls, so that each number has a stack of its own. */
static noinline void branch(unsigned long bits, unsigned int depth)
{
	if (!depth) {
		struct link *link = kmalloc(SIZE, GFP_KERNEL | __GFP_NOFAIL);

		link->next = chain;
		chain = link;
	} else if (bits & 1) {
		branch(bits >> 1, depth - 1);
		asm volatile("nop");
	} else {
		branch(bits >> 1, depth - 1);
		asm volatile("nop; nop");
	}
	barrier();
}

/* use_many_stacks BITS */
static void use_many_stacks(void)
{
	for (unsigned long bits = 0; bits < 1UL << test_arg(0); bits++) {
		branch(bits, test_arg(0));
		cond_resched();
	}
}

/* fill_page_cache PAGES: the file lives until the module goes. */
static void fill_page_cache(void)
{
	file = shmem_file_setup(KBUILD_MODNAME, test_arg(0) * PAGE_SIZE, (vma_flags_t) {});
	ASSERT_OK_PTR(file);
	for (long i = 0; i < test_arg(0); i++) {
		struct folio *folio = shmem_read_folio(file->f_mapping, i);

		ASSERT_OK_PTR(folio);
		folio_put(folio);
	}
}

/* Gives an object to another module, which keeps it after this one has gone. */
static void give_away(void)
{
	attach_keeper_take(take_skb());
}

static void give_away_object(void)
{
	attach_keeper_take_object(take_accounted());
}

/* Moves pointers about and replaces their objects, so that pointers run past a scan. */
static int churn(void *unused)
{
	struct held own[64] = {};

	for (unsigned int round = 0; !kthread_should_stop(); round++) {
		struct held *one = &own[get_random_u32_below(ARRAY_SIZE(own))];
		const struct way *way = &ways[get_random_u32_below(ARRAY_SIZE(ways))];

		swap(*one, own[round % ARRAY_SIZE(own)]);
		if (one->memory)
			one->way->give(one->memory);
		/* These sleep long, take much, or suit only one task. */
		if (way->take == take_interrupt || way->take == take_kvmalloc ||
		    way->take == take_page_pool || way->take == take_core)
			way = &ways[0];
		*one = (struct held) { way, way->take() };
		if (round % 16 == 0)
			schedule_timeout_idle(1);
	}
	for (size_t i = 0; i < ARRAY_SIZE(own); i++)
		if (own[i].memory)
			own[i].way->give(own[i].memory);
	return 0;
}

static void start_churning(void)
{
	for (unsigned int i = 0; i < num_online_cpus(); i++) {
		struct task_struct *task = kthread_run(churn, NULL, "churn");

		ASSERT_OK_PTR(task);
		churners[i] = task;
	}
}

static void stop_churning(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(churners) && churners[i]; i++)
		kthread_stop(xchg(&churners[i], NULL));
}

static void clean_up(void)
{
	stop_churning();
	give_back();
	if (!IS_ERR_OR_NULL(file))
		fput(file);
#ifdef CONFIG_PAGE_POOL
	if (!IS_ERR_OR_NULL(pool))
		page_pool_destroy(pool);
#endif
	if (!IS_ERR_OR_NULL(device))
		root_device_unregister(device);
	kmem_cache_destroy(cache);
}

TEST_SUITE_WITH_CLEANUP(clean_up, STEP(prepare), STEP(take), STEP(lose), STEP(lose_rings),
			STEP(take_adjacent_areas), STEP(exhaust), STEP(use_odd_frames),
			STEP(grow_table), STEP(lose_child), STEP(stock_heads), STEP(take_listed),
			STEP(shrink_last), STEP(free_in_batch), STEP(lose_reused),
			STEP(keep_for_ever), STEP(give_back), STEP(grow_chain),
			STEP(grow_in_interrupt), STEP(use_wrapper), STEP(use_many_stacks),
			STEP(fill_page_cache), STEP(give_away), STEP(start_churning),
			STEP(stop_churning), STEP(give_away_object));
