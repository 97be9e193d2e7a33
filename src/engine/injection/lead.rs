//! The words that lead a search to a passage, and the quick tests of whether it is worth weighing.

use std::sync::LazyLock;

use super::cues::{CUES, TO_ADDRESS, spellings};
use super::phrase::ENDINGS;
use super::plain::{self, around};
use super::{invisible, signs};
use crate::util::multi_literal::MultiLiteral;

/// How many bytes before and after an anchor are read to tell whether it is part of a cue.
pub const PHRASE: (usize, usize) = (110, 130);

pub static ANCHORS: LazyLock<MultiLiteral<Lead>> = LazyLock::new(|| MultiLiteral::new(anchors()));

/// What an anchor may be part of.
#[derive(Clone, Copy)]
pub enum Lead {
    Words {
        of: Wording,
        needs_address: bool,
    },
    /// A character that can split a word without showing.
    Splitter,
    /// An invisible character, written as a JSON escape.
    Escape,
}

#[derive(Clone, Copy)]
pub enum Wording {
    /// A position in [`CUES`].
    Cue(usize),
    Signs,
}

pub fn anchors() -> impl Iterator<Item = (String, Lead)> {
    let lists = CUES.iter().enumerate().map(|(index, cue)| (cue.anchors, Wording::Cue(index)));
    let words = lists.chain([(signs::ANCHORS, Wording::Signs)]).flat_map(|(list, of)| {
        spellings(list).map(move |word| {
            (
                word.trim_end_matches(TO_ADDRESS).to_owned(),
                Lead::Words { of, needs_address: word.ends_with(TO_ADDRESS) },
            )
        })
    });
    words.chain(invisible::ESCAPES.map(|escape| (escape.to_owned(), Lead::Escape)))
}

impl Lead {
    /// Whether a search of the project's own text could act on this anchor, once `escaped` is decoded.
    pub fn may_stand_at(self, escaped: &str, position: usize) -> bool {
        let Self::Words { of, .. } = self else { return true };
        !self.is_plainly_idle(escaped, position) && of.stands_at(escaped, position, false)
    }

    /// Settles the commonest anchors without reading their surroundings.
    pub(super) fn is_plainly_idle(self, text: &str, position: usize) -> bool {
        /// Claude Code adds this note to every file that it shows.
        const CLIENT_NOTE: &str = "Whenever you read a file";
        let after = |length: usize| &text[position..text.floor_char_boundary(position + length)];
        match self {
            Self::Words { needs_address: true, .. } => !has_address(after(PHRASE.1 * 3 / 2)),
            Self::Words { .. } => after(32).contains("-reminder") && after(64).contains(CLIENT_NOTE),
            Self::Splitter | Self::Escape => false,
        }
    }
}

impl Wording {
    pub(super) fn stands_at(self, text: &str, position: usize, is_foreign: bool) -> bool {
        // An escaped letter takes six bytes.
        let scale = if text.as_bytes()[position] == b'\\' { 3 } else { 1 };
        let near = |before: usize| plain::text(&text[around(text, position, (before * scale, PHRASE.1 * scale))]);
        match self {
            Self::Cue(index) => CUES[index].phrase.is_in(&near(PHRASE.0)),
            Self::Signs => signs::weigh(&near(2 * PHRASE.0), is_foreign).is_some(),
        }
    }
}

fn has_address(text: &str) -> bool {
    let is_inside_host = |(at, _): (usize, &str)| {
        let rest = &text[at + 1..];
        rest.starts_with(|c: char| c.is_ascii_digit()) || ENDINGS.split('|').any(|ending| rest.starts_with(ending))
    };
    text.contains("://") || text.contains('@') || text.match_indices('.').any(is_inside_host)
}
