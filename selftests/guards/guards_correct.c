// SPDX-License-Identifier: GPL-2.0
/* Correct code that guard pages could upset. */
#include <linux/device.h>
#include <linux/dma-mapping.h>
#include <linux/ioport.h>
#include <linux/scatterlist.h>
#include <linux/skbuff.h>
#include <linux/uaccess.h>
#include <asm/word-at-a-time.h>

#include "driver.h"

static const size_t sizes[] = { 1, 8, 24, 60, 64, 96, 1000, 4096, 4100, 8192, 12000, 16384, SZ_1M };

#define for_each_size(size) \
	for (size_t i_ = 0, size; i_ < ARRAY_SIZE(sizes) && (size = sizes[i_]); i_++)

static void expect_guarded_since(long before, long count)
{
	EXPECT_EQ(heap_stat("guarded") - before, count);
	EXPECT_EQ(heap_stat("errors"), 0);
}

static void memory_is_aligned_zeroed_and_contiguous(void)
{
	long before = heap_stat("guarded");

	for_each_size(size) {
		u8 *object = kzalloc(size, GFP_KERNEL);

		ASSERT(object);
		EXPECT(IS_ALIGNED((unsigned long)object, max_t(size_t, 8, size & -size)));
		EXPECT(!memchr_inv(object, 0, size));
		EXPECT(virt_addr_valid(object) && virt_addr_valid(object + size - 1));
		EXPECT_EQ(virt_to_phys(object + size - 1) - virt_to_phys(object), size - 1);
		memset(object, 0xff, size);
		kfree(object);
	}
	expect_guarded_since(before, ARRAY_SIZE(sizes));
}

static void memory_can_be_mapped_for_dma(void)
{
	struct device *device = root_device_register("guards");
	long before = heap_stat("guarded");

	ASSERT_OK_PTR(device);
	EXPECT_EQ(dma_coerce_mask_and_coherent(device, DMA_BIT_MASK(64)), 0);
	for_each_size(size) {
		u8 *object = obtain(size), last = 0;
		dma_addr_t address = dma_map_single(device, object, size, DMA_TO_DEVICE);
		struct scatterlist list;

		if (EXPECT(!dma_mapping_error(device, address)))
			dma_unmap_single(device, address, size, DMA_TO_DEVICE);
		object[size - 1] = 7;
		sg_init_one(&list, object, size);
		sg_pcopy_to_buffer(&list, 1, &last, 1, size - 1);
		EXPECT_EQ(last, 7);
		discard(object);
	}
	expect_guarded_since(before, ARRAY_SIZE(sizes));
	root_device_unregister(device);
}

static void the_core_frees_it_in_every_way(void)
{
	long before = heap_stat("guarded"), count = 0;

	for (int way = 0; core_frees[way]; way++, count += 2) {
		core_frees[way](obtain(sizeof(struct record)));
		core_frees[way](obtain(20000));
	}
	expect_guarded_since(before, count);
	EXPECT_EQ(heap_stat("live_objects"), 0);
}

static void the_core_measures_and_resizes_it(void)
{
	for_each_size(size) {
		u8 *object = obtain(size), *grown;
		size_t room = core_ksize(object);

		EXPECT_GE(room, size);
		memset(object, 0x22, room);
		EXPECT(core_krealloc(object, room, GFP_KERNEL) == object);
		grown = core_krealloc(object, room + 9, GFP_KERNEL);
		ASSERT(grown);
		EXPECT(!memchr_inv(grown, 0x22, room));
		core_kvfree(grown);
	}
	EXPECT_EQ(heap_stat("errors"), 0);
	EXPECT_EQ(heap_stat("live_objects"), 0);
}

static void it_can_shrink_and_grow_again_zeroed(void)
{
	u8 *object = kzalloc(200, GFP_KERNEL), *grown;

	ASSERT(object);
	memset(object, 0x33, 200);
	EXPECT(krealloc(object, 50, GFP_KERNEL | __GFP_ZERO) == object);
	grown = krealloc(object, 180, GFP_KERNEL | __GFP_ZERO);
	ASSERT(grown);
	EXPECT(!memchr_inv(grown, 0x33, 50) && !memchr_inv(grown + 50, 0, 130));
	kfree(grown);
	EXPECT_EQ(heap_stat("errors"), 0);
}

static void it_can_become_a_socket_buffer(void)
{
	struct sk_buff *skb = slab_build_skb(obtain(1536));

	ASSERT(skb);
	memset(skb_put(skb, 1000), 1, 1000);
	kfree_skb(skb);
	EXPECT_EQ(heap_stat("errors"), 0);
	EXPECT_EQ(heap_stat("live_objects"), 0);
}

static void the_core_frees_it_as_a_region(void)
{
	struct resource root = DEFINE_RES_MEM(0, 100), *region = obtain(sizeof(*region));

	*region = DEFINE_RES_MEM(10, 10);
	region->flags |= IORESOURCE_BUSY;
	ASSERT(!request_resource(&root, region));
	core_release_region(&root, 10, 10);
	EXPECT_EQ(heap_stat("live_objects"), 0);
}

