// SPDX-License-Identifier: GPL-2.0

//! The functions of `typed.h`.

use core::{mem::MaybeUninit, ops::DerefMut};
use kernel::{alloc::AllocError, error::from_result, prelude::*, sync::Arc, sync::UniqueArc};
use rust_slab::{ArcCache, Keyed, ObjectCache, Prefill, SlabArc};

const PREFILL: usize = 16;

/// Like the C loops' objects, only its first word is written.
#[repr(C)]
struct Object<const WORDS: usize>(MaybeUninit<[usize; WORDS]>);

impl<const WORDS: usize> Object<WORDS> {
    #[inline(always)]
    fn touch(&mut self) {
        // SAFETY: The object is ours, and starts with a word.
        unsafe { self.0.as_mut_ptr().cast::<usize>().write_volatile(1) };
    }
}

#[inline(always)]
fn pairs<const WORDS: usize, B: DerefMut<Target = Object<WORDS>>>(
    rounds: c_uint,
    alloc: impl Fn(Object<WORDS>) -> Result<B, AllocError>,
) -> Result {
    for _ in 0..rounds {
        alloc(Object(MaybeUninit::uninit()))?.touch();
    }
    Ok(())
}

fn kbox_pairs<const WORDS: usize>(rounds: c_uint) -> Result {
    pairs::<WORDS, _>(rounds, |value| KBox::new(value, GFP_KERNEL))
}

/// The loops for one pointer and size.
trait Loops {
    fn slab_boxes(&self, rounds: c_uint) -> Result;
    fn kernel_boxes(&self, rounds: c_uint) -> Result;
}

impl<const WORDS: usize> Loops for ObjectCache<Object<WORDS>> {
    fn slab_boxes(&self, rounds: c_uint) -> Result {
        pairs(rounds, |value| self.alloc(value, GFP_KERNEL))
    }

    fn kernel_boxes(&self, rounds: c_uint) -> Result {
        kbox_pairs::<WORDS>(rounds)
    }
}

impl<const WORDS: usize> Loops for ObjectCache<Object<WORDS>, Keyed> {
    fn slab_boxes(&self, rounds: c_uint) -> Result {
        pairs(rounds, |value| self.alloc(1, value, GFP_KERNEL))
    }

    fn kernel_boxes(&self, rounds: c_uint) -> Result {
        kbox_pairs::<WORDS>(rounds)
    }
}

/// Each object is written while it is unique, and is dropped as a shared one.
impl<const WORDS: usize> Loops for ArcCache<Object<WORDS>> {
    fn slab_boxes(&self, rounds: c_uint) -> Result {
        for _ in 0..rounds {
            let mut object = self
                .alloc_uninit(GFP_KERNEL)?
                .write(Object(MaybeUninit::uninit()));
            object.touch();
            drop(SlabArc::<Object<WORDS>>::from(object));
        }
        Ok(())
    }

    fn kernel_boxes(&self, rounds: c_uint) -> Result {
        for _ in 0..rounds {
            let mut object =
                UniqueArc::new_uninit(GFP_KERNEL)?.write(Object(MaybeUninit::uninit()));
            object.touch();
            drop(Arc::<Object<WORDS>>::from(object));
        }
        Ok(())
    }
}

struct Prefilled<const WORDS: usize>(ObjectCache<Object<WORDS>>);

impl<const WORDS: usize> Loops for Prefilled<WORDS> {
    fn slab_boxes(&self, rounds: c_uint) -> Result {
        let mut spare = Prefill::new();
        for done in (0..rounds as usize).step_by(PREFILL) {
            self.0
                .refill(&mut spare, PREFILL.min(rounds as usize - done), GFP_KERNEL)?;
            for object in &mut spare {
                object.write(Object(MaybeUninit::uninit())).touch();
            }
        }
        Ok(())
    }

    fn kernel_boxes(&self, rounds: c_uint) -> Result {
        let mut spare = KVec::with_capacity(PREFILL, GFP_KERNEL)?;
        for done in (0..rounds as usize).step_by(PREFILL) {
            for _ in 0..PREFILL.min(rounds as usize - done) {
                spare.push_within_capacity(KBox::<Object<WORDS>>::new_uninit(GFP_KERNEL)?)?;
            }
            while let Some(object) = spare.pop() {
                KBox::write(object, Object(MaybeUninit::uninit())).touch();
            }
        }
        Ok(())
    }
}

/// `enum typed_pointer`.
#[repr(C)]
#[allow(dead_code, reason = "C makes the values")]
enum Pointer {
    ObjectBox,
    KeyedBox,
    SlabArc,
    Prefill,
}

/// What C holds a pointer to.
struct Bench(KBox<dyn Loops>);

impl Bench {
    /// `LESS_COUNT` is `WORDS - 1`, so that a counted object still fits `kmalloc`'s size class.
    fn new<const WORDS: usize, const LESS_COUNT: usize>(pointer: Pointer) -> Result<KBox<Self>> {
        const NAME: &CStr = c"bench_typed";

        match pointer {
            Pointer::ObjectBox => Self::of(ObjectCache::<Object<WORDS>>::new(NAME)?),
            Pointer::KeyedBox => Self::of(ObjectCache::<Object<WORDS>, Keyed>::new(NAME)?),
            Pointer::SlabArc => Self::of(ArcCache::<Object<LESS_COUNT>>::new(NAME)?),
            Pointer::Prefill => Self::of(Prefilled::<WORDS>(ObjectCache::new(NAME)?)),
        }
    }

    fn of<L: Loops + 'static>(loops: L) -> Result<KBox<Self>> {
        let loops: KBox<L> = KBox::new(loops, GFP_KERNEL)?;
        Ok(KBox::new(Self(loops), GFP_KERNEL)?)
    }
}

#[no_mangle]
extern "C" fn typed_bench_create(size: c_uint, pointer: Pointer) -> Option<KBox<Bench>> {
    match size {
        16 => Bench::new::<2, 1>(pointer).ok(),
        64 => Bench::new::<8, 7>(pointer).ok(),
        256 => Bench::new::<32, 31>(pointer).ok(),
        1024 => Bench::new::<128, 127>(pointer).ok(),
        4096 => Bench::new::<512, 511>(pointer).ok(),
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
