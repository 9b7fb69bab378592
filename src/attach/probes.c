// SPDX-License-Identifier: GPL-2.0
/*
 * Tells probes.rs of each allocation and free in the kernel.
 *
 * Most pass a tracepoint. For the frees that do not, ftrace calls us at the
 * function's entry. For the allocations that do not, it sends the call to a
 * wrapper, since only that sees the result.
 */
#include <linux/ftrace.h>
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/srcu.h>
#include <linux/tracepoint.h>
#include <linux/vmalloc.h>

#include "features.h"
#include "probes.h"

#if defined(CONFIG_TRACEPOINTS) && defined(CONFIG_DYNAMIC_FTRACE_WITH_ARGS) && \
	defined(CONFIG_KALLSYMS) && (defined(CONFIG_SPARSEMEM_VMEMMAP) || defined(CONFIG_FLATMEM))

static unsigned long address_of(const struct page *page)
{
	return page ? (unsigned long)page_address(page) : 0;
}

static void on_kmalloc(void *ledger, unsigned long site, const void *object, size_t size,
		       size_t bytes, gfp_t gfp, int node)
{
	if (size > KMALLOC_MAX_CACHE_SIZE)
		attach_large_kmalloc(ledger, (unsigned long)object, bytes, gfp);
	else
		attach_kmalloc(ledger, (unsigned long)object, bytes, gfp);
}

static void on_kmem_cache_alloc(void *ledger, unsigned long site, const void *object,
				struct kmem_cache *cache, gfp_t gfp, int node)
{
	attach_cache_alloc(ledger, (unsigned long)object, (unsigned long)cache, gfp);
}

static void on_kfree(void *ledger, unsigned long site, const void *object)
{
	attach_free(ledger, (unsigned long)object);
}

static void on_kmem_cache_free(void *ledger, unsigned long site, const void *object,
			       const struct kmem_cache *cache)
{
	attach_free(ledger, (unsigned long)object);
}

static void on_mm_page_alloc(void *ledger, struct page *page, unsigned int order, gfp_t gfp,
			     int migratetype)
{
	attach_pages_alloc(ledger, address_of(page), PAGE_SIZE << order, gfp);
}

static void on_mm_page_free(void *ledger, struct page *page, unsigned int order)
{
	attach_pages_free(ledger, address_of(page), PAGE_SIZE << order);
}

/* Whoever allocated it, the folio now belongs to a file. */
static void on_mm_filemap_add_to_page_cache(void *ledger, struct folio *folio)
{
	attach_pages_free(ledger, address_of(&folio->page), folio_size(folio));
}

static void on_cma_alloc_finish(void *ledger, const char *name, unsigned long pfn,
				const struct page *page, unsigned long count, unsigned int align,
				int error)
{
	attach_pages_alloc(ledger, address_of(page), count * PAGE_SIZE, GFP_NOWAIT);
}

static void on_alloc_vmap_area(void *ledger, unsigned long start, unsigned long size,
			       unsigned long align, unsigned long lowest, unsigned long highest,
			       int failed)
{
	attach_area_alloc(ledger, failed ? 0 : start, size);
}

static void on_free_vmap_area_noflush(void *ledger, unsigned long start, unsigned long lazy,
				      unsigned long most_lazy)
{
	attach_area_free(ledger, start);
}

static void on_percpu_alloc_percpu(void *ledger, unsigned long site, bool reserved, bool is_atomic,
				   size_t size, size_t align, void *base, int offset,
				   void __percpu *pointer, size_t bytes, gfp_t gfp)
{
	attach_percpu_alloc(ledger, (__force unsigned long)pointer, size, gfp);
}

static void on_percpu_free_percpu(void *ledger, void *base, int offset, void __percpu *pointer)
{
	attach_percpu_free(ledger, (__force unsigned long)pointer);
}

/**
 * struct probe - A function of ours on a tracepoint, most of which are not exported
 * @name: The tracepoint's.
 * @function: Ours.
 * @is_needed: This kernel has the allocator that the tracepoint is in.
 * @tracepoint: What has that name.
 * @is_on: @function is registered.
 */
struct probe {
	const char *name;
	void *function;
	bool is_needed;
	struct tracepoint *tracepoint;
	bool is_on;
};

#define PROBE(name, is_needed) { #name, on_##name, is_needed }

/* Frees come first, so that no allocation is counted whose free could be missed. */
static struct probe probes[] = {
	PROBE(kfree, true),
	PROBE(kmem_cache_free, true),
	PROBE(mm_page_free, true),
	PROBE(mm_filemap_add_to_page_cache, true),
	PROBE(free_vmap_area_noflush, true),
	PROBE(percpu_free_percpu, true),
	PROBE(kmalloc, true),
	PROBE(kmem_cache_alloc, true),
	PROBE(mm_page_alloc, true),
	PROBE(cma_alloc_finish, IS_ENABLED(CONFIG_CMA)),
	PROBE(alloc_vmap_area, true),
	PROBE(percpu_alloc_percpu, true),
};

