//! Finds a few hundred literals in one pass, ignoring ASCII case.
//!
//! An automaton waits for a table lookup at every byte, and the vectorised searchers in `aho-corasick` stop at a few
//! dozen literals. Here each literal is represented by its rarest window of up to nine bytes. [`PairFilter`] finds the
//! positions at which a window may end, a hash filter thins those out, and only then are literals compared.
//!
//! With the fastest automaton of `aho-corasick` in its place, a whole scan takes 49% more processor time.

mod pair_filter;

use crate::util::simd::BLOCK;
use pair_filter::PairFilter;

/// The length of the shortest literal that can be searched for.
pub const MIN_LITERAL_BYTES: usize = 3;
const MAX_WINDOW: usize = 9;
const SLOT_BITS: u32 = 12;
/// This many blocks are filtered before any literal is compared, which keeps branches out of the filter.
const BATCH: usize = 64;

/// A searcher for a set of literals, each with a value of type `T`.
pub struct MultiLiteral<T> {
    filter: PairFilter,
    suffixes: SuffixFilter,
    /// In the order of their slots, which go by the last bytes of their windows.
    literals: Vec<Literal<T>>,
    /// Where each slot starts among the literals.
    slots: Box<[u16; (1 << SLOT_BITS) + 1]>,
}

/// The second filter: one bit for the hash of the last bytes of each window.
struct SuffixFilter(Box<[u64; 1 << 9]>);

struct Literal<T> {
    /// The last bytes up to `window_end`, which settle most comparisons without following a pointer.
    tail: u64,
    /// Leaves out the bit for ASCII case, and what lies before the literal's start.
    mask: u64,
    window_end: usize,
    text: String,
    value: T,
}

impl<T: Copy> MultiLiteral<T> {
    /// Each literal must have at least [`MIN_LITERAL_BYTES`]. Short ones slow the search.
    pub fn new(literals: impl Iterator<Item = (String, T)>) -> Self {
        let mut literals: Vec<_> = literals.map(|(text, value)| Literal::new(text, value)).collect();
        // A bucket is only as selective as its shortest window.
        literals.sort_by(|a, b| (a.window().len(), &a.text).cmp(&(b.window().len(), &b.text)));
        let filter = PairFilter::new(&literals.iter().map(Literal::window).collect::<Vec<_>>());
        literals.sort_by_key(|literal| slot(literal.tail));
        let (mut slots, mut suffixes) = (Box::new([0; _]), SuffixFilter(Box::new([0; _])));
        for literal in &literals {
            slots[slot(literal.tail) + 1] += 1;
            suffixes.add(literal.tail, literal.window().len());
        }
        let mut total: u16 = 0;
        for start in slots.iter_mut() {
            total = total.checked_add(*start).expect("a searcher holds fewer than 65,536 literals");
            *start = total;
        }
        Self { filter, suffixes, literals, slots }
    }

    /// Calls `found` with the position and value of each occurrence, roughly in order of position.
    pub fn find(&self, text: &str, mut found: impl FnMut(usize, T)) {
        let (text, mut ends) = (text.as_bytes(), [0; BATCH]);
        for start in (0..text.len()).step_by(BATCH * BLOCK) {
            let blocks = (text.len() - start).div_ceil(BLOCK).min(BATCH);
            self.filter.candidates(text, start, &mut ends[..blocks]);
            let mut pending_blocks = ends[..blocks].iter().rev().fold(0, |all, bits| all << 1 | u64::from(*bits != 0));
            // One flat loop, since the end of an inner one would be mispredicted each time.
            while pending_blocks != 0 {
                let block = pending_blocks.trailing_zeros() as usize % BATCH;
                let window_end = start + block * BLOCK + ends[block].trailing_zeros() as usize + 1;
                ends[block] &= ends[block] - 1;
                pending_blocks &= pending_blocks - u64::from(ends[block] == 0);
                if let Some(tail) = text.get(..window_end).map(tail).filter(|tail| self.suffixes.may_have(*tail)) {
                    self.compare(text, window_end, tail, &mut found);
                }
            }
        }
    }

    /// Whether any literal occurs in `text`.
    pub fn is_in(&self, text: &str) -> bool {
        let mut is_found = false;
        self.find(text, |_, _| is_found = true);
        is_found
    }

    #[inline(never)]
    fn compare(&self, text: &[u8], window_end: usize, tail: u64, found: &mut dyn FnMut(usize, T)) {
        let [first, end] = [0, 1].map(|next| usize::from(self.slots[slot(tail) + next]));
        for literal in self.literals[first..end].iter().filter(|literal| tail & literal.mask == literal.tail) {
            let start = window_end.wrapping_sub(literal.window_end);
            let there = text.get(start..).and_then(|rest| rest.get(..literal.text.len()));
            if there.is_some_and(|there| there.eq_ignore_ascii_case(literal.text.as_bytes())) {
                found(start, literal.value);
            }
        }
    }
}

