/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The C interface of rust_slab. docs/c-api.md is the guide.
 *
 * "Any context" below means task, softirq, hardirq and NMI. In NMI, and on
 * PREEMPT_RT wherever a spinlock_t is forbidden, no lock is taken: an
 * allocation succeeds only from the CPU's magazine, and a free that does not
 * fit there is finished by a worker.
 */
#ifndef _RUST_SLAB_H
#define _RUST_SLAB_H

#include <linux/bits.h>
#include <linux/gfp_types.h>
#include <linux/stddef.h>
#include <linux/types.h>

struct module;
struct rust_slab_cache;

/**
 * enum rust_slab_flags - Properties of a cache
 * @RUST_SLAB_HWCACHE_ALIGN: No object straddles a cache line needlessly.
 * @RUST_SLAB_CACHE_DMA: Take pages from ZONE_DMA.
 * @RUST_SLAB_CACHE_DMA32: Take pages from ZONE_DMA32. Excludes the former.
 * @RUST_SLAB_TYPESAFE_BY_RCU: A freed object may be reused at once, but its
 *	memory stays in the cache, untouched by it, for a grace period.
 * @RUST_SLAB_RECLAIM_ACCOUNT: Count the pages as SReclaimable.
 * @RUST_SLAB_ACCOUNT: Charge each whole slab to the cgroup that makes it.
 * @RUST_SLAB_NOLEAKTRACE: Hide the objects from kmemleak.
 * @RUST_SLAB_CONSISTENCY_CHECKS: Check a slab's whole free list at each use (F).
 * @RUST_SLAB_RED_ZONE: Guard both sides of each object (Z).
 * @RUST_SLAB_POISON: Fill free objects with a pattern (P). It has no effect
 *	where a constructor or RCU needs the contents kept.
 * @RUST_SLAB_STORE_USER: Record who allocated and freed each object (U).
 * @RUST_SLAB_TRACE: Log each allocation and free (T).
 * @RUST_SLAB_FAILSLAB: Fail allocations as the fail_every file says (A).
 * @RUST_SLAB_QUARANTINE: Delay the reuse of freed objects (Q).
 * @RUST_SLAB_GUARD_END: Put each object just before an unmapped page, and unmap
 *	it at its free (G). It implies red zones, poison and owners.
 * @RUST_SLAB_GUARD_START: The same, with the object just after such a page (B).
 * @RUST_SLAB_PENDING_CHECKS: Report the free of an object in which a timer, a
 *	work item or an RCU callback is pending (L).
 * @RUST_SLAB_SLEEP_CHECKS: Report an allocation that may sleep, in code that
 *	must not (S).
 */
enum rust_slab_flags {
	RUST_SLAB_HWCACHE_ALIGN		= 1 << 0,
	RUST_SLAB_CACHE_DMA		= 1 << 1,
	RUST_SLAB_CACHE_DMA32		= 1 << 2,
	RUST_SLAB_TYPESAFE_BY_RCU	= 1 << 3,
	RUST_SLAB_RECLAIM_ACCOUNT	= 1 << 4,
	RUST_SLAB_ACCOUNT		= 1 << 5,
	RUST_SLAB_NOLEAKTRACE		= 1 << 6,
	RUST_SLAB_CONSISTENCY_CHECKS	= 1 << 8,
	RUST_SLAB_RED_ZONE		= 1 << 9,
	RUST_SLAB_POISON		= 1 << 10,
	RUST_SLAB_STORE_USER		= 1 << 11,
	RUST_SLAB_TRACE			= 1 << 12,
	RUST_SLAB_FAILSLAB		= 1 << 13,
	RUST_SLAB_QUARANTINE		= 1 << 14,
	RUST_SLAB_GUARD_END		= 1 << 15,
	RUST_SLAB_GUARD_START		= 1 << 16,
	RUST_SLAB_PENDING_CHECKS	= 1 << 17,
	RUST_SLAB_SLEEP_CHECKS		= 1 << 18,
};