static void match_probe(struct tracepoint *tracepoint, void *unused)
{
	for (size_t i = 0; i < ARRAY_SIZE(probes); i++)
		if (!strcmp(tracepoint->name, probes[i].name))
			probes[i].tracepoint = tracepoint;
}

/* ftrace's call comes first in a function, but for a landing pad. */
#define IS_ENTRY_OF(ip, function) ((ip) - (unsigned long)(function) < 16)

static void notrace at_free(unsigned long ip, unsigned long parent, struct ftrace_ops *ops,
			    struct ftrace_regs *regs)
{
	if (IS_ENTRY_OF(ip, kmem_cache_free_bulk)) {
		unsigned long *objects = (void *)ftrace_regs_get_argument(regs, 2);

		for (size_t i = 0; i < ftrace_regs_get_argument(regs, 1); i++)
			attach_free(ops->private, objects[i]);
	} else {
		attach_free(ops->private,
			    ftrace_regs_get_argument(regs, IS_ENTRY_OF(ip, kfree_nolock) ? 0 : 1));
	}
}

static void * const untraced_frees[] = {
	kmem_cache_free_bulk,
	kfree_nolock,
	kvfree_call_rcu,
#ifdef kfree_rcu_nolock
	kfree_call_rcu_nolock,
#endif
};

/*
 * A call that returns into one of these is not sent to its wrapper again.
 * Each is shorter than this, and the barrier keeps it from being a tail call.
 */
#define PASS_ON_BYTES 96
#define PASS_ON(call) ({ typeof(call) result = call; barrier(); result; })

static noinline __noclone notrace bulk_result_t
pass_on_objects(struct kmem_cache *cache, gfp_t gfp, size_t count, void **objects)
{
	return PASS_ON(kmem_cache_alloc_bulk_noprof(cache, gfp, count, objects));
}

static noinline __noclone notrace unsigned long
pass_on_pages(gfp_t gfp, int node, nodemask_t *nodes, int count, struct page **pages)
{
	return PASS_ON(alloc_pages_bulk_noprof(gfp, node, nodes, count, pages));
}

static noinline __noclone notrace void *
pass_on_nolock(DECL_TOKEN_PARAMS(size, token), gfp_t gfp, int node)
{
	return PASS_ON(_kmalloc_nolock_noprof(PASS_TOKEN_PARAMS(size, token), gfp, node));
}

#ifdef HAVE_VREALLOC
static noinline __noclone notrace void *
forward_area(const void *area, size_t size, unsigned long align, gfp_t gfp, int node)
{
	return PASS_ON(vrealloc_node_align_noprof(area, size, align, gfp, node));
}
#endif

/* A task may sleep in a wrapper, whose code must stay until it has left. */
DEFINE_STATIC_SRCU(in_wrapper);
static bool has_had_wrappers;

static notrace bulk_result_t wrap_objects(struct kmem_cache *cache, gfp_t gfp, size_t count,
					  void **objects)
{
	bulk_result_t result;

	guard(srcu)(&in_wrapper);
	result = pass_on_objects(cache, gfp, count, objects);
	for (size_t i = 0; result && i < count; i++)
		attach_untraced_object((unsigned long)objects[i], gfp);
	return result;
}

static notrace unsigned long wrap_pages(gfp_t gfp, int node, nodemask_t *nodes, int count,
					struct page **pages)
{
	unsigned long first_new = 0, filled;

	guard(srcu)(&in_wrapper);
	while ((long)first_new < count && pages[first_new])
		first_new++;
	filled = pass_on_pages(gfp, node, nodes, count, pages);
	for (unsigned long i = first_new; i < filled; i++)
		attach_untraced_page(address_of(pages[i]), gfp);
	return filled;
}

static notrace void *wrap_nolock(DECL_TOKEN_PARAMS(size, token), gfp_t gfp, int node)
{
	void *object = pass_on_nolock(PASS_TOKEN_PARAMS(size, token), gfp, node);

	attach_untraced_object((unsigned long)object, gfp);
	return PASS_ON(object);
}

