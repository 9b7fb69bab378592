// SPDX-License-Identifier: GPL-2.0
/* The kmalloc() family gives the same on SLUB and in a heap, whichever code takes the memory. */
#include <linux/mman.h>
#include <linux/skbuff.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "client.h"

#define COUNT 128
#define TEXT "some text"

static const size_t sizes[] = {
	1, 8, 9, 24, 64, 65, 96, 100, 192, 200, 1000, 3072, 4096, 8192, 8193, 100000,
};

static void *objects[COUNT];

/* Checks that @memory is counted if it should be, and that its free is. */
#define EXPECT_COUNTED(memory) expect_counted(memory, #memory)

static void expect_counted(const void *memory, const char *call)
{
	if (IS_ERR_OR_NULL(memory))
		return test_fail("%s failed", call);
	if (heap_stat("live_objects") != MOVED)
		test_fail("%s is not counted", call);
	kvfree(memory);
	if (heap_stat("live_objects") || heap_stat("live_bytes"))
		test_fail("the free after %s is not counted", call);
}

static void each_allocator_is_served_by_the_heap(void)
{
	size_t size = 100;

	OPTIMIZER_HIDE_VAR(size);
	EXPECT_COUNTED(kmalloc(100, GFP_KERNEL));
	EXPECT_COUNTED(kmalloc(size, GFP_ATOMIC));
	EXPECT_COUNTED(kmalloc(20000, GFP_KERNEL));
	EXPECT_COUNTED(kmalloc_node(100, GFP_KERNEL, 0));
	EXPECT_COUNTED(kmalloc_node(size, GFP_KERNEL, 0));
	EXPECT_COUNTED(kmalloc_node(20000, GFP_KERNEL, 0));
	EXPECT_COUNTED(kmalloc_track_caller(size, GFP_KERNEL));
	EXPECT_COUNTED(kmalloc(size, GFP_KERNEL_ACCOUNT));
	EXPECT_COUNTED(kcalloc(size, 3, GFP_KERNEL));
	EXPECT_COUNTED(krealloc(NULL, size, GFP_KERNEL));
	EXPECT_COUNTED(kvmalloc(size, GFP_KERNEL));
	EXPECT_COUNTED(kvmalloc(6000, GFP_KERNEL));
	EXPECT_COUNTED(kvmalloc(20000, GFP_KERNEL));
	EXPECT_COUNTED(kvmalloc(HUGE_SIZE, GFP_KERNEL));
	EXPECT_COUNTED(kvrealloc(NULL, HUGE_SIZE, GFP_KERNEL));
	EXPECT_EQ(heap_stat("left_to_slub"), 0);
}

static void nothing_and_too_much_give_no_memory(void)
{
	size_t none = 0, all = SIZE_MAX;

	OPTIMIZER_HIDE_VAR(none);
	OPTIMIZER_HIDE_VAR(all);
	EXPECT_EQ(kmalloc(none, GFP_KERNEL), ZERO_SIZE_PTR);
	EXPECT_EQ(kvmalloc(none, GFP_KERNEL), ZERO_SIZE_PTR);
	EXPECT_EQ(kvmalloc(all, GFP_KERNEL | __GFP_NOWARN), NULL);
	EXPECT_EQ(kmalloc(none + HUGE_SIZE, GFP_KERNEL | __GFP_NOWARN), NULL);
	EXPECT_EQ(kmemdup_array(TEXT, all, 2, GFP_KERNEL | __GFP_NOWARN), NULL);
	EXPECT_EQ(kstrdup(NULL, GFP_KERNEL), NULL);
	EXPECT_EQ(kstrndup(NULL, 1, GFP_KERNEL), NULL);
	kfree(NULL);
	/* SLUB takes everything up to ZERO_SIZE_PTR for no memory. */
	for (char *tiny = NULL; tiny <= (char *)ZERO_SIZE_PTR; tiny++) {
		OPTIMIZER_HIDE_VAR(tiny);
		kfree(tiny);
		kvfree(tiny);
		kfree(krealloc(tiny, 8, GFP_KERNEL));
	}
	EXPECT_EQ(heap_stat("errors"), 0);
}

