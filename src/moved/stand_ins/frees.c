// SPDX-License-Identifier: GPL-2.0
/*
 * The stand-ins for kfree() and the other functions that take memory without its
 * cache. Each passes on what is not ours. Contexts as for SLUB's.
 */
#include <linux/export.h>
#include <linux/mm.h>
#include <linux/vmalloc.h>

#include "stand_ins.h"

typeof(kfree_const) rust_slab_moved_kfree_const;
typeof(kfree_link) rust_slab_moved_kfree_link;
typeof(kvfree) rust_slab_moved_kvfree;
typeof(kvfree_sensitive) rust_slab_moved_kvfree_sensitive;
typeof(mempool_kfree) rust_slab_moved_mempool_kfree;

static __always_inline void free_or_pass_on(const void *memory, typeof(kfree) *free_theirs)
{
	if (rust_slab_owns(memory))
		rust_slab_moved_kfree(memory);
	else
		free_theirs(memory);
}

/* What is not a live object has the size 0, so it is reported and left alone. */
static __always_inline void wipe_and_free(const void *memory, size_t length)
{
	memzero_explicit((void *)memory, min(length, rust_slab_size(memory)));
	rust_slab_moved_kfree(memory);
}

EXPORT_SYMBOL_GPL(rust_slab_moved_kfree);

void rust_slab_moved_kvfree(const void *memory)
{
	if (is_vmalloc_addr(memory))
		vfree(memory);
	else
		rust_slab_moved_kfree(memory);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvfree);

void rust_slab_moved_kfree_const(const void *memory)
{
	free_or_pass_on(memory, kfree_const);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kfree_const);

void rust_slab_moved_kfree_nolock(const void *memory)
{
	free_or_pass_on(memory, kfree_nolock);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kfree_nolock);

#ifdef HAVE_KVFREE_ATOMIC
typeof(kvfree_atomic) rust_slab_moved_kvfree_atomic;

void rust_slab_moved_kvfree_atomic(const void *memory)
{
	free_or_pass_on(memory, kvfree_atomic);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvfree_atomic);
#endif

void rust_slab_moved_kfree_link(void *memory)
{
	rust_slab_moved_kfree(memory);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kfree_link);

void rust_slab_moved_mempool_kfree(void *memory, void *unused)
{
	rust_slab_moved_kfree(memory);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_mempool_kfree);

void rust_slab_moved_kfree_sensitive(const void *memory)
{
	if (rust_slab_owns(memory))
		wipe_and_free(memory, SIZE_MAX);
	else
		kfree_sensitive(memory);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kfree_sensitive);

void rust_slab_moved_kvfree_sensitive(const void *memory, size_t length)
{
	if (rust_slab_owns(memory))
		wipe_and_free(memory, length);
	else
		kvfree_sensitive(memory, length);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvfree_sensitive);

size_t rust_slab_moved_ksize(const void *memory)
{
	return rust_slab_owns(memory) ? rust_slab_size(memory) : ksize(memory);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_ksize);

void rust_slab_moved_kvfree_call_rcu(struct kvfree_rcu_head *head, void *memory)
{
	if (!head)
		might_sleep();
	if (rust_slab_owns(memory))
		moved_kfree_rcu(head, memory);
	else
		kvfree_call_rcu(head, memory);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvfree_call_rcu);

#ifdef kfree_rcu_nolock
void rust_slab_moved_kfree_call_rcu_nolock(struct kvfree_rcu_head *head, void *memory)
{
	if (rust_slab_owns(memory))
		moved_kfree_rcu(head, memory);
	else
		kfree_call_rcu_nolock(head, memory);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kfree_call_rcu_nolock);
#endif

#ifdef HAVE_KVFREE_RCU_BARRIERS
typeof(kvfree_rcu_barrier) rust_slab_moved_kvfree_rcu_barrier;
typeof(kvfree_rcu_barrier_on_cache) rust_slab_moved_kvfree_rcu_barrier_on_cache;

void rust_slab_moved_kvfree_rcu_barrier(void)
{
	moved_finish_frees();
	kvfree_rcu_barrier();
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvfree_rcu_barrier);

/* The handle of a moved cache is its twin, which may have objects of its own. */
void rust_slab_moved_kvfree_rcu_barrier_on_cache(struct kmem_cache *handle)
{
	moved_finish_frees();
	kvfree_rcu_barrier_on_cache(handle);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_kvfree_rcu_barrier_on_cache);
#endif

void rust_slab_moved_release_region(struct resource *root, resource_size_t start,
				    resource_size_t length)
{
	if (!moved_release_region(root, start, length))
		__release_region(root, start, length);
}
EXPORT_SYMBOL_GPL(rust_slab_moved_release_region);
