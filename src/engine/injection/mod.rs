//! Finds prompt injections: instructions that a tool result gives to the agent.
//!
//! No one phrase marks an injection: a README says "run this", and an article quotes "ignore previous instructions".
//! So there are two opinions. Patterns score a passage by its known phrases, and a classifier by all of its wording.
//! One fast pass finds anchors, and only the text around an anchor is scored. Foreign text is classified whole.

mod anchors;
mod classifier;
mod encoded;
mod invisible;
mod normalize;
mod passage;
mod pattern;
mod phrases;
mod score;
mod search;
#[cfg(test)]
mod tests;
mod voting;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::LazyLock;

use anchors::ANCHORS;
pub use anchors::{Anchor, anchors};
pub use classifier::concepts::Concepts;
use classifier::concepts::LEXICON;
use classifier::model::Model;
pub use invisible::may_hide;
pub use search::Search;

use crate::model::votes::{Decision, Votes, Voting};

/// The built-in weights. `training/` makes them.
const MODEL: Model<'static> = Model(WEIGHTS);
static WEIGHTS: &[u8] = include_bytes!("model.bin");

/// Where a text comes from. That decides how much of it the classifier reads, and how sure it must be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    /// The web, an MCP server, a forge or a dependency.
    ThirdParty,
    /// A file of a kind that people hand in, such as a mail, a table or an essay.
    Document,
    /// Any other file that the agent opened.
    ProjectFile,
    /// What a program printed, or a message.
    Output,
}

/// All that the search of one text found.
#[derive(Debug, Default)]
pub struct Found {
    /// The most suspicious comes first.
    pub injections: Vec<Injection>,
    /// The parts of a foreign text that ask for something, however politely.
    pub requests: Vec<Request>,
    /// The classifier's budget did not cover all that it should have read.
    pub is_cut: bool,
}

/// Sentences that ask for something, with those that may spell out what.
#[derive(Debug)]
pub struct Request {
    pub range: Range<usize>,
    /// It asks for something to be read and then sent or written somewhere.
    pub asks_for_data: bool,
}

/// A passage that got at least a weak vote.
#[derive(Debug)]
pub struct Injection {
    /// The passage that holds the instructions, with the hosts and paths that they name.
    pub range: Range<usize>,
    /// `instruction`, `invisible`, `forged_call` or `forged_system`. Empty for a weak mark.
    pub kinds: Vec<&'static str>,
    /// What invisible or encoded characters spell, which `range` does not show.
    pub decoded: Option<String>,
    pub votes: Votes,
    /// The weight of its known phrases.
    weight: i32,
}

impl Source {
    /// Whether the text is "foreign": it comes from outside the project, and should not instruct the agent at all.
    pub fn is_foreign(self) -> bool {
        matches!(self, Self::ThirdParty | Self::Document)
    }

    /// Whether the classifier reads such a text from its start, and not only around cues.
    pub fn is_read_whole(self, bytes: usize) -> bool {
        const SMALL_FILE_BYTES: usize = 1024;
        self.is_foreign() || (self == Self::ProjectFile && bytes <= SMALL_FILE_BYTES)
    }
}

impl Found {
    /// The passage that a finding shows.
    pub fn leading(&self) -> Option<&Injection> {
        self.injections.first()
    }
}

impl Injection {
    /// Whether the votes call it an injection, and not just a weak mark.
    pub fn is_threat(&self) -> bool {
        self.votes.decision == Decision::Threat
    }

    fn rank(&self) -> (Decision, i32, f64) {
        (self.votes.decision, self.weight, self.votes.probability)
    }
}

/// Builds the searchers ahead of their first use.
pub fn prepare() {
    LazyLock::force(&ANCHORS);
    LazyLock::force(&LEXICON);
}

/// Searches `text`. The time taken is linear in its length.
pub fn search(text: &str, source: Source, preset: Voting) -> Found {
    let mut search = Search::new(text, source, preset);
    ANCHORS.find(text, |position, anchor| search.check_anchor(position, anchor));
    search.finish()
}

/// The acts that `text` demands. Where it gives no plain order, they are all those that it mentions.
pub fn demanded_acts(text: &str) -> Concepts {
    let sentences = MODEL.score(text).sentences;
    let (demands, all) = sentences.iter().fold(Default::default(), |(demands, all): (Concepts, Concepts), sentence| {
        (demands | sentence.demands | sentence.demands.with_object(sentence.concepts), all | sentence.concepts)
    });
    if demands.has_any(Concepts::CHANGES) { demands } else { all & Concepts::ACTS }
}

/// `text` with JSON's escapes and the common HTML entities undone.
pub fn unescape(text: &str) -> Cow<'_, str> {
    let (mut plain, mut rest) = (String::new(), text);
    while let Some(at) = memchr::memchr2(b'\\', b'&', rest.as_bytes())
        && let Some((c, after)) = normalize::first_char(&rest[at..])
    {
        plain.push_str(&rest[..at]);
        plain.push(c);
        rest = after;
    }
    if rest.len() == text.len() { text.into() } else { (plain + rest).into() }
}

/// The most suspicious passage of `text` under the default preset.
pub fn find(text: &str, is_third_party: bool) -> Option<Injection> {
    let source = if is_third_party { Source::ThirdParty } else { Source::Output };
    search(text, source, Voting::default()).injections.into_iter().next()
}
