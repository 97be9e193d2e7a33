//! Finds a byte in a block of text with portable vector instructions.
//!
//! `memchr` stops at each hit, and transcripts have a quote or a backslash every few bytes. With it in place of these
//! bit masks in the JSON reader, a whole scan takes 29% more processor time.

use wide::u8x16;

/// The bytes that are examined at once, one for each bit of a `u64`.
pub const BLOCK: usize = 64;

/// A bit for each position of `byte` in the block.
#[inline(always)]
pub fn positions(block: &[u8; BLOCK], byte: u8) -> u64 {
    let mask = |lanes: &[u8; 16]| u64::from(u8x16::from_array(*lanes).simd_eq(u8x16::splat(byte)).to_bitmask());
    block.as_chunks().0.iter().rev().fold(0, |all, lanes| all << 16 | mask(lanes))
}

/// The end of a text as a block, with zeros after it.
#[inline(always)]
pub fn padded(rest: &[u8]) -> [u8; BLOCK] {
    let mut block = [0; BLOCK];
    block[..rest.len()].copy_from_slice(rest);
    block
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_byte_is_found_at_every_position_of_a_block() {
        for position in 0..BLOCK {
            let block = std::array::from_fn(|at| if at == position || at == 40 { 0xe2 } else { b'a' });
            assert_eq!(positions(&block, 0xe2), 1 << position | 1 << 40);
        }
    }
}
