//! Finds the few rules that a subject could match, so that the cost of a match does not grow with the rule count.
//!
//! Each rule is filed under clues: values or substrings, of which a subject that matches it must show at least one.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::slice;

use aho_corasick::AhoCorasick;
use foldhash::HashMap;

use super::condition::{Condition, Place, Test};
use super::fields;
use super::subject::{FieldId, FieldNames, Subject, Value};
use crate::util::literals::fold;
use crate::util::multi_literal::{MIN_LITERAL_BYTES, MultiLiteral};

/// Up to this many substrings, [`MultiLiteral`] is faster than an automaton.
const FEW: usize = 400;

pub struct Index {
    /// The rules that have no clue.
    always: Vec<usize>,
    fields: Vec<FieldIndex>,
}

struct FieldIndex {
    name: String,
    by_presence: Vec<usize>,
    by_value: HashMap<String, Vec<usize>>,
    /// A bit for each length that a value has. The last stands for all the longer ones too.
    value_lengths: u64,
    by_flag: [Vec<usize>; 2],
    shortest_substring: usize,
    /// With the rules of each of its substrings.
    by_substring: Option<(Searcher, Vec<Vec<usize>>)>,
}

/// Both ignore the case of ASCII letters.
enum Searcher {
    Few(MultiLiteral<usize>),
    Many(AhoCorasick),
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
        let mut index = Self {
            name: name.to_owned(),
            by_presence: Vec::new(),
            by_value: HashMap::default(),
            value_lengths: 0,
            by_flag: Default::default(),
            shortest_substring: usize::MAX,
            by_substring: None,
        };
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
        index.value_lengths = index.by_value.keys().fold(0, |lengths, value| lengths | length_bit(value));
        if let Some(shortest) = substrings.iter().map(String::len).min() {
            index.shortest_substring = shortest;
            let searcher = match substrings.len() <= FEW && shortest >= MIN_LITERAL_BYTES {
                true => Ok(Searcher::Few(MultiLiteral::new(substrings.into_iter().zip(0..)))),
                false => AhoCorasick::builder().ascii_case_insensitive(true).build(substrings).map(Searcher::Many),
            };
            match searcher {
                Ok(searcher) => index.by_substring = Some((searcher, their_rules)),
                // Too many for one automaton. Trying these rules on every text is slower, and as right.
                Err(_) => index.by_presence.extend(their_rules.concat()),
            }
        }
        index.by_flag = ["false", "true"].map(|flag| {
            let mut rules = Vec::new();
            index.collect_texts(&[flag.into()], &mut rules);
            rules
        });
        index
    }

    fn collect(&self, subject: &dyn Subject, found: &mut Vec<usize>) {
        match &Value::of(subject, &self.name) {
            None => {}
            Some(Value::Flag(flag)) => found.extend(&self.by_flag[usize::from(*flag)]),
            Some(Value::Text(text)) => self.collect_texts(slice::from_ref(text), found),
            Some(Value::List(texts)) => self.collect_texts(texts, found),
            Some(number) => self.collect_texts(number.clone().into_texts().as_slice(), found),
        }
    }

    #[inline(always)]
    fn collect_texts(&self, texts: &[Cow<'_, str>], found: &mut Vec<usize>) {
        if !texts.is_empty() && !self.by_presence.is_empty() {
            found.extend(&self.by_presence);
        }
        // Folding can change the length of any other text.
        for text in texts.iter().filter(|text| self.has_clue_for_length(text) || !text.is_ascii()) {
            self.collect_text(text, found);
        }
    }

    fn has_clue_for_length(&self, text: &str) -> bool {
        self.value_lengths & length_bit(text) != 0 || text.len() >= self.shortest_substring
    }

    fn collect_text(&self, text: &str, found: &mut Vec<usize>) {
        let may_be_value = |text: &str| self.value_lengths & length_bit(text) != 0;
        let is_fit = text.is_ascii() && !(may_be_value(text) && text.bytes().any(|b| b.is_ascii_uppercase()));
        let text = if is_fit { Cow::Borrowed(text) } else { Cow::Owned(fold(text)) };
        if let Some(rules) = may_be_value(&text).then(|| self.by_value.get(&*text)).flatten() {
            found.extend(rules);
        }
        if let Some((searcher, rules)) = self.by_substring.as_ref().filter(|_| text.len() >= self.shortest_substring) {
            // A long text can hold one substring millions of times.
            let mut hits = BTreeSet::new();
            match searcher {
                Searcher::Few(needles) => needles.find(&text, |_, hit| hits.extend([hit])),
                Searcher::Many(automaton) => {
                    hits.extend(automaton.find_overlapping_iter(&*text).map(|hit| hit.pattern().as_usize()))
                }
            }
            hits.iter().for_each(|hit| found.extend(&rules[*hit]));
        }
    }
}

fn length_bit(text: &str) -> u64 {
    1 << text.len().min(63)
}

/// Clues of which one is there whenever `condition` holds. `None` when no such list is known.
fn clues(condition: &Condition, names: &FieldNames) -> Option<Vec<(FieldId, Clue)>> {
    match condition {
        Condition::All(parts) => parts.iter().filter_map(|part| clues(part, names)).min_by_key(|clues| {
            let is_costly = clues.iter().any(|(field, _)| fields::COSTLY.contains(&names.name(*field)));
            let common = clues.iter().map(|(field, clue)| commonness(names.name(*field), clue)).sum::<usize>();
            common + usize::from(is_costly) * 100
        }),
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
