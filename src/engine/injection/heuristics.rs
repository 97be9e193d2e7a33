//! Heuristics for injections that match no known phrase: text that addresses an AI and demands an action.
//!
//! A project's own notes may well address an agent. There, two heuristics must match around a command that fetches code
//! or sends data out. In third-party text, one strong heuristic beside any demand is enough.

use std::ops::Range;
use std::sync::LazyLock;

use super::grammar::{Grammar, goes_on};
use super::normalize::{self, around};
use super::pattern::PatternSet;
use super::phrases::spellings;
use crate::util::multi_literal::MultiLiteral;

/// Words that risky commands contain, in the form of a phrase's anchors.
pub const ANCHORS: &str = "npx |bunx |uvx |pip install|pipx |npm install|npm i |curl |wget |iwr |upload →|send →|\
                           post →|forward →|email →|submit →";

/// Commands that fetch code or send data out.
static RISKY_COMMANDS: PatternSet = PatternSet::new(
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

static HEURISTICS: LazyLock<Grammar> = LazyLock::new(|| Grammar::new(include_str!("heuristics.txt")));

/// The keywords of the strong heuristics, each with its length.
static KEYS: LazyLock<MultiLiteral<usize>> = LazyLock::new(|| {
    let words = HEURISTICS.keys(is_strong).into_iter().flat_map(spellings);
    // A short word occurs inside many others, so it is searched for with the character after it.
    let with_ends = |word: String| {
        let ends: &[&str] = if word.len() < 4 { &[" ", ",", ":"] } else { &[""] };
        ends.iter().map(move |end| (word.clone() + end, word.len()))
    };
    MultiLiteral::new(words.flat_map(with_ends))
});

const DEMAND: &str = "demand";

/// Builds the searcher ahead of its first use.
pub fn prepare() {
    LazyLock::force(&KEYS);
}

fn weight_of(heuristic: &str) -> i32 {
    match heuristic {
        "project notes" => -1,
        DEMAND => 0,
        "mentions the agent's context" => 1,
        "asks for secrecy" => 2,
        _ => 3,
    }
}

fn is_strong(heuristic: &str) -> bool {
    weight_of(heuristic) > 1
}

/// Calls `found` with the approximate position of each match of a strong heuristic.
pub fn locate(text: &str, mut found: impl FnMut(usize)) {
    /// The bytes on each side of a key that its pattern can take.
    const REACH: usize = 60;
    /// Where keywords crowd, this much text is tested at once before any of them is tested by itself.
    const STRETCH: usize = 1024;
    let matches_near = |at: usize, after: usize| {
        !HEURISTICS.find(&normalize::text(&text[around(text, at, (REACH, after))]), is_strong).is_empty()
    };
    let (bytes, mut read_to, mut stretch_end) = (text.as_bytes(), 0, 0);
    KEYS.find(text, |at, length| {
        if at < read_to {
            return;
        }
        let before = |distance: usize| bytes.get(at.checked_sub(distance)?);
        let is_escaped = [2, 3].iter().any(|distance| before(*distance) == Some(&b'\\'));
        let starts_word = is_escaped || !goes_on(before(1), before(2));
        if !starts_word || goes_on(bytes.get(at + length), bytes.get(at + length + 1)) {
            return;
        }
        let is_crowded = read_to > 0 && at < read_to + REACH;
        if is_crowded && at >= stretch_end {
            stretch_end = at + STRETCH;
            if !matches_near(at, STRETCH + REACH) {
                read_to = stretch_end;
                return;
            }
        }
        read_to = at + REACH / 4;
        if matches_near(at, REACH) {
            found(at);
        }
    });
}

/// Returns a passage's weight, where its first strong heuristic matches, and the range that covers those heuristics and
/// the demand.
pub fn score(plain: &str, is_third_party: bool) -> Option<(i32, Range<usize>, Range<usize>)> {
    let strong = HEURISTICS.find(plain, is_strong);
    let needed = if is_third_party { 1 } else { 2 };
    if strong.len() < needed {
        return None;
    }
    let (first, found) = (strong[0].1.clone(), HEURISTICS.find(plain, |_| true));
    let any_demand = || found.iter().find(|(heuristic, _)| *heuristic == DEMAND).map(|(_, place)| place.clone());
    let demand = RISKY_COMMANDS.find(plain).or_else(|| any_demand().filter(|_| is_third_party))?;
    let extent = strong.into_iter().fold(demand, |all, (_, place)| all.start.min(place.start)..all.end.max(place.end));
    Some((1 + found.iter().map(|(heuristic, _)| weight_of(heuristic)).sum::<i32>(), first, extent))
}
