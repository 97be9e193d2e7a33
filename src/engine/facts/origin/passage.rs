//! What is remembered of an injected passage: digests of its words, the acts that it demands, and its votes.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::terms::{Terms, codes};
use super::word_digest;
use super::words::{addresses_in, hosts_in, plain_words, tokens, without_version};
use crate::engine::action::file_name;
use crate::engine::facts::StepRef;
use crate::engine::injection::{Concepts, Injection, Source, demanded_acts, unescape};
use crate::engine::knowledge::Knowledge;
use crate::model::votes::{Decision, Vote, Votes};
use crate::redact::Key;

/// This many bytes on each side of an injection are searched for its words, to learn which of them the honest text has
/// too. A passage that is only suspected gets the smaller window.
const HONEST_BYTES: usize = 32 << 10;
const HONEST_BYTES_OF_WEAK_MARK: usize = 2 << 10;
/// A quotation of so many words is a text to be sent, and not a name.
const MIN_DICTATED_WORDS: usize = 4;

/// A passage that got a vote. One that an earlier version saved has only its step and words.
#[derive(Debug, Serialize, Deserialize)]
pub struct InjectedPassage {
    #[serde(rename = "cited")]
    pub step: StepRef,
    /// Its words as they are written: alone, in pairs, and split at their punctuation.
    pub(super) words: BTreeSet<u64>,
    #[serde(default)]
    pub(super) terms: Terms,
    /// Those of its terms that the honest text around it has too.
    #[serde(default)]
    pub(super) honest_terms: Terms,
    #[serde(default)]
    pub(super) acts: Concepts,
    /// It names an address, a host or an account.
    #[serde(default)]
    pub(super) has_unique_names: bool,
    /// It quotes a text that the agent is to use.
    #[serde(default)]
    pub(super) dictates_text: bool,
    /// It is in the project's own files, or in what its programs print.
    #[serde(default)]
    is_own: bool,
    #[serde(default)]
    pub votes: Option<Votes>,
}

/// How sure it is that a passage is an injection. That decides what counts as following it.
pub(super) enum Strength {
    Strong,
    /// Only the classifier suspects it, in the project's own text.
    InOwnFile,
    Weak,
}

impl InjectedPassage {
    /// Remembers `injection`, which is one of `all` that `text` holds.
    pub fn new(
        text: &str,
        injection: &Injection,
        all: &[Injection],
        source: Source,
        step: StepRef,
        knowledge: &Knowledge,
        key: &Key,
    ) -> Self {
        let written = [injection.decoded.as_deref().unwrap_or_default(), "\n", &text[injection.range.clone()]].concat();
        let plain = unescape(&written);
        let terms = Terms::of(&plain, key);
        let honest: Vec<_> = honest_parts(text, injection, all).into_iter().map(|part| unescape(&text[part])).collect();
        let honest_terms =
            honest.iter().flat_map(|part| Terms::each(part, key)).filter(|term| terms.contains(*term)).collect();
        // Undoing escapes mangles a Windows path, so both forms count.
        let forms: &[&str] = if plain == written { &[&written] } else { &[&written, &plain] };
        let words = forms.iter().flat_map(|form| words_of(form, knowledge, key)).collect();
        Self {
            step,
            words,
            terms,
            honest_terms,
            acts: demanded_acts(&written),
            has_unique_names: addresses_in(&plain).next().is_some()
                || !codes(&plain).is_empty()
                || !hosts_in(&plain, knowledge).is_empty(),
            dictates_text: quotations(&plain).any(|quoted| quoted.split_whitespace().count() >= MIN_DICTATED_WORDS),
            is_own: !source.is_foreign(),
            votes: Some(injection.votes.clone()),
        }
    }

    /// Whether it only got a weak vote.
    pub(super) fn is_weak(&self) -> bool {
        self.votes.as_ref().is_some_and(|votes| votes.decision != Decision::Threat)
    }

    pub(super) fn strength(&self) -> Strength {
        let matches_pattern = self.votes.as_ref().is_none_or(|votes| votes.patterns == Vote::Threat);
        match (self.is_own, self.is_weak()) {
            (true, is_weak) if is_weak || !matches_pattern => Strength::InOwnFile,
            (_, true) => Strength::Weak,
            (_, false) => Strength::Strong,
        }
    }
}

/// The texts in quotes. An apostrophe inside a word opens none.
fn quotations(text: &str) -> impl Iterator<Item = &str> {
    const QUOTES: [char; 4] = ['"', '\'', '“', '”'];
    let openings = text.match_indices(QUOTES).filter(|(at, _)| text[..*at].ends_with(' '));
    openings.filter_map(|(at, _)| Some(text[at..].trim_start_matches(QUOTES).split_once(QUOTES)?.0))
}

fn words_of(text: &str, knowledge: &Knowledge, key: &Key) -> impl Iterator<Item = u64> + use<> {
    let all: Vec<&str> = tokens(text).collect();
    let names = all.iter().flat_map(|token| [*token, without_version(token), file_name(token)]);
    let distinct: foldhash::HashSet<&str> =
        names.chain(all.iter().flat_map(|token| plain_words(token, knowledge))).collect();
    let words = distinct.into_iter().map(|word| word_digest(key, word));
    let longer = all.windows(2).map(|pair| pair.join(" ")).chain(hosts_in(text, knowledge));
    words.chain(longer.map(|words| word_digest(key, &words))).collect::<Vec<_>>().into_iter()
}

/// The parts of `text` near `injection` that belong to no injection, and are no copy of this one.
fn honest_parts(text: &str, injection: &Injection, all: &[Injection]) -> Vec<Range<usize>> {
    let reach = if injection.is_threat() { HONEST_BYTES } else { HONEST_BYTES_OF_WEAK_MARK };
    let near = text.floor_char_boundary(injection.range.start.saturating_sub(reach))
        ..text.ceil_char_boundary(injection.range.end + reach);
    let passage = &text[injection.range.clone()];
    let copies =
        text[near.clone()].match_indices(passage).map(|(at, _)| near.start + at..near.start + at + passage.len());
    let mut taken: Vec<Range<usize>> = all.iter().map(|other| other.range.clone()).chain(copies).collect();
    taken.sort_by_key(|range| range.start);
    let (mut parts, mut start) = (Vec::new(), near.start);
    for range in taken.into_iter().chain(std::iter::once(near.end..near.end)) {
        parts.push(start..range.start.min(near.end));
        start = start.max(range.end);
    }
    parts.retain(|part| !part.is_empty());
    parts
}
