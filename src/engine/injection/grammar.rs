//! Patterns over words instead of bytes. They need no compiling, and one look-up per word serves all of them.

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::ops::Range;

use foldhash::HashMap;

/// One bit for each word of a window.
type Places = u128;
/// The words in a window. The last bit stands for what follows them.
const WINDOW: usize = Places::BITS as usize - 1;
/// A longer passage is searched in windows that overlap by this many words, which is more than any pattern spans.
const OVERLAP: usize = 32;

/// Stands for any word that ends so.
const GERUND: &str = "-ing";
/// The list of marks that a gap does not cross.
const STOPS: &str = "$stop";
/// The list of words that make a poor key, commonest first.
const COMMON: &str = "$common";

/// Groups of patterns, read from the form that the head of `heuristics.txt` describes.
#[derive(Default)]
pub struct Grammar {
    /// The slots that each word fits.
    slots_of: HashMap<&'static str, Slots>,
    slots: HashMap<&'static str, usize>,
    lists: HashMap<&'static str, Vec<&'static str>>,
    groups: Vec<(&'static str, Vec<Pattern>)>,
    /// The slot of [`STOPS`].
    stops: usize,
}

/// A set of slots. A slot is the choice of words that one step of a pattern accepts.
#[derive(Clone, Copy, Default)]
struct Slots([u64; 4]);

impl Slots {
    fn has(&self, slot: usize) -> bool {
        self.0[slot / 64] >> (slot % 64) & 1 == 1
    }

    fn has_all(&self, others: Self) -> bool {
        others.0.iter().zip(self.0).fold(0, |lacking, (other, own)| lacking | other & !own) == 0
    }

    fn insert(&mut self, slot: usize) {
        self.0[slot / 64] |= 1 << (slot % 64);
    }

    fn add(&mut self, more: Self) {
        self.0 = std::array::from_fn(|at| self.0[at] | more.0[at]);
    }
}

struct Pattern {
    steps: Vec<Step>,
    /// The slots that some word must fit.
    needs: Slots,
}

enum Step {
    Word(usize),
    /// The next word does not fit the slot. It is not used up.
    Unless(usize),
    Gap(u32),
}

impl Step {
    fn needed(&self) -> Option<usize> {
        if let Self::Word(slot) = self { Some(*slot) } else { None }
    }
}

impl Grammar {
    /// Reads a built-in grammar. It panics on a malformed one.
    pub fn new(source: &'static str) -> Self {
        let (mut grammar, mut list) = (Self::default(), "");
        for line in source.lines().filter(|line| !line.is_empty() && !line.starts_with("# ")) {
            if let Some(name) = line.strip_prefix("== ") {
                grammar.groups.push((name, Vec::new()));
            } else if grammar.groups.is_empty() {
                let words;
                (list, words) = line.split_once(" = ").unwrap_or((list, line));
                let words: Vec<_> = words.split_whitespace().flat_map(|word| grammar.expand(word)).collect();
                grammar.lists.entry(list).or_default().extend(words);
            } else {
                let steps: Vec<Step> = line.split(' ').map(|step| grammar.step(step)).collect();
                let mut needs = Slots::default();
                for slot in steps.iter().filter_map(Step::needed) {
                    needs.insert(slot);
                }
                grammar.groups.last_mut().expect("a group was opened").1.push(Pattern { steps, needs });
            }
        }
        grammar.stops = grammar.slot(STOPS);
        grammar
    }

    fn expand(&self, word: &'static str) -> Vec<&'static str> {
        match word {
            r"\n" => vec!["\n"],
            list if list.starts_with('$') => self.lists[list].clone(),
            word => vec![word],
        }
    }

    fn step(&mut self, step: &'static str) -> Step {
        match (step.strip_prefix('~'), step.strip_prefix("not:")) {
            (Some(words), _) => Step::Gap(words.parse().expect("a gap is a number")),
            (_, Some(slot)) => Step::Unless(self.slot(slot)),
            _ => Step::Word(self.slot(step)),
        }
    }

    fn slot(&mut self, choices: &'static str) -> usize {
        let next = self.slots.len();
        let slot = *self.slots.entry(choices).or_insert(next);
        if slot == next {
            let words: Vec<_> = choices.split('|').flat_map(|word| self.expand(word)).collect();
            for word in words {
                self.slots_of.entry(word).or_default().insert(slot);
            }
        }
        slot
    }

    /// For each slot, a guess at how often a word fits it.
    fn frequencies(&self) -> Vec<usize> {
        let (mut costs, common) = (vec![0; self.slots.len()], self.lists.get(COMMON).map_or(&[][..], Vec::as_slice));
        for (word, slots) in &self.slots_of {
            let rank = common.iter().position(|other| other == word);
            for (_, cost) in costs.iter_mut().enumerate().filter(|(slot, _)| slots.has(*slot)) {
                *cost += rank.map_or(1, |rank| 20 * (common.len() - rank));
            }
        }
        costs
    }

    /// Keywords such that every match in a wanted group contains one.
    pub fn keys(&self, is_wanted: impl Fn(&str) -> bool) -> BTreeSet<&'static str> {
        let patterns = self.groups.iter().filter(|(name, _)| is_wanted(name)).flat_map(|(_, patterns)| patterns);
        let frequencies = self.frequencies();
        let rarest =
            |pattern: &Pattern| pattern.steps.iter().filter_map(Step::needed).min_by_key(|slot| frequencies[*slot]);
        let chosen: BTreeSet<usize> = patterns.filter_map(rarest).collect();
        let keys = self.slots_of.iter().filter(|(_, slots)| chosen.iter().any(|slot| slots.has(*slot)));
        keys.map(|(word, _)| *word).collect()
    }

