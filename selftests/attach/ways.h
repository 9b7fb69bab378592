/* SPDX-License-Identifier: GPL-2.0 */
/* The ways in which client.c takes memory and gives it back. attach.bash has them in the same order. */

#include <linux/device.h>
#include <linux/dma-mapping.h>
#include <linux/skbuff.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>
#include <linux/xarray.h>
#include <net/page_pool/helpers.h>

#define SIZE 192
#define AREA (64 * PAGE_SIZE)

static struct kmem_cache *cache;
static struct device *device;
static struct page_pool *pool __maybe_unused;

/* Each gets a function of its own, so that its call site has a name. The barrier prevents a tail call. */
#define WAY(name, take, give)						\
	static noinline __used void *take_##name(void)			\
	{								\
		void *memory = (void *)(__force unsigned long)(take);			\
									\
		barrier();						\
		return memory;						\
	}								\
	static void give_##name(void *it) { give; }

static __always_inline void *in_bulk(void)
{
	void *object;

	return kmem_cache_alloc_bulk(cache, GFP_KERNEL, 1, &object) ? object : NULL;
}

/* The page allocator serves a single page in the ordinary way, so this takes three and keeps the last. */
static __always_inline struct page *page_in_bulk(void)
{
	struct page *pages[3] = {};

	while (alloc_pages_bulk(GFP_KERNEL, ARRAY_SIZE(pages), pages) < ARRAY_SIZE(pages))
		cond_resched();
	__free_page(pages[0]);
	__free_page(pages[1]);
	return pages[2];
}

/* The first bytes keep what the device is told. */
static __always_inline dma_addr_t *coherent(void)
{
	dma_addr_t handle, *memory = dma_alloc_coherent(device, 2 * PAGE_SIZE, &handle, GFP_KERNEL);

	if (memory)
		*memory = handle;
	return memory;
}

static __always_inline struct page *pooled(void)
{
#ifdef CONFIG_PAGE_POOL
	return page_pool_alloc_pages(pool, GFP_KERNEL);
#else
	return NULL;
#endif
}

static void unpool(struct page *page)
{
#ifdef CONFIG_PAGE_POOL
	page_pool_put_full_page(pool, page, false);
#endif
}

static void free_now(void *object)
{
	kfree(object);
}

/* On PREEMPT_RT, kfree() may take a sleeping lock. */
static void free_in_interrupt(void *object)
{
	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		test_in_softirq(free_now, object);
	else
		test_in_hardirq(free_now, object);
}

WAY(kmalloc, kmalloc(SIZE, GFP_KERNEL), kfree(it))
WAY(cache, kmem_cache_alloc(cache, GFP_KERNEL), kmem_cache_free(cache, it))
WAY(accounted, kmalloc(SIZE, GFP_KERNEL_ACCOUNT), kfree(it))
WAY(bulk, in_bulk(), kmem_cache_free_bulk(cache, 1, &it))
WAY(nolock, kmalloc_nolock(SIZE, 0, NUMA_NO_NODE), kfree_nolock(it))
WAY(rcu, kmalloc(SIZE, GFP_KERNEL), kvfree_call_rcu(it, it))
WAY(interrupt, kmalloc(SIZE, GFP_KERNEL), free_in_interrupt(it))
WAY(copy, kmemdup(&init_uts_ns, SIZE, GFP_KERNEL), kfree(it))
WAY(grown, krealloc(kmalloc(8, GFP_KERNEL), SIZE, GFP_KERNEL), kfree(it))
WAY(large, kmalloc(4 * PAGE_SIZE, GFP_KERNEL), kfree(it))
WAY(pages, alloc_pages(GFP_KERNEL, 3), __free_pages(it, 3))
WAY(folio, folio_alloc(GFP_KERNEL, 2), folio_put(it))
WAY(exact, alloc_pages_exact(5 * PAGE_SIZE, GFP_KERNEL), free_pages_exact(it, 5 * PAGE_SIZE))
WAY(pages_bulk, page_in_bulk(), __free_page(it))
WAY(movable, alloc_page(GFP_KERNEL | __GFP_MOVABLE), __free_page(it))
WAY(vmalloc, vmalloc(AREA), vfree(it))
WAY(kvmalloc, kvmalloc(KMALLOC_MAX_SIZE + PAGE_SIZE, GFP_KERNEL), kvfree(it))
WAY(percpu, __alloc_percpu(SIZE, 8), free_percpu((void __percpu *)(unsigned long)it))
WAY(dma, coherent(), dma_free_coherent(device, 2 * PAGE_SIZE, it, *(dma_addr_t *)it))
WAY(devm, devm_kmalloc(device, SIZE, GFP_KERNEL), devm_kfree(device, it))
WAY(skb, alloc_skb(1500, GFP_KERNEL), kfree_skb(it))
WAY(page_pool, pooled(), unpool(it))
WAY(core, kobject_create_and_add("attach_test", NULL), kobject_put(it))
WAY(page, alloc_page(GFP_KERNEL), __free_page(it))

#define ROW(name) { take_##name, give_##name }

static const struct way {
	void *(*take)(void);
	void (*give)(void *memory);
} ways[] = {
	ROW(kmalloc), ROW(cache), ROW(accounted), ROW(bulk), ROW(nolock), ROW(rcu), ROW(interrupt),
	ROW(copy), ROW(grown), ROW(large), ROW(pages), ROW(folio), ROW(exact), ROW(pages_bulk),
	ROW(movable), ROW(vmalloc), ROW(kvmalloc), ROW(percpu), ROW(dma), ROW(devm), ROW(skb),
	ROW(page_pool), ROW(core), ROW(page),
};
