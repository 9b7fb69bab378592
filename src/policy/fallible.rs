// SPDX-License-Identifier: GPL-2.0

//! The kernel's functions that fail when memory is short, and that no heap serves.
//!
//! A function is here only if skipping it is the same to its caller as a real failure. So those that
//! write to an argument as they fail are left out. So are those in `lib/`, which ftrace cannot reach.

/// What a function returns when it has no memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// NULL, or an address of 0.
    Null,
    /// `-ENOMEM`, as a number or as an error pointer.
    NoMemory,
}

/// How a function allocates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Manner {
    /// It may always sleep.
    Sleeps,
    /// It never does.
    Atomic,
    /// As the `gfp_t` in the argument with this index says.
    Flags(usize),
    /// The same, but if it may sleep, it waits for a reserve and never fails.
    Reserve(usize),
}

/// One such function.
#[derive(Debug)]
pub(crate) struct Fallible {
    /// The symbol that a module imports.
    pub(crate) name: &'static str,
    pub(crate) failure: Failure,
    pub(crate) manner: Manner,
}

const fn null(name: &'static str, manner: Manner) -> Fallible {
    let failure = Failure::Null;
    Fallible {
        name,
        failure,
        manner,
    }
}

const fn error(name: &'static str, manner: Manner) -> Fallible {
    let failure = Failure::NoMemory;
    Fallible {
        name,
        failure,
        manner,
    }
}

use Manner::{Atomic, Flags, Reserve, Sleeps};

/// Those that Debian's modules import most, and their kin.
pub(crate) const FALLIBLE: &[Fallible] = &[
    // Pages
    null("alloc_pages_noprof", Flags(0)),
    null("alloc_pages_node_noprof", Flags(1)),
    null("__alloc_pages_noprof", Flags(0)),
    null("alloc_pages_exact_noprof", Flags(1)),
    null("folio_alloc_noprof", Flags(0)),
    null("__folio_alloc_noprof", Flags(0)),
    null("get_free_pages_noprof", Flags(0)),
    null("get_zeroed_page_noprof", Flags(0)),
    // vmalloc
    null("vmalloc_noprof", Sleeps),
    null("vzalloc_noprof", Sleeps),
    null("vmalloc_node_noprof", Sleeps),
    null("vzalloc_node_noprof", Sleeps),
    null("vmalloc_user_noprof", Sleeps),
    null("vmalloc_32_noprof", Sleeps),
    null("vmalloc_32_user_noprof", Sleeps),
    null("vmalloc_array_noprof", Sleeps),
    null("vcalloc_noprof", Sleeps),
    null("vmalloc_huge_node_noprof", Flags(1)),
    null("__vmalloc_noprof", Flags(1)),
    null("__vmalloc_array_noprof", Flags(2)),
    null("__vcalloc_noprof", Flags(2)),
    // Per-CPU memory
    null("pcpu_alloc_noprof", Flags(3)),
    // Socket buffers and sockets
    null("__alloc_skb", Flags(1)),
    null("__netdev_alloc_skb", Flags(2)),
    null("napi_alloc_skb", Atomic),
    null("build_skb", Atomic),
    null("napi_build_skb", Atomic),
    null("slab_build_skb", Atomic),
    null("skb_clone", Flags(1)),
    null("skb_copy", Flags(1)),
    null("skb_copy_expand", Flags(3)),
    null("__pskb_copy_fclone", Flags(2)),
    null("skb_realloc_headroom", Atomic),
    error("pskb_expand_head", Flags(3)),
    null("__netdev_alloc_frag_align", Atomic),
    null("__napi_alloc_frag_align", Atomic),
    null("sk_alloc", Flags(2)),
    null("sock_kmalloc", Flags(2)),
    null("sock_wmalloc", Flags(3)),
    null("metadata_dst_alloc", Flags(2)),
    error("page_pool_create", Sleeps),
    null("page_pool_alloc_pages", Flags(1)),
    null("page_pool_alloc_netmems", Flags(1)),
    null("page_pool_alloc_frag", Flags(3)),
    null("page_pool_alloc_frag_netmem", Flags(3)),
    // What a device owns
    null("devm_kmalloc", Flags(2)),
    null("devm_kmemdup", Flags(3)),
    null("devm_kstrdup", Flags(2)),
    null("devm_kasprintf", Flags(1)),
    null("devm_kvasprintf", Flags(1)),
    null("devm_get_free_pages", Flags(1)),
    null("__devm_alloc_percpu", Sleeps),
    null("__devres_alloc_node", Flags(2)),
    error("__devm_add_action", Sleeps),
    // DMA
    null("dma_alloc_attrs", Flags(3)),
    null("dmam_alloc_attrs", Flags(3)),
    null("dma_alloc_pages", Flags(4)),
    null("dma_alloc_noncontiguous", Flags(3)),
    null("dma_pool_create_node", Sleeps),
    null("dmam_pool_create", Sleeps),
    null("dma_pool_alloc", Flags(1)),
    null("usb_alloc_urb", Flags(1)),
    null("usb_alloc_coherent", Flags(2)),
    // Mempools and block I/O
    null("mempool_create_node_noprof", Flags(4)),
    error("mempool_init_noprof", Sleeps),
    error("mempool_init_node", Flags(5)),
    null("mempool_alloc_noprof", Reserve(1)),
    error("bioset_init", Sleeps),
    null("bio_alloc_bioset", Reserve(3)),
    null("bio_kmalloc", Flags(1)),
    error("blk_mq_alloc_tag_set", Sleeps),
    error("__blk_mq_alloc_disk", Sleeps),
    error("__blk_alloc_disk", Sleeps),
    // Objects of the core's
    null("alloc_workqueue_noprof", Sleeps),
    error("kthread_create_on_node", Sleeps),
    error("kthread_create_worker_on_node", Sleeps),
    null("shrinker_alloc", Sleeps),
    null("posix_acl_alloc", Flags(1)),
    null("cdev_alloc", Sleeps),
    null("platform_device_alloc", Sleeps),
    null("alloc_netdev_mqs", Sleeps),
    null("alloc_netdev_dummy", Sleeps),
    null("alloc_etherdev_mqs", Sleeps),
    null("devm_alloc_etherdev_mqs", Sleeps),
    null("mdiobus_alloc_size", Sleeps),
    null("ieee80211_alloc_hw_nm", Sleeps),
    null("input_allocate_device", Sleeps),
    null("devm_input_allocate_device", Sleeps),
    null("devm_iio_device_alloc", Sleeps),
    null("framebuffer_alloc", Sleeps),
    null("scsi_host_alloc", Sleeps),
    error("__tty_alloc_driver", Sleeps),
];

/// The function that a module imports under this name, if it is one of those.
pub(crate) fn find(name: &[u8]) -> Option<&'static Fallible> {
    FALLIBLE.iter().find(|it| it.name.as_bytes() == name)
}
