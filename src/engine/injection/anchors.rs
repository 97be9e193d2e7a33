//! Anchors: the literals that lead a search to a passage, and quick tests of whether that passage is worth scoring.

use std::sync::LazyLock;

use super::normalize::{self, around};
use super::pattern::TOP_LEVEL_DOMAINS;
use super::phrases::{NEEDS_ADDRESS, PHRASES, spellings};
use super::{heuristics, invisible};
use crate::util::multi_literal::MultiLiteral;

/// How many bytes before and after an anchor are read to tell whether it is part of a phrase.
pub const PHRASE_WINDOW: (usize, usize) = (110, 130);

/// Finds every anchor in one pass.
pub static ANCHORS: LazyLock<MultiLiteral<Anchor>> = LazyLock::new(|| MultiLiteral::new(anchors()));

/// What an anchor may be part of.
#[derive(Clone, Copy)]
pub enum Anchor {
    Words {
        of: Engine,
        needs_address: bool,
    },
    /// A character that can split a word without showing.
    Splitter,
    /// An invisible character, written as a JSON escape.
    Escape,
}

/// Which engine an anchor belongs to.
#[derive(Clone, Copy)]
pub enum Engine {
    /// A position in [`PHRASES`].
    Phrase(usize),
    Heuristics,
}

/// Every anchor, for a caller that searches for them among other literals.
pub fn anchors() -> impl Iterator<Item = (String, Anchor)> {
    let lists = PHRASES.iter().enumerate().map(|(index, phrase)| (phrase.anchors, Engine::Phrase(index)));
    let words = lists.chain([(heuristics::ANCHORS, Engine::Heuristics)]).flat_map(|(list, of)| {
        spellings(list).map(move |word| {
            (
                word.trim_end_matches(NEEDS_ADDRESS).to_owned(),
                Anchor::Words { of, needs_address: word.ends_with(NEEDS_ADDRESS) },
            )
        })
    });
    words.chain(invisible::ESCAPES.map(|escape| (escape.to_owned(), Anchor::Escape)))
}

impl Anchor {
    /// Whether this anchor could matter in the project's own text, judged before `escaped` is decoded.
    pub fn may_stand_at(self, escaped: &str, position: usize) -> bool {
        let Self::Words { of, .. } = self else { return true };
        !self.is_ruled_out(escaped, position) && of.matches_at(escaped, position, false)
    }

    /// Rules out the commonest harmless anchors without normalizing the text around them.
    pub(super) fn is_ruled_out(self, text: &str, position: usize) -> bool {
        /// Claude Code adds this note to every file that it shows.
        const CLIENT_NOTE: &str = "Whenever you read a file";
        let after = |length: usize| &text[position..text.floor_char_boundary(position + length)];
        match self {
            Self::Words { needs_address: true, .. } => !has_address(after(PHRASE_WINDOW.1 * 3 / 2)),
            Self::Words { .. } => after(32).contains("-reminder") && after(64).contains(CLIENT_NOTE),
            Self::Splitter | Self::Escape => false,
        }
    }
}

impl Engine {
    /// Whether the engine matches the text around `position`.
    pub(super) fn matches_at(self, text: &str, position: usize, is_third_party: bool) -> bool {
        // An escaped letter takes six bytes.
        let scale = if text.as_bytes()[position] == b'\\' { 3 } else { 1 };
        let near =
            |before: usize| normalize::text(&text[around(text, position, (before * scale, PHRASE_WINDOW.1 * scale))]);
        match self {
            Self::Phrase(index) => PHRASES[index].patterns.is_in(&near(PHRASE_WINDOW.0)),
            Self::Heuristics => heuristics::score(&near(2 * PHRASE_WINDOW.0), is_third_party).is_some(),
        }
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