#ifdef HAVE_VREALLOC
/* An area that shrinks in place may give its last pages back. */
static notrace void *wrap_area(const void *area, size_t size, unsigned long align, gfp_t gfp,
			       int node)
{
	void *resized;

	guard(srcu)(&in_wrapper);
	resized = forward_area(area, size, align, gfp, node);
	if (resized && resized == area && !vmalloc_to_page(area + PAGE_ALIGN(size)))
		attach_area_resized((unsigned long)area, PAGE_ALIGN(size));
	return resized;
}
#define IF_VREALLOC(function) function
#else
#define IF_VREALLOC(function)
#endif

static void * const untraced_allocations[] = {
	kmem_cache_alloc_bulk_noprof, alloc_pages_bulk_noprof, _kmalloc_nolock_noprof,
	IF_VREALLOC(vrealloc_node_align_noprof)
};

static void * const wrappers[] = { wrap_objects, wrap_pages, wrap_nolock, IF_VREALLOC(wrap_area) };
static void * const passers[] = {
	pass_on_objects, pass_on_pages, pass_on_nolock, IF_VREALLOC(forward_area)
};

static void notrace at_allocation(unsigned long ip, unsigned long parent, struct ftrace_ops *ops,
				  struct ftrace_regs *regs)
{
	for (size_t i = 0; i < ARRAY_SIZE(wrappers); i++)
		if (IS_ENTRY_OF(ip, untraced_allocations[i]) &&
		    parent - (unsigned long)passers[i] >= PASS_ON_BYTES)
			ftrace_regs_set_instruction_pointer(regs, (unsigned long)wrappers[i]);
}

/* PERMANENT keeps kernel.ftrace_enabled from turning them off. */
static struct ftrace_ops free_ops = { .func = at_free, .flags = FTRACE_OPS_FL_PERMANENT };
static struct ftrace_ops allocation_ops = {
	.func = at_allocation,
	.flags = FTRACE_OPS_FL_IPMODIFY | FTRACE_OPS_FL_PERMANENT,
};

static int hook(struct ftrace_ops *ops, void * const *functions, unsigned int count)
{
	return ftrace_set_filter_ips(ops, (unsigned long *)functions, count, 0, 1) ?:
	       register_ftrace_function(ops);
}

/* If ftrace has shut itself off, it may go on calling us. */
static bool unhook(struct ftrace_ops *ops)
{
	if (ops->flags & FTRACE_OPS_FL_ENABLED)
		unregister_ftrace_function(ops);
	return !(ops->flags & FTRACE_OPS_FL_ENABLED);
}

/* Returns NULL, or what is in the way. Either way, shim_probes_unregister() must follow. */
const char *shim_probes_register(void *ledger)
{
	free_ops.private = ledger;
	if (hook(&free_ops, untraced_frees, ARRAY_SIZE(untraced_frees)))
		return "ftrace is off, or cannot reach the kernel's free functions";

	for_each_kernel_tracepoint(match_probe, NULL);
	for (struct probe *probe = probes; probe < probes + ARRAY_SIZE(probes); probe++) {
		if (!probe->is_needed)
			continue;
		if (!probe->tracepoint)
			return "the kernel lacks a tracepoint of its allocators";
		probe->is_on = !tracepoint_probe_register(probe->tracepoint, probe->function, ledger);
		if (!probe->is_on)
			return "there is no memory for the probes";
	}

	has_had_wrappers = true;
	if (hook(&allocation_ops, untraced_allocations, ARRAY_SIZE(untraced_allocations)))
		return "ftrace refuses to hook the bulk allocators: a live patch may have one";
	return NULL;
}

/* Returns whether all are off. If so, none is running any more. */
bool shim_probes_unregister(void)
{
	bool is_off = unhook(&allocation_ops);

	for (int i = ARRAY_SIZE(probes) - 1; i >= 0; i--) {
		if (probes[i].is_on)
			tracepoint_probe_unregister(probes[i].tracepoint, probes[i].function,
						    free_ops.private);
		probes[i].is_on = false;
	}
	is_off &= unhook(&free_ops);
	shim_probes_synchronize();
	return is_off;
}

void shim_probes_synchronize(void)
{
	tracepoint_synchronize_unregister();
	synchronize_rcu();
}

void shim_probes_exit(void)
{
	ftrace_free_filter(&free_ops);
	ftrace_free_filter(&allocation_ops);
	if (!has_had_wrappers)
		return;
	synchronize_srcu(&in_wrapper);
	/* A task may still be in the last instructions of a wrapper. */
	synchronize_rcu_tasks();
}

#else

const char *shim_probes_register(void *ledger)
{
	return "the kernel lacks tracepoints, kallsyms, CONFIG_DYNAMIC_FTRACE_WITH_ARGS or a flat array of pages";
}

bool shim_probes_unregister(void)
{
	return true;
}

void shim_probes_synchronize(void)
{
}

void shim_probes_exit(void)
{
}

#endif
