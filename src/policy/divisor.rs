// SPDX-License-Identifier: GPL-2.0

//! Division by the stride that also tells whether there was a remainder.

/// Returns the inverse of an odd number modulo 2^64.
pub(crate) const fn inverse(odd: u64) -> u64 {
    // An odd number is its own inverse to three bits, and each Newton step doubles that.
    let mut inverse = odd;
    let mut steps = 0;
    while steps < 5 {
        inverse = inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse)));
        steps += 1;
    }
    inverse
}

/// Divides by a fixed, non-zero number with one multiplication and one rotation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Divisor {
    odd_inverse: u64,
    twos: u32,
}

impl Divisor {
    /// Prepares division by `divisor`.
    pub(crate) fn new(divisor: usize) -> Self {
        let twos = divisor.trailing_zeros();
        Self {
            odd_inverse: inverse((divisor as u64).wrapping_shr(twos)),
            twos,
        }
    }

    /// Returns the quotient if `dividend` is a multiple of the divisor, and otherwise a number
    /// above `u64::MAX / divisor`.
    ///
    /// The mapping is one to one and the multiples take all the small results, so a single
    /// comparison with the number of slots checks both range and boundary.
    #[inline(always)]
    pub(crate) fn exact(self, dividend: usize) -> usize {
        (dividend as u64)
            .wrapping_mul(self.odd_inverse)
            .rotate_right(self.twos) as usize
    }
}
