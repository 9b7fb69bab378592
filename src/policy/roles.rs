// SPDX-License-Identifier: GPL-2.0

//! What a function on an allocation's stack says about that allocation, going by its name.
//!
//! A name that a later kernel changes becomes [`Role::Plain`]. Its memory then still counts for the
//! same module, but as what the core took, or under another kind.

use super::attribution::Kind;

/// The part that a function plays in an allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Any other code.
    Plain,
    /// What lies further out did not cause the allocation: an interrupt, a fault or reclaim began here.
    Boundary,
    /// A tracer's trampoline. Only the kernel's unwinder knows the return address behind it.
    Trampoline,
    /// It allocates what its caller asks for, as `kstrdup()` does.
    Helper,
    /// It is such a helper, and decides the kind of the memory.
    Allocator(Kind),
    /// It allocates page cache, a task's memory or SLUB's bookkeeping, none of which has an owner.
    Unowned,
    /// Code of `rust_slab.ko`, which allocates for itself.
    Ours,
    /// Code of `rust_slab.ko`, which passes a client's call on to the kernel.
    PassOn,
}

/// Each role with the beginnings of its functions' names. The first match counts.
#[rustfmt::skip]
const PREFIXES: &[(Role, &[&str])] = &[
    (Role::Boundary, &[
        "do_syscall_64", "do_fast_syscall_32", "do_int80", "entry_SYS", "invoke_syscall", "el0_",
        "el0t_", "el1_", "el1h_", "ret_from_fork", "process_one_work", "process_scheduled_works",
        "worker_thread", "handle_softirqs", "__do_softirq", "__handle_irq_event_percpu",
        "__common_interrupt", "common_interrupt", "__sysvec_", "sysvec_", "asm_", "exc_",
        "call_on_irq_stack", "do_try_to_free_pages", "try_to_free_pages",
    ]),
    (Role::Trampoline, &["return_to_handler", "arch_rethook_trampoline", "__kretprobe_trampoline"]),
    (Role::Unowned, &[
        "filemap_alloc_folio", "vma_alloc_folio", "shmem_alloc_folio", "alloc_slab_obj_exts",
        "__alloc_empty_sheaf", "alloc_empty_sheaf", "__pcs_", "kvfree_call_rcu",
    ]),
    (Role::Allocator(Kind::Vmalloc), &["__vmalloc_node_range"]),
    (Role::Allocator(Kind::Slab), &[
        "kmem_cache_alloc", "__kmem_cache_alloc", "kmalloc_nolock", "_kmalloc", "__kmalloc",
        "___kmalloc", "__do_kmalloc", "__kvmalloc", "krealloc", "__do_krealloc", "kvrealloc",
        "allocate_slab", "alloc_slab_page", "new_slab", "___slab_alloc", "refill_objects",
    ]),
    (Role::Allocator(Kind::PerCpu), &["pcpu_"]),
    (Role::Allocator(Kind::Dma), &[
        "dma_alloc", "dma_direct_alloc", "__dma_direct_alloc", "dmam_alloc", "dma_pool_alloc",
        "iommu_dma_alloc", "__iommu_dma_alloc",
    ]),
    (Role::Allocator(Kind::PagePool), &["page_pool_alloc", "__page_pool_alloc", "skb_pp_cow_data"]),
    (Role::Allocator(Kind::SocketBuffer), &[
        "__alloc_skb", "alloc_skb", "kmalloc_reserve", "kmalloc_pfmemalloc", "__netdev_alloc_",
        "napi_alloc_skb", "__napi_alloc_", "build_skb", "__build_skb", "napi_build_skb",
        "__napi_build_skb", "slab_build_skb", "napi_skb_cache_get", "skb_clone", "skb_copy",
        "__pskb_copy", "skb_realloc_headroom", "pskb_expand_head", "skb_page_frag_refill",
        "sock_alloc_send_pskb", "sock_wmalloc", "__page_frag_",
    ]),
    (Role::Allocator(Kind::Devm), &["devm_k", "__devm_alloc_percpu", "devm_get_free_pages"]),
    (Role::Helper, &[
        "kstrdup", "kstrndup", "kmemdup", "kvmemdup", "kasprintf", "kvasprintf", "memdup_user",
        "vmemdup_user", "strndup_user", "bitmap_alloc", "bitmap_zalloc", "alloc_cpumask_var",
        "mempool_alloc", "mempool_kmalloc", "mempool_init", "mempool_create", "alloc_pages",
        "__alloc_pages", "cma_alloc", "__cma_alloc", "__get_vm_area_node",
        "alloc_vmap_area", "__vmalloc", "vm_area_alloc_pages",
        "__traceiter_", "trace_", "stack_trace_save", "arch_stack_walk",
        "rust_helper_krealloc", "rust_helper_kvrealloc", "rust_helper_vrealloc",
        "rust_helper_alloc_pages",
    ]),
];

/// The functions of `rust_slab.ko` that call the kernel's allocators for somebody else.
const PASSING_ON: &[&str] = &[
    "shim_kmalloc",
    "shim_kvmalloc",
    "shim_krealloc",
    "shim_kvrealloc",
    "shim_cache_alloc",
    "pass_on_",
];

/// Those that stand between `vrealloc()` and any caller of it, who may be `rust_slab.ko` itself.
const AROUND_VREALLOC: &[&str] = &["wrap_area", "forward_area"];

fn starts_with_any(name: &[u8], prefixes: &[&str]) -> bool {
    prefixes.iter().any(|it| name.starts_with(it.as_bytes()))
}

fn contains(name: &[u8], part: &[u8]) -> bool {
    (0..name.len()).any(|start| name.get(start..).is_some_and(|it| it.starts_with(part)))
}

impl Role {
    /// The role of a function that is built into the kernel. `name` may go on with an offset.
    pub(crate) fn in_kernel(name: &[u8]) -> Self {
        if let Some(&(role, _)) = PREFIXES.iter().find(|it| starts_with_any(name, it.1)) {
            return role;
        }
        // Allocation profiling gives every allocator this suffix. The other is Rust's `kernel::alloc`.
        if contains(name, b"_noprof") || contains(name, b"6kernel5alloc") {
            return Self::Helper;
        }
        Self::Plain
    }

    /// The role of a function of `rust_slab.ko`.
    pub(crate) fn in_rust_slab(name: &[u8]) -> Self {
        if starts_with_any(name, PASSING_ON) {
            Self::PassOn
        } else if starts_with_any(name, AROUND_VREALLOC) {
            Self::Helper
        } else {
            Self::Ours
        }
    }

    /// Whether the function only serves a request, so that its caller is the one who made it.
    pub(crate) fn serves(self) -> bool {
        matches!(
            self,
            Self::Helper | Self::Allocator(_) | Self::Ours | Self::PassOn
        )
    }
}
