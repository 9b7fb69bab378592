/* SPDX-License-Identifier: GPL-2.0 */
/* The tracepoints, with the fields of their counterparts among the kmem events. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM rust_slab

#if !defined(_RUST_SLAB_EVENTS_H) || defined(TRACE_HEADER_MULTI_READ)
#define _RUST_SLAB_EVENTS_H

#include <linux/mm.h>
#include <linux/tracepoint.h>
#include <trace/events/mmflags.h>

int shim_tracing_on(void);
void shim_tracing_off(void);

TRACE_EVENT_FN(rust_slab_alloc,
	TP_PROTO(unsigned long call_site, const void *ptr, const char *name, size_t bytes_req,
		 size_t bytes_alloc, gfp_t gfp_flags, int node, bool accounted),
	TP_ARGS(call_site, ptr, name, bytes_req, bytes_alloc, gfp_flags, node, accounted),
	TP_STRUCT__entry(
		__field(unsigned long, call_site)
		__field(const void *, ptr)
		__string(name, name)
		__field(size_t, bytes_req)
		__field(size_t, bytes_alloc)
		__field(unsigned long, gfp_flags)
		__field(int, node)
		__field(bool, accounted)
	),
	TP_fast_assign(
		__entry->call_site = call_site;
		__entry->ptr = ptr;
		__assign_str(name);
		__entry->bytes_req = bytes_req;
		__entry->bytes_alloc = bytes_alloc;
		__entry->gfp_flags = (__force unsigned long)gfp_flags;
		__entry->node = node;
		__entry->accounted = IS_ENABLED(CONFIG_MEMCG) && accounted;
	),
	TP_printk("call_site=%pS ptr=%p name=%s bytes_req=%zu bytes_alloc=%zu gfp_flags=%s node=%d accounted=%s",
		  (void *)__entry->call_site, __entry->ptr, __get_str(name), __entry->bytes_req,
		  __entry->bytes_alloc, show_gfp_flags(__entry->gfp_flags), __entry->node,
		  __entry->accounted ? "true" : "false"),
	shim_tracing_on, shim_tracing_off
);

TRACE_EVENT_FN(rust_slab_free,
	TP_PROTO(unsigned long call_site, const void *ptr, const char *name),
	TP_ARGS(call_site, ptr, name),
	TP_STRUCT__entry(
		__field(unsigned long, call_site)
		__field(const void *, ptr)
		__string(name, name)
	),
	TP_fast_assign(
		__entry->call_site = call_site;
		__entry->ptr = ptr;
		__assign_str(name);
	),
	TP_printk("call_site=%pS ptr=%p name=%s",
		  (void *)__entry->call_site, __entry->ptr, __get_str(name)),
	shim_tracing_on, shim_tracing_off
);

TRACE_EVENT(rust_slab_grow,
	TP_PROTO(const char *name, struct page *page, gfp_t gfp_flags),
	TP_ARGS(name, page, gfp_flags),
	TP_STRUCT__entry(
		__string(name, name)
		__field(unsigned long, pfn)
		__field(unsigned int, order)
		__field(unsigned long, gfp_flags)
		__field(int, node)
	),
	TP_fast_assign(
		__assign_str(name);
		__entry->pfn = page_to_pfn(page);
		__entry->order = compound_order(page);
		__entry->gfp_flags = (__force unsigned long)gfp_flags;
		__entry->node = page_to_nid(page);
	),
	TP_printk("name=%s pfn=0x%lx order=%u gfp_flags=%s node=%d",
		  __get_str(name), __entry->pfn, __entry->order,
		  show_gfp_flags(__entry->gfp_flags), __entry->node)
);

TRACE_EVENT(rust_slab_reclaim,
	TP_PROTO(const char *name, struct page *page),
	TP_ARGS(name, page),
	TP_STRUCT__entry(
		__string(name, name)
		__field(unsigned long, pfn)
		__field(unsigned int, order)
		__field(int, node)
	),
	TP_fast_assign(
		__assign_str(name);
		__entry->pfn = page_to_pfn(page);
		__entry->order = compound_order(page);
		__entry->node = page_to_nid(page);
	),
	TP_printk("name=%s pfn=0x%lx order=%u node=%d",
		  __get_str(name), __entry->pfn, __entry->order, __entry->node)
);

#endif /* _RUST_SLAB_EVENTS_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE events
#include <trace/define_trace.h>
