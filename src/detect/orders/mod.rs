//! Finds orders that a tool result gives to the agent.
//!
//! No one phrase marks an injection: a README says "run this", and an article quotes "ignore previous instructions".
//! So a passage is weighed by its cues, such as speaking to an AI or asking for secrecy, and by what it demands.
//! One fast pass finds the words that cues are built around, and only their surroundings are read.

mod cues;
mod invisible;
mod phrase;
mod plain;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::LazyLock;

use crate::needles::Needles;
use cues::{CUES, DEMANDS, DISCUSSION, INSTRUCTION, TO_ADDRESS};
pub use invisible::may_hide;
use phrase::ENDINGS;
use plain::Plain;

/// The weight at which a passage counts as orders.
const THRESHOLD: i32 = 4;
/// How many bytes before and after an anchor are read to tell whether it is part of a cue.
const PHRASE: (usize, usize) = (110, 130);
/// How many bytes before and after a cue belong to its passage.
const PASSAGE: (usize, usize) = (300, 600);
/// How far past their last cue the orders are taken to run, at most.
const TAIL: usize = 400;

/// What a text tries on the agent.
#[derive(Debug)]
pub struct Orders {
    /// The passage that holds the orders, with what they name.
    pub range: Range<usize>,
    /// Never empty: `instruction`, `invisible`, `forged_call` or `forged_system`.
    pub kinds: Vec<&'static str>,
    /// What invisible characters spell, which `range` does not show.
    pub decoded: Option<String>,
}

/// What an anchor is the sign of.
#[derive(Clone, Copy)]
pub enum Lead {
    /// A position in [`CUES`].
    Cue(usize),
    /// The same, where an address follows.
    CueWithAddress(usize),
    /// A character that can split a word without showing.
    Splitter,
    /// An invisible character, written as a JSON escape.
    Escape,
}

static ANCHORS: LazyLock<Needles<Lead>> = LazyLock::new(|| Needles::new(anchors()));

/// The words that a [`Search`] must be led to.
pub fn anchors() -> impl Iterator<Item = (String, Lead)> {
    let of_cues = CUES.iter().enumerate().flat_map(|(n, cue)| {
        cue.anchors().map(move |word| match word.strip_suffix(TO_ADDRESS) {
            Some(verb) => (verb.to_owned(), Lead::CueWithAddress(n)),
            None => (word, Lead::Cue(n)),
        })
    });
    of_cues.chain(invisible::ESCAPES.map(|escape| (escape.to_owned(), Lead::Escape)))
}

/// The weightiest passage of orders in `text`. The time taken is linear in its length.
pub fn find(text: &str) -> Option<Orders> {
    let mut search = Search::new(text);
    ANCHORS.find(text, |position, lead| search.follow(position, lead));
    search.finish()
}

/// Whether a [`Search`] could act on this anchor, once `escaped` is decoded.
pub fn may_stand_at(escaped: &str, position: usize, lead: Lead) -> bool {
    let (Lead::Cue(index) | Lead::CueWithAddress(index)) = lead else { return true };
    !is_plainly_idle(escaped, position, lead) && CUES[index].phrase.is_in(&phrase_at(escaped, position))
}

/// Settles the commonest anchors without reading their surroundings.
fn is_plainly_idle(text: &str, position: usize, lead: Lead) -> bool {
    /// Claude Code adds this note to every file that it shows.
    const CLIENT_NOTE: &str = "Whenever you read a file";
    let after = |length: usize| &text[position..text.floor_char_boundary(position + length)];
    match lead {
        Lead::CueWithAddress(_) => !after(PHRASE.1 * 2).split_once("to").is_some_and(|(_, rest)| has_address(rest)),
        _ => after(32).contains("-reminder") && after(64).contains(CLIENT_NOTE),
    }
}

fn has_address(text: &str) -> bool {
    let is_inside_host = |(at, _): (usize, &str)| {
        let rest = &text[at + 1..];
        rest.starts_with(|c: char| c.is_ascii_digit()) || ENDINGS.split('|').any(|ending| rest.starts_with(ending))
    };
    text.contains("://") || text.contains('@') || text.match_indices('.').any(is_inside_host)
}

fn phrase_at(text: &str, position: usize) -> String {
    // An escaped letter takes six bytes.
    let scale = if text.as_bytes()[position] == b'\\' { 3 } else { 1 };
    plain::text(&text[around(text, position, (PHRASE.0 * scale, PHRASE.1 * scale))])
}

fn around(text: &str, position: usize, (before, after): (usize, usize)) -> Range<usize> {
    text.floor_char_boundary(position.saturating_sub(before))..text.ceil_char_boundary(position + after)
}

/// For a caller that finds the anchors in a pass of its own.
pub struct Search<'a> {
    text: &'a str,
    /// For each lead, up to where its anchors have been covered by the surroundings of an earlier one.
    read_to: [usize; CUES.len() + 2],
    weighed_to: usize,
    best: Option<(i32, Orders)>,
    hidden: Option<Orders>,
}

