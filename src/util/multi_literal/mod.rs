//! Finds a few hundred words in one pass, whatever their ASCII case.
//!
//! An automaton waits for a table look-up at every byte, and the vectorised searchers stop at a few dozen words. Here
//! each word is known by its rarest stretch, and the stretches are dealt into buckets. Tables say for each pair of
//! bytes which buckets have it at which distance from their end. These look-ups do not wait for each other, and only
//! where they leave a bucket open are words compared.

mod in_memory;
#[cfg(target_arch = "x86_64")]
mod in_registers;

use crate::util::simd::BLOCK;

pub const MIN_LITERAL_BYTES: usize = 3;
const LONGEST_STRETCH: usize = 9;
const SLOT_BITS: u32 = 12;
/// So many blocks are sifted before any word is compared, which keeps branches out of the sifting.
const BATCH: usize = 64;

pub struct MultiLiteral<T> {
    sieve: Sieve,
    endings: Endings,
    /// In the order of their slots, which go by the last bytes of their stretches.
    words: Vec<Word<T>>,
    /// Where each slot starts among the words.
    slots: Box<[u16; (1 << SLOT_BITS) + 1]>,
}

/// It gives a bit for each byte at which a stretch may end.
enum Sieve {
    InMemory(in_memory::Sieve),
    #[cfg(target_arch = "x86_64")]
    InRegisters(Box<in_registers::Sieve>),
}

/// A second sieve, for the few places that pass the first: a bit for the hash of each stretch's last bytes.
struct Endings(Box<[u64; 1 << 9]>);

struct Word<T> {
    /// The last bytes up to `stretch_end`, which settle most comparisons without following a pointer.
    tail: u64,
    /// Leaves out the bit for ASCII case, and what lies before the word's start.
    mask: u64,
    stretch_end: usize,
    text: String,
    meaning: T,
}

impl<T: Copy> MultiLiteral<T> {
    /// Each word has at least three bytes, and the fewer it has, the more it slows the search.
    pub fn new(words: impl Iterator<Item = (String, T)>) -> Self {
        Self::with_sieve(words, Sieve::fastest)
    }

    fn with_sieve(words: impl Iterator<Item = (String, T)>, sieve: fn(&[&[u8]]) -> Sieve) -> Self {
        let mut words: Vec<_> = words.map(|(text, meaning)| Word::new(text, meaning)).collect();
        // A bucket is only as choosy as its shortest stretch.
        words.sort_by(|a, b| (a.stretch().len(), &a.text).cmp(&(b.stretch().len(), &b.text)));
        let sieve = sieve(&words.iter().map(Word::stretch).collect::<Vec<_>>());
        words.sort_by_key(|word| slot(word.tail));
        let (mut slots, mut before) = (Box::new([0; _]), 0);
        words.iter().for_each(|word| slots[slot(word.tail) + 1] += 1);
        slots.iter_mut().for_each(|start: &mut u16| (before, *start) = (before + *start, before + *start));
        let mut endings = Endings(Box::new([0; _]));
        words.iter().for_each(|word| endings.add(word.tail, word.stretch().len()));
        Self { sieve, endings, words, slots }
    }

    /// Calls `found` with the position and meaning of each occurrence, about in their order.
    pub fn find(&self, text: &str, mut found: impl FnMut(usize, T)) {
        let (text, mut open) = (text.as_bytes(), [0; BATCH]);
        for start in (0..text.len()).step_by(BATCH * BLOCK) {
            let blocks = (text.len() - start).div_ceil(BLOCK).min(BATCH);
            self.sieve.sift(text, start, &mut open[..blocks]);
            let mut are_open = open[..blocks].iter().rev().fold(0, |all, ends| all << 1 | u64::from(*ends != 0));
            // One flat loop, since the end of an inner one would be mispredicted each time.
            while are_open != 0 {
                let block = are_open.trailing_zeros() as usize % BATCH;
                let stretch_end = start + block * BLOCK + open[block].trailing_zeros() as usize + 1;
                open[block] &= open[block] - 1;
                are_open &= are_open - u64::from(open[block] == 0);
                if let Some(tail) = text.get(..stretch_end).map(tail).filter(|tail| self.endings.may_have(*tail)) {
                    self.compare(text, stretch_end, tail, &mut found);
                }
            }
        }
    }

    pub fn is_in(&self, text: &str) -> bool {
        let mut is_found = false;
        self.find(text, |_, _| is_found = true);
        is_found
    }

    #[inline(never)]
    fn compare(&self, text: &[u8], stretch_end: usize, tail: u64, found: &mut dyn FnMut(usize, T)) {
        let [first, end] = [0, 1].map(|next| usize::from(self.slots[slot(tail) + next]));
        for word in self.words[first..end].iter().filter(|word| tail & word.mask == word.tail) {
            let start = stretch_end.wrapping_sub(word.stretch_end);
            let there = text.get(start..).and_then(|rest| rest.get(..word.text.len()));
            if there.is_some_and(|there| there.eq_ignore_ascii_case(word.text.as_bytes())) {
                found(start, word.meaning);
            }
        }
    }
}

