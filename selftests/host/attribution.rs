// SPDX-License-Identifier: GPL-2.0

//! The judging of an allocation by its stack, and the time of its birth.

use crate::{
    for_all,
    policy::{
        attribution::{attribute, Kind, Source},
        birth::{Birth, BITS},
        roles::Role,
    },
};
use proptest::prelude::*;

/// The kind, and whether it was asked for. `stack` goes outwards from the probe, up to a module.
fn judged(source: Source, stack: &str) -> Option<(Kind, bool)> {
    let role = |name: &str| match name.strip_prefix("ours:") {
        Some(name) => Role::in_rust_slab(name.as_bytes()),
        None => Role::in_kernel(name.as_bytes()),
    };
    let names = std::iter::once("ours:attach_kmalloc").chain(stack.split_whitespace());
    let attribution = attribute(source, &names.map(role).collect::<Vec<_>>(), true)?;
    Some((attribution.kind, attribution.is_asked_for))
}

#[test]
fn a_helper_is_asked_and_any_other_function_is_the_core() {
    let slab = |stack| judged(Source::Slab, stack);
    assert_eq!(slab("__kmalloc_noprof"), Some((Kind::Slab, true)));
    assert_eq!(slab("__kmalloc_noprof kstrdup"), Some((Kind::Slab, true)));
    assert_eq!(
        slab("__kmalloc_noprof devm_kmalloc"),
        Some((Kind::Devm, true))
    );
    assert_eq!(
        slab("__kmalloc_noprof kstrdup kobject_add"),
        Some((Kind::Slab, false))
    );
    assert_eq!(
        slab("__kmalloc_noprof kmalloc_reserve __alloc_skb kobject_uevent_env"),
        Some((Kind::SocketBuffer, false))
    );
}

#[test]
fn only_the_outermost_allocator_counts() {
    let in_vmalloc = "alloc_vmap_area __get_vm_area_node __vmalloc_node_range_noprof";
    assert_eq!(
        judged(Source::Area, in_vmalloc),
        Some((Kind::Vmalloc, true))
    );
    assert_eq!(
        judged(
            Source::Slab,
            &format!("kmem_cache_alloc_noprof {in_vmalloc}")
        ),
        None
    );
    assert_eq!(
        judged(
            Source::Area,
            &format!("{in_vmalloc} __vmalloc_node_range_noprof")
        ),
        None
    );
    assert_eq!(
        judged(Source::Area, "alloc_vmap_area __get_vm_area_node vmap"),
        None
    );
    assert_eq!(
        judged(
            Source::Pages,
            "alloc_pages_mpol allocate_slab __kmalloc_noprof"
        ),
        None
    );
    assert_eq!(
        judged(Source::Pages, "alloc_pages_mpol pcpu_populate_chunk"),
        None
    );
    assert_eq!(
        judged(
            Source::Slab,
            "__kmalloc_noprof new_sheaf kmem_cache_alloc_noprof"
        ),
        None
    );
}

#[test]
fn our_own_memory_is_nobodys_and_what_we_pass_on_is_the_callers() {
    assert_eq!(
        judged(
            Source::Pages,
            "alloc_pages_mpol ours:grow ours:moved_kmalloc"
        ),
        None
    );
    assert_eq!(
        judged(
            Source::Slab,
            "__kmalloc_noprof ours:shim_kmalloc ours:moved_kmalloc"
        ),
        Some((Kind::Slab, true))
    );
}

#[test]
fn a_movable_page_counts_only_if_a_module_asks_for_it() {
    let movable = |stack| judged(Source::MovablePages, stack);
    assert_eq!(
        movable("alloc_pages_mpol alloc_pages_noprof"),
        Some((Kind::Pages, true))
    );
    assert_eq!(movable("alloc_pages_mpol do_anonymous_page"), None);
    assert_eq!(movable("alloc_pages_mpol filemap_alloc_folio_noprof"), None);
}

#[test]
fn a_birth_fits_its_bits_keeps_its_order_and_is_close() {
    let seconds = || (any::<u32>(), 0..32u32).prop_map(|(value, shift)| value >> shift);
    for_all((seconds(), seconds()), |(first, second)| {
        let birth = Birth::at(first);
        assert!(birth.bits() < 1 << BITS);
        assert_eq!(Birth::from_bits(birth.bits()), birth);
        assert!(first > second || birth <= Birth::at(second));
        assert!(u64::from(first) - birth.seconds() <= u64::from(first) / 256);
    });
}
