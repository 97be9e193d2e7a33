//! The sieve for any processor: eight buckets, and one load from a table for each byte of text.

use wide::u8x16;

use super::{LONGEST_STRETCH, deal};
use crate::util::simd::{BLOCK, padded, with_vectors};

const BUCKETS: usize = 8;
/// The pairs in a stretch, and the positions in one step of the search.
const PAIRS: usize = LONGEST_STRETCH - 1;
/// Five bits of each byte count. That drops ASCII case, and keeps the table in the fastest cache.
const KINDS_OF_PAIR: usize = 1 << 10;
const ENTRY_BYTES: usize = 2 * PAIRS;
/// Any `u16` can index it unchecked. The rest of it is never touched.
const TABLE_BYTES: usize = u16::MAX as usize + 2 * ENTRY_BYTES;

/// For each pair, a byte for each distance from a stretch's end, with a bit for each bucket that this rules out.
pub struct Sieve(Box<[u8; TABLE_BYTES]>);

impl Sieve {
    pub fn new(stretches: &[&[u8]]) -> Self {
        let dealt = || deal(stretches, BUCKETS, [12, 6, 4, 2, 2, 1, 1]);
        let mut needs_pair = [u8::MAX; PAIRS];
        for (stretch, bucket) in dealt() {
            needs_pair[stretch.len() - 1..].iter_mut().for_each(|buckets| *buckets &= !(1 << bucket));
        }
        let mut table: Box<[u8; TABLE_BYTES]> = vec![0; TABLE_BYTES].try_into().expect("it has that length");
        for entry in table.chunks_exact_mut(ENTRY_BYTES).take(KINDS_OF_PAIR) {
            entry[PAIRS..].copy_from_slice(&needs_pair);
        }
        for (stretch, bucket) in dealt() {
            for (distance, [a, b]) in stretch.array_windows().rev().enumerate() {
                table[usize::from(entry(*a, *b)) + PAIRS + distance] &= !(1 << bucket);
            }
        }
        Self(table)
    }

    pub fn sift(&self, text: &[u8], start: usize, open: &mut [u64]) {
        with_vectors(
            #[inline(always)]
            |vectors| {
                // Before the first block, nothing is ruled out.
                let mut carried = 0;
                for (open, at) in open.iter_mut().zip((start..).step_by(BLOCK)) {
                    let entries = match text.get(at.wrapping_sub(1)..).and_then(<[u8]>::first_chunk) {
                        Some(window) => entries(window),
                        None => entries(&window_at_edge(text, at)),
                    };
                    let mut ruled_out = [0; BLOCK];
                    for (step, out) in entries.as_chunks::<PAIRS>().0.iter().zip(ruled_out.as_chunks_mut().0) {
                        let shifted = |n: usize| {
                            self.0[usize::from(step[n]) + PAIRS - n..].first_chunk().copied().unwrap_or_default()
                        };
                        let all = (0..PAIRS).fold(u8x16::ZERO, |all, n| all | u8x16::from_array(shifted(n)));
                        let all = u128::from_le_bytes(all.to_array());
                        *out = (all as u64 | std::mem::replace(&mut carried, (all >> 64) as u64)).to_le_bytes();
                    }
                    *open = !vectors.places(&ruled_out, u8::MAX);
                }
            },
        );
    }
}

/// The block at `at` and the byte before it, with zeros for what the text lacks.
fn window_at_edge(text: &[u8], at: usize) -> [u8; BLOCK + 1] {
    let mut window = [text.get(at.wrapping_sub(1)).copied().unwrap_or(0); BLOCK + 1];
    window[1..].copy_from_slice(&padded::<BLOCK>(&text[at..text.len().min(at + BLOCK)]));
    window
}

#[inline(always)]
fn entries(window: &[u8; BLOCK + 1]) -> [u16; BLOCK] {
    let mut entries = [0; BLOCK];
    entries.iter_mut().zip(window.iter().zip(&window[1..])).for_each(|(slot, (a, b))| *slot = entry(*a, *b));
    entries
}

/// Where a pair's entry starts: eight zeros, then its bytes. A load from within the zeros gives the bytes shifted.
#[inline(always)]
fn entry(a: u8, b: u8) -> u16 {
    (u16::from(a & 31) | u16::from(b & 31) << 5) * ENTRY_BYTES as u16
}
