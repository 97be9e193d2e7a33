//! The sieve for AVX-512: each table is one register, and is looked up for a whole block at once.
//!
//! A table has room for only 64 kinds of pair, so there are four times as many buckets to make up for that.

use std::arch::x86_64::{
    __m512i, _mm512_and_si512, _mm512_loadu_si512, _mm512_maskz_loadu_epi8, _mm512_or_si512, _mm512_permutex2var_epi8,
    _mm512_permutexvar_epi8, _mm512_setzero_si512, _mm512_test_epi8_mask, _mm512_xor_si512,
};

use super::{LONGEST_STRETCH, deal};
use crate::util::simd::BLOCK;

/// How many pairs are looked up for each group of eight buckets. The first groups get the short stretches.
const DEPTHS: [usize; 4] = [4, 6, DEEPEST, DEEPEST];
const DEEPEST: usize = LONGEST_STRETCH - 1;

/// Six scrambled bits for each first and second byte of a pair, whatever its case. Its highest bit does not count.
const SCRAMBLED: [[u8; 2 * BLOCK]; 2] = [scrambled(0x9e37_79b1), scrambled(0x85eb_ca6b)];

/// Each byte is its own place.
const PLACES: [u8; 2 * BLOCK] = {
    let (mut places, mut place) = ([0; 2 * BLOCK], 0);
    while place < places.len() {
        places[place] = place as u8;
        place += 1;
    }
    places
};

/// For each distance and group, the buckets that have each kind of pair. There is one only where it can be used.
pub struct Sieve([[[u8; BLOCK]; DEPTHS.len()]; DEEPEST]);

impl Sieve {
    pub fn new(stretches: &[&[u8]]) -> Option<Box<Self>> {
        let is_usable = is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vbmi");
        let mut sieve = is_usable.then(|| Box::new(Self([[[0; _]; _]; _])))?;
        for (stretch, bucket) in deal(stretches, 8 * DEPTHS.len(), [40, 14, 8, 5, 4, 3, 3]) {
            let mut pairs = stretch.array_windows().rev();
            for table in sieve.0.iter_mut().map(|groups| &mut groups[bucket / 8]) {
                let kinds = pairs.next().map_or(0..=BLOCK - 1, |pair| kind(*pair)..=kind(*pair));
                table[kinds].iter_mut().for_each(|buckets| *buckets |= 1 << (bucket % 8));
            }
        }
        Some(sieve)
    }

    pub fn sift(&self, text: &[u8], start: usize, open: &mut [u64]) {
        // SAFETY: `new` found that the processor has the features.
        unsafe { self.sift_with_avx512(text, start, open) }
    }

    #[target_feature(enable = "avx512bw,avx512vbmi")]
    fn sift_with_avx512(&self, text: &[u8], start: usize, open: &mut [u64]) {
        let scramble = |which: usize, bytes: __m512i| {
            _mm512_permutex2var_epi8(load(&SCRAMBLED[which]), bytes, load(&SCRAMBLED[which][BLOCK..]))
        };
        let earlier = |before: __m512i, distance: usize, now: __m512i| {
            _mm512_permutex2var_epi8(before, load(&PLACES[BLOCK - distance..]), now)
        };
        let before = load(&text[start.saturating_sub(BLOCK)..]);
        let mut firsts = scramble(0, before);
        let mut kinds = _mm512_xor_si512(earlier(firsts, 1, firsts), scramble(1, before));
        for (open, at) in open.iter_mut().zip((start..).step_by(BLOCK)) {
            let (bytes, firsts_before, kinds_before) = (load(&text[at..]), firsts, kinds);
            firsts = scramble(0, bytes);
            kinds = _mm512_xor_si512(earlier(firsts_before, 1, firsts), scramble(1, bytes));
            // Spelled out, because a loop would keep them in memory.
            let at = |distance: usize| earlier(kinds_before, distance, kinds);
            let kinds = [kinds, at(1), at(2), at(3), at(4), at(5), at(6), at(7)];
            let group = |group: usize, depth: usize| {
                let have_it =
                    |distance: usize| _mm512_permutexvar_epi8(kinds[distance], load(&self.0[distance][group]));
                (1..depth).fold(have_it(0), |all, distance| _mm512_and_si512(all, have_it(distance)))
            };
            let any = _mm512_or_si512(
                _mm512_or_si512(group(0, DEPTHS[0]), group(1, DEPTHS[1])),
                _mm512_or_si512(group(2, DEPTHS[2]), group(3, DEPTHS[3])),
            );
            *open = _mm512_test_epi8_mask(any, any);
        }
    }
}

/// The first block of `bytes`, with zeros for what they lack.
#[inline]
#[target_feature(enable = "avx512bw")]
fn load(bytes: &[u8]) -> __m512i {
    match bytes.len() {
        0 => _mm512_setzero_si512(),
        // SAFETY: there is a block to read.
        BLOCK.. => unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) },
        // SAFETY: the mask keeps the load from touching more than there is.
        length => unsafe { _mm512_maskz_loadu_epi8((1 << length) - 1, bytes.as_ptr().cast()) },
    }
}

fn kind([first, second]: [u8; 2]) -> usize {
    usize::from(SCRAMBLED[0][usize::from(first & 127)] ^ SCRAMBLED[1][usize::from(second & 127)])
}

const fn scrambled(factor: u32) -> [u8; 2 * BLOCK] {
    let (mut table, mut byte) = ([0; 2 * BLOCK], 0);
    while byte < table.len() {
        let mixed = ((byte as u8).to_ascii_lowercase() as u32).wrapping_mul(factor);
        table[byte] = ((mixed ^ mixed >> 15).wrapping_mul(factor) >> 26) as u8;
        byte += 1;
    }
    table
}
