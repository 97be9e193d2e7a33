//! Runs the few loops that touch every byte with the widest vectors that the processor has.

use wide::u8x16;

/// The bytes that are examined at once, one for each bit of a `u64`.
pub const BLOCK: usize = 64;

/// Only [`with_vectors`] makes one, so `has_avx2` is true only where the processor has it.
#[derive(Clone, Copy)]
pub struct Vectors {
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    has_avx2: bool,
}

/// `job` is compiled once for each kind of processor, along with all that is inlined into it.
#[inline(always)]
pub fn with_vectors<T>(job: impl FnOnce(Vectors) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi1") {
        #[target_feature(enable = "avx2,bmi1")]
        fn with_avx2<T>(job: impl FnOnce(Vectors) -> T) -> T {
            job(Vectors { has_avx2: true })
        }
        // SAFETY: the processor has both features.
        return unsafe { with_avx2(job) };
    }
    job(Vectors { has_avx2: false })
}

impl Vectors {
    /// A bit for each place of `byte`.
    #[inline(always)]
    pub fn places(self, block: &[u8; BLOCK], byte: u8) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            use std::arch::x86_64::{_mm256_cmpeq_epi8, _mm256_loadu_si256, _mm256_movemask_epi8, _mm256_set1_epi8};
            // SAFETY: the processor has AVX2, and each load reads one half of the block.
            return unsafe {
                let (halves, wanted) = (block.as_ptr().cast(), _mm256_set1_epi8(byte.cast_signed()));
                let low = _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_loadu_si256(halves), wanted));
                let high = _mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_loadu_si256(halves.add(1)), wanted));
                u64::from(high.cast_unsigned()) << 32 | u64::from(low.cast_unsigned())
            };
        }
        let places = |lanes: &[u8; 16]| u64::from(u8x16::from_array(*lanes).simd_eq(u8x16::splat(byte)).to_bitmask());
        block.as_chunks().0.iter().rev().fold(0, |all, lanes| all << 16 | places(lanes))
    }
}

/// The end of a text, with zeros after it.
#[inline(always)]
pub fn padded<const N: usize>(rest: &[u8]) -> [u8; N] {
    let mut block = [0; N];
    block[..rest.len()].copy_from_slice(rest);
    block
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_processor_finds_the_same_places() {
        for place in 0..BLOCK {
            let block = std::array::from_fn(|at| if at == place || at == 40 { 0xe2 } else { b'a' });
            let found =
                [with_vectors(|best| best.places(&block, 0xe2)), Vectors { has_avx2: false }.places(&block, 0xe2)];
            assert_eq!(found, [1 << place | 1 << 40; 2]);
        }
    }
}
