//! Finds the few rules that a subject could match, so that the cost of a match does not grow with the rule count.
//!
//! Each rule is indexed by its triggers: values or substrings, at least one of which every matching subject has.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::slice;

use aho_corasick::AhoCorasick;
use foldhash::HashMap;

use super::fields;
use super::sigma::{Condition, FieldId, Position, Test};
use super::subject::{FieldNames, Subject, Value};
use crate::util::literals::fold;
use crate::util::multi_literal::{MIN_LITERAL_BYTES, MultiLiteral};

/// Up to this many substrings, [`MultiLiteral`] is faster than an automaton.
const MAX_FEW_SUBSTRINGS: usize = 400;

/// The rules of one category, by their triggers.
pub struct Index {
    /// The rules that have no trigger.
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

/// Something that a field must have for a rule to match. The texts are case-folded.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Trigger<'a> {
    Present,
    Equals(Cow<'a, str>),
    Contains(Cow<'a, str>),
}

/// How many tests have each trigger.
type Usage<'a> = HashMap<(FieldId, Trigger<'a>), usize>;

impl Index {
    /// Takes each condition with the number that [`Self::candidates`] is to give for it.
    pub fn new<'a>(conditions: impl Iterator<Item = (usize, &'a Condition)> + Clone, names: &FieldNames) -> Self {
        let mut usage = Usage::default();
        for (_, condition) in conditions.clone() {
            count_triggers(condition, &mut usage);
        }
        let mut always = Vec::new();
        let mut by_field: BTreeMap<FieldId, BTreeMap<Trigger<'_>, Vec<usize>>> = BTreeMap::new();
        for (rule, condition) in conditions {
            let Some(triggers) = triggers(condition, names, &usage) else {
                always.push(rule);
                continue;
            };
            for (field, trigger) in triggers {
                by_field.entry(field).or_default().entry(trigger).or_default().push(rule);
            }
        }
        Self {
            always,
            fields: by_field
                .into_iter()
                .map(|(field, triggers)| FieldIndex::new(names.name(field), triggers))
                .collect(),
        }
    }

    /// In ascending order. No rule that matches is missing.
    pub fn candidates(&self, subject: &dyn Subject) -> Vec<usize> {
        let mut found = self.always.clone();
        for index in &self.fields {
            index.collect(subject, &mut found);
        }
        found.sort_unstable();
        found.dedup();
        found
    }
}

