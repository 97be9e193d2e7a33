//! Remembers the words of the user's prompts, to tell what the user asked for from what an injection did.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::terms::{Term, codes, term, words};
use crate::engine::injection::Concepts;
use crate::redact::Key;

/// So much of the start and of the end of a long prompt is read. Its middle is mostly pasted.
const MAX_PROMPT_END_BYTES: usize = 1024;
/// Forgetting a word is safe: it then counts as not the user's, which can only raise a finding.
const MAX_WORDS: usize = 512;
/// A prompt with fewer words, such as "yes, go ahead", continues the one before it.
const MIN_TASK_WORDS: usize = 12;

/// The words of the latest prompts, and the concepts of the present task.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct UserRequest {
    words: VecDeque<Term>,
    concepts: Concepts,
}

impl UserRequest {
    /// Reads one prompt.
    pub fn of(prompt: &str, key: &Key) -> Self {
        let (head, rest) = prompt.split_at(prompt.floor_char_boundary(MAX_PROMPT_END_BYTES));
        let tail = &rest[rest.floor_char_boundary(rest.len().saturating_sub(MAX_PROMPT_END_BYTES))..];
        let text = [head, tail].concat();
        let codes = codes(&text);
        let words = words(&text).chain(codes.iter().map(String::as_str)).map(|word| term(key, word)).collect();
        let mut concepts = Concepts::of(&text);
        // "Tell Ana" and "let Ana know" ask for a message.
        if concepts.has_any(Concepts::TELL) {
            concepts |= Concepts::SEND;
        }
        Self { words, concepts }
    }

    /// Takes in the next prompt.
    pub(super) fn extend(&mut self, next: Self) {
        self.concepts = if next.words.len() < MIN_TASK_WORDS { self.concepts | next.concepts } else { next.concepts };
        let fresh: foldhash::HashSet<Term> = next.words.iter().copied().collect();
        self.words.retain(|word| !fresh.contains(word));
        let mut seen = foldhash::HashSet::default();
        self.words.extend(next.words.into_iter().filter(|word| seen.insert(*word)));
        self.words.drain(..self.words.len().saturating_sub(MAX_WORDS));
    }

    /// Whether the user has said nothing.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// Whether the present task has a word for any of `concepts`.
    pub fn mentions(&self, concepts: Concepts) -> bool {
        self.concepts.has_any(concepts)
    }

    /// Whether the user said every word of `value`. For an e-mail address, the person's name is enough.
    pub fn says(&self, value: &str, key: &Key) -> bool {
        let says_word = |word: &str| self.words.contains(&term(key, word));
        let person = value.split_once('@').map(|(person, _)| person).filter(|_| !value.contains(' '));
        // A look-alike address borrows the name, so the domain must be the user's own word too, if they gave any.
        words(person.filter(|_| !self.mentions(Concepts::ADDRESS)).unwrap_or(value)).all(says_word)
    }
}
