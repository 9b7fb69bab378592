// SPDX-License-Identifier: GPL-2.0
/* The stand-ins that make, tend and destroy caches. All but the one for the size may sleep. */
#define pr_fmt(fmt) "rust_slab: " fmt

#include <linux/err.h>
#include <linux/export.h>

#include "compat.h"

/* Each has exactly the type of the function that it stands in for. */
typeof(__kmem_cache_create_args) rust_slab_compat_create;
typeof(__kmem_cache_create_args) rust_slab_heap_cache_create;
typeof(__kmem_cache_create_args) rust_slab_heap_kernel_cache_create;
typeof(kmem_cache_destroy) rust_slab_compat_destroy;
typeof(kmem_cache_shrink) rust_slab_compat_shrink;
typeof(kmem_cache_size) rust_slab_compat_size;

/* SLUB must not panic for us, and it refuses the others from a caller. */
#define NOT_FOR_SLUB (SLAB_PANIC | SLAB_FAILSLAB | SLAB_MAY_ACCOUNT | SLAB_SKIP_KFENCE | \
		      SLAB_NO_SHEAVES | SLAB_NO_OBJ_EXT)

/* These need no flag of ours. */
#define NOT_FOR_US (NOT_FOR_SLUB | SLAB_ACCOUNT | SLAB_NO_MERGE | SLAB_NO_USER_FLAGS | \
		    SLAB_DEBUG_OBJECTS)

#define FLAG(name) { SLAB_##name, RUST_SLAB_##name }

static unsigned int translate_flags(slab_flags_t flags)
{
	static const struct {
		slab_flags_t slub;
		unsigned int ours;
	} table[] = {
		FLAG(HWCACHE_ALIGN), FLAG(CACHE_DMA), FLAG(CACHE_DMA32), FLAG(TYPESAFE_BY_RCU),
		FLAG(RECLAIM_ACCOUNT), FLAG(NOLEAKTRACE), FLAG(CONSISTENCY_CHECKS),
		FLAG(RED_ZONE), FLAG(POISON), FLAG(STORE_USER), FLAG(TRACE), FLAG(FAILSLAB),
	};
	unsigned int translated = 0;

	for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
		if (flags & table[i].slub)
			translated |= table[i].ours;
		flags &= ~table[i].slub;
	}
	/* What is left is unknown here, so make it unknown there too. */
	return flags & ~NOT_FOR_US ? ~0U : translated;
}

/*
 * SLUB takes any number, and rounds it up to a word. What its objects then get
 * is the largest power of two that divides the result.
 */
static size_t translate_align(size_t align)
{
	align = ALIGN(max_t(size_t, align, arch_slab_minalign()), sizeof(void *));
	return align & -align;
}

/* callbacks.rs knows this function, and shows the one that it calls in sysfs. */
int shim_compat_construct(void *object, gfp_t gfp, void *ctor)
{
	((void (*)(void *))ctor)(object);
	return 0;
}

static struct rust_slab_cache *create_ours(const char *name, unsigned int size,
					   const struct kmem_cache_args *args, slab_flags_t flags,
					   unsigned long caller)
{
	const struct rust_slab_args translated = {
		.align = translate_align(args->align),
		.usersize = args->usersize,
		.context = args->ctor,
		.ctor = args->ctor ? shim_compat_construct : NULL,
	};

	return compat_cache_create(name, size, &translated, translate_flags(flags), caller);
}

/* @args is a copy, because SLUB writes to it. */
static struct kmem_cache *create_slubs(const char *name, unsigned int size,
				       struct kmem_cache_args args, slab_flags_t flags)
{
	return __kmem_cache_create_args(name, size, &args, flags & ~NOT_FOR_SLUB);
}

