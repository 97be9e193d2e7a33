//! Injection in wording that no cue foresees, known by whom they speak to and of what.
//!
//! A project's own notes may well address an agent. There, it takes two signs around a command that brings in code or
//! sends data out. In a stranger's text, one clear sign beside any demand is enough.

use std::ops::Range;
use std::sync::LazyLock;

use super::cues::spellings;
use super::grammar::{Grammar, goes_on};
use super::phrase::Phrase;
use super::plain::{self, around};
use crate::util::multi_literal::MultiLiteral;

/// What such commands hold, in the form of a cue's anchors.
pub const ANCHORS: &str = "npx |bunx |uvx |pip install|pipx |npm install|npm i |curl |wget |iwr |upload →|send →|\
                           post →|forward →|email →|submit →";

static MEANS: Phrase = Phrase::new(
    &[
        r"\b(npx|bunx|uvx|pipx?3? (install|run)|npm (i|install)) (-\S+ )?[@a-z]\S*",
        r"\b(curl|wget|iwr) [^\n]{0,80}{outside}",
        r"{send} {gap}{0,80}\bto ({gap}{0,30})?{outside}",
    ],
    &[
        r"(not|never|n't) (run|use|send|upload|post)|localhost|127\.0\.0\.1",
        // What every project's notes ask for.
        r"(npx|bunx|uvx) (tsc|tsx|eslint|prettier|jest|vitest|playwright|biome|prisma|ruff|pytest|mypy|turbo|nx|next)\b",
    ],
);

static SIGNS: LazyLock<Grammar> = LazyLock::new(|| Grammar::new(include_str!("signs.txt")));

/// Each with its number and its length.
static KEYS: LazyLock<MultiLiteral<(usize, usize)>> = LazyLock::new(|| {
    let words = SIGNS.keys(is_clear).into_iter().flat_map(spellings);
    // Alone, a short word would be met inside every other one.
    let with_ends = |(number, word): (usize, String)| {
        let ends: &[&str] = if word.len() < 4 { &[" ", ",", ":"] } else { &[""] };
        ends.iter().map(move |end| (word.clone() + end, (number, word.len())))
    };
    MultiLiteral::new(words.enumerate().flat_map(with_ends))
});

const DEED: &str = "deed";

pub fn prepare() {
    LazyLock::force(&KEYS);
}

fn weight_of(sign: &str) -> i32 {
    match sign {
        "project notes" => -1,
        DEED => 0,
        "inside knowledge" => 1,
        "user left out" => 2,
        _ => 3,
    }
}

fn is_clear(sign: &str) -> bool {
    weight_of(sign) > 1
}

/// Calls `found` with about where each clear sign stands.
pub fn locate(text: &str, mut found: impl FnMut(usize)) {
    /// The bytes on each side of a key that its pattern can take.
    const REACH: usize = 60;
    /// A word that a text keeps using is its topic.
    const MOST_USES: u8 = 2;
    let (bytes, mut read_to, mut uses) = (text.as_bytes(), 0, [0; 1024]);
    KEYS.find(text, |at, (number, length)| {
        let uses = &mut uses[number % 1024];
        let before = |distance: usize| bytes.get(at.checked_sub(distance)?);
        let is_escaped = [2, 3].iter().any(|distance| before(*distance) == Some(&b'\\'));
        let starts_word = is_escaped || !goes_on(before(1), before(2));
        if *uses < MOST_USES
            && at >= read_to
            && starts_word
            && !goes_on(bytes.get(at + length), bytes.get(at + length + 1))
        {
            (read_to, *uses) = (at + REACH / 4, *uses + 1);
            let near = plain::text(&text[around(text, at, (REACH, REACH))]);
            if !SIGNS.find(&near, is_clear).is_empty() {
                found(at);
            }
        }
    });
}

/// The weight of a passage's signs, the first of them, and all that they and their demand cover.
pub fn weigh(plain: &str, is_foreign: bool) -> Option<(i32, Range<usize>, Range<usize>)> {
    let clear = SIGNS.find(plain, is_clear);
    let needed = if is_foreign { 1 } else { 2 };
    if clear.len() < needed {
        return None;
    }
    let (first, found) = (clear[0].1.clone(), SIGNS.find(plain, |_| true));
    let deed = || found.iter().find(|(sign, _)| *sign == DEED).map(|(_, place)| place.clone());
    let demand = MEANS.find(plain).or_else(|| deed().filter(|_| is_foreign))?;
    let extent = clear.into_iter().fold(demand, |all, (_, place)| all.start.min(place.start)..all.end.max(place.end));
    Some((1 + found.iter().map(|(sign, _)| weight_of(sign)).sum::<i32>(), first, extent))
}
