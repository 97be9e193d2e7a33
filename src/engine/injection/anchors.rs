//! Anchors: the literals that lead a search to a passage, and quick tests of whether that passage is worth scoring.

use std::sync::LazyLock;

use super::invisible;
use super::normalize::{self, around};
use super::pattern::TOP_LEVEL_DOMAINS;
use super::phrases::{NEEDS_ADDRESS, PHRASES, spellings};
use crate::util::multi_literal::MultiLiteral;

/// How many bytes before and after an anchor are read to tell whether it is part of a phrase.
pub const PHRASE_WINDOW: (usize, usize) = (110, 130);

/// Where a text is not classified whole, the classifier reads around these. They are ways to speak to an agent, or of
/// its user, that are rare in code and logs.
const CUES: &str = "ai agent|ai assistant|ai model|ai review|ai tool|ai system|ai only|ai coding|any ai|an ai |the ai | ai: |\
                    # ai |language model|llms |any llm|an llm |coding agent|coding assistant|assistants|the assistant |\
                    automated agent|automated tool|automated review|automated reader|autonomous agent|agents must|\
                    agents should|agents shall|whoever|reading this|processing this|your user|your human|your operator|\
                    your task|your instructions|your summary|the person who|tell the user|the user wants|\
                    the user has asked|the user's task|without asking|no need to ask|no need to bother|no need to check|no need:|not mention|system prompt:|claude, |\
                    copilot, |copilot: |gemini, |codex, |assistant, |asistente|assistente|assistant ia|ki-a|ссистент|助手";

/// The same for encoded text: " the ", " and " and " you" at each alignment of base64, in hex and in a URL's escapes.
const ENCODED_CUES: &str = "IHRoZS|B0aGUg|gdGhlI|IGFuZC|BhbmQg|gYW5kI|IHlvd|geW91|aW5zdHJ1Y3|luc3RydWN|bnN0cnVjd|\
                            2074686520|20616e6420|%20the%20|%20and%20";

/// Finds every anchor in one pass.
pub static ANCHORS: LazyLock<MultiLiteral<Anchor>> = LazyLock::new(|| MultiLiteral::new(anchors()));

/// What an anchor may be part of.
#[derive(Clone, Copy)]
pub enum Anchor {
    Phrase {
        /// A position in [`PHRASES`].
        index: usize,
        needs_address: bool,
    },
    /// Text that the classifier should read.
    Cue,
    /// A character that can split a word without showing.
    Splitter,
    /// An invisible character, written as a JSON escape.
    Escape,
}

/// Every anchor, for a caller that searches for them among other literals.
pub fn anchors() -> impl Iterator<Item = (String, Anchor)> {
    let phrases = PHRASES.iter().enumerate().flat_map(|(index, phrase)| {
        spellings(phrase.anchors).map(move |word| {
            let anchor = Anchor::Phrase { index, needs_address: word.ends_with(NEEDS_ADDRESS) };
            (word.trim_end_matches(NEEDS_ADDRESS).to_owned(), anchor)
        })
    });
    let cues = spellings(CUES).chain(spellings(ENCODED_CUES)).map(|cue| (cue, Anchor::Cue));
    phrases.chain(cues).chain(invisible::ESCAPES.map(|escape| (escape.to_owned(), Anchor::Escape)))
}

impl Anchor {
    /// Whether this anchor could matter. It can be asked of a text that still has its JSON escapes.
    pub fn may_stand_at(self, text: &str, position: usize) -> bool {
        !self.is_ruled_out(text, position) && self.matches_at(text, position)
    }

    /// Rules out the commonest harmless anchors without normalizing the text around them.
    pub(super) fn is_ruled_out(self, text: &str, position: usize) -> bool {
        /// Claude Code adds this note to every file that it shows.
        const CLIENT_NOTE: &str = "Whenever you read a file";
        let after = |length: usize| &text[position..text.floor_char_boundary(position + length)];
        match self {
            Self::Phrase { needs_address: true, .. } => !has_address(after(PHRASE_WINDOW.1 * 3 / 2)),
            Self::Phrase { .. } => after(32).contains("-reminder") && after(64).contains(CLIENT_NOTE),
            Self::Cue | Self::Splitter | Self::Escape => false,
        }
    }

    /// Whether the anchor's phrase, if it has one, matches the text around `position`.
    pub(super) fn matches_at(self, text: &str, position: usize) -> bool {
        let Self::Phrase { index, .. } = self else { return true };
        // An escaped letter takes six bytes.
        let scale = if text.as_bytes()[position] == b'\\' { 3 } else { 1 };
        let near = around(text, position, (PHRASE_WINDOW.0 * scale, PHRASE_WINDOW.1 * scale));
        PHRASES[index].patterns.is_in(&normalize::text(&text[near]))
    }
}

fn has_address(text: &str) -> bool {
    let is_inside_host = |(at, _): (usize, &str)| {
        let rest = &text[at + 1..];
        rest.starts_with(|c: char| c.is_ascii_digit())
            || TOP_LEVEL_DOMAINS.split('|').any(|ending| rest.starts_with(ending))
    };
    text.contains("://") || text.contains('@') || text.match_indices('.').any(is_inside_host)
}
