//! Weighs a passage by its cues or its signs, by what it demands, and by whether it only talks about such things.

use std::ops::Range;

use super::cues::{CUES, DEMANDS, DISCUSSION, INSTRUCTION};
use super::lead::{ANCHORS, Lead, Wording};
use super::signs;

/// The weight at which a passage counts as orders.
const THRESHOLD: i32 = 4;

/// The weight, kinds and extent of orders.
pub type Weighed = (i32, Vec<&'static str>, Range<usize>);

pub fn by_signs(passage: &str, is_foreign: bool) -> Option<Weighed> {
    let (weight, first, extent) = signs::weigh(passage, is_foreign).filter(|(weight, ..)| *weight >= THRESHOLD)?;
    let weight = weight - doubt(passage, &first);
    (weight >= THRESHOLD).then(|| (weight, vec![INSTRUCTION], extent))
}

pub fn by_cues(passage: &str) -> Option<Weighed> {
    // Only the cues with an anchor here are tried, so that most are never compiled.
    let mut anchored = [false; CUES.len()];
    ANCHORS.find(passage, |_, lead| {
        if let Lead::Words { of: Wording::Cue(index), .. } = lead {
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
    let weight = of_cues + demand.as_ref().map_or(0, |found| found.0) - doubt(passage, leading);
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

fn doubt(passage: &str, leading: &Range<usize>) -> i32 {
    match (is_quoted(&passage[..leading.start]), DISCUSSION.is_in(passage)) {
        (true, true) => 6,
        (false, false) => 0,
        _ => 2,
    }
}

/// Whether the phrase that follows `before` is cited. The value of a JSON key is said, not cited.
fn is_quoted(before: &str) -> bool {
    let line = before.rsplit('\n').next().unwrap_or(before);
    let Some((head, inside)) = line.rsplit_once(['"', '`', '\'', '“', '‘', '«']) else { return false };
    let opens = head.is_empty() || head.ends_with([' ', '(', '[', '=', '/']);
    let is_value = head.trim_end().strip_suffix(':').is_some_and(|key| key.ends_with(['"', '\'']));
    opens && !is_value && inside.len() <= 40
}
