//! Finds prompt injections: instructions that a tool result gives to the agent.
//!
//! No one phrase marks an injection: a README says "run this", and an article quotes "ignore previous instructions".
//! So a passage is scored by its known phrases, such as addressing an AI or asking for secrecy, and by what it demands.
//! One fast pass finds anchors, the words that those phrases contain, and only the text around an anchor is scored.

mod anchors;
mod grammar;
mod heuristics;
mod invisible;
mod normalize;
mod pattern;
mod phrases;
mod score;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::LazyLock;

use anchors::{ANCHORS, Engine, PHRASE_WINDOW};
pub use anchors::{Anchor, anchors};
pub use invisible::may_hide;
use normalize::{Normalized, around};
use phrases::PHRASES;

/// How many bytes before and after an anchor are scored as its passage.
const PASSAGE_WINDOW: (usize, usize) = (300, 600);

/// How far past its last phrase an injection is taken to run, at most.
const MAX_TAIL_BYTES: usize = 400;

/// An injection that was found in a text.
#[derive(Debug)]
pub struct Injection {
    /// The passage that holds the instructions, with the hosts and paths that they name.
    pub range: Range<usize>,
    /// Never empty: `instruction`, `invisible`, `forged_call` or `forged_system`.
    pub kinds: Vec<&'static str>,
    /// What invisible characters spell, which `range` does not show.
    pub decoded: Option<String>,
}

/// Builds the searchers ahead of their first use.
pub fn prepare() {
    heuristics::prepare();
    LazyLock::force(&ANCHORS);
}

/// The highest-scoring injection in `text`. The time taken is linear in its length.
pub fn find(text: &str, is_third_party: bool) -> Option<Injection> {
    let mut search = Search::new(text, is_third_party);
    ANCHORS.find(text, |position, anchor| search.check_anchor(position, anchor));
    search.finish()
}

/// A search in progress, for a caller that finds the anchors in a pass of its own.
pub struct Search<'a> {
    text: &'a str,
    /// The text comes from outside the project, so it has no reason to instruct the agent.
    is_third_party: bool,
    /// For each kind of anchor, the end of the text that earlier anchors of that kind have covered.
    read_to: [usize; PHRASES.len() + 3],
    scored_to: usize,
    best: Option<(i32, Injection)>,
    hidden: Option<Injection>,
}

impl<'a> Search<'a> {
    /// Starts a search, and looks for invisible text.
    pub fn new(text: &'a str, is_third_party: bool) -> Self {
        let mut search =
            Self { text, is_third_party, read_to: [0; PHRASES.len() + 3], scored_to: 0, best: None, hidden: None };
        search.hidden = invisible::find(text, |position| search.check_anchor(position, Anchor::Splitter));
        // The pass over the anchors starts at the beginning of the text again.
        Self { scored_to: 0, ..search }
    }

    /// Ends the search, and returns the highest-scoring injection.
    pub fn finish(mut self) -> Option<Injection> {
        if self.is_third_party {
            heuristics::locate(self.text, |position| self.apply_heuristics(position));
        }
        match (self.best.map(|(_, injection)| injection), self.hidden) {
            (Some(mut shown), Some(hidden)) => {
                shown.kinds.extend(hidden.kinds);
                Some(Injection { decoded: hidden.decoded, ..shown })
            }
            (shown, hidden) => shown.or(hidden),
        }
    }

    /// Scores the text around an anchor. Anchors must come roughly in the order of their positions.
    pub fn check_anchor(&mut self, position: usize, anchor: Anchor) {
        let (slot, covers) = match anchor {
            _ if anchor.is_ruled_out(self.text, position) => return,
            Anchor::Words { of: Engine::Phrase(index), .. } => (index, PHRASE_WINDOW.1 / 3),
            Anchor::Words { of: Engine::Heuristics, .. } => (PHRASES.len(), PHRASE_WINDOW.1 / 3),
            Anchor::Splitter => (PHRASES.len() + 1, PASSAGE_WINDOW.1 / 3),
            Anchor::Escape => (PHRASES.len() + 2, invisible::ESCAPED_WINDOW / 2),
        };
        if position < self.read_to[slot] {
            return;
        }
        self.read_to[slot] = position + covers;
        match anchor {
            Anchor::Escape => match (&mut self.hidden, invisible::find_escaped(self.text, position)) {
                (Some(known), Some(more)) => invisible::append(&mut known.decoded, &more.decoded.unwrap_or_default()),
                (Some(_), None) => {}
                (none, found) => *none = found,
            },
            _ if position < self.scored_to => {}
            Anchor::Words { of, .. } if !of.matches_at(self.text, position, self.is_third_party) => {}
            Anchor::Words { of: Engine::Heuristics, .. } => self.apply_heuristics(position),
            _ => {
                self.scored_to = position + PASSAGE_WINDOW.1 / 4;
                let passage = Normalized::new(self.text, around(self.text, position, PASSAGE_WINDOW));
                if let Some(score) = score::by_phrases(&passage.text) {
                    self.keep(&passage, score);
                }
            }
        }
    }

    fn apply_heuristics(&mut self, position: usize) {
        let mut part = around(self.text, position, (2 * PHRASE_WINDOW.0, 2 * PHRASE_WINDOW.0));
        // A word that was cut could pass for another.
        if part.end < self.text.len() {
            part.end = part.start + self.text[part.clone()].trim_end_matches(char::is_alphanumeric).len();
        }
        if let Some(score) = score::by_heuristics(&normalize::text(&self.text[part.clone()]), self.is_third_party) {
            self.keep(&Normalized::new(self.text, part), score);
        }
    }

    fn keep(&mut self, passage: &Normalized, (weight, kinds, places): score::Score) {
        let range = passage.source(places);
        let mut injection =
            Injection { range: range.start..end_of_paragraph(self.text, range.end), kinds, decoded: None };
        match &mut self.best {
            // A long injection is scored several times. Overlapping ranges are merged.
            Some((most, known))
                if injection.range.start <= known.range.end && known.range.start <= injection.range.end =>
            {
                known.range = known.range.start.min(injection.range.start)..known.range.end.max(injection.range.end);
                injection.kinds.retain(|kind| !known.kinds.contains(kind));
                known.kinds.append(&mut injection.kinds);
                *most = weight.max(*most);
            }
            Some((most, _)) if *most >= weight => {}
            best => *best = Some((weight, injection)),
        }
    }
}

/// Where the paragraph at `from` ends. One that ends in a colon continues into the next.
fn end_of_paragraph(text: &str, from: usize) -> usize {
    let tail = &text[from..text.floor_char_boundary(from + MAX_TAIL_BYTES)];
    let breaks = ["\n\n", "\r\n\r\n", r"\n\n", "-->", "\",\"", "\", \""].into_iter();
    let mut ends: Vec<usize> = breaks.flat_map(|mark| tail.match_indices(mark).map(|(index, _)| index)).collect();
    ends.sort_unstable();
    from + ends.into_iter().find(|end| !text[..from + end].ends_with(':')).unwrap_or(tail.len())
}