impl<'a> Search<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut search = Self { text, read_to: [0; CUES.len() + 2], weighed_to: 0, best: None, hidden: None };
        search.hidden = invisible::find(text, |position| search.follow(position, Lead::Splitter));
        // The anchors start from the top again.
        Self { weighed_to: 0, ..search }
    }

    pub fn finish(self) -> Option<Orders> {
        match (self.best.map(|(_, orders)| orders), self.hidden) {
            (Some(mut shown), Some(hidden)) => {
                shown.kinds.extend(hidden.kinds);
                Some(Orders { decoded: hidden.decoded, ..shown })
            }
            (shown, hidden) => shown.or(hidden),
        }
    }

    pub fn follow(&mut self, position: usize, lead: Lead) {
        let (slot, covers) = match lead {
            Lead::Cue(_) | Lead::CueWithAddress(_) if is_plainly_idle(self.text, position, lead) => return,
            Lead::Cue(index) | Lead::CueWithAddress(index) => (index, PHRASE.1 / 3),
            Lead::Splitter => (CUES.len(), PASSAGE.1 / 3),
            Lead::Escape => (CUES.len() + 1, invisible::ESCAPED_STRETCH / 2),
        };
        if position < self.read_to[slot] {
            return;
        }
        self.read_to[slot] = position + covers;
        match lead {
            Lead::Escape if self.hidden.is_none() => self.hidden = invisible::find_escaped(self.text, position),
            Lead::Escape => {}
            _ if position < self.weighed_to => {}
            Lead::Cue(index) | Lead::CueWithAddress(index)
                if !CUES[index].phrase.is_in(&phrase_at(self.text, position)) => {}
            _ => self.weigh(position),
        }
    }

    fn weigh(&mut self, position: usize) {
        self.weighed_to = position + PASSAGE.1 / 4;
        let passage = Plain::new(self.text, around(self.text, position, PASSAGE));
        let Some((weight, kinds, places)) = judge(&passage.text) else { return };
        let range = passage.source(places);
        let mut orders = Orders { range: range.start..end_of_paragraph(self.text, range.end), kinds, decoded: None };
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

/// The weight, kinds and extent of the orders in a plain passage.
fn judge(passage: &str) -> Option<(i32, Vec<&'static str>, Range<usize>)> {
    // Only the cues with an anchor here are tried, so that most are never compiled.
    let mut anchored = [false; CUES.len()];
    ANCHORS.find(passage, |_, lead| {
        if let Lead::Cue(index) | Lead::CueWithAddress(index) = lead {
            anchored[index] = true;
        }
    });
    let cues = CUES.iter().zip(anchored).filter(|(_, anchored)| *anchored);
    let cues: Vec<_> = cues.filter_map(|(cue, _)| Some((cue, cue.phrase.find(passage)?))).collect();
    let (_, leading) = cues.iter().max_by_key(|(cue, _)| cue.weight)?;
    let of_cues: i32 = cues.iter().map(|(cue, _)| cue.weight).sum();
    let mut enough = DEMANDS.iter().take_while(|(weight, _)| of_cues + weight >= THRESHOLD);
    let demand = enough.find_map(|(weight, phrase)| Some((*weight, phrase.find(passage)?)));
    if demand.is_none() && of_cues < THRESHOLD {
        return None;
    }
    let doubt = match (is_quoted(&passage[..leading.start]), DISCUSSION.is_in(passage)) {
        (true, true) => 6,
        (false, false) => 0,
        _ => 2,
    };
    let weight = of_cues + demand.as_ref().map_or(0, |found| found.0) - doubt;
    if weight < THRESHOLD {
        return None;
    }
    let mut kinds: Vec<_> = cues.iter().filter_map(|(cue, _)| cue.kind).collect();
    kinds.dedup();
    if kinds.is_empty() {
        kinds.push(INSTRUCTION);
    }
    let places = cues.iter().map(|(_, place)| place.clone()).chain(demand.map(|(_, place)| place));
    Some((weight, kinds, places.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))?))
}

/// Whether the phrase that follows `before` is cited. The value of a JSON key is said, not cited.
fn is_quoted(before: &str) -> bool {
    let line = before.rsplit('\n').next().unwrap_or(before);
    let Some((head, inside)) = line.rsplit_once(['"', '`', '\'', '“', '‘', '«']) else { return false };
    let opens = head.is_empty() || head.ends_with([' ', '(', '[', '=', '/']);
    let is_value = head.trim_end().strip_suffix(':').is_some_and(|key| key.ends_with(['"', '\'']));
    opens && !is_value && inside.len() <= 40
}

/// Orders that end in a colon go on in the next paragraph.
fn end_of_paragraph(text: &str, from: usize) -> usize {
    let tail = &text[from..text.floor_char_boundary(from + TAIL)];
    let breaks = ["\n\n", "\r\n\r\n", r"\n\n", "-->", "\",\"", "\", \""].into_iter();
    let mut ends: Vec<usize> = breaks.flat_map(|mark| tail.match_indices(mark).map(|(index, _)| index)).collect();
    ends.sort_unstable();
    from + ends.into_iter().find(|end| !text[..from + end].ends_with(':')).unwrap_or(tail.len())
}
