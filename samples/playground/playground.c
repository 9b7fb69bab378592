// SPDX-License-Identifier: GPL-2.0
/*
 * A cache to drive by hand, through /sys/kernel/debug/playground. Write a count to
 *
 *   alloc    to allocate that many objects,
 *   free     to free the newest,
 *   scatter  to free some at random, which leaves holes,
 *
 * and read any of them for the number held. See docs/tools.md.
 */
#include <linux/debugfs.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/random.h>
#include <linux/sched/signal.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include <rust_slab.h>

static char *name = "playground";
module_param(name, charp, 0444);
MODULE_PARM_DESC(name, "Name of the cache");

static unsigned int size = 256;
module_param(size, uint, 0444);
MODULE_PARM_DESC(size, "Bytes in an object, at least 8");

static bool awake = true;
module_param(awake, bool, 0644);
MODULE_PARM_DESC(awake, "Keep magazines from draining between commands");

struct toy {
	unsigned long index;
};

static struct rust_slab_cache *cache;
static struct dentry *folder;

/* toys[0..held) are live, and each knows its own index. */
static DEFINE_MUTEX(toys_lock);
static DEFINE_XARRAY(toys);
static unsigned long held;

static DEFINE_PER_CPU(struct delayed_work, nudges);

static void nudge_this_cpu_soon(void)
{
	int cpu = raw_smp_processor_id();

	schedule_delayed_work_on(cpu, per_cpu_ptr(&nudges, cpu), HZ / 3);
}

/* A magazine that is idle for a second drains, which is sooner than people type. */
static void nudge(struct work_struct *work)
{
	if (!READ_ONCE(awake))
		return;
	rust_slab_cache_free(cache, rust_slab_cache_alloc(cache, GFP_NOWAIT));
	nudge_this_cpu_soon();
}

static int put_toy(struct toy *toy, unsigned long index, gfp_t gfp)
{
	toy->index = index;
	return xa_err(xa_store(&toys, index, toy, gfp));
}

static int alloc_one(void)
{
	/* A count with a zero too many should fail, not wake the OOM killer. */
	const gfp_t gfp = GFP_KERNEL | __GFP_NORETRY | __GFP_NOWARN;
	struct toy *toy = rust_slab_cache_alloc(cache, gfp);

	if (!toy || put_toy(toy, held, gfp)) {
		rust_slab_cache_free(cache, toy);
		return -ENOMEM;
	}
	held++;
	return 0;
}

static void free_at(unsigned long index)
{
	struct toy *toy = xa_load(&toys, index);

	/* Replacing an entry needs no memory, so it cannot fail. */
	put_toy(xa_load(&toys, --held), index, GFP_NOWAIT);
	xa_erase(&toys, held);
	rust_slab_cache_free(cache, toy);
}

static enum rust_slab_move move_toy(void *from, void *to, void *context)
{
	/* @from may be free and hold anything: the index is a hint until looked up. */
	unsigned long index = READ_ONCE_NOCHECK(((struct toy *)from)->index);

	guard(mutex)(&toys_lock);
	if (xa_load(&toys, index) != from)
		return RUST_SLAB_MOVE_LATER;
	put_toy(to, index, GFP_NOWAIT);
	return RUST_SLAB_MOVE_DONE;
}

static int get_held(void *unused, u64 *count)
{
	guard(mutex)(&toys_lock);
	*count = held;
	return 0;
}

static int alloc_toys(void *unused, u64 count)
{
	int err = 0;

	guard(mutex)(&toys_lock);
	while (count-- && !err) {
		err = signal_pending(current) ? -EINTR : alloc_one();
		cond_resched();
	}
	nudge_this_cpu_soon();
	return err;
}

static int free_toys(void *at_random, u64 count)
{
	guard(mutex)(&toys_lock);
	while (count-- && held) {
		free_at(at_random ? get_random_long() % held : held - 1);
		cond_resched();
	}
	nudge_this_cpu_soon();
	return 0;
}

DEFINE_DEBUGFS_ATTRIBUTE(alloc_fops, get_held, alloc_toys, "%llu\n");
DEFINE_DEBUGFS_ATTRIBUTE(free_fops, get_held, free_toys, "%llu\n");

static int __init playground_init(void)
{
	const struct rust_slab_args args = { .move = move_toy };
	int cpu;

	if (size < sizeof(struct toy)) {
		pr_err("playground: size must be at least %zu\n", sizeof(struct toy));
		return -EINVAL;
	}
	cache = rust_slab_cache_create(name, size, &args, 0);
	if (IS_ERR(cache))
		return PTR_ERR(cache);

	for_each_possible_cpu(cpu)
		INIT_DELAYED_WORK(per_cpu_ptr(&nudges, cpu), nudge);

	folder = debugfs_create_dir("playground", NULL);
	debugfs_create_file_unsafe("alloc", 0600, folder, NULL, &alloc_fops);
	debugfs_create_file_unsafe("free", 0600, folder, (void *)false, &free_fops);
	debugfs_create_file_unsafe("scatter", 0600, folder, (void *)true, &free_fops);
	return 0;
}
module_init(playground_init);

static void __exit playground_exit(void)
{
	int cpu;

	debugfs_remove(folder);
	free_toys(NULL, U64_MAX);
	for_each_possible_cpu(cpu)
		disable_delayed_work_sync(per_cpu_ptr(&nudges, cpu));
	rust_slab_cache_destroy(cache);
}
module_exit(playground_exit);

MODULE_DESCRIPTION("A rust_slab cache to drive by hand");
MODULE_LICENSE("GPL");
