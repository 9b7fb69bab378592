// SPDX-License-Identifier: GPL-2.0

//! The functions of `typed.h`.

use core::{mem::MaybeUninit, ops::DerefMut};
use kernel::{alloc::AllocError, error::from_result, prelude::*};
use rust_slab::Cache;

/// Like the C loops' objects, only its first word is written.
#[repr(C)]
struct Object<const WORDS: usize>(MaybeUninit<[usize; WORDS]>);

#[inline(always)]
fn pairs<const WORDS: usize, B: DerefMut<Target = Object<WORDS>>>(
    rounds: c_uint,
    alloc: impl Fn(Object<WORDS>) -> Result<B, AllocError>,
) -> Result {
    for _ in 0..rounds {
        let mut object = alloc(Object(MaybeUninit::uninit()))?;
        // SAFETY: The object is ours, and starts with a word.
        unsafe { object.0.as_mut_ptr().cast::<usize>().write_volatile(1) };
    }
    Ok(())
}

/// The loops for one size.
trait Loops {
    fn slab_boxes(&self, rounds: c_uint) -> Result;
    fn kernel_boxes(&self, rounds: c_uint) -> Result;
}

impl<const WORDS: usize> Loops for Cache<Object<WORDS>> {
    fn slab_boxes(&self, rounds: c_uint) -> Result {
        pairs(rounds, |value| self.alloc(value, GFP_KERNEL))
    }

    fn kernel_boxes(&self, rounds: c_uint) -> Result {
        pairs::<WORDS, _>(rounds, |value| KBox::new(value, GFP_KERNEL))
    }
}

/// What C holds a pointer to.
struct Bench(KBox<dyn Loops>);

impl Bench {
    fn new<const WORDS: usize>() -> Result<KBox<Self>> {
        let cache = Cache::<Object<WORDS>>::builder(c"bench_typed").build();
        let cache = Pin::into_inner(KBox::pin_init(cache, GFP_KERNEL)?);
        Ok(KBox::new(Self(cache), GFP_KERNEL)?)
    }
}

#[no_mangle]
extern "C" fn typed_bench_create(size: c_uint) -> Option<KBox<Bench>> {
    match size {
        16 => Bench::new::<2>().ok(),
        64 => Bench::new::<8>().ok(),
        256 => Bench::new::<32>().ok(),
        1024 => Bench::new::<128>().ok(),
        4096 => Bench::new::<512>().ok(),
        _ => None,
    }
}

#[no_mangle]
extern "C" fn typed_bench_destroy(_bench: Option<KBox<Bench>>) {}

#[no_mangle]
extern "C" fn typed_bench_box(bench: &Bench, rounds: c_uint) -> c_int {
    from_result(|| bench.0.slab_boxes(rounds).map(|()| 0))
}

#[no_mangle]
extern "C" fn typed_bench_kbox(bench: &Bench, rounds: c_uint) -> c_int {
    from_result(|| bench.0.kernel_boxes(rounds).map(|()| 0))
}