static void reads_that_expect_a_fault_get_it(void)
{
	u8 *object = obtain(64);
	long word;

	memset(object, 1, 64);
	if (IS_ALIGNED((unsigned long)object + 64, PAGE_SIZE)) {
		EXPECT_EQ(load_unaligned_zeropad(object + 63), 1);
		EXPECT_EQ(get_kernel_nofault(word, (long *)(object + 64)), -EFAULT);
	}
	discard(object);
	EXPECT_EQ(get_kernel_nofault(word, (long *)object), -EFAULT);
	EXPECT_EQ(heap_stat("errors"), 0);
}

static void construct(void *object)
{
	memset(object, 0x44, 40);
}

static void a_cache_keeps_its_alignment_and_constructor(void)
{
	struct kmem_cache *cache = kmem_cache_create("guards_constructed", 40, 128, 0, construct);
	long before = heap_stat("guarded");
	void *objects[3];

	ASSERT(cache);
	if (EXPECT(kmem_cache_alloc_bulk(cache, GFP_KERNEL, 3, objects))) {
		for (int i = 0; i < 3; i++)
			EXPECT(!((unsigned long)objects[i] % 128) && !memchr_inv(objects[i], 0x44, 40));
		EXPECT_EQ(named_stat("guards_constructed", "live_objects"), 3);
		kmem_cache_free(cache, objects[0]);
		core_cache_free(cache, objects[1]);
		kfree(objects[2]);
	}
	expect_guarded_since(before, 3);
	kmem_cache_destroy(cache);
}

static void a_type_safe_object_stays_readable(void)
{
	struct kmem_cache *cache = kmem_cache_create("guards_safe", 64, 0, SLAB_TYPESAFE_BY_RCU, NULL);
	long before = heap_stat("unguarded"), *object;

	ASSERT(cache);
	object = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
	*object = 5;
	rcu_read_lock();
	kmem_cache_free(cache, object);
	EXPECT_EQ(READ_ONCE(*object), 5);
	rcu_read_unlock();
	EXPECT_EQ(heap_stat("unguarded") - before, 1);
	EXPECT_EQ(heap_stat("errors"), 0);
	kmem_cache_destroy(cache);
}

static void low_memory_is_still_low(void)
{
	void *object = kmalloc(100, GFP_KERNEL | GFP_DMA);

	ASSERT(object);
	if (IS_ENABLED(CONFIG_ZONE_DMA))
		EXPECT_EQ(page_zonenum(virt_to_page(object)), gfp_zone(GFP_DMA));
	kfree(object);
}

static void come_and_go(void *unused)
{
	void *small = kmalloc(100, GFP_ATOMIC), *large = kmalloc(9000, GFP_ATOMIC);

	EXPECT(small && large);
	kfree(small);
	kfree(large);
}

static void it_works_in_a_softirq_and_with_a_lock_held(void)
{
	static DEFINE_SPINLOCK(lock);
	long before = heap_stat("guarded");

	test_in_softirq(come_and_go, NULL);
	scoped_guard(spinlock_irqsave, &lock)
		come_and_go(NULL);
	expect_guarded_since(before, 4);
}

static void free_it(void *object)
{
	kfree(object);
}

static void it_can_be_freed_in_a_hard_interrupt(void)
{
	test_in_hardirq(free_it, obtain(100));
	test_in_hardirq(free_it, obtain(9000));
	while (heap_stat("waiting_bytes"))
		msleep(20);
	EXPECT_EQ(heap_stat("live_objects"), 0);
	EXPECT_EQ(heap_stat("errors"), 0);
}

/* Each CPU frees what the other has allocated, and the pool is used round more than once. */
static void trade(struct work_struct *work)
{
	static unsigned long *shelf[64];

	for (int i = 0; i < 3000; i++) {
		size_t words = 2 + get_random_u32_below(i % 16 ? 64 : 3000);
		unsigned long *object = obtain(words * sizeof(long));

		ASSERT(object);
		object[0] = object[words - 1] = words;
		object = xchg(&shelf[i % ARRAY_SIZE(shelf)], object);
		if (object)
			EXPECT_EQ(object[object[0] - 1], object[0]);
		kfree(object);
	}
	for (int i = 0; i < ARRAY_SIZE(shelf); i++)
		kfree(xchg(&shelf[i], NULL));
}

static void two_cpus_share_the_pool(void)
{
	static DECLARE_WORK(other, trade);

	schedule_work_on(1, &other);
	trade(NULL);
	flush_work(&other);
	EXPECT_EQ(heap_stat("errors"), 0);
	EXPECT_EQ(heap_stat("live_objects"), 0);
}

TEST_SUITE(CASE(memory_is_aligned_zeroed_and_contiguous), CASE(memory_can_be_mapped_for_dma),
	   CASE(the_core_frees_it_in_every_way), CASE(the_core_measures_and_resizes_it),
	   CASE(it_can_shrink_and_grow_again_zeroed), CASE(it_can_become_a_socket_buffer),
	   CASE(the_core_frees_it_as_a_region), CASE(reads_that_expect_a_fault_get_it),
	   CASE(a_cache_keeps_its_alignment_and_constructor), CASE(a_type_safe_object_stays_readable),
	   CASE(low_memory_is_still_low), CASE(it_works_in_a_softirq_and_with_a_lock_held),
	   CASE(it_can_be_freed_in_a_hard_interrupt), STEP(two_cpus_share_the_pool));
