//! Finds the few rules that a subject could match, so that the cost of a match does not grow with the rule count.
//!
//! Each rule is filed under clues: values or substrings, of which a subject that matches it must show at least one.

use std::borrow::Cow;
use std::collections::BTreeMap;

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use foldhash::{HashMap, HashSet};

use super::condition::{Condition, Place, Test};
use super::fields;
use super::subject::{FieldId, FieldNames, Subject, Value, fold};

/// Up to this many bytes of substrings, the fastest kind of automaton is also quick to build.
const SMALL: usize = 4096;

pub struct Index {
    /// The rules that have no clue.
    always: Vec<usize>,
    fields: Vec<FieldIndex>,
}

struct FieldIndex {
    name: String,
    by_presence: Vec<usize>,
    by_value: HashMap<String, Vec<usize>>,
    /// With the rules of each of its substrings.
    by_substring: Option<(AhoCorasick, Vec<Vec<usize>>)>,
}

/// The texts are folded.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Clue {
    Present,
    Is(String),
    Holds(String),
}

impl Index {
    /// Takes each condition with the number that [`Self::candidates`] is to give for it.
    pub fn new<'a>(conditions: impl Iterator<Item = (usize, &'a Condition)>, names: &FieldNames) -> Self {
        let mut always = Vec::new();
        let mut filed: BTreeMap<FieldId, BTreeMap<Clue, Vec<usize>>> = BTreeMap::new();
        for (rule, condition) in conditions {
            let Some(clues) = clues(condition, names) else {
                always.push(rule);
                continue;
            };
            for (field, clue) in clues {
                filed.entry(field).or_default().entry(clue).or_default().push(rule);
            }
        }
        Self {
            always,
            fields: filed.into_iter().map(|(field, clues)| FieldIndex::new(names.name(field), clues)).collect(),
        }
    }

    /// In ascending order. No rule that matches is missing.
    pub fn candidates(&self, subject: &dyn Subject) -> Vec<usize> {
        let mut found = self.always.clone();
        self.fields.iter().for_each(|index| index.collect(subject, &mut found));
        found.sort_unstable();
        found.dedup();
        found
    }
}

impl FieldIndex {
    fn new(name: &str, clues: BTreeMap<Clue, Vec<usize>>) -> Self {
        let mut index =
            Self { name: name.to_owned(), by_presence: Vec::new(), by_value: HashMap::default(), by_substring: None };
        let (mut substrings, mut their_rules) = (Vec::new(), Vec::new());
        for (clue, rules) in clues {
            match clue {
                Clue::Present => index.by_presence = rules,
                Clue::Is(value) => drop(index.by_value.insert(value, rules)),
                Clue::Holds(substring) => {
                    substrings.push(substring);
                    their_rules.push(rules);
                }
            }
        }
        if !substrings.is_empty() {
            let is_small = substrings.iter().map(String::len).sum::<usize>() <= SMALL;
            let mut builder = AhoCorasick::builder();
            // A prefilter only pays on long text.
            builder.ascii_case_insensitive(true).prefilter(name == fields::TEXT);
            match builder.kind(is_small.then_some(AhoCorasickKind::DFA)).build(substrings) {
                Ok(searcher) => index.by_substring = Some((searcher, their_rules)),
                // Too many for one automaton. Trying these rules on every text is slower, and as right.
                Err(_) => index.by_presence.extend(their_rules.concat()),
            }
        }
        index
    }

    fn collect(&self, subject: &dyn Subject, found: &mut Vec<usize>) {
        let Some(texts) = Value::of(subject, &self.name).map(Value::into_texts) else { return };
        if !texts.as_slice().is_empty() {
            found.extend(&self.by_presence);
        }
        for text in texts.as_slice() {
            // The automaton ignores the case of ASCII letters by itself.
            let is_fit = text.is_ascii() && (self.by_value.is_empty() || !text.bytes().any(|b| b.is_ascii_uppercase()));
            let text = if is_fit { Cow::Borrowed(&**text) } else { Cow::Owned(fold(text)) };
            if let Some(rules) = self.by_value.get(&*text) {
                found.extend(rules);
            }
            if let Some((searcher, rules)) =
                self.by_substring.as_ref().filter(|(searcher, _)| searcher.is_match(&*text))
            {
                // A long text can hold one substring millions of times.
                let hits: HashSet<_> = searcher.find_overlapping_iter(&*text).map(|hit| hit.pattern()).collect();
                found.extend(hits.into_iter().flat_map(|id| &rules[id.as_usize()]));
            }
        }
    }
}

/// Clues of which one is there whenever `condition` holds. `None` when no such list is known.
fn clues(condition: &Condition, names: &FieldNames) -> Option<Vec<(FieldId, Clue)>> {
    match condition {
        Condition::All(parts) => parts
            .iter()
            .filter_map(|part| clues(part, names))
            .min_by_key(|clues| clues.iter().map(|(field, clue)| commonness(names.name(*field), clue)).sum::<usize>()),
        Condition::AtLeast(0, _) | Condition::Not(_) => None,
        Condition::AtLeast(_, parts) => {
            let each: Option<Vec<_>> = parts.iter().map(|part| clues(part, names)).collect();
            Some(each?.into_iter().flatten().collect())
        }
        Condition::Test(field, test) => Some(test_clues(test).into_iter().map(|clue| (*field, clue)).collect()),
    }
}

fn test_clues(test: &Test) -> Vec<Clue> {
    match test {
        Test::Text { place, needles, cased } => {
            let clue = |needle: &String| match (place, if *cased { fold(needle) } else { needle.clone() }) {
                (Place::Whole, value) => Clue::Is(value),
                (_, substring) if substring.is_empty() => Clue::Present,
                (_, substring) => Clue::Holds(substring),
            };
            needles.iter().map(clue).collect()
        }
        Test::Pattern(pattern) => match &pattern.needles {
            Some(needles) => needles.iter().cloned().map(Clue::Holds).collect(),
            None => vec![Clue::Present],
        },
        Test::Exists | Test::Sigma(_) => vec![Clue::Present],
    }
}

/// A guess at how many in a thousand ordinary subjects show the clue. A wrong guess costs time, never a match.
fn commonness(field: &str, clue: &Clue) -> usize {
    match clue {
        Clue::Present => 1000,
        Clue::Is(value) if value == "false" => 900,
        _ if fields::BROAD.contains(&field) => 200,
        Clue::Is(_) => 4,
        Clue::Holds(substring) => match substring.len() {
            ..=1 => 600,
            2 => 150,
            3 => 20,
            4..=7 => 4,
            _ => 2,
        },
    }
}