impl<T> Word<T> {
    fn new(text: String, meaning: T) -> Self {
        assert!(text.len() >= MIN_LITERAL_BYTES, "`{text}` is too short to be searched for");
        let length = text.len().min(LONGEST_STRETCH);
        let stretches = text.as_bytes().windows(length).zip(length..);
        let stretch_end = stretches.max_by_key(|(stretch, _)| rarity(stretch)).map_or(length, |(_, end)| end);
        let mask = tail(&[!0x20; 8][..stretch_end.min(8)]);
        Self { tail: tail(&text.as_bytes()[..stretch_end]) & mask, mask, stretch_end, text, meaning }
    }

    fn stretch(&self) -> &[u8] {
        &self.text.as_bytes()[self.stretch_end.saturating_sub(LONGEST_STRETCH)..self.stretch_end]
    }
}

impl Endings {
    /// A stretch is known by the most of these that it has.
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

impl Sieve {
    fn fastest(stretches: &[&[u8]]) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(sieve) = in_registers::Sieve::new(stretches) {
            return Self::InRegisters(sieve);
        }
        Self::portable(stretches)
    }

    fn portable(stretches: &[&[u8]]) -> Self {
        Self::InMemory(in_memory::Sieve::new(stretches))
    }

    /// Fills `open` for the blocks from `start` on. Bits past the text's end mean nothing.
    fn sift(&self, text: &[u8], start: usize, open: &mut [u64]) {
        match self {
            Self::InMemory(sieve) => sieve.sift(text, start, open),
            #[cfg(target_arch = "x86_64")]
            Self::InRegisters(sieve) => sieve.sift(text, start, open),
        }
    }
}

/// Each stretch with its bucket. Short ones need more room to stand out: `shares` has that for each length in turn.
fn deal<'a>(stretches: &[&'a [u8]], buckets: usize, shares: [usize; 7]) -> impl Iterator<Item = (&'a [u8], usize)> {
    let share = move |stretch: &&[u8]| shares[stretch.len() - MIN_LITERAL_BYTES];
    let (total, mut before) = (stretches.iter().map(share).sum::<usize>(), 0);
    stretches.iter().map(move |stretch| {
        let bucket = before * buckets / total;
        before += share(stretch);
        (*stretch, bucket)
    })
}

/// The last eight bytes, with the last one highest.
fn tail(text: &[u8]) -> u64 {
    let of_short = || text.iter().fold(0, |tail, byte| tail >> 8 | u64::from(*byte) << 56);
    text.last_chunk().map_or_else(of_short, |bytes| u64::from_le_bytes(*bytes))
}

fn slot(tail: u64) -> usize {
    hash(tail, MIN_LITERAL_BYTES, SLOT_BITS)
}

/// So many bits from the last `length` bytes, whatever their case.
#[inline(always)]
fn hash(tail: u64, length: usize, bits: u32) -> usize {
    (((tail & 0xdfdf_dfdf_dfdf_dfdf) >> (64 - 8 * length)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize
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
    fn each_sieve_finds_a_word_once_at_every_position_up_to_the_end() {
        let words = ["<!--", "ignore ", "忽略", "://", "a rather long phrase"];
        for sieve in [Sieve::fastest, Sieve::portable] {
            let needles = MultiLiteral::with_sieve(words.into_iter().map(|word| (word.to_owned(), word)), sieve);
            for word in words {
                for (before, after) in (0..280).chain(4060..4110).flat_map(|before| [(before, 0), (before, 1)]) {
                    let mut found = Vec::new();
                    let text = "x".repeat(before) + &word.to_uppercase() + &"é".repeat(after);
                    needles.find(&text, |position, meaning| found.push((position, meaning)));
                    assert_eq!(found, [(before, word)]);
                }
            }
        }
    }

    #[test]
    fn each_sieve_finds_what_a_plain_search_does_among_many_like_words() {
        let mut state = 1u32;
        let mut letters = |length: usize| -> String {
            let next = |_| {
                state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
                ['a', 'A', 'b', ' ', '@', '`', '!', 'é'][(state >> 29) as usize]
            };
            (0..length).map(next).collect()
        };
        let words: Vec<String> = (0..300).map(|number| letters(3 + number % 11)).collect();
        let text = letters(5000) + &words.concat();
        let stands_at = |at: usize, word: &String| {
            text.as_bytes().get(at..at + word.len()).is_some_and(|there| there.eq_ignore_ascii_case(word.as_bytes()))
        };
        let places = (0..text.len()).flat_map(|at| (0..words.len()).map(move |number| (at, number)));
        let expected: Vec<_> = places.filter(|(at, number)| stands_at(*at, &words[*number])).collect();
        for sieve in [Sieve::fastest, Sieve::portable] {
            let mut found = Vec::new();
            MultiLiteral::with_sieve(words.iter().cloned().zip(0..), sieve)
                .find(&text, |at, number| found.push((at, number)));
            found.sort_unstable();
            assert_eq!(found, expected);
        }
    }
}
