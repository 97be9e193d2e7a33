//! Finds a few hundred words in one pass, whatever their ASCII case.
//!
//! An automaton waits for a table look-up at every byte, and the vectorised searchers stop at a few dozen words. Here
//! the words are dealt into eight buckets, and each is known by its rarest stretch of up to eight pairs of bytes. A
//! table says for each pair which buckets never have it at which place. The look-ups do not wait for each other, and
//! only where they leave a bucket open are words compared.

use wide::u8x16;

use crate::vectors::with_vectors;

const BUCKETS: usize = 8;
/// The pairs in a stretch, and the positions in one step of the search.
const PAIRS: usize = 8;
/// Five bits of each byte count. That drops ASCII case, and keeps the table in the fastest cache.
const KINDS_OF_PAIR: usize = 1 << 10;
const ENTRY_BYTES: usize = 2 * PAIRS;
/// Any `u16` can index it unchecked. The rest of it is never touched.
const TABLE_BYTES: usize = u16::MAX as usize + 2 * ENTRY_BYTES;
/// So many bytes are folded at a time.
const CHUNK: usize = 256;

pub struct Needles<T> {
    /// For each pair, a byte for each distance from a stretch's end, with a bit for each bucket that this rules out.
    table: Box<[u8; TABLE_BYTES]>,
    /// By the last pair of their stretch.
    slots: Vec<Vec<Word<T>>>,
}

struct Word<T> {
    text: String,
    /// The first bytes of the text, which settle most comparisons without following a pointer.
    head: Head,
    meaning: T,
    /// Where the last pair of its stretch starts.
    last_pair: usize,
    bucket: u8,
}

#[derive(Clone, Copy)]
struct Head {
    bytes: u64,
    /// Leaves out the bit for ASCII case, and what lies past the word's end.
    mask: u64,
}

impl Head {
    fn new(text: &[u8]) -> Self {
        let mask = u64::from_le_bytes(std::array::from_fn(|at| if at < text.len() { !0x20 } else { 0 }));
        Self { bytes: u64::from_le_bytes(std::array::from_fn(|at| text.get(at).copied().unwrap_or(0))) & mask, mask }
    }

    fn may_start(self, text: &[u8]) -> bool {
        text.first_chunk().is_none_or(|start| u64::from_le_bytes(*start) & self.mask == self.bytes)
    }
}

impl<T: Copy> Needles<T> {
    /// Each word has at least two bytes, and the fewer it has, the more it slows the search.
    pub fn new(words: impl Iterator<Item = (String, T)>) -> Self {
        let mut words: Vec<_> = words.collect();
        // A bucket is only as choosy as its shortest word.
        words.sort_by_cached_key(|(text, _)| (text.len().min(PAIRS + 1), text.clone()));
        let weights: Vec<usize> = words.iter().map(|(text, _)| weight(text)).collect();
        let (total, mut before) = (weights.iter().sum::<usize>(), 0);
        let (mut open, mut pairs) = ([0; PAIRS], Vec::new());
        let mut slots: Vec<Vec<Word<T>>> = (0..KINDS_OF_PAIR).map(|_| Vec::new()).collect();
        for ((text, meaning), weight) in words.into_iter().zip(weights) {
            let bucket = 1 << (before * BUCKETS / total);
            before += weight;
            let length = text.len().min(PAIRS + 1);
            let stretches = text.as_bytes().windows(length).enumerate();
            let Some((start, stretch)) = stretches.max_by_key(|(_, stretch)| rarity(stretch)) else { continue };
            pairs.extend(stretch.windows(2).rev().enumerate().map(|(distance, two)| (pair(two), distance, bucket)));
            open[length - 1..].iter_mut().for_each(|buckets| *buckets |= bucket);
            let last_pair = start + length - 2;
            let head = Head::new(text.as_bytes());
            slots[usize::from(pair(&text.as_bytes()[last_pair..]))].push(Word {
                text,
                head,
                meaning,
                last_pair,
                bucket,
            });
        }
        let mut table: Box<[u8; TABLE_BYTES]> = vec![0; TABLE_BYTES].try_into().expect("it has that length");
        for entry in table.chunks_exact_mut(ENTRY_BYTES).take(KINDS_OF_PAIR) {
            entry[PAIRS..].copy_from_slice(&open.map(|buckets| !buckets));
        }
        pairs
            .into_iter()
            .for_each(|(pair, distance, bucket)| table[usize::from(entry(pair)) + PAIRS + distance] &= !bucket);
        Self { table, slots }
    }