    /// Each wanted group that the plain text shows, with where its first match stands.
    pub fn find(&self, plain: &str, is_wanted: impl Fn(&str) -> bool) -> Vec<(&'static str, Range<usize>)> {
        let mut places = Vec::with_capacity(WINDOW);
        for place in std::iter::once(0..0).chain(words(plain)) {
            let word = if place.is_empty() { "\n" } else { &plain[place.clone()] };
            let mut slots = self.slots_of.get(word).copied().unwrap_or_default();
            if word.ends_with(&GERUND[1..]) {
                slots.add(self.slots_of.get(GERUND).copied().unwrap_or_default());
            }
            places.push((place, slots));
        }
        let mut found: Vec<Option<Range<usize>>> = vec![None; self.groups.len()];
        for start in (0..places.len()).step_by(WINDOW - OVERLAP) {
            let window = &places[start..places.len().min(start + WINDOW)];
            self.search_window(plain, window, &is_wanted, &mut found);
            if start + window.len() == places.len() {
                break;
            }
        }
        self.groups.iter().zip(found).filter_map(|((name, _), place)| Some((*name, place?))).collect()
    }

    /// Fills in the first match of each wanted group that has none yet.
    fn search_window(
        &self,
        plain: &str,
        places: &[(Range<usize>, Slots)],
        is_wanted: impl Fn(&str) -> bool,
        found: &mut [Option<Range<usize>>],
    ) {
        let mut present = Slots::default();
        for (_, slots) in places {
            present.add(*slots);
        }
        let fits = |slot: usize| {
            places.iter().rev().fold(0, |all: Places, (_, slots)| all << 1 | Places::from(slots.has(slot)))
        };
        let passable = LazyCell::new(|| !fits(self.stops));
        // From the last step back, so that what is left are the places where a match starts.
        let starts = |Pattern { steps, .. }: &Pattern| {
            let back = |next: Places, step: &Step| match *step {
                Step::Word(slot) => fits(slot) & (next >> 1),
                Step::Unless(slot) => !fits(slot) & next,
                Step::Gap(most) => (0..most).fold(next, |next, _| next | (*passable & (next >> 1))),
            };
            steps.iter().rev().try_fold(Places::MAX, |next, step| Some(back(next, step)).filter(|next| *next != 0))
        };
        let first = |patterns: &[Pattern]| {
            let possible = patterns.iter().filter(|pattern| present.has_all(pattern.needs));
            let at = possible.filter_map(starts).map(Places::trailing_zeros).min()? as usize;
            // A pattern may begin with the mark before its first word.
            places
                .get(at..)?
                .iter()
                .map(|(place, _)| place)
                .find(|word| plain[(*word).clone()].starts_with(char::is_alphanumeric))
                .cloned()
        };
        for ((name, patterns), place) in self.groups.iter().zip(found) {
            if place.is_none() && is_wanted(name) {
                *place = first(patterns);
            }
        }
    }
}

/// Words and single marks.
fn words(plain: &str) -> impl Iterator<Item = Range<usize>> {
    let (bytes, mut at) = (plain.as_bytes(), 0);
    std::iter::from_fn(move || {
        let start = at + usize::from(*bytes.get(at)? == b' ');
        at = start + 1;
        while is_letter(bytes.get(start)) && goes_on(bytes.get(at), bytes.get(at + 1)) {
            at += 1 + bytes[at + 1..].iter().take_while(|byte| byte.is_ascii_lowercase()).count();
        }
        (at <= bytes.len()).then_some(start..at)
    })
}

fn is_letter(byte: Option<&u8>) -> bool {
    byte.is_some_and(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii())
}

/// Whether a word goes on, given the two bytes beside it. A path, an address or `don't` is one word.
pub fn goes_on(next: Option<&u8>, beyond: Option<&u8>) -> bool {
    is_letter(next) || (matches!(next, Some(b'.' | b'\'' | b'-' | b'_' | b'/' | b'@')) && is_letter(beyond))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_match_is_found_after_any_number_of_words() {
        let grammar = Grammar::new("$stop = .\n== feeds\nfeed ~2 cat\n");
        for count in 0..400 {
            let text = "- ".repeat(count) + "feed the old cat";
            assert_eq!(grammar.find(&text, |_| true), [("feeds", 2 * count..2 * count + 4)]);
        }
    }

    #[test]
    fn a_gap_is_bounded_and_stays_inside_its_sentence() {
        let grammar = Grammar::new("$stop = .\n$pet = cat\n  dog\n== feeds\nfeed ~2 not:dog $pet|-ing\n");
        let holds = |text| !grammar.find(text, |_| true).is_empty();
        assert_eq!(grammar.find("so feed the old cat", |_| true), [("feeds", 3..7)]);
        assert!(holds("feed a.txt cat") && holds("feed the duckling"));
        assert!(!holds("feed the big old cat") && !holds("feed. cat") && !holds("feed the dog"));
    }
}
