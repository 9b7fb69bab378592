// SPDX-License-Identifier: GPL-2.0

//! Holds memory from `Malloc` while it is loaded.

use kernel::prelude::*;
use rust_slab::{MallocBox, MallocVec};

module! {
    type: Holder,
    name: "heaps_rust",
    description: "rust_slab selftest",
    license: "GPL",
}

struct Holder(#[expect(dead_code)] MallocVec<MallocBox<[u8; 60]>>);

impl kernel::Module for Holder {
    fn init(_: &'static ThisModule) -> Result<Self> {
        let mut boxes = MallocVec::new();
        for _ in 0..100 {
            boxes.push(MallocBox::new([0; 60], GFP_KERNEL)?, GFP_KERNEL)?;
        }
        Ok(Self(boxes))
    }
}