/* The longest name of a cache, in bytes, without its NUL. */
#define RUST_SLAB_NAME_MAX 63

/**
 * enum rust_slab_move - An owner's answer when asked to move an object
 * @RUST_SLAB_MOVE_DONE: It now lives at the new address. The cache frees the old one.
 * @RUST_SLAB_MOVE_LATER: Not now, or the owner does not know this object.
 * @RUST_SLAB_MOVE_NEVER: Do not ask about this object again.
 * @RUST_SLAB_MOVE_FREE: The owner has dropped it. The cache frees it.
 */
enum rust_slab_move {
	RUST_SLAB_MOVE_DONE,
	RUST_SLAB_MOVE_LATER,
	RUST_SLAB_MOVE_NEVER,
	RUST_SLAB_MOVE_FREE,
};

/**
 * struct rust_slab_args - The optional parts of a cache; zero is the default
 * @align: Alignment of the objects: a power of two. The least is 8.
 * @usersize: Shown in sysfs. Hardened usercopy does not enforce it.
 * @limit: Most bytes of slabs that the cache may hold. Past it, allocations
 *	fail, except with __GFP_NOFAIL.
 * @reserve: This many allocations that cannot sleep succeed even when the page
 *	allocator has nothing. It counts towards @limit.
 * @context: Passed to each callback.
 * @ctor: Sets up each object when its slab is made, in the context of the
 *	allocation, whose flags it gets. Non-zero fails that allocation. Free
 *	objects in their constructed state; __GFP_ZERO is ignored.
 * @dtor: Undoes @ctor when a slab is given back. It runs in a task that may
 *	sleep, except when it unwinds a new slab after @ctor failed.
 * @reclaim: Asks the owner to free what it can spare, under hard memory
 *	pressure. It runs in a worker, and may sleep and take locks.
 * @move: Asks the owner to move the object at @from to @to, a new object of
 *	the cache, which is freed unless the answer is %RUST_SLAB_MOVE_DONE. It
 *	may sleep. @from stays readable during the call, but it may be freed or
 *	reused at any moment and hold anything. So take the lock under which you
 *	unpublish objects, look @from up, and answer %RUST_SLAB_MOVE_LATER unless
 *	it is there.
 * @owner: If this module is unloaded while the cache exists, the cache is
 *	destroyed after the module's exit function and its pending RCU frees.
 *	A slab that still has a live object then leaks. The module is not pinned.
 *
 * No callback may destroy or defragment its own cache, nor @dtor shrink it.
 * Callbacks may run on a %WQ_MEM_RECLAIM queue, so they must not flush work on
 * a queue without that flag.
 */
struct rust_slab_args {
	size_t align;
	size_t usersize;
	size_t limit;
	size_t reserve;
	void *context;
	int (*ctor)(void *object, gfp_t gfp, void *context);
	void (*dtor)(void *object, void *context);
	void (*reclaim)(void *context);
	enum rust_slab_move (*move)(void *from, void *to, void *context);
	struct module *owner;
};

/**
 * rust_slab_cache_create() - Make a cache of objects of one size
 * @name: 1 to %RUST_SLAB_NAME_MAX bytes of UTF-8, with no slash or control
 *	character, and not "." or "..". It is copied. If the name is taken, the
 *	cache gets it with "#" and a number appended.
 * @size: From 1 byte to the page allocator's largest block.
 * @args: The optional parts, or NULL.
 * @flags: Any of &enum rust_slab_flags.
 *
 * Context: May sleep.
 * Return: The cache, ERR_PTR(-ENOMEM), or ERR_PTR(-EINVAL) after one log line
 * that names the cause.
 */
struct rust_slab_cache *rust_slab_cache_create(const char *name, size_t size,
					       const struct rust_slab_args *args,
					       unsigned int flags);

/**
 * rust_slab_cache_destroy() - Remove a cache and give its pages back
 * @cache: The cache. NULL and error pointers are ignored.
 *
 * Waits for deferred frees and running callbacks; none runs afterwards. Live
 * objects are reported and stay intact, and may still be freed to @cache.
 *
 * Context: May sleep. Hold no lock that a callback takes.
 * Return: 0, or -EBUSY if objects were live.
 */
