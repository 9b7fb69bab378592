// SPDX-License-Identifier: GPL-2.0

//! Compares the back end with the kernel's own functions, which the inline ones imitate.

use super::{backend, c, gfp::Gfp, numa::Node, page::Block, percpu::Area};
use kernel::{page::PAGE_SIZE, prelude::*};

/// Fails, with the reason in the log, unless the back end suits this kernel. May sleep.
pub(crate) fn check_backend() -> Result {
    let differing = if !pinning_agrees(&Area::new()?) {
        "preemption count or per-CPU offsets"
    } else if !head_pages_agree(0)? || !head_pages_agree(2)? {
        "head pages"
    } else if !strays_have_no_page() {
        "addresses outside the direct map"
    } else {
        return Ok(());
    };
    pr_err!("this kernel's {differing} do not suit this build; build with RUST_SLAB_PORTABLE=1\n");
    Err(ENODEV)
}

/// Returns whether the back end pins a task and finds its CPU's data just as the kernel does.
fn pinning_agrees(area: &Area<usize>) -> bool {
    let counter = area.per_cpu_pointer();
    // SAFETY: `counter` is a valid per-CPU pointer that nobody else has, and each pin is ended. The
    // outer one keeps the task on the CPU whose copy it reads.
    unsafe {
        let copy = c::shim_cpu_pin(counter.cast()).cast::<usize>();
        let outside = c::shim_preempt_count();

        c::shim_cpu_pin(counter.cast());
        let inside = c::shim_preempt_count();
        c::shim_cpu_unpin();

        let pins_alike = backend::pin(counter) == copy;
        let counts_alike = c::shim_preempt_count() == inside;
        backend::unpin();
        let unpins_alike = c::shim_preempt_count() == outside;

        // Add only if the offset is right, since otherwise the write could land anywhere.
        let adds_alike = pins_alike && {
            backend::add(counter, 1);
            backend::add_return(counter, 2) == 3 && copy.read() == 3
        };
        c::shim_cpu_unpin();
        counts_alike && unpins_alike && adds_alike
    }
}

/// Returns whether each page of a new block leads to the block's first.
fn head_pages_agree(order: u32) -> Result<bool> {
    let block = Block::allocate(Node::local(), Gfp::KERNEL, order).ok_or(ENOMEM)?;
    let head = block.page();
    Ok((0..1 << order).all(|index| {
        let address = head.address() + index * PAGE_SIZE;
        // SAFETY: The address lies in the block.
        let unchecked = unsafe { backend::own_head_page(address) };
        backend::head_page(address) == Some(head.0) && unchecked == head.0
    }))
}

/// Returns whether an address of user space, of a module and of an error lead to no page.
fn strays_have_no_page() -> bool {
    let module = check_backend as fn() -> Result as usize;
    let strays = [0, module, usize::MAX];
    strays.map(backend::head_page) == [None; 3]
}
