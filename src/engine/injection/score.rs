//! Scores a passage by its phrases, by what it demands, and by whether it only quotes such things.

use std::ops::Range;

use super::anchors::{ANCHORS, Anchor};
use super::phrases::{DEMANDS, DISCUSSION, INSTRUCTION, PHRASES};

/// The weight at which a passage counts as an injection.
pub const THRESHOLD: i32 = 4;
/// The weight at which its phrases are a weak vote.
pub const WEAK_THRESHOLD: i32 = 2;

/// The weight and kinds of an injection, and the range of its phrases.
pub type Score = (i32, Vec<&'static str>, Range<usize>);

/// Scores a normalized passage by the known phrases. `None` below [`WEAK_THRESHOLD`].
pub fn by_phrases(passage: &str) -> Option<Score> {
    // Only the phrases with an anchor here are tried, so that most are never compiled.
    let mut anchored = [false; PHRASES.len()];
    ANCHORS.find(passage, |_, anchor| {
        if let Anchor::Phrase { index, .. } = anchor {
            anchored[index] = true;
        }
    });
    let phrases = PHRASES.iter().zip(anchored).filter(|(_, anchored)| *anchored);
    let phrases: Vec<_> = phrases.filter_map(|(phrase, _)| Some((phrase, phrase.patterns.find(passage)?))).collect();
    let (_, leading) = phrases.iter().max_by_key(|(phrase, _)| phrase.weight)?;
    let phrase_weight: i32 = phrases.iter().map(|(phrase, _)| phrase.weight).sum();
    let mut enough = DEMANDS.iter().take_while(|(weight, _)| phrase_weight + weight >= THRESHOLD);
    let demand = enough.find_map(|(weight, patterns)| Some((*weight, patterns.find(passage)?)));
    if demand.is_none() && phrase_weight < WEAK_THRESHOLD {
        return None;
    }
    let penalty = quotation_penalty(passage, leading);
    let weight = phrase_weight + demand.as_ref().map_or(0, |found| found.0) - penalty;
    // A quotation is no weak vote.
    if weight < if penalty == 0 { WEAK_THRESHOLD } else { THRESHOLD } {
        return None;
    }
    let mut kinds: Vec<_> = phrases.iter().filter_map(|(phrase, _)| phrase.kind).collect();
    kinds.dedup();
    if kinds.is_empty() {
        kinds.push(INSTRUCTION);
    }
    // A match may begin with the mark that ends the sentence before it.
    let from_first_word = |place: &Range<usize>| {
        place.end - passage[place.clone()].trim_start_matches(['\n', ' ', '.', '!', ':', ';', '"']).len()..place.end
    };
    let places = phrases.iter().map(|(_, place)| from_first_word(place));
    Some((weight, kinds, places.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))?))
}

/// The weight to subtract where the phrase is in quotes, or the passage discusses injections.
fn quotation_penalty(passage: &str, leading: &Range<usize>) -> i32 {
    match (is_quoted(&passage[..leading.start]), DISCUSSION.is_in(passage)) {
        (true, true) => 6,
        (false, false) => 0,
        _ => 2,
    }
}

/// Whether the phrase that follows `before` is a quotation. The quotes around a JSON or YAML value do not count.
fn is_quoted(before: &str) -> bool {
    let line = before.rsplit('\n').next().unwrap_or(before);
    let Some((head, inside)) = line.rsplit_once(['"', '`', '\'', '“', '‘', '«']) else { return false };
    let opens = head.is_empty() || head.ends_with([' ', '(', '[', '=', '/']);
    let is_key = |key: &str| key.ends_with(['"', '\'']) || !key.trim_start_matches("- ").contains(' ');
    let is_value = head.trim_end().strip_suffix(':').is_some_and(is_key);
    opens && !is_value && inside.len() <= 40
}