int rust_slab_cache_destroy(struct rust_slab_cache *cache);

/**
 * rust_slab_cache_alloc() - Allocate an object
 * @cache: The cache.
 * @gfp: As for kmem_cache_alloc().
 *
 * Context: Any context that @gfp allows.
 * Return: The object, or NULL.
 */
void *rust_slab_cache_alloc(struct rust_slab_cache *cache, gfp_t gfp);

/**
 * rust_slab_cache_zalloc() - Allocate an object filled with zeroes
 * @cache: The cache.
 * @gfp: As for kmem_cache_alloc().
 *
 * Return: The object, or NULL.
 */
static inline void *rust_slab_cache_zalloc(struct rust_slab_cache *cache, gfp_t gfp)
{
	return rust_slab_cache_alloc(cache, gfp | __GFP_ZERO);
}

/**
 * rust_slab_cache_alloc_node() - Allocate an object on a node
 * @cache: The cache.
 * @gfp: With __GFP_THISNODE, no other node will do.
 * @node: The preferred node, or NUMA_NO_NODE.
 *
 * Context: Any context that @gfp allows.
 * Return: The object, or NULL, also for a node that cannot exist.
 */
void *rust_slab_cache_alloc_node(struct rust_slab_cache *cache, gfp_t gfp, int node);

/**
 * rust_slab_cache_free() - Free an object
 * @cache: The cache that it came from.
 * @object: The object, or NULL. Anything else but a live object of @cache is
 *	reported and left alone.
 *
 * Context: Any context.
 */
void rust_slab_cache_free(struct rust_slab_cache *cache, void *object);

/**
 * rust_slab_cache_alloc_bulk() - Allocate several objects, all or none
 * @cache: The cache.
 * @gfp: As for kmem_cache_alloc().
 * @count: How many.
 * @objects: Room for @count pointers.
 *
 * Context: Any context that @gfp allows.
 * Return: Whether @objects was filled; false for a @count of 0.
 */
bool rust_slab_cache_alloc_bulk(struct rust_slab_cache *cache, gfp_t gfp, size_t count,
				void **objects);

/**
 * rust_slab_cache_free_bulk() - Free several objects
 * @cache: The cache that they came from.
 * @count: How many.
 * @objects: The objects; NULL entries are skipped. The array is not changed.
 *
 * Context: Any context.
 */
void rust_slab_cache_free_bulk(struct rust_slab_cache *cache, size_t count, void **objects);

/**
 * struct rust_slab_prefill - Objects that are set aside, so that allocation cannot fail
 * @cache: Their cache, in which they count as live.
 * @objects: Their addresses.
 * @count: How many are left.
 *
 * Start with RUST_SLAB_PREFILL(), and only read the fields. The caller keeps
 * two calls on one prefill from running at once.
 */
struct rust_slab_prefill {
	struct rust_slab_cache *cache;
	void **objects;
	size_t count;
};

/* An empty prefill of a cache. */
#define RUST_SLAB_PREFILL(of) ((struct rust_slab_prefill){ .cache = (of) })

/**
 * rust_slab_prefill_refill() - Make a prefill hold at least so many objects
 * @prefill: The prefill.
 * @gfp: As for kmem_cache_alloc().
 * @count: How many. Their addresses must fit in the page allocator's largest block.
 *
 * Context: Any context that @gfp allows.
 * Return: 0, or -ENOMEM with the same objects as before. In both cases, end
 * with rust_slab_prefill_return().
 */
int rust_slab_prefill_refill(struct rust_slab_prefill *prefill, gfp_t gfp, size_t count);

/**
 * rust_slab_prefill_alloc() - Take an object from a prefill
 * @prefill: The prefill.
 *
 * Context: Any context. It takes no lock.
 * Return: An object, to be freed like any other; NULL only if all were taken.
 */
