// SPDX-License-Identifier: GPL-2.0
/*
 * The stand-ins for kfree() and the other functions that take an object without
 * its cache. Each passes on what is not ours. Contexts as for SLUB's.
 */
#include <linux/export.h>
#include <linux/fs.h>
#include <linux/mempool.h>
#include <linux/mm.h>
#include <linux/string.h>

#include "compat.h"

typeof(kfree_const) rust_slab_compat_kfree_const;
typeof(kfree_link) rust_slab_compat_kfree_link;
typeof(kfree_sensitive) rust_slab_compat_kfree_sensitive;
typeof(kvfree) rust_slab_compat_kvfree;
typeof(kvfree_sensitive) rust_slab_compat_kvfree_sensitive;
typeof(mempool_kfree) rust_slab_compat_mempool_kfree;

static void free_ours(const void *object)
{
	compat_uncharge(object);
	rust_slab_free(object);
}

static __always_inline void free_or_pass_on(const void *object, typeof(kfree) *free_theirs)
{
	if (rust_slab_owns(object))
		free_ours(object);
	else
		free_theirs(object);
}

void rust_slab_compat_kfree(const void *object)
{
	free_or_pass_on(object, kfree);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kfree);

void rust_slab_compat_kfree_const(const void *object)
{
	free_or_pass_on(object, kfree_const);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kfree_const);

void rust_slab_compat_kfree_nolock(const void *object)
{
	free_or_pass_on(object, kfree_nolock);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kfree_nolock);

void rust_slab_compat_kvfree(const void *object)
{
	free_or_pass_on(object, kvfree);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kvfree);

#ifdef HAVE_KVFREE_ATOMIC
typeof(kvfree_atomic) rust_slab_compat_kvfree_atomic;

void rust_slab_compat_kvfree_atomic(const void *object)
{
	free_or_pass_on(object, kvfree_atomic);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kvfree_atomic);
#endif

void rust_slab_compat_kfree_link(void *object)
{
	rust_slab_compat_kfree(object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kfree_link);

void rust_slab_compat_mempool_kfree(void *object, void *unused)
{
	rust_slab_compat_kfree(object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_mempool_kfree);

/* What is not a live object has the size 0, so it is reported and left alone. */
static void wipe_and_free_ours(const void *object, size_t length)
{
	memzero_explicit((void *)object, min(length, rust_slab_size(object)));
	free_ours(object);
}

void rust_slab_compat_kfree_sensitive(const void *object)
{
	if (rust_slab_owns(object))
		wipe_and_free_ours(object, SIZE_MAX);
	else
		kfree_sensitive(object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kfree_sensitive);

void rust_slab_compat_kvfree_sensitive(const void *object, size_t length)
{
	if (rust_slab_owns(object))
		wipe_and_free_ours(object, length);
	else
		kvfree_sensitive(object, length);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kvfree_sensitive);

size_t rust_slab_compat_ksize(const void *object)
{
	return rust_slab_owns(object) ? rust_slab_size(object) : ksize(object);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_ksize);

static bool is_well_placed(const void *object, unsigned long align, gfp_t gfp, int node)
{
	if (!IS_ALIGNED((unsigned long)object, align))
		return false;
	return !(gfp & __GFP_THISNODE) || node == NUMA_NO_NODE ||
	       node == page_to_nid(virt_to_page(object));
}

/*
 * @theirs is the kernel's function. An object that has to move gets its new
 * memory from there, because the caller may hand the result to the core kernel.
 */
static __always_inline void *resize(typeof(krealloc_node_align_noprof) *theirs, const void *object,
				    DECL_TOKEN_PARAMS(size, token), unsigned long align, gfp_t gfp,
				    int node)
{
	size_t room;
	void *moved;

	if (!rust_slab_owns(object))
		return theirs(object, PASS_TOKEN_PARAMS(size, token), align, gfp, node);

	room = rust_slab_size(object);
	if (!size || !room) {
		/* Without room it is no live object, and the free reports that. */
		free_ours(object);
		return size ? NULL : ZERO_SIZE_PTR;
	}
	if (size <= room && is_well_placed(object, align, gfp, node)) {
		/* What is given up must be zero when it is taken again. */
		if (want_init_on_alloc(gfp))
			memset((void *)object + size, 0, room - size);
		return (void *)object;
	}
	moved = theirs(NULL, PASS_TOKEN_PARAMS(size, token), align, gfp, node);
	if (moved) {
		memcpy(moved, object, min(size, room));
		free_ours(object);
	}
	return moved;
}

void *rust_slab_compat_krealloc(const void *object, DECL_TOKEN_PARAMS(size, token),
				unsigned long align, gfp_t gfp, int node)
{
	return resize(krealloc_node_align_noprof, object, PASS_TOKEN_PARAMS(size, token), align,
		      gfp, node);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_krealloc);

void *rust_slab_compat_kvrealloc(const void *object, DECL_TOKEN_PARAMS(size, token),
				 unsigned long align, gfp_t gfp, int node)
{
	return resize(kvrealloc_node_align_noprof, object, PASS_TOKEN_PARAMS(size, token), align,
		      gfp, node);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_kvrealloc);