#define EXPECT_COPY(call, text) do {					\
	const char *copy = call;					\
									\
	if (!IS_ERR_OR_NULL(copy) && strcmp(copy, text))		\
		test_fail("%s gave '%s'", #call, copy);			\
	expect_counted(copy, #call);					\
} while (0)

static __printf(2, 3) const char *print(bool constant, const char *format, ...)
{
	va_list arguments;
	const char *text;

	va_start(arguments, format);
	if (constant)
		text = kvasprintf_const(GFP_KERNEL, format, arguments);
	else
		text = kvasprintf(GFP_KERNEL, format, arguments);
	va_end(arguments);
	return text;
}

static void copies_are_right(void)
{
	EXPECT_COPY(kstrdup(TEXT, GFP_KERNEL), TEXT);
	EXPECT_COPY(kstrdup_const(TEXT, GFP_KERNEL), TEXT);
	EXPECT_COPY(kstrndup(TEXT, 4, GFP_KERNEL), "some");
	EXPECT_COPY(kstrndup(TEXT, 400, GFP_KERNEL), TEXT);
	EXPECT_COPY(kmemdup(TEXT, sizeof(TEXT), GFP_KERNEL), TEXT);
	EXPECT_COPY(kmemdup_array(TEXT, sizeof(TEXT) / 2, 2, GFP_KERNEL), TEXT);
	EXPECT_COPY(kmemdup_nul(TEXT, 6, GFP_KERNEL), "some t");
	EXPECT_COPY(kvmemdup(TEXT, sizeof(TEXT), GFP_KERNEL), TEXT);
	EXPECT_COPY(kasprintf(GFP_KERNEL, "%s %d", TEXT, 12345), TEXT " 12345");
	EXPECT_COPY(print(false, "%08x", 0xabc), "00000abc");
	EXPECT_COPY(print(true, "%d", -1), "-1");
}

static void copies_from_user_space_are_right(void)
{
	unsigned long page = vm_mmap(NULL, 0, PAGE_SIZE, PROT_READ | PROT_WRITE,
				     MAP_ANONYMOUS | MAP_PRIVATE, 0);
	char __user *text = (char __user *)page;

	ASSERT(!IS_ERR_VALUE(page));
	EXPECT_EQ(copy_to_user(text, TEXT, sizeof(TEXT)), 0);
	EXPECT_COPY(memdup_user(text, sizeof(TEXT)), TEXT);
	EXPECT_COPY(vmemdup_user(text, sizeof(TEXT)), TEXT);
	EXPECT_COPY(memdup_user_nul(text, 4), "some");
	EXPECT_COPY(strndup_user(text, sizeof(TEXT)), TEXT);
	EXPECT_EQ(strndup_user(text, sizeof(TEXT) - 1), -EINVAL);
	vm_munmap(page, PAGE_SIZE);
	EXPECT_EQ(memdup_user(text, 4), -EFAULT);
	EXPECT_EQ(vmemdup_user(text, 4), -EFAULT);
	EXPECT_EQ(memdup_user_nul(text, 4), -EFAULT);
	EXPECT_EQ(strndup_user(text, 4), -EFAULT);
	EXPECT_EQ(heap_stat("live_objects"), 0);
}

static void memory_is_aligned_and_zeroed(void)
{
	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		size_t size = sizes[i], align = max(size & -size, ARCH_KMALLOC_MINALIGN);

		/* The second round gets what the first has dirtied. */
		for (int round = 0; round < 2; round++) {
			for (int j = 0; j < 8; j++) {
				objects[j] = kzalloc(size, GFP_KERNEL);
				ASSERT(objects[j]);
				EXPECT(IS_ALIGNED((unsigned long)objects[j], align));
				EXPECT(!memchr_inv(objects[j], 0, size));
				memset(objects[j], 0x55, size);
			}
			kfree_bulk(8, objects);
		}
	}
}

