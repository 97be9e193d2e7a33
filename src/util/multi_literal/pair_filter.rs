//! The first filter of a search, a shift-or over pairs of bytes.
//!
//! The literals' windows are spread over eight buckets. A table says, for each pair of bytes and each distance from a
//! bytes's end, which buckets that pair rules out. The lookups do not depend on each other, so they run in parallel.

use wide::u8x16;

use super::{MAX_WINDOW, MIN_LITERAL_BYTES};
use crate::util::simd::{BLOCK, padded, positions};

const BUCKETS: usize = 8;
/// The pairs in a window, and the positions in one step of the search.
const PAIRS: usize = MAX_WINDOW - 1;
/// Five bits of each byte count. That drops ASCII case, and keeps the table in the fastest cache.
const KINDS_OF_PAIR: usize = 1 << 10;
const ENTRY_BYTES: usize = 2 * PAIRS;
/// Any `u16` can index it unchecked. The rest of it is never touched.
const TABLE_BYTES: usize = u16::MAX as usize + 2 * ENTRY_BYTES;

/// For each pair, a byte for each distance from a window's end, with a bit for each bucket that this rules out.
pub struct PairFilter(Box<[u8; TABLE_BYTES]>);

impl PairFilter {
    /// Builds the table. The windows are sorted by length.
    pub fn new(windows: &[&[u8]]) -> Self {
        let mut needs_pair = [u8::MAX; PAIRS];
        for (window, bucket) in assign_buckets(windows) {
            for buckets in &mut needs_pair[window.len() - 1..] {
                *buckets &= !(1 << bucket);
            }
        }
        let mut table: Box<[u8; TABLE_BYTES]> = vec![0; TABLE_BYTES].try_into().expect("it has that length");
        for entry in table.chunks_exact_mut(ENTRY_BYTES).take(KINDS_OF_PAIR) {
            entry[PAIRS..].copy_from_slice(&needs_pair);
        }
        for (window, bucket) in assign_buckets(windows) {
            for (distance, [a, b]) in window.array_windows().rev().enumerate() {
                table[usize::from(entry(*a, *b)) + PAIRS + distance] &= !(1 << bucket);
            }
        }
        Self(table)
    }

    /// For each block from `start` on, sets a bit in `ends` for each byte at which a window may end. Bits past the end
    /// of the text mean nothing.
    pub fn candidates(&self, text: &[u8], start: usize, ends: &mut [u64]) {
        // Before the first block, nothing is ruled out.
        let mut carried = 0;
        for (ends, at) in ends.iter_mut().zip((start..).step_by(BLOCK)) {
            let entries = match text.get(at.wrapping_sub(1)..).and_then(<[u8]>::first_chunk) {
                Some(bytes) => entries(bytes),
                None => entries(&block_at_edge(text, at)),
            };
            let mut ruled_out = [0; BLOCK];
            for (step, out) in entries.as_chunks::<PAIRS>().0.iter().zip(ruled_out.as_chunks_mut().0) {
                let shifted =
                    |n: usize| self.0[usize::from(step[n]) + PAIRS - n..].first_chunk().copied().unwrap_or_default();
                let all = (0..PAIRS).fold(u8x16::ZERO, |all, n| all | u8x16::from_array(shifted(n)));
                let all = u128::from_le_bytes(all.to_array());
                *out = (all as u64 | std::mem::replace(&mut carried, (all >> 64) as u64)).to_le_bytes();
            }
            *ends = !positions(&ruled_out, u8::MAX);
        }
    }
}

/// Pairs each window with its bucket. A short one matches more often, so it shares its bucket with fewer others.
fn assign_buckets<'a>(windows: &[&'a [u8]]) -> impl Iterator<Item = (&'a [u8], usize)> {
    const SHARE_BY_LENGTH: [usize; 7] = [12, 6, 4, 2, 2, 1, 1];
    let share = |window: &&[u8]| SHARE_BY_LENGTH[window.len() - MIN_LITERAL_BYTES];
    let (total, mut before) = (windows.iter().map(share).sum::<usize>(), 0);
    windows.iter().map(move |window| {
        let bucket = before * BUCKETS / total;
        before += share(window);
        (*window, bucket)
    })
}

/// The block at `at` and the byte before it, with zeros for what the text lacks.
fn block_at_edge(text: &[u8], at: usize) -> [u8; BLOCK + 1] {
    let mut bytes = [text.get(at.wrapping_sub(1)).copied().unwrap_or(0); BLOCK + 1];
    bytes[1..].copy_from_slice(&padded(&text[at..text.len().min(at + BLOCK)]));
    bytes
}

#[inline(always)]
fn entries(bytes: &[u8; BLOCK + 1]) -> [u16; BLOCK] {
    let mut entries = [0; BLOCK];
    for (slot, (a, b)) in entries.iter_mut().zip(bytes.iter().zip(&bytes[1..])) {
        *slot = entry(*a, *b);
    }
    entries
}

/// Where a pair's entry starts: eight zeros, then its bytes. A load from within the zeros gives the bytes shifted.
#[inline(always)]
fn entry(a: u8, b: u8) -> u16 {
    (u16::from(a & 31) | u16::from(b & 31) << 5) * ENTRY_BYTES as u16
}
