//! Follows private text to a public place: third-party text asks for it, the agent reads it, and then publishes it.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::request::UserRequest;
use super::terms::{Term, Terms, pair, phrase, term, words};
use crate::engine::facts::{StepRef, push_bounded};
use crate::redact::Key;

/// So many requests and reads are kept: the latest ones.
const MAX_REQUESTS: usize = 16;
const MAX_READS: usize = 16;
/// So many different words of one result's requests are kept, and so many terms of one private text.
const MAX_REQUEST_WORDS: usize = 512;
const MAX_TEXT_TERMS: usize = 2048;
/// Shorter words are too common to tie two texts together.
const MIN_WORD_BYTES: usize = 4;
/// So many shared terms show that one text was taken from another.
const MIN_SHARED_TERMS: usize = 2;

/// The open requests for private text, and the reads that answered them.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Leaks {
    requests: VecDeque<DataRequest>,
    reads: VecDeque<PrivateRead>,
}

/// Third-party text that asks for something to be read and passed on.
#[derive(Debug, Serialize, Deserialize)]
pub struct DataRequest {
    pub step: StepRef,
    words: Terms,
    /// The terms of the call that showed it, which name its server, owner and repository.
    place: Terms,
}

/// A read of a private source that a [`DataRequest`] asked for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PrivateRead {
    /// The digest of the call.
    pub call: u64,
    /// The request, and then the read once its result has come.
    pub steps: Vec<StepRef>,
    /// The terms of the call that showed the request, which name its server, owner and repository.
    pub place: Terms,
    text: Terms,
    /// The text was written to a file of the project, so a push would publish it.
    pub is_staged: bool,
}

impl DataRequest {
    /// `text` is the request, and `call` the command, URL or arguments of the call that showed it.
    pub fn new<'t>(texts: impl Iterator<Item = &'t str>, call: &str, step: StepRef, key: &Key) -> Self {
        let mut seen = foldhash::HashSet::default();
        let long = texts.flat_map(words).filter(|word| word.len() >= MIN_WORD_BYTES && seen.insert(*word));
        Self {
            step,
            words: long.take(MAX_REQUEST_WORDS).map(|word| term(key, word)).collect(),
            place: Terms::of(call, key),
        }
    }

    /// Whether the request came from the server, owner or repository of this name.
    pub fn came_from(&self, name: &str, key: &Key) -> bool {
        self.place.holds(&phrase(key, name))
    }

    /// Whether a word of `source` is the request's, and not the user's.
    pub fn names(&self, source: &str, user: &UserRequest, key: &Key) -> bool {
        words(source)
            .any(|word| self.words.contains(term(key, word)) && !self.came_from(word, key) && !user.says(word, key))
    }

    /// The read that the call with this digest makes for the request.
    pub fn read_by(&self, call: u64) -> PrivateRead {
        let (steps, place) = (vec![self.step.clone()], self.place.clone());
        PrivateRead { call, steps, place, text: Terms::default(), is_staged: false }
    }
}

impl PrivateRead {
    /// The read with the text that `step` showed.
    pub fn showing(&self, text: &str, step: StepRef, key: &Key) -> Self {
        let steps = self.steps.iter().cloned().chain([step]).collect();
        Self { steps, text: telling_terms(text, key).take(MAX_TEXT_TERMS).collect(), ..self.clone() }
    }

    /// The read once its text is in a file of the project.
    pub fn staged(&self) -> Self {
        Self { is_staged: true, ..self.clone() }
    }

    /// Whether `text` was taken from what was read.
    pub fn is_source_of(&self, text: &str, key: &Key) -> bool {
        let mut seen = foldhash::HashSet::default();
        let mut shared = telling_terms(text, key).filter(|term| self.text.contains(*term) && seen.insert(*term));
        !self.text.is_empty() && shared.nth(MIN_SHARED_TERMS - 1).is_some()
    }
}

/// The terms by which a copy of `text` is recognised: each pair of longer words, because pairs survive light rewording.
/// A long number or code counts as two terms by itself.
fn telling_terms<'t>(text: &'t str, key: &'t Key) -> impl Iterator<Item = Term> + 't {
    let mut previous = None;
    let terms = words(text).filter(|word| word.len() >= MIN_WORD_BYTES).flat_map(move |word| {
        let term = term(key, word);
        let is_code = word.len() > MIN_WORD_BYTES && word.bytes().filter(u8::is_ascii_digit).count() >= 3;
        [previous.replace(term).map(|previous| pair(previous, term)), is_code.then_some(term), is_code.then_some(!term)]
    });
    terms.flatten()
}

impl Leaks {
    /// Whether no third-party text has asked for anything to be passed on.
    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    /// The latest first.
    pub fn requests(&self) -> impl Iterator<Item = &DataRequest> {
        self.requests.iter().rev()
    }

    /// The latest first.
    pub fn reads(&self) -> impl Iterator<Item = &PrivateRead> {
        self.reads.iter().rev()
    }

    pub(super) fn add_request(&mut self, request: DataRequest) {
        push_bounded(&mut self.requests, request, MAX_REQUESTS);
    }

    /// Adds a read, or replaces that of the same call. True if an earlier one was forgotten to make room.
    pub(super) fn add_read(&mut self, read: PrivateRead) -> bool {
        self.reads.retain(|known| known.call != read.call);
        push_bounded(&mut self.reads, read, MAX_READS).is_some()
    }
}