/* Returns the twin, or NULL. */
static struct kmem_cache *create_twin(struct rust_slab_cache *cache, unsigned int size,
				      const struct kmem_cache_args *args, slab_flags_t flags)
{
	/* An unmerged cache needs a name of its own, and ours is unique. */
	char *name __free(kfree) = kasprintf(GFP_KERNEL, "%s@slub", rust_slab_cache_name(cache));
	struct pair *pair __free(kfree) = kzalloc_obj(*pair);
	struct kmem_cache *twin;

	if (!name || !pair)
		return NULL;
	twin = create_slubs(name, size, *args, flags | SLAB_NO_MERGE);
	if (!twin)
		return NULL;
	pair->twin = twin;
	pair->cache = cache;
	pair->account = flags & SLAB_ACCOUNT ? __GFP_ACCOUNT : 0;
	/* SLUB has warned of a part that ends outside the object, and allows no copy then. */
	if (args->useroffset <= size - args->usersize) {
		pair->useroffset = args->useroffset;
		pair->usersize = args->usersize;
	}
	pair_add(no_free_ptr(pair));
	return twin;
}

static struct kmem_cache *create_handle(const char *name, unsigned int size,
					const struct kmem_cache_args *args, slab_flags_t flags,
					unsigned long caller)
{
	struct rust_slab_cache *cache;
	struct kmem_cache *twin;

	/* SLUB checks little of this, and would crash. */
	if (!name || !size || size > KMALLOC_MAX_SIZE || args->align > KMALLOC_MAX_SIZE) {
		pr_err("cannot create cache: it has no name, or an impossible size or alignment\n");
		return NULL;
	}
	cache = create_ours(name, size, args, flags, caller);
	if (IS_ERR(cache)) {
		pr_notice("%s: left to SLUB\n", name);
		return create_slubs(name, size, *args, flags);
	}
	twin = create_twin(cache, size, args, flags);
	if (!twin)
		rust_slab_cache_destroy(cache);
	return twin;
}

/* The cache joins the heap of the module that @caller lies in; 0 is for none. */
static struct kmem_cache *create(const char *name, unsigned int size, struct kmem_cache_args *args,
				 slab_flags_t flags, unsigned long caller)
{
	struct kmem_cache *handle = create_handle(name, size, args, flags, caller);

	if (!handle && (flags & SLAB_PANIC)) {
		pr_err("a cache with SLAB_PANIC could not be made; its allocations will fail\n");
		return FAILED_CACHE;
	}
	return handle;
}

struct kmem_cache *rust_slab_compat_create(const char *name, unsigned int size,
					   struct kmem_cache_args *args, slab_flags_t flags)
{
	return create(name, size, args, flags, 0);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_create);

struct kmem_cache *rust_slab_heap_cache_create(const char *name, unsigned int size,
					       struct kmem_cache_args *args, slab_flags_t flags)
{
	return create(name, size, args, flags, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_create);

/* The same, under a name that asks for the hooks: any code may free this cache's objects. */
struct kmem_cache *rust_slab_heap_kernel_cache_create(const char *name, unsigned int size,
						      struct kmem_cache_args *args,
						      slab_flags_t flags)
{
	return create(name, size, args, flags, _RET_IP_);
}
EXPORT_SYMBOL_GPL(rust_slab_heap_kernel_cache_create);

void rust_slab_compat_destroy(struct kmem_cache *handle)
{
	struct rust_slab_cache *cache = NULL;
	struct pair *pair;

	if (ZERO_OR_NULL_PTR(handle))
		return;
	/* Clients leave it to this call to wait for their RCU callbacks, which use the handle. */
	rcu_barrier();
	pair = pair_of_twin(handle);
	if (pair) {
		cache = pair->cache;
		pair_remove(pair);
	}
	/* Our cache goes last: until then, no other pair can get the twin's name. */
	kmem_cache_destroy(handle);
	rust_slab_cache_destroy(cache);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_destroy);

int rust_slab_compat_shrink(struct kmem_cache *handle)
{
	struct pair *pair;
	int slabs_remain;

	if (ZERO_OR_NULL_PTR(handle))
		return 0;
	slabs_remain = kmem_cache_shrink(handle);
	pair = pair_of_twin(handle);
	if (pair)
		slabs_remain |= rust_slab_cache_shrink(pair->cache);
	return slabs_remain;
}
EXPORT_SYMBOL_GPL(rust_slab_compat_shrink);

unsigned int rust_slab_compat_size(struct kmem_cache *handle)
{
	return ZERO_OR_NULL_PTR(handle) ? 0 : kmem_cache_size(handle);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_size);

int shim_compat_init(void)
{
	pairs_init();
	return compat_rcu_init();
}

void shim_compat_exit(void)
{
	compat_rcu_exit();
	pair_remove_all();
}
