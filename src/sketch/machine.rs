//! The instructions that the fast path needs and the compiler will not choose by itself.

/// An instruction set that the processor is known to have.
#[derive(Clone, Copy)]
pub(crate) struct Isa {
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    has_avx2: bool,
}

impl Isa {
    #[cfg(any(test, not(target_arch = "x86_64")))]
    pub const PORTABLE: Self = Self { has_avx2: false };

    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            use std::is_x86_feature_detected as has;
            Self { has_avx2: has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("popcnt") }
        }
        #[cfg(not(target_arch = "x86_64"))]
        Self::PORTABLE
    }

    /// Runs `work`, which gains only as far as it is inlined.
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
            fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
            // SAFETY: `best` found every feature that the function is compiled for.
            return unsafe { with_avx2(work) };
        }
        work()
    }
}

/// Asks the processor to fetch the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is only a hint: it reads nothing and cannot fault. Every x86-64 has SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// A bit for each of up to 64 `values` that passes `test`. Going through the [`ones`] of this
/// takes no branch that depends on a single value.
#[inline(always)]
pub(crate) fn mask_of(values: &[u32], test: impl Fn(u32) -> bool) -> u64 {
    let mut passed = [0_u8; 64];
    passed.iter_mut().zip(values).for_each(|(passed, &value)| *passed = test(value).into());
    // The product gathers the lowest bits of eight bytes in its top byte.
    let gather = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    passed.as_chunks().0.iter().rev().fold(0, |mask, bytes| mask << 8 | gather(bytes))
}

/// The positions of the ones in `mask`.
#[inline(always)]
pub(crate) fn ones(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lowest
    })
}

/// `if a CONDITION b { then } else { otherwise }` without a branch.
///
/// On x86-64 the compiler turns a comparison with a value just loaded into a branch, even under
/// `select_unpredictable`. Counters are as good as random, so that costs half as much time again.
macro_rules! select {
    ($instruction:literal, $a:ident $condition:tt $b:ident, $then:ident, $otherwise:ident) => {{
        let mut result = $otherwise;
        #[cfg(target_arch = "x86_64")]
        // SAFETY: two instructions of every x86-64, which touch only these registers and the flags.
        unsafe {
            std::arch::asm!(
                "cmp {a}, {b}", concat!($instruction, " {result}, {then}"),
                a = in(reg) $a, b = in(reg) $b, then = in(reg) $then, result = inout(reg) result,
                options(pure, nomem, nostack),
            );
        }
        #[cfg(not(target_arch = "x86_64"))]
        if $a $condition $b {
            result = $then;
        }
        result
    }};
}

#[inline(always)]
pub(super) fn least(a: u64, b: u64) -> u64 {
    select!("cmovb", b < a, b, a)
}

#[inline(always)]
pub(super) fn greatest(a: u64, b: u64) -> u64 {
    select!("cmova", b > a, b, a)
}

/// `value`, or `instead` if `a` equals `b`.
#[inline(always)]
pub(super) fn unless_equal(a: u64, b: u64, value: u64, instead: u64) -> u64 {
    select!("cmove", a == b, instead, value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn selections_equal_their_portable_twins() {
        let edges = [0, 1, 15, u64::from(u32::MAX), 1 << 63, u64::MAX];
        for (a, b) in edges.into_iter().flat_map(|a| edges.map(|b| (a, b))) {
            assert_eq!((least(a, b), greatest(a, b)), (a.min(b), a.max(b)));
            assert_eq!(unless_equal(a, b, 7, 8), if a == b { 8 } else { 7 });
        }
    }
}
