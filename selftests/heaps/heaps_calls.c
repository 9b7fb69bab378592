// SPDX-License-Identifier: GPL-2.0
/* Calls the kernel for the memory that no heap serves, and counts how many of those calls fail. */

#include <linux/bio.h>
#include <linux/device.h>
#include <linux/dma-mapping.h>
#include <linux/kthread.h>
#include <linux/mempool.h>
#include <linux/skbuff.h>
#include <linux/vmalloc.h>
#include <linux/workqueue.h>

#include "../lib/harness.h"

/* The script writes the options over these. */
#define TEN "@@@@@@@@@@"
RUST_SLAB_HEAP_OPTIONS(TEN TEN TEN TEN TEN TEN TEN TEN);

static struct device *device;
static mempool_t *pool;
static dma_addr_t handle;

static int idle(void *unused)
{
	return 0;
}

static void nothing(void *unused)
{
}

/* Each says whether it got its memory. It may get NULL or an error, but not the other of the two. */
#define CALL(name, take, failure, give)					\
	static noinline __used bool call_##name(void)			\
	{								\
		typeof(take) it = (take);				\
									\
		if (it == (failure))					\
			return false;					\
		give;							\
		return true;						\
	}

CALL(pages, alloc_pages(GFP_KERNEL, 1), NULL, __free_pages(it, 1))
CALL(address, get_zeroed_page(GFP_KERNEL), 0, free_page(it))
CALL(vmalloc, vmalloc(SZ_64K), NULL, vfree(it))
CALL(array, vcalloc(100, 100), NULL, vfree(it))
CALL(percpu, alloc_percpu(long), NULL, free_percpu(it))
CALL(skb, alloc_skb(100, GFP_KERNEL), NULL, kfree_skb(it))
CALL(devm, devm_kzalloc(device, 100, GFP_KERNEL), NULL, devm_kfree(device, it))
CALL(action, devm_add_action(device, nothing, NULL), -ENOMEM, devm_remove_action(device, nothing, NULL))
CALL(dma, dma_alloc_coherent(device, 100, &handle, GFP_KERNEL), NULL,
	dma_free_coherent(device, 100, it, handle))
CALL(workqueue, alloc_workqueue("calls", WQ_UNBOUND, 0), NULL, destroy_workqueue(it))
CALL(thread, kthread_create(idle, NULL, "calls"), ERR_PTR(-ENOMEM), kthread_stop(it))
CALL(pool_at_once, mempool_alloc(pool, GFP_NOWAIT), NULL, mempool_free(it, pool))
CALL(pool_waiting, mempool_alloc(pool, GFP_KERNEL), NULL, mempool_free(it, pool))
CALL(nofail, alloc_page(GFP_KERNEL | __GFP_NOFAIL), NULL, __free_page(it))
/* The core calls the same functions for this one. */
CALL(core, alloc_skb_with_frags(100, PAGE_SIZE, 0, &(int) {}, GFP_KERNEL), NULL, kfree_skb(it))

/* calls.sh has these in the same order. */
static bool (* const calls[])(void) = {
	call_pages, call_address, call_vmalloc, call_array, call_percpu, call_skb, call_devm,
	call_action, call_dma, call_workqueue, call_thread, call_pool_at_once, call_pool_waiting,
	call_nofail, call_core,
};

static void prepare(void)
{
	static u64 mask = DMA_BIT_MASK(32);

	device = root_device_register(KBUILD_MODNAME);
	ASSERT_OK_PTR(device);
	device->dma_mask = &mask;
	device->coherent_dma_mask = mask;
#ifdef CONFIG_ARCH_HAS_SYNC_DMA_FOR_DEVICE
	dev_set_dma_coherent(device);
#endif
	pool = mempool_create_kmalloc_pool(1, 100);
	ASSERT(pool);
}

/* call INDEX COUNT FAILURES */
static void call(void)
{
	long failures = 0;

	for (long i = 0; i < test_arg(1); i++)
		failures += !calls[test_arg(0)]();
	EXPECT_EQ(failures, test_arg(2));
}

/* call_locked INDEX */
static void call_locked(void)
{
	static DEFINE_SPINLOCK(lock);

	guard(spinlock)(&lock);
	calls[test_arg(0)]();
}

#define TIMES_10(call) (call, call, call, call, call, call, call, call, call, call)

static void call_from_2000_sites(void)
{
	TIMES_10(TIMES_10(TIMES_10(free_page(__get_free_page(GFP_KERNEL)))));
	TIMES_10(TIMES_10(TIMES_10(free_page(__get_free_page(GFP_KERNEL)))));
}

static void clean_up(void)
{
	mempool_destroy(pool);
	if (!IS_ERR_OR_NULL(device))
		root_device_unregister(device);
}

TEST_SUITE_WITH_CLEANUP(clean_up, STEP(prepare), STEP(call), STEP(call_locked),
			STEP(call_from_2000_sites));