static inline void *rust_slab_prefill_alloc(struct rust_slab_prefill *prefill)
{
	return prefill->count ? prefill->objects[--prefill->count] : NULL;
}

/**
 * rust_slab_prefill_return() - Free what is left in a prefill
 * @prefill: The prefill. It is empty afterwards, and may be refilled.
 *
 * Context: Any context.
 */
void rust_slab_prefill_return(struct rust_slab_prefill *prefill);

/**
 * rust_slab_cache_shrink() - Give back every slab that holds no live object
 * @cache: The cache.
 *
 * Drains the magazines of all CPUs first. The reserve stays, and so may slabs
 * that are being defragmented meanwhile. A worker runs the destructors, and this
 * stops waiting for one that is blocked, so the caller may hold their lock.
 *
 * Context: May sleep.
 * Return: 0 if the cache holds no slab beyond its reserve, else 1.
 */
int rust_slab_cache_shrink(struct rust_slab_cache *cache);

/**
 * rust_slab_cache_defrag() - Empty sparse slabs by moving their objects
 * @cache: A cache with a move callback.
 * @budget_ms: Start on no further object after this long.
 *
 * Context: May sleep. Hold no lock that the callback takes.
 * Return: The number of pages given back, or -EINVAL without a move callback.
 */
long rust_slab_cache_defrag(struct rust_slab_cache *cache, unsigned int budget_ms);

/**
 * rust_slab_cache_size() - The object size that a cache was made with
 * @cache: The cache.
 *
 * Return: The size in bytes.
 */
size_t rust_slab_cache_size(const struct rust_slab_cache *cache);

/**
 * rust_slab_cache_name() - The name of a cache's folder in sysfs
 * @cache: The cache.
 *
 * Return: A string that lives as long as the cache.
 */
const char *rust_slab_cache_name(const struct rust_slab_cache *cache);

/**
 * rust_slab_cache_live() - Count the objects that are allocated and not freed
 * @cache: The cache.
 *
 * Context: Any context.
 * Return: The count, which is exact unless other calls are under way.
 */
size_t rust_slab_cache_live(const struct rust_slab_cache *cache);

/**
 * rust_slab_malloc_node() - Allocate memory of any size, on a node
 * @size: Up to 8 KiB comes from a size class, and more from the page allocator.
 * @gfp: As for kmalloc().
 * @node: The preferred node, or NUMA_NO_NODE.
 *
 * The memory is aligned to the largest power of two that divides @size, and to
 * at least what kmalloc() gives on this machine, which suffices for DMA.
 *
 * Context: Any context that @gfp allows.
 * Return: The memory, ZERO_SIZE_PTR for a @size of 0, or NULL.
 */
void *rust_slab_malloc_node(size_t size, gfp_t gfp, int node);

/* The two halves of rust_slab_malloc(). */
void *__rust_slab_malloc(size_t size, gfp_t gfp);
void *__rust_slab_malloc_class(size_t size, gfp_t gfp, unsigned int class);

static __always_inline unsigned int __rust_slab_class(size_t size)
{
	return (size > 8) + (size > 16) + (size > 32) + (size > 64) + (size > 96) +
	       (size > 128) + (size > 192) + (size > 256) + (size > 512) +
	       (size > 1024) + (size > 2048) + (size > 4096);
}

/**
 * rust_slab_malloc() - Allocate memory of any size
 * @size: As for rust_slab_malloc_node(). A constant picks its class at compile time.
 * @gfp: As for kmalloc().
 *
 * Return: The memory, ZERO_SIZE_PTR for a @size of 0, or NULL.
 */
static __always_inline void *rust_slab_malloc(size_t size, gfp_t gfp)
{
	if (__builtin_constant_p(size) && size && size <= 8192 && !(gfp & __GFP_DMA))
		return __rust_slab_malloc_class(size, gfp, __rust_slab_class(size));
	return __rust_slab_malloc(size, gfp);
}

