// SPDX-License-Identifier: GPL-2.0

//! Holds memory from `Malloc` and from a cache while it is loaded.

use kernel::prelude::*;
use rust_slab::{MallocBox, MallocVec, ObjectBox, ObjectCache};

module! {
    type: Holder,
    name: "heaps_rust",
    description: "rust_slab selftest",
    license: "GPL",
}

struct Holder {
    _boxes: MallocVec<MallocBox<[u8; 60]>>,
    _object: ObjectBox<[u8; 200]>,
    _cache: ObjectCache<[u8; 200]>,
}

impl kernel::Module for Holder {
    fn init(_: &'static ThisModule) -> Result<Self> {
        let mut boxes = MallocVec::new();
        for _ in 0..100 {
            boxes.push(MallocBox::new([0; 60], GFP_KERNEL)?, GFP_KERNEL)?;
        }
        let cache = ObjectCache::<[u8; 200]>::new(c"heaps_rust")?;
        Ok(Self {
            _boxes: boxes,
            _object: cache.alloc([0; 200], GFP_KERNEL)?,
            _cache: cache,
        })
    }
}