    /// Calls `found` with the position and meaning of each occurrence, about in their order.
    pub fn find(&self, text: &str, mut found: impl FnMut(usize, T)) {
        with_vectors(
            #[inline(always)]
            |_| self.search(text.as_bytes(), &mut found),
        );
    }

    #[inline(always)]
    fn search(&self, text: &[u8], found: &mut dyn FnMut(usize, T)) {
        let (mut entries, mut carried) = ([0; CHUNK], 0);
        for start in (0..text.len()).step_by(CHUNK) {
            let chunk = &text[start..text.len().min(start + CHUNK + 1)];
            entries
                .iter_mut()
                .zip(chunk.iter().zip(&chunk[1..]))
                .for_each(|(slot, (a, b))| *slot = entry(pair(&[*a, *b])));
            let blocks = entries.as_chunks::<PAIRS>().0.iter().take((chunk.len() - 1).div_ceil(PAIRS));
            for (number, block) in blocks.enumerate() {
                let shifted = |n: usize| {
                    self.table[usize::from(block[n]) + PAIRS - n..].first_chunk().copied().unwrap_or_default()
                };
                let ruled_out = (0..PAIRS).fold(u8x16::ZERO, |all, n| all | u8x16::from_array(shifted(n)));
                let ruled_out = u128::from_le_bytes(ruled_out.to_array());
                let open = !(ruled_out as u64 | std::mem::replace(&mut carried, (ruled_out >> 64) as u64));
                if open != 0 {
                    self.compare(text, start + number * PAIRS, open, found);
                }
            }
        }
    }

    /// `open` has a byte of buckets for each position from `start` on.
    #[cold]
    #[inline(never)]
    fn compare(&self, text: &[u8], start: usize, mut open: u64, found: &mut dyn FnMut(usize, T)) {
        while open != 0 {
            let n = open.trailing_zeros() as usize / 8;
            let (position, buckets) = (start + n, (open >> (8 * n)) as u8);
            open &= !(0xff << (8 * n));
            let Some(two) = text.get(position..position + 2) else { return };
            for word in self.slots[usize::from(pair(two))].iter().filter(|word| word.bucket & buckets != 0) {
                let rest = text.get(position.wrapping_sub(word.last_pair)..).filter(|rest| word.head.may_start(rest));
                let there = rest.and_then(|rest| rest.get(..word.text.len()));
                if there.is_some_and(|there| there.eq_ignore_ascii_case(word.text.as_bytes())) {
                    found(position - word.last_pair, word.meaning);
                }
            }
        }
    }
}

fn pair(bytes: &[u8]) -> u16 {
    u16::from(bytes[0] & 31) | u16::from(bytes[1] & 31) << 5
}

/// Where a pair's entry starts: eight zeros, then its bytes. A load from within the zeros gives the bytes shifted.
fn entry(pair: u16) -> u16 {
    pair * ENTRY_BYTES as u16
}

/// A word's share of a bucket. Short words need more room to stand out.
fn weight(text: &str) -> usize {
    match text.len() {
        ..=3 => 12,
        4 => 6,
        5 => 4,
        6 | 7 => 2,
        _ => 1,
    }
}

/// A guess, by the bytes' rank in English and code.
fn rarity(stretch: &[u8]) -> usize {
    const BY_FREQUENCY: &[u8] = b" etaoinsrlcdhupmfg";
    let rank = |byte: &u8| BY_FREQUENCY.iter().position(|common| common == byte).unwrap_or(BY_FREQUENCY.len());
    stretch.iter().map(rank).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_found_once_at_every_position_up_to_the_end() {
        let words = ["<!--", "ignore ", "忽略", "://", "a rather long phrase"];
        let needles = Needles::new(words.into_iter().map(|word| (word.to_owned(), word)));
        for (word, before, after) in
            words.into_iter().flat_map(|word| (0..80).chain(980..1060).map(move |n| (word, n / 2, n % 2)))
        {
            let mut found = Vec::new();
            let text = "x".repeat(before) + &word.to_uppercase() + &"é".repeat(after);
            needles.find(&text, |position, meaning| found.push((position, meaning)));
            assert_eq!(found, [(before, word)]);
        }
    }
}