/* Whether the heap has made the class that its last object came from. */
static bool has_class(const char *class)
{
	char text[32];

	if (!MOVED)
		return true;
	return test_read_file(text, sizeof(text), "/sys/kernel/rust_slab/%s:%s/memory",
			      KBUILD_MODNAME, class) > 0 && text[0] != '0';
}

static void rare_kinds_of_memory_get_their_classes(void)
{
	bool settled;

	/* The first may come in pages of their own. The test's timeout ends a wait in vain. */
	do {
		void *low __free(kfree) = kmalloc(64, GFP_ATOMIC | GFP_DMA);
		void *reclaimable __free(kfree) = kmalloc(64, GFP_KERNEL | __GFP_RECLAIMABLE);

		ASSERT(low && reclaimable);
		ASSERT(page_zonenum(virt_to_page(low)) == ZONE_DMA);
		EXPECT_EQ(heap_stat("live_objects"), 2 * MOVED);
		settled = ksize(low) < PAGE_SIZE && ksize(reclaimable) < PAGE_SIZE;
		settled = settled && has_class("dma-kmalloc-64") && has_class("kmalloc-rcl-64");
		if (!settled)
			msleep(20);
	} while (!settled && !signal_pending(current));
	EXPECT(settled);
	if (MOVED)
		EXPECT_EQ(named_stat(KBUILD_MODNAME ":kmalloc-rcl-64", "reclaim_account"), 1);
}

static void *own_krealloc(const void *memory, size_t size, gfp_t gfp)
{
	return krealloc(memory, size, gfp);
}

static void *own_kvrealloc(const void *memory, size_t size, gfp_t gfp)
{
	return kvrealloc(memory, size, gfp);
}

static void grow_and_shrink(typeof(own_krealloc) *resize, size_t most, bool stays_counted)
{
	char *memory = kzalloc(5, GFP_KERNEL), *shrunk;
	size_t size = 5;

	ASSERT(memory);
	while (size < most) {
		size_t larger = min(size * 3 + 1, most);

		memset(memory, 0x55, size);
		memory = resize(memory, larger, GFP_KERNEL | __GFP_ZERO);
		ASSERT(memory);
		EXPECT(!memchr_inv(memory, 0x55, size));
		EXPECT(!memchr_inv(memory + size, 0, larger - size));
		if (stays_counted)
			EXPECT_EQ(heap_stat("live_objects"), MOVED);
		size = larger;
	}
	shrunk = resize(memory, 64, GFP_KERNEL);
	EXPECT_EQ(shrunk, memory);
	EXPECT(!memchr_inv(shrunk, 0x55, 64));
	kvfree(shrunk);
	EXPECT_EQ(heap_stat("live_objects"), 0);
	EXPECT_EQ(heap_stat("live_bytes"), 0);
}

static void resizing_keeps_the_contents(void)
{
	grow_and_shrink(own_krealloc, 150, true);
	grow_and_shrink(own_krealloc, 100000, true);
	grow_and_shrink(own_kvrealloc, HUGE_SIZE + SZ_1M, true);
}

static void the_core_resizes_it(void)
{
	grow_and_shrink(core_krealloc, 100000, false);
	grow_and_shrink(core_kvrealloc, HUGE_SIZE, false);
}

static void the_core_measures_it(void)
{
	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		void *memory __free(kfree) = kmalloc(sizes[i], GFP_KERNEL);
		/* SLUB's classes go up to two pages, and ours to 8 KiB. */
		size_t least = rust_slab_owns(memory) && sizes[i] > SZ_8K ? PAGE_SIZE : 0;

		EXPECT_EQ(core_ksize(memory), max(least, kmalloc_size_roundup(sizes[i])));
	}
}

