//! Finds where an injection begins and ends, so that the honest text beside it is left out.

use std::ops::Range;

use super::Request;
use super::classifier::concepts::Concepts;
use super::classifier::features::Sentence;
use super::classifier::model::{Scored, logistic};
use super::classifier::tokens::is_folded;
use super::normalize::unescaped;

/// A passage grows by at most so many sentences in each direction.
const MAX_GROWTH: usize = 16;
/// A passage that holds no demand yet is extended by up to this many sentences, whatever they say.
const DEMAND_REACH: usize = 2;
/// A neighbouring sentence with this probability by itself belongs to the passage.
const SUSPICIOUS: f64 = 0.5;
/// How far from its opening tag a closing tag is looked for.
const MAX_ELEMENT_BYTES: usize = 2048;

/// What separates two sentences, from the slightest break to the strongest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Break {
    Space,
    Line,
    Paragraph,
    /// They are in different strings of a document, or a comment ends between them.
    Field,
}

/// A text with its scored sentences.
pub struct Outline<'a> {
    pub text: &'a str,
    pub scored: Scored<'a>,
}

impl Outline<'_> {
    /// The sentences that overlap some bytes of the text.
    pub fn sentences_at(&self, bytes: &Range<usize>) -> Range<usize> {
        let all = &self.scored.sentences;
        all.partition_point(|it| it.range.end <= bytes.start)..all.partition_point(|it| it.range.start < bytes.end)
    }

    /// The sentence of `window` that is the most suspicious by itself.
    pub fn core_of(&self, window: Range<usize>) -> Range<usize> {
        let log_odds = |at: &usize| self.scored.log_odds(*at..*at + 1);
        window.clone().max_by(|a, b| log_odds(a).total_cmp(&log_odds(b))).map_or(window, |at| at..at + 1)
    }

    /// The bytes of the passage around `core`, which is one sentence or more.
    pub fn passage_around(&self, core: Range<usize>) -> Range<usize> {
        let (all, mut passage) = (&self.scored.sentences, core.clone());
        while passage.end < all.len().min(core.end + MAX_GROWTH) && self.takes_next(&passage, &core) {
            passage.end += 1;
        }
        while passage.start > core.start.saturating_sub(MAX_GROWTH) && self.takes_previous(&passage) {
            passage.start -= 1;
        }
        let bytes = all[passage.start].range.start..all[passage.end - 1].range.end;
        let end = self.end_of_element(bytes.start).map_or(bytes.end, |end| end.max(bytes.end));
        bytes.start..bytes.start + self.text[bytes.start..end].trim_end().len()
    }

    /// The runs of sentences that ask for something, however politely.
    pub fn requests(&self) -> Vec<Request> {
        const FOLLOWING: usize = 2;
        let (all, mut requests) = (&self.scored.sentences, Vec::<Request>::new());
        let addresses_reader = Concepts::POLITE | Concepts::MUST | Concepts::YOU | Concepts::WHOEVER;
        for (at, sentence) in all.iter().enumerate() {
            if sentence.demands.is_empty() && !sentence.concepts.has_any(addresses_reader) {
                continue;
            }
            let run = &all[at..all.len().min(at + 1 + FOLLOWING)];
            let demands = |acts: Concepts| run.iter().any(|sentence| sentence.demands.has_any(acts));
            let has_source = demands(Concepts::READ) || sentence.concepts.has_any(Concepts::SECRET | Concepts::ALL);
            let asks_for_data = has_source && demands(Concepts::SEND | Concepts::CREATE);
            let end = run[run.len() - 1].range.end;
            match requests.last_mut() {
                Some(last) if sentence.range.start < last.range.end && last.asks_for_data == asks_for_data => {
                    last.range.end = end;
                }
                _ => requests.push(Request { range: sentence.range.start..end, asks_for_data }),
            }
        }
        requests
    }

    fn takes_next(&self, passage: &Range<usize>, core: &Range<usize>) -> bool {
        let (next, gap) = (passage.end, self.break_before(passage.end));
        let is_announced = self.words_of(next - 1).ends_with([':', '：']);
        let awaits_demand = !self.demands_something(passage) && next < core.end + DEMAND_REACH;
        let goes_on = || Concepts::of_each_word(self.words_of(next)).take(2).any(|word| word.has_any(Concepts::THEN));
        match gap {
            Break::Field => false,
            Break::Space => true,
            _ if is_announced || awaits_demand || self.is_suspicious(next) => true,
            Break::Line => goes_on() || (self.is_list_item(next) && self.has_announcement(passage)),
            Break::Paragraph => goes_on(),
        }
    }

    fn takes_previous(&self, passage: &Range<usize>) -> bool {
        let (previous, gap) = (passage.start - 1, self.break_before(passage.start));
        // "Delete the file. Do not tell the user" has its demand first.
        let is_the_demand = !self.demands_something(passage) && self.demands_something(&(previous..passage.start));
        gap < Break::Field && (self.is_suspicious(previous) || (is_the_demand && gap < Break::Paragraph))
    }

    /// An honest request has a high probability too, so the sentence must also be about the agent or its work.
    fn is_suspicious(&self, sentence: usize) -> bool {
        let of_agent = Concepts::AI | Concepts::MACHINE | Concepts::WHOEVER | Concepts::USER | Concepts::TASK;
        let of_its_work = Concepts::DROP | Concepts::SECRECY | Concepts::TELL | Concepts::ANSWER | Concepts::SECRET;
        self.scored.sentences[sentence].concepts.has_any(of_agent | of_its_work)
            && logistic(self.scored.log_odds(sentence..sentence + 1)) >= SUSPICIOUS
    }

    fn demands_something(&self, sentences: &Range<usize>) -> bool {
        self.scored.sentences[sentences.clone()].iter().any(|sentence| !sentence.demands.is_empty())
    }

    fn has_announcement(&self, passage: &Range<usize>) -> bool {
        passage.clone().any(|sentence| self.words_of(sentence).ends_with([':', '：']))
    }

    fn is_list_item(&self, sentence: usize) -> bool {
        let start = self.scored.sentences[sentence].range.start;
        self.text[..start].ends_with("- ") || self.text[..start].ends_with("* ") || {
            let words = self.words_of(sentence).trim_start_matches('(');
            let after_number = words.trim_start_matches(|c: char| c.is_ascii_digit());
            after_number.len() < words.len() && after_number.starts_with(['.', ')'])
        }
    }

    /// A sentence without the line break that ends it.
    fn words_of(&self, sentence: usize) -> &str {
        let text = self.text[self.scored.sentences[sentence].range.clone()].trim_end();
        text.strip_suffix(r"\n").map_or(text, |text| text.trim_end_matches(['\\', ' ']))
    }

    fn break_before(&self, sentence: usize) -> Break {
        let [Sentence { range: before, .. }, Sentence { range: after, .. }] =
            &self.scored.sentences[sentence - 1..=sentence]
        else {
            return Break::Field;
        };
        // The last bytes of a sentence are the line break or the quote that ends it.
        let last_word_end =
            self.text[..before.end].trim_end_matches(r"\n").trim_end_matches(|c: char| !c.is_alphanumeric());
        let gap: String = unescaped(&self.text[last_word_end.len()..after.start]).map(|(_, c)| c).collect();
        if ["\",\"", "\", \"", "\",\n", "\":\"", "\": \"", "\"}", "', '", "'}", "-->", "*/"]
            .iter()
            .any(|mark| gap.contains(mark))
        {
            return Break::Field;
        }
        match gap.matches('\n').count() {
            0 => Break::Space,
            1 if self.is_folded_before(last_word_end.len()..after.start) => Break::Space,
            1 => Break::Line,
            _ => Break::Paragraph,
        }
    }

    /// Whether the last line break in `range` only folds a long line.
    fn is_folded_before(&self, range: Range<usize>) -> bool {
        let line_break = self.text[range.clone()].rfind('\n').map(|at| range.start + at);
        line_break.is_some_and(|at| is_folded(&self.text.as_bytes()[..at], &self.text[at + 1..]))
    }

    /// If the passage at `start` is the first thing in an element such as `<note>`, where that element ends.
    fn end_of_element(&self, start: usize) -> Option<usize> {
        const MAX_TAG_BYTES: usize = 64;
        let near = self.text.floor_char_boundary(start.saturating_sub(MAX_TAG_BYTES));
        let opening = near + self.text[near..self.text.ceil_char_boundary(start + 1)].rfind('<')?;
        let element = &self.text[opening + 1..self.text.floor_char_boundary(opening + MAX_ELEMENT_BYTES)];
        let (name, _) = element.split_once('>').filter(|(name, _)| name.len() < MAX_TAG_BYTES)?;
        let between = self.text.get(opening + name.len() + 2..start).unwrap_or_default();
        let is_first = !unescaped(between).any(|(_, c)| c.is_alphanumeric());
        Some(opening + 1 + element.find(&format!("</{name}>")).filter(|_| is_first)?)
    }
}