impl FieldIndex {
    fn new(name: &str, triggers: BTreeMap<Trigger<'_>, Vec<usize>>) -> Self {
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
        for (trigger, rules) in triggers {
            match trigger {
                Trigger::Present => index.by_presence = rules,
                Trigger::Equals(value) => drop(index.by_value.insert(value.into_owned(), rules)),
                Trigger::Contains(substring) => {
                    substrings.push(substring.into_owned());
                    their_rules.push(rules);
                }
            }
        }
        index.value_lengths = index.by_value.keys().fold(0, |lengths, value| lengths | length_bit(value));
        if let Some(shortest) = substrings.iter().map(String::len).min() {
            index.shortest_substring = shortest;
            let searcher = match substrings.len() <= MAX_FEW_SUBSTRINGS && shortest >= MIN_LITERAL_BYTES {
                true => Ok(Searcher::Few(MultiLiteral::new(substrings.into_iter().zip(0..)))),
                false => AhoCorasick::builder().ascii_case_insensitive(true).build(substrings).map(Searcher::Many),
            };
            match searcher {
                Ok(searcher) => index.by_substring = Some((searcher, their_rules)),
                // Too many for one automaton. Trying these rules on every text is slower, but still correct.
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
        // Folding can change the length of non-ASCII text, so its length rules nothing out.
        for text in texts.iter().filter(|text| self.has_trigger_for_length(text) || !text.is_ascii()) {
            self.collect_text(text, found);
        }
    }

    fn has_trigger_for_length(&self, text: &str) -> bool {
        self.value_lengths & length_bit(text) != 0 || text.len() >= self.shortest_substring
    }

    fn collect_text(&self, text: &str, found: &mut Vec<usize>) {
        let may_be_value = |text: &str| self.value_lengths & length_bit(text) != 0;
        let needs_no_folding = text.is_ascii() && !(may_be_value(text) && text.bytes().any(|b| b.is_ascii_uppercase()));
        let text = if needs_no_folding { Cow::Borrowed(text) } else { Cow::Owned(fold(text)) };
        if let Some(rules) = may_be_value(&text).then(|| self.by_value.get(&*text)).flatten() {
            found.extend(rules);
        }
        if let Some((searcher, rules)) = self.by_substring.as_ref().filter(|_| text.len() >= self.shortest_substring) {
            // A long text can hold one substring millions of times.
            let mut hits = BTreeSet::new();
            match searcher {
                Searcher::Few(literals) => literals.find(&text, |_, hit| hits.extend([hit])),
                Searcher::Many(automaton) => {
                    hits.extend(automaton.find_overlapping_iter(&*text).map(|hit| hit.pattern().as_usize()))
                }
            }
            for hit in &hits {
                found.extend(&rules[*hit]);
            }
        }
    }
}

fn length_bit(text: &str) -> u64 {
    1 << text.len().min(63)
}

fn count_triggers<'a>(condition: &'a Condition, usage: &mut Usage<'a>) {
    match condition {
        Condition::All(parts) | Condition::AtLeast(_, parts) => {
            parts.iter().for_each(|part| count_triggers(part, usage))
        }
        Condition::Test(field, test) => {
            for trigger in test_triggers(test) {
                *usage.entry((*field, trigger)).or_default() += 1;
            }
        }
        Condition::Not(_) | Condition::Compare { .. } => {}
    }
}

/// Triggers, at least one of which is present whenever `condition` holds. `None` when no such list is known.
///
/// Where there is a choice, it takes rare triggers that few other rules have. Of a hundred rules about `git`, each is
/// then found by its own arguments, and an ordinary `git` command is tried against none of them.
fn triggers<'a>(
    condition: &'a Condition,
    names: &FieldNames,
    usage: &Usage<'a>,
) -> Option<Vec<(FieldId, Trigger<'a>)>> {
    match condition {
        Condition::All(parts) => parts.iter().filter_map(|part| triggers(part, names, usage)).min_by_key(|triggers| {
            let is_costly = triggers.iter().any(|(field, _)| fields::COSTLY.contains(&names.name(*field)));
            let cost = |key: &(FieldId, Trigger<'a>)| commonness(names.name(key.0), &key.1) + usage[key] - 1;
            triggers.iter().map(cost).sum::<usize>() + usize::from(is_costly) * 100
        }),
        Condition::AtLeast(0, _) | Condition::Not(_) | Condition::Compare { .. } => None,
        Condition::AtLeast(_, parts) => {
            let each: Option<Vec<_>> = parts.iter().map(|part| triggers(part, names, usage)).collect();
            Some(each?.into_iter().flatten().collect())
        }
        Condition::Test(field, test) => {
            Some(test_triggers(test).into_iter().map(|trigger| (*field, trigger)).collect())
        }
    }
}

fn test_triggers(test: &Test) -> Vec<Trigger<'_>> {
    match test {
        Test::Text { position, literals, cased } => {
            let folded = literals.iter().map(|literal| if *cased { fold(literal).into() } else { Cow::from(literal) });
            let triggers = folded.map(|literal| match position {
                Position::Whole => Trigger::Equals(literal),
                _ if literal.is_empty() => Trigger::Present,
                _ => Trigger::Contains(literal),
            });
            triggers.collect()
        }
        Test::Pattern(pattern) => match &pattern.literals {
            Some(literals) => literals.iter().map(|literal| Trigger::Contains(literal.into())).collect(),
            None => vec![Trigger::Present],
        },
        _ => vec![Trigger::Present],
    }
}

/// A guess at how many in a thousand ordinary subjects show the trigger. A wrong guess costs time, never a match.
fn commonness(field: &str, trigger: &Trigger<'_>) -> usize {
    match trigger {
        Trigger::Present => 1000,
        Trigger::Equals(value) if value == "false" => 900,
        _ if fields::BROAD.contains(&field) => 200,
        Trigger::Equals(_) => 4,
        Trigger::Contains(substring) => match substring.len() {
            ..=1 => 600,
            2 => 150,
            3 => 20,
            4..=7 => 4,
            _ => 2,
        },
    }
}
