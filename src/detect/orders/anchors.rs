//! Finds a few hundred words in one pass, whatever their ASCII case.
//!
//! An automaton waits for a table look-up at every byte, and the vectorised searchers stop at a few dozen words. Here
//! four bytes are hashed at every second position, each on its own, so the processor overlaps them. A word is filed
//! under two neighbouring quads, of which one falls on such a position.

use foldhash::HashMap;

const HASH_BITS: u32 = 18;
/// Makes ASCII letters lower case. What it does to other bytes only costs a needless comparison.
const CASE_BITS: u32 = 0x2020_2020;

pub struct Anchors<T> {
    /// One bit for each hash of a quad.
    filter: Box<[u32; 1 << (HASH_BITS - 5)]>,
    /// Sorted.
    quads: Vec<Quad>,
    first_quad: HashMap<u32, usize>,
    words: Vec<(String, T)>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Quad {
    bytes: u32,
    word: usize,
    /// Where in the word it starts.
    offset: usize,
}

impl<T: Copy> Anchors<T> {
    /// Each word has at least four bytes.
    pub fn new(words: impl Iterator<Item = (String, T)>) -> Self {
        let (words, mut quads): (Vec<_>, _) = (words.collect(), Vec::new());
        for (word, (text, _)) in words.iter().enumerate() {
            let mut file = |offset, bytes| quads.push(Quad { bytes: folded(bytes), word, offset });
            if let [a, b, c, d] = *text.as_bytes() {
                file(0, [a, b, c, d]);
                (0..=u8::MAX).for_each(|next| file(1, [b, c, d, next]));
            }
            let fives = text.as_bytes().array_windows().enumerate();
            if let Some((offset, &[a, b, c, d, e])) = fives.max_by_key(|(_, five)| rarity(five)) {
                file(offset, [a, b, c, d]);
                file(offset + 1, [b, c, d, e]);
            }
        }
        quads.sort_unstable();
        quads.dedup();
        let mut filter = Box::new([0; 1 << (HASH_BITS - 5)]);
        quads.iter().map(|quad| hash(quad.bytes)).for_each(|hash| filter[hash / 32] |= 1 << (hash % 32));
        let first_quad = quads.iter().enumerate().rev().map(|(index, quad)| (quad.bytes, index)).collect();
        Self { filter, quads, first_quad, words }
    }

    /// Calls `found` with the position and meaning of each occurrence, about in their order.
    pub fn find(&self, text: &str, mut found: impl FnMut(usize, T)) {
        let bytes = text.as_bytes();
        for start in (0..bytes.len()).step_by(16) {
            let (rest, mut padded) = (&bytes[start..], [0; 18]);
            let block = rest.first_chunk().unwrap_or_else(|| {
                padded[..rest.len()].copy_from_slice(rest);
                &padded
            });
            let quad = |n: usize| folded(*block[2 * n..].first_chunk().unwrap_or(&[0; 4]));
            let passes = |hash: usize| self.filter[hash / 32] >> (hash % 32) & 1 != 0;
            for n in 0..8 {
                if passes(hash(quad(n))) {
                    self.compare(bytes, start + 2 * n, quad(n), &mut found);
                }
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn compare(&self, text: &[u8], position: usize, bytes: u32, found: &mut dyn FnMut(usize, T)) {
        let Some(first) = self.first_quad.get(&bytes) else { return };
        for quad in self.quads[*first..].iter().take_while(|quad| quad.bytes == bytes) {
            let (word, meaning) = &self.words[quad.word];
            let Some(start) = position.checked_sub(quad.offset) else { continue };
            if text.get(start..start + word.len()).is_some_and(|there| there.eq_ignore_ascii_case(word.as_bytes())) {
                found(start, *meaning);
            }
        }
    }
}

/// A guess, by the bytes' rank in English and code, and against the commonest syllables.
fn rarity(five: &[u8; 5]) -> usize {
    const BY_FREQUENCY: &[u8] = b"e taoinsrlcdhupmfg";
    const SYLLABLES: [&[u8]; 12] =
        [b"tio", b"ion", b"ent", b"ing", b"ng ", b" th", b"the", b" re", b"re ", b" in", b" to", b"unc"];
    let rank = |byte: &u8| BY_FREQUENCY.iter().position(|common| common == byte).unwrap_or(BY_FREQUENCY.len());
    let uncommon = five.windows(3).filter(|three| !SYLLABLES.contains(three)).count();
    let spans_words = five[1..4].contains(&b' ');
    five.iter().map(rank).sum::<usize>() + 30 * uncommon + 15 * usize::from(spans_words)
}

fn folded(bytes: [u8; 4]) -> u32 {
    u32::from_le_bytes(bytes) | CASE_BITS
}

fn hash(quad: u32) -> usize {
    (quad.wrapping_mul(0x9E37_79B1) >> (32 - HASH_BITS)) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_found_once_at_every_position_up_to_the_end() {
        let words = ["<!--", "ignore ", "忽略"];
        let anchors = Anchors::new(words.into_iter().map(|word| (word.to_owned(), word)));
        for (word, before, after) in words.into_iter().flat_map(|word| (0..80).map(move |n| (word, n / 2, n % 2))) {
            let mut found = Vec::new();
            let text = "x".repeat(before) + &word.to_uppercase() + &"é".repeat(after);
            anchors.find(&text, |position, meaning| found.push((position, meaning)));
            assert_eq!(found, [(before, word)]);
        }
    }
}