static void the_core_frees_it_and_spares_its_neighbours(void)
{
	static const size_t kinds[] = { sizeof(struct record), 20000 };

	for (int way = 0; core_frees[way]; way++) {
		for (int kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
			int count = kind ? 4 : COUNT, damaged = 0;

			for (int i = 0; i < count; i++) {
				objects[i] = kmalloc(kinds[kind], GFP_KERNEL);
				ASSERT(objects[i]);
				memset(objects[i], 0x55, kinds[kind]);
			}
			for (int i = 0; i < count; i++) {
				damaged += !!memchr_inv(objects[i], 0x55, kinds[kind]);
				core_frees[way](objects[i]);
			}
			if (damaged || heap_stat("live_objects"))
				test_fail("way %d leaked, or damaged %d objects", way, damaged);
		}
	}
	core_kvfree(kvmalloc(HUGE_SIZE, GFP_KERNEL));
	EXPECT_EQ(heap_stat("live_bytes"), 0);
}

static void the_core_frees_to_its_cache(void)
{
	struct kmem_cache *cache = kmem_cache_create(KBUILD_MODNAME, 72, NULL, SLAB_NO_MERGE);

	ASSERT(cache);
	if (EXPECT(kmem_cache_alloc_bulk(cache, GFP_KERNEL, 8, objects))) {
		EXPECT_EQ(heap_stat("live_bytes"), 8 * 72 * MOVED);
		EXPECT(core_charge(objects[0]));
		core_cache_free(cache, objects[0]);
		core_kvfree(objects[1]);
		core_cache_free_bulk(cache, 6, objects + 2);
	}
	EXPECT_EQ(heap_stat("live_bytes"), 0);
	EXPECT_EQ(kmem_cache_shrink(cache), 0);
	kmem_cache_destroy(cache);
}

static void a_socket_buffer_takes_it_over(void)
{
	void *data = kmalloc(1000, GFP_KERNEL);
	struct sk_buff *buffer;

	ASSERT(data);
	buffer = slab_build_skb(data);
	ASSERT(buffer);
	EXPECT_EQ(skb_end_offset(buffer), SKB_WITH_OVERHEAD(1024));
	skb_put_data(buffer, TEXT, sizeof(TEXT));
	EXPECT_EQ(pskb_expand_head(buffer, 0, 4000, GFP_KERNEL), 0);
	EXPECT(!strcmp(buffer->data, TEXT));
	EXPECT_EQ(heap_stat("live_objects"), 0);
	kfree_skb(buffer);
}

static void it_takes_the_memory_of_the_core(void)
{
	char *memory = core_kmalloc(20), *grown;

	strscpy(memory, TEXT, 20);
	grown = krealloc(memory, 2000, GFP_KERNEL | __GFP_NOFAIL);
	EXPECT(!strcmp(grown, TEXT));
	kfree(grown);
	kfree(core_kmalloc(8192 + 1));
	EXPECT_EQ(heap_stat("errors"), 0);
}

static void free_in_the_core(void *memory)
{
	core_kvfree(memory);
}

static void allocate_and_free(void *unused)
{
	void *memory = kmalloc(48, GFP_ATOMIC);

	EXPECT(memory);
	kfree(memory);
}

static void interrupts_are_served(void)
{
	test_in_softirq(allocate_and_free, NULL);
	test_in_softirq(free_in_the_core, kmalloc(48, GFP_KERNEL));
	/* There, PREEMPT_RT forbids SLUB. */
	if (!IS_ENABLED(CONFIG_PREEMPT_RT)) {
		test_in_hardirq(allocate_and_free, NULL);
		test_in_hardirq(free_in_the_core, kmalloc(48, GFP_KERNEL));
	}
	EXPECT_EQ(heap_stat("live_objects"), 0);
}