impl<T> Literal<T> {
    fn new(text: String, value: T) -> Self {
        assert!(text.len() >= MIN_LITERAL_BYTES, "`{text}` is too short to be searched for");
        let length = text.len().min(MAX_WINDOW);
        let windows = text.as_bytes().windows(length).zip(length..);
        let window_end = windows.max_by_key(|(window, _)| rarity(window)).map_or(length, |(_, end)| end);
        let mask = tail(&[!0x20; 8][..window_end.min(8)]);
        Self { tail: tail(&text.as_bytes()[..window_end]) & mask, mask, window_end, text, value }
    }

    fn window(&self) -> &[u8] {
        &self.text.as_bytes()[self.window_end.saturating_sub(MAX_WINDOW)..self.window_end]
    }
}

impl SuffixFilter {
    /// A window is hashed by the longest of these suffix lengths that it has.
    const LENGTHS: [usize; 4] = [MIN_LITERAL_BYTES, 4, 6, 8];

    fn add(&mut self, tail: u64, length: usize) {
        let bit = hash(tail, Self::LENGTHS.into_iter().rfind(|known| *known <= length).unwrap_or(length), 15);
        self.0[bit / 64] |= 1 << (bit % 64);
    }

    #[inline(always)]
    fn may_have(&self, tail: u64) -> bool {
        let has = |bit: usize| self.0[bit / 64] >> (bit % 64);
        Self::LENGTHS.into_iter().fold(0, |any, length| any | has(hash(tail, length, 15))) & 1 == 1
    }
}

/// The last eight bytes, with the last one highest.
fn tail(text: &[u8]) -> u64 {
    let of_short = || text.iter().fold(0, |tail, byte| tail >> 8 | u64::from(*byte) << 56);
    text.last_chunk().map_or_else(of_short, |bytes| u64::from_le_bytes(*bytes))
}

fn slot(tail: u64) -> usize {
    hash(tail, MIN_LITERAL_BYTES, SLOT_BITS)
}

/// A hash of `bits` bits over the last `length` bytes, ignoring case.
#[inline(always)]
fn hash(tail: u64, length: usize, bits: u32) -> usize {
    (((tail & 0xdfdf_dfdf_dfdf_dfdf) >> (64 - 8 * length)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize
}

/// Estimates how rare a window is, from its bytes' frequency in English and code.
fn rarity(window: &[u8]) -> usize {
    const BY_FREQUENCY: &[u8] = b" etaoinsrlcdhupmfg";
    let rank = |byte: &u8| BY_FREQUENCY.iter().position(|common| common == byte).unwrap_or(BY_FREQUENCY.len());
    window.iter().map(rank).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_literal_is_found_once_at_every_position_up_to_the_end() {
        let literals = ["<!--", "ignore ", "忽略", "://", "a rather long phrase"];
        let searcher = MultiLiteral::new(literals.into_iter().map(|literal| (literal.to_owned(), literal)));
        for literal in literals {
            for (before, after) in (0..280).chain(4060..4110).flat_map(|before| [(before, 0), (before, 1)]) {
                let mut found = Vec::new();
                let text = "x".repeat(before) + &literal.to_uppercase() + &"é".repeat(after);
                searcher.find(&text, |position, value| found.push((position, value)));
                assert_eq!(found, [(before, literal)]);
            }
        }
    }

    #[test]
    fn many_similar_literals_are_found_as_a_plain_search_finds_them() {
        let mut state = 1u32;
        let mut letters = |length: usize| -> String {
            let next = |_| {
                state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
                ['a', 'A', 'b', ' ', '@', '`', '!', 'é'][(state >> 29) as usize]
            };
            (0..length).map(next).collect()
        };
        let literals: Vec<String> = (0..300).map(|number| letters(3 + number % 11)).collect();
        let text = letters(5000) + &literals.concat();
        let stands_at = |at: usize, literal: &String| {
            text.as_bytes()
                .get(at..at + literal.len())
                .is_some_and(|there| there.eq_ignore_ascii_case(literal.as_bytes()))
        };
        let places = (0..text.len()).flat_map(|at| (0..literals.len()).map(move |number| (at, number)));
        let expected: Vec<_> = places.filter(|(at, number)| stands_at(*at, &literals[*number])).collect();
        let mut found = Vec::new();
        MultiLiteral::new(literals.iter().cloned().zip(0..)).find(&text, |at, number| found.push((at, number)));
        found.sort_unstable();
        assert_eq!(found, expected);
    }
}
