// SPDX-License-Identifier: GPL-2.0
/* Bad accesses and bad frees, each on request. Most steps take a size and an offset. */
#include <linux/kthread.h>
#include <linux/mman.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "driver.h"

#define SIZE test_arg(0)
#define OFFSET test_arg(1)
#define FILLING 0x11

/* Without guard pages, KASAN would report these too. */
static noinline __no_sanitize_address u8 peek(const u8 *place)
{
	u8 value;

	/* A kernel that unwinds by frame pointers would miss the caller of a function without one. */
	barrier_data(__builtin_frame_address(0));
	value = READ_ONCE(*place);
	barrier_data(__builtin_frame_address(0));
	return value;
}

static noinline __no_sanitize_address void poke(u8 *place)
{
	WRITE_ONCE(*place, 0x41);
}

static u8 *freed_object(void)
{
	u8 *object = obtain(SIZE);

	memset(object, FILLING, SIZE);
	discard(object);
	return object;
}

static void read_freed(void)
{
	EXPECT_EQ(peek(freed_object() + OFFSET), FILLING);
}

static void write_freed(void)
{
	poke(freed_object() + OFFSET);
}

/* The third argument is the number of objects that come and go in between. */
static void write_freed_later(void)
{
	u8 *object = freed_object(), *other = obtain(SIZE);

	for (long i = 0; i < test_arg(2); i++)
		discard(obtain(SIZE));
	poke(object + OFFSET);
	discard(other);
}

static void read_beside(void)
{
	u8 *object = obtain(SIZE);

	peek(object + OFFSET);
	discard(object);
}

static void write_beside(void)
{
	u8 *object = obtain(SIZE);

	poke(object + OFFSET);
	discard(object);
}

static void *kept;

static void write_beside_and_keep(void)
{
	kept = obtain(SIZE);
	poke(kept + OFFSET);
}

static void free_kept(void)
{
	discard(kept);
}

static void overrun_by_memset(void)
{
	u8 *object = obtain(SIZE);

	memset(object, 0x41, SIZE + OFFSET);
	discard(object);
}

static void free_twice(void)
{
	discard(freed_object());
}

static void free_inside(void)
{
	u8 *object = obtain(SIZE);

	discard(object + OFFSET);
	discard(object);
}

static void read_after_krealloc(void)
{
	u8 *old = obtain(SIZE), *stale = old, *new;

	OPTIMIZER_HIDE_VAR(stale);
	new = krealloc(old, SIZE + 1, GFP_KERNEL);
	peek(stale);
	discard(new);
}

static void read_after_grace_period(void)
{
	struct record *record = obtain(sizeof(*record)), *stale = record;

	OPTIMIZER_HIDE_VAR(stale);
	rcu_read_lock();
	kfree_rcu(record, head);
	peek((u8 *)stale);
	rcu_read_unlock();
	EXPECT_EQ(heap_stat("errors"), test_arg(0));
	while (heap_stat("waiting_bytes"))
		msleep(20);
	peek((u8 *)stale);
}

static void read_it(void *place)
{
	peek(place);
}

static void read_freed_in_softirq(void)
{
	test_in_softirq(read_it, freed_object());
}

static void read_freed_in_hardirq(void)
{
	test_in_hardirq(read_it, freed_object());
}

enum { STARTING, TOUCHED, FREED };
static int stage;

/* It keeps the page in its CPU's TLB until the moment of the free. */
static int touch_until_freed(void *object)
{
	peek(object);
	smp_store_release(&stage, TOUCHED);	/* The freeing task waits for this. */
	while (smp_load_acquire(&stage) != FREED)	/* Pairs with the store after the free. */
		cpu_relax();
	peek(object);
	smp_store_release(&stage, STARTING);	/* The freeing task waits for this too. */
	while (!kthread_should_stop())
		msleep(20);
	return 0;
}

/* The second argument says whether interrupts are off at the free. */
static void read_freed_on_another_cpu(void)
{
	void *object = obtain(SIZE);
	struct task_struct *other = kthread_run_on_cpu(touch_until_freed, object, 1, "toucher");
	bool masks = test_arg(1);

	ASSERT_OK_PTR(other);
	while (smp_load_acquire(&stage) != TOUCHED)	/* Pairs with the other task's store. */
		msleep(20);
	if (masks)
		local_irq_disable();
	discard(object);
	smp_store_release(&stage, FREED);	/* The other task waits for this. */
	if (masks)
		local_irq_enable();
	while (smp_load_acquire(&stage) != STARTING)	/* Pairs with the other task's store. */
		msleep(20);
	kthread_stop(other);
}

static void copy_freed_to_user(void)
{
	unsigned long room = vm_mmap(NULL, 0, PAGE_SIZE, PROT_READ | PROT_WRITE,
				     MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, 0);

	ASSERT(!IS_ERR_VALUE(room));
	EXPECT_EQ(raw_copy_to_user((void __user *)room, freed_object(), SIZE), 0);
	vm_munmap(room, PAGE_SIZE);
}

/* A device does not go by the CPU's page tables. A second mapping of the page does the same. */
static void write_freed_as_a_device(void)
{
	u8 *object = obtain(SIZE);
	struct page *page = virt_to_page(object);
	u8 *view = vmap(&page, 1, VM_MAP, PAGE_KERNEL);

	discard(object);
	ASSERT(view);
	poke(view + offset_in_page(object) + OFFSET);
	vunmap(view);
}

static DEFINE_SPINLOCK(lock);

/* The second argument picks what forbids sleeping. */
static void sleep_where_forbidden(void)
{
	gfp_t gfp = GFP_KERNEL;
	void *memory;

	switch (test_arg(1)) {
	case 0:
		scoped_guard(spinlock, &lock)
			memory = kmalloc(SIZE, gfp);
		break;
	case 1:
		scoped_guard(rcu)
			memory = kvmalloc(SIZE, gfp);
		break;
	default:
		scoped_guard(irqsave)
			memory = kzalloc(SIZE, gfp);
	}
	EXPECT(memory);
	kvfree(memory);
}

static void leak(void)
{
	obtain(SIZE);
}

static void **held;

/* Holds as many objects as the second argument says. */
static void hold(void)
{
	held = vcalloc(test_arg(1) + 1, sizeof(*held));
	ASSERT(held);
	for (long i = 0; i < test_arg(1); i++) {
		held[i] = obtain(SIZE);
		ASSERT(held[i]);
		memset(held[i], FILLING, SIZE);
	}
}

static void let_go(void)
{
	for (void **object = held; object && *object; object++)
		discard(*object);
	vfree(held);
	held = NULL;
}

static void use_accounted(void)
{
	discard(kmalloc(SIZE, GFP_KERNEL_ACCOUNT));
}

static void churn(void)
{
	for (long i = 0; i < test_arg(1); i++)
		discard(obtain(SIZE));
}

TEST_SUITE_WITH_CLEANUP(let_go, STEP(read_freed), STEP(write_freed), STEP(write_freed_later),
			STEP(read_beside), STEP(write_beside), STEP(write_beside_and_keep),
			STEP(free_kept), STEP(overrun_by_memset), STEP(free_twice),
			STEP(free_inside), STEP(read_after_krealloc), STEP(read_after_grace_period),
			STEP(read_freed_in_softirq), STEP(read_freed_in_hardirq),
			STEP(read_freed_on_another_cpu), STEP(copy_freed_to_user),
			STEP(write_freed_as_a_device), STEP(sleep_where_forbidden), STEP(leak),
			STEP(hold), STEP(let_go), STEP(use_accounted), STEP(churn));
