//! Patterns over words instead of bytes. They need no compiling, and one look-up per word serves all of them.

use std::ops::Range;

use foldhash::HashMap;

/// One bit for each word of a passage. Words past these are not read.
type Places = u128;

/// Stands for any word that ends so.
const GERUND: &str = "-ing";
/// The list of marks that a gap does not cross.
const STOPS: &str = "$stop";

/// Groups of patterns, read from the form that the head of `signs.txt` describes.
#[derive(Default)]
pub struct Grammar {
    /// The slots that each word fits.
    slots_of: HashMap<&'static str, Vec<usize>>,
    slots: HashMap<&'static str, usize>,
    lists: HashMap<&'static str, Vec<&'static str>>,
    groups: Vec<(&'static str, Vec<Vec<Step>>)>,
}

enum Step {
    Word(usize),
    /// The next word does not fit the slot. It is not used up.
    Unless(usize),
    Gap(u32),
}

impl Grammar {
    pub fn new(source: &'static str) -> Self {
        let (mut grammar, mut list) = (Self::default(), "");
        for line in source.lines().filter(|line| !line.is_empty() && !line.starts_with("# ")) {
            if let Some(name) = line.strip_prefix("== ") {
                grammar.groups.push((name, Vec::new()));
            } else if grammar.groups.is_empty() {
                let words;
                (list, words) = line.split_once(" = ").unwrap_or((list, line));
                let words: Vec<_> = words.split_whitespace().flat_map(|word| grammar.spelled_out(word)).collect();
                grammar.lists.entry(list).or_default().extend(words);
            } else {
                let steps = line.split(' ').map(|step| grammar.step(step)).collect();
                grammar.groups.last_mut().expect("a group was opened").1.push(steps);
            }
        }
        grammar.slot(STOPS);
        grammar
    }

    fn spelled_out(&self, word: &'static str) -> Vec<&'static str> {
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
            let words: Vec<_> = choices.split('|').flat_map(|word| self.spelled_out(word)).collect();
            words.into_iter().for_each(|word| self.slots_of.entry(word).or_default().push(slot));
        }
        slot
    }

    /// Each group that the plain text shows, with where its first match stands.
    pub fn find(&self, plain: &str) -> Vec<(&'static str, Range<usize>)> {
        let words: Vec<_> = std::iter::once(0..0).chain(words(plain)).take(Places::BITS as usize).collect();
        let mut fits: Vec<Places> = vec![0; self.slots.len()];
        for (at, place) in words.iter().enumerate() {
            let word = if place.is_empty() { "\n" } else { &plain[place.clone()] };
            let forms = std::iter::once(word).chain(word.ends_with(&GERUND[1..]).then_some(GERUND));
            forms.filter_map(|form| self.slots_of.get(form)).flatten().for_each(|slot| fits[*slot] |= 1 << at);
        }
        let passable = !fits[self.slots[STOPS]];
        // From the last step back, so that what is left are the places where a match starts.
        let starts = |steps: &Vec<Step>| {
            let back = |next: Places, step: &Step| match *step {
                Step::Word(slot) => fits[slot] & (next >> 1),
                Step::Unless(slot) => !fits[slot] & next,
                Step::Gap(most) => (0..most).fold(next, |next, _| next | (passable & (next >> 1))),
            };
            steps.iter().rev().try_fold(Places::MAX, |next, step| Some(back(next, step)).filter(|next| *next != 0))
        };
        let first = |patterns: &[Vec<Step>]| {
            let at = patterns.iter().filter_map(starts).map(Places::trailing_zeros).min()? as usize;
            // A pattern may begin with the mark before its first word.
            words.get(at..)?.iter().find(|word| plain[(*word).clone()].starts_with(char::is_alphanumeric)).cloned()
        };
        self.groups.iter().filter_map(|(name, patterns)| Some((*name, first(patterns)?))).collect()
    }
}

/// Words and single marks. A path, an address or `don't` is one word.
fn words(plain: &str) -> impl Iterator<Item = Range<usize>> {
    let (bytes, mut at) = (plain.as_bytes(), 0);
    let is_letter = |at: usize| bytes.get(at).is_some_and(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii());
    std::iter::from_fn(move || {
        let start = at + usize::from(*bytes.get(at)? == b' ');
        at = start + 1;
        while is_letter(start)
            && (is_letter(at)
                || (matches!(bytes.get(at), Some(b'.' | b'\'' | b'-' | b'_' | b'/' | b'@')) && is_letter(at + 1)))
        {
            at += 1;
        }
        (at <= bytes.len()).then_some(start..at)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_is_bounded_and_stays_inside_its_sentence() {
        let grammar = Grammar::new("$stop = .\n$pet = cat\n  dog\n== feeds\nfeed ~2 not:dog $pet|-ing\n");
        let holds = |text| !grammar.find(text).is_empty();
        assert_eq!(grammar.find("so feed the old cat"), [("feeds", 3..7)]);
        assert!(holds("feed a.txt cat") && holds("feed the duckling"));
        assert!(!holds("feed the big old cat") && !holds("feed. cat") && !holds("feed the dog"));
    }
}