/**
 * rust_slab_zalloc() - Allocate memory filled with zeroes
 * @size: As for rust_slab_malloc().
 * @gfp: As for kmalloc().
 *
 * Return: The memory, ZERO_SIZE_PTR for a @size of 0, or NULL.
 */
static __always_inline void *rust_slab_zalloc(size_t size, gfp_t gfp)
{
	return rust_slab_malloc(size, gfp | __GFP_ZERO);
}

/**
 * rust_slab_realloc_node() - Resize memory, keeping its contents
 * @memory: From rust_slab_malloc() or its kin, or NULL to allocate.
 * @size: The new size; 0 frees. The memory stays put if it is large enough,
 *	aligned as @size promises, and on @node where __GFP_THISNODE demands it.
 * @gfp: With __GFP_ZERO growth is zeroed, if each earlier call had it too.
 * @node: The preferred node, or NUMA_NO_NODE.
 *
 * Context: Any context that @gfp allows.
 * Return: The memory, ZERO_SIZE_PTR, or NULL with @memory left as it was.
 */
void *rust_slab_realloc_node(void *memory, size_t size, gfp_t gfp, int node);

/**
 * rust_slab_realloc() - Resize memory, keeping its contents
 * @memory: As for rust_slab_realloc_node().
 * @size: The new size.
 * @gfp: As for krealloc().
 *
 * Return: The memory, ZERO_SIZE_PTR, or NULL with @memory left as it was.
 */
void *rust_slab_realloc(void *memory, size_t size, gfp_t gfp);

/**
 * rust_slab_free() - Free memory, or an object of any cache
 * @memory: What to free. NULL and ZERO_SIZE_PTR are ignored. Anything else
 *	that is not live and ours is reported and left alone.
 *
 * Context: Any context.
 */
void rust_slab_free(const void *memory);

/* For the Rust interface, whose types prove that @cache and @object are ours. */
void *__rust_slab_alloc_object(struct rust_slab_cache *cache, gfp_t gfp);
void __rust_slab_free_object(void *object);

/* For the Rust interface too; src/api/typed.rs describes them. */
void *__rust_slab_typed_register(struct rust_slab_cache *cache, struct module *creator,
				 const void *in_static);
void __rust_slab_typed_release(void *record);
void __rust_slab_typed_silence(void *record);
void __rust_slab_typed_run(void *record, void (*function)(void *data), void *data);
void __rust_slab_typed_callback(void (*function)(void *data), void *data);
void __rust_slab_queue_rcu_drop(struct rcu_head *head, rcu_callback_t even, rcu_callback_t odd);
void __rust_slab_run_rcu_drop(struct rcu_head *head, rcu_callback_t drop, bool odd);

/**
 * rust_slab_size() - The usable size of an allocation
 * @memory: Live memory, or a live object of any cache.
 *
 * The caller may use all of it afterwards.
 *
 * Return: The size in bytes; 0 for anything that is not live and ours.
 */
size_t rust_slab_size(const void *memory);

/**
 * rust_slab_owns() - Tell whether an address lies in pages of rust_slab
 * @address: Any address.
 *
 * Context: Any context.
 * Return: Whether it does.
 */
bool rust_slab_owns(const void *address);

void __rust_slab_free_rcu(void *memory, size_t head_offset);

/**
 * rust_slab_free_rcu() - Free after an RCU grace period
 * @memory: Memory, an object of any cache, or NULL.
 * @field: The name of its &struct rcu_head.
 *
 * Context: Any context but NMI.
 */
#define rust_slab_free_rcu(memory, field) \
	__rust_slab_free_rcu(memory, offsetof(typeof(*(memory)), field))

/**
 * RUST_SLAB_HEAP_OPTIONS() - Set the options of this module's heap
 * @options: A string such as "debug=FZP limit=4M"; docs/modules.md lists them.
 *
 * For a module that is built with rust_slab_heap.h. Use it once, at file scope.
 */
#define RUST_SLAB_HEAP_OPTIONS(options) \
	extern const char __rust_slab_heap[]; \
	const char __rust_slab_heap[] __used = options

#endif /* _RUST_SLAB_H */