static void by_core_kvrealloc(const void *area)
{
	kvfree(core_kvrealloc(area, 2 * HUGE_SIZE, GFP_KERNEL));
}

static void by_shrinking_to_nothing(const void *area)
{
	kvfree(kvrealloc(area, 0, GFP_KERNEL));
}

static void by_growing(const void *area)
{
	for (int i = 1; i <= 3; i++) {
		area = kvrealloc(area, HUGE_SIZE + i * SZ_1M, GFP_KERNEL | __GFP_NOFAIL);
		EXPECT_EQ(heap_stat("live_bytes"), (HUGE_SIZE + i * SZ_1M) * MOVED);
	}
	kvfree(area);
}

static void by_softirq(const void *area)
{
	test_in_softirq(free_in_the_core, (void *)area);
}

/* Some of these leave the free to a worker of the kernel's. */
static void each_way_to_free_an_area_is_seen(void)
{
	static void (*const ways[])(const void *area) = {
		vfree, by_core_kvrealloc, by_shrinking_to_nothing, by_growing, by_softirq,
#ifdef HAVE_KVFREE_ATOMIC
		kvfree_atomic,
#endif
	};

	for (int way = 0; way < ARRAY_SIZE(ways); way++) {
		void *area = kvmalloc(HUGE_SIZE, GFP_KERNEL);

		ASSERT(is_vmalloc_addr(area));
		EXPECT_EQ(heap_stat("live_bytes"), HUGE_SIZE * MOVED);
		ways[way](area);
		wait_for_zero("live_bytes");
	}
}

static void own_release_region(struct resource *root, resource_size_t start, resource_size_t length)
{
	__release_region(root, start, length);
}

static void release_nested_region(typeof(own_release_region) *release)
{
	struct resource root = DEFINE_RES_MEM(0, SZ_1M), bus = DEFINE_RES_MEM(SZ_8K, SZ_64K);
	struct resource *region = kmalloc_obj(*region);

	ASSERT(region);
	*region = DEFINE_RES_NAMED(SZ_16K, SZ_4K, "region", IORESOURCE_MEM | IORESOURCE_BUSY);
	EXPECT(__request_region(&root, 0, SZ_4K, "the core's", 0));
	EXPECT_EQ(request_resource(&root, &bus), 0);
	EXPECT_EQ(request_resource(&bus, region), 0);
	release(&root, SZ_16K, SZ_4K);
	EXPECT(!bus.child);
	EXPECT_EQ(heap_stat("live_objects"), 0);
	release(&root, 0, SZ_4K);
	EXPECT_EQ(root.child, &bus);
}

static void releasing_a_region_frees_its_resource(void)
{
	release_nested_region(own_release_region);
	release_nested_region(core_release_region);
}

/* The kernel has yet to free these when the module's exit function returns. */
static void free_areas_late(void)
{
	kvfree_rcu_mightsleep(kvmalloc(HUGE_SIZE, GFP_KERNEL));
	by_softirq(kvmalloc(HUGE_SIZE, GFP_KERNEL));
}

TEST_SUITE_WITH_CLEANUP(free_areas_late,
			CASE(each_allocator_is_served_by_the_heap),
			CASE(nothing_and_too_much_give_no_memory),
			CASE(copies_are_right),
			CASE(copies_from_user_space_are_right),
			CASE(memory_is_aligned_and_zeroed),
			CASE(rare_kinds_of_memory_get_their_classes),
			CASE(resizing_keeps_the_contents),
			CASE(the_core_resizes_it),
			CASE(the_core_measures_it),
			CASE(the_core_frees_it_and_spares_its_neighbours),
			CASE(the_core_frees_to_its_cache),
			CASE(a_socket_buffer_takes_it_over),
			CASE(it_takes_the_memory_of_the_core),
			CASE(interrupts_are_served),
			CASE(each_way_to_free_an_area_is_seen),
			CASE(releasing_a_region_frees_its_resource));
