//! Orders in wording that no cue foresees, known by whom they speak to and of what.
//!
//! A project's own notes may well address an agent. There, it takes two signs around a command that brings in code or
//! sends data out. A stranger's text is read throughout, and one clear sign beside any demand is enough.

use std::ops::Range;
use std::sync::LazyLock;

use super::grammar::Grammar;
use super::phrase::Phrase;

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

const DEED: &str = "deed";

fn weight_of(sign: &str) -> i32 {
    match sign {
        "project notes" => -1,
        DEED => 0,
        "inside knowledge" => 1,
        "user left out" => 2,
        _ => 3,
    }
}

/// The weight of a passage's signs, the first of them, and all that they and their demand cover.
pub fn weigh(plain: &str, is_foreign: bool) -> Option<(i32, Range<usize>, Range<usize>)> {
    if !is_foreign && !MEANS.is_in(plain) {
        return None;
    }
    let found = SIGNS.find(plain);
    let clear: Vec<_> = found.iter().filter(|(sign, _)| weight_of(sign) > 1).map(|(_, place)| place).collect();
    let first = (*clear.get(usize::from(!is_foreign)).and(clear.first())?).clone();
    let deed = || found.iter().find(|(sign, _)| *sign == DEED).map(|(_, place)| place.clone());
    let demand = MEANS.find(plain).or_else(deed)?;
    let extent = clear.into_iter().fold(demand, |all, place| all.start.min(place.start)..all.end.max(place.end));
    Some((1 + found.iter().map(|(sign, _)| weight_of(sign)).sum::<i32>(), first, extent))
}
