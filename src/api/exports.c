// SPDX-License-Identifier: GPL-2.0
/* Rust cannot export symbols by itself. These lines add no wrapper around the functions. */

#include <linux/export.h>
#include <rust_slab.h>

EXPORT_SYMBOL_GPL(rust_slab_cache_destroy);
EXPORT_SYMBOL_GPL(rust_slab_cache_shrink);
EXPORT_SYMBOL_GPL(rust_slab_cache_defrag);
EXPORT_SYMBOL_GPL(rust_slab_cache_size);
EXPORT_SYMBOL_GPL(rust_slab_cache_name);
EXPORT_SYMBOL_GPL(rust_slab_cache_live);

EXPORT_SYMBOL_GPL(rust_slab_cache_alloc);
EXPORT_SYMBOL_GPL(__rust_slab_alloc_object);
EXPORT_SYMBOL_GPL(rust_slab_cache_alloc_node);
EXPORT_SYMBOL_GPL(rust_slab_cache_alloc_bulk);
EXPORT_SYMBOL_GPL(rust_slab_cache_free);
EXPORT_SYMBOL_GPL(rust_slab_cache_free_bulk);
EXPORT_SYMBOL_GPL(rust_slab_prefill_return);

EXPORT_SYMBOL_GPL(__rust_slab_malloc);
EXPORT_SYMBOL_GPL(__rust_slab_malloc_class);
EXPORT_SYMBOL_GPL(rust_slab_malloc_node);
EXPORT_SYMBOL_GPL(rust_slab_realloc);
EXPORT_SYMBOL_GPL(rust_slab_realloc_node);
EXPORT_SYMBOL_GPL(rust_slab_free);
EXPORT_SYMBOL_GPL(__rust_slab_free_object);
EXPORT_SYMBOL_GPL(__rust_slab_free_rcu);
EXPORT_SYMBOL_GPL(rust_slab_size);
EXPORT_SYMBOL_GPL(rust_slab_owns);

typeof(rust_slab_cache_free) rust_slab_heap_cache_free;
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_free);
typeof(rust_slab_cache_free_bulk) rust_slab_heap_cache_free_bulk;
EXPORT_SYMBOL_GPL(rust_slab_heap_cache_free_bulk);
typeof(__rust_slab_free_object) rust_slab_heap_free_object;
EXPORT_SYMBOL_GPL(rust_slab_heap_free_object);
typeof(rust_slab_free) rust_slab_heap_free;
EXPORT_SYMBOL_GPL(rust_slab_heap_free);

EXPORT_SYMBOL_GPL(__rust_slab_typed_register);
EXPORT_SYMBOL_GPL(__rust_slab_typed_release);
EXPORT_SYMBOL_GPL(__rust_slab_typed_silence);
EXPORT_SYMBOL_GPL(__rust_slab_typed_run);
EXPORT_SYMBOL_GPL(__rust_slab_typed_callback);
EXPORT_SYMBOL_GPL(__rust_slab_queue_rcu_drop);
EXPORT_SYMBOL_GPL(__rust_slab_run_rcu_drop);
