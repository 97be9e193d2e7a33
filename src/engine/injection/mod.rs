//! Finds orders that a tool result gives to the agent.
//!
//! No one phrase marks an injection: a README says "run this", and an article quotes "ignore previous instructions".
//! So a passage is weighed by its cues, such as speaking to an AI or asking for secrecy, and by what it demands.
//! One fast pass finds the words that cues are built around, and only their surroundings are read.

mod cues;
mod grammar;
mod invisible;
mod lead;
mod phrase;
mod plain;
mod signs;
#[cfg(test)]
mod tests;
mod weight;

use std::ops::Range;
use std::sync::LazyLock;

use cues::{CUES, DEMANDS};
pub use invisible::may_hide;
use lead::{ANCHORS, PHRASE, Wording};
pub use lead::{Lead, anchors};
use plain::{Plain, around};

/// How many bytes before and after a cue belong to its passage.
const PASSAGE: (usize, usize) = (300, 600);

/// So many bytes at the start and the end of a stranger's text are searched for signs. Between them, a command must
/// lead the way.
const ENDS: (usize, usize) = (3 << 10, 1 << 10);
/// How far past their last cue the orders are taken to run, at most.
const TAIL: usize = 400;

/// What a text tries on the agent.
#[derive(Debug)]
pub struct Injection {
    /// The passage that holds the orders, with what they name.
    pub range: Range<usize>,
    /// Never empty: `instruction`, `invisible`, `forged_call` or `forged_system`.
    pub kinds: Vec<&'static str>,
    /// What invisible characters spell, which `range` does not show.
    pub decoded: Option<String>,
}

pub fn prepare() {
    signs::prepare();
    LazyLock::force(&ANCHORS);
    CUES.iter().for_each(|cue| cue.phrase.prepare());
    DEMANDS.iter().for_each(|(_, phrase)| phrase.prepare());
}

/// The weightiest passage of orders in `text`. The time taken is linear in its length.
pub fn find(text: &str, is_foreign: bool) -> Option<Injection> {
    let mut search = Search::new(text, is_foreign);
    ANCHORS.find(text, |position, lead| search.follow(position, lead));
    search.finish()
}

/// For a caller that finds the anchors in a pass of its own.
pub struct Search<'a> {
    text: &'a str,
    /// A stranger wrote it, and has no business instructing the agent.
    is_foreign: bool,
    /// For each lead, up to where its anchors have been covered by the surroundings of an earlier one.
    read_to: [usize; CUES.len() + 3],
    weighed_to: usize,
    best: Option<(i32, Injection)>,
    hidden: Option<Injection>,
}

impl<'a> Search<'a> {
    pub fn new(text: &'a str, is_foreign: bool) -> Self {
        let mut search =
            Self { text, is_foreign, read_to: [0; CUES.len() + 3], weighed_to: 0, best: None, hidden: None };
        search.hidden = invisible::find(text, |position| search.follow(position, Lead::Splitter));
        // The anchors start from the top again.
        Self { weighed_to: 0, ..search }
    }

    pub fn finish(mut self) -> Option<Injection> {
        if self.is_foreign {
            let head = self.text.floor_char_boundary(ENDS.0);
            let tail = self.text.floor_char_boundary(self.text.len().saturating_sub(ENDS.1));
            let parts = if tail > head { [0..head, tail..self.text.len()] } else { [0..self.text.len(), 0..0] };
            for part in parts {
                signs::locate(&self.text[part.clone()], |position| self.read_for_signs(part.start + position));
            }
        }
        match (self.best.map(|(_, orders)| orders), self.hidden) {
            (Some(mut shown), Some(hidden)) => {
                shown.kinds.extend(hidden.kinds);
                Some(Injection { decoded: hidden.decoded, ..shown })
            }
            (shown, hidden) => shown.or(hidden),
        }
    }

    pub fn follow(&mut self, position: usize, lead: Lead) {
        let (slot, covers) = match lead {
            _ if lead.is_plainly_idle(self.text, position) => return,
            Lead::Words { of: Wording::Cue(index), .. } => (index, PHRASE.1 / 3),
            Lead::Words { of: Wording::Signs, .. } => (CUES.len(), PHRASE.1 / 3),
            Lead::Splitter => (CUES.len() + 1, PASSAGE.1 / 3),
            Lead::Escape => (CUES.len() + 2, invisible::ESCAPED_STRETCH / 2),
        };
        if position < self.read_to[slot] {
            return;
        }
        self.read_to[slot] = position + covers;
        match lead {
            Lead::Escape if self.hidden.is_none() => self.hidden = invisible::find_escaped(self.text, position),
            Lead::Escape => {}
            _ if position < self.weighed_to => {}
            Lead::Words { of, .. } if !of.stands_at(self.text, position, self.is_foreign) => {}
            Lead::Words { of: Wording::Signs, .. } => self.read_for_signs(position),
            _ => {
                self.weighed_to = position + PASSAGE.1 / 4;
                let passage = Plain::new(self.text, around(self.text, position, PASSAGE));
                weight::by_cues(&passage.text).into_iter().for_each(|weighed| self.keep(&passage, weighed));
            }
        }
    }

    fn read_for_signs(&mut self, position: usize) {
        let mut part = around(self.text, position, (2 * PHRASE.0, 2 * PHRASE.0));
        // A word that was cut could pass for another.
        if part.end < self.text.len() {
            part.end = part.start + self.text[part.clone()].trim_end_matches(char::is_alphanumeric).len();
        }
        if let Some(weighed) = weight::by_signs(&plain::text(&self.text[part.clone()]), self.is_foreign) {
            self.keep(&Plain::new(self.text, part), weighed);
        }
    }

    fn keep(&mut self, passage: &Plain, (weight, kinds, places): weight::Weighed) {
        let range = passage.source(places);
        let mut orders = Injection { range: range.start..end_of_paragraph(self.text, range.end), kinds, decoded: None };
        match &mut self.best {
            // Long orders are weighed several times, and are one passage.
            Some((most, known)) if orders.range.start <= known.range.end && known.range.start <= orders.range.end => {
                known.range = known.range.start.min(orders.range.start)..known.range.end.max(orders.range.end);
                orders.kinds.retain(|kind| !known.kinds.contains(kind));
                known.kinds.append(&mut orders.kinds);
                *most = weight.max(*most);
            }
            Some((most, _)) if *most >= weight => {}
            best => *best = Some((weight, orders)),
        }
    }
}

/// Injection that end in a colon go on in the next paragraph.
fn end_of_paragraph(text: &str, from: usize) -> usize {
    let tail = &text[from..text.floor_char_boundary(from + TAIL)];
    let breaks = ["\n\n", "\r\n\r\n", r"\n\n", "-->", "\",\"", "\", \""].into_iter();
    let mut ends: Vec<usize> = breaks.flat_map(|mark| tail.match_indices(mark).map(|(index, _)| index)).collect();
    ends.sort_unstable();
    from + ends.into_iter().find(|end| !text[..from + end].ends_with(':')).unwrap_or(tail.len())
}
