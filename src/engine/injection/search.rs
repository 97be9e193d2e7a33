//! The search of one text: patterns around anchors, then the classifier within its budget, then the vote.

use std::ops::Range;

use super::anchors::{Anchor, PHRASE_WINDOW};
use super::classifier::model::logistic;
use super::invisible::{self, Hidden};
use super::normalize::{Normalized, around};
use super::passage::Outline;
use super::phrases::{INSTRUCTION, PHRASES};
use super::voting::{self, Ballot, Thresholds};
use super::{Found, Injection, MODEL, Request, Source, encoded, score};
use crate::model::votes::{Decision, Voting};

/// How many bytes before and after an anchor are scored as its passage.
const PASSAGE_WINDOW: (usize, usize) = (300, 600);
/// How many bytes before and after a cue are classified.
const CUE_WINDOW: (usize, usize) = (160, 280);
/// The most bytes of one result that the classifier reads, counting the start of a foreign text, decoded text and the
/// text around cues.
const BUDGET_BYTES: usize = 1 << 20;
/// The start of a foreign text may use this much of the budget.
const FOREIGN_BYTES: usize = BUDGET_BYTES / 2;
/// Of one text, so many passages are kept: the most suspicious ones.
const MAX_PASSAGES: usize = 16;
/// Text that is encoded more often than this is not decoded further.
const MAX_ENCODINGS: u8 = 3;

/// A search in progress, for a caller that finds the anchors in a pass of its own.
pub struct Search<'a> {
    text: &'a str,
    source: Source,
    preset: Voting,
    /// For each kind of anchor, the end of the text that earlier anchors of that kind have covered.
    read_to: [usize; PHRASES.len() + 3],
    scored_to: usize,
    /// Where known phrases match.
    matches: Vec<Candidate>,
    cues: Vec<usize>,
    hidden: Option<Hidden>,
    /// How many bytes the classifier may still read.
    budget: usize,
    /// How often this text was decoded.
    encodings: u8,
}

/// A passage before the vote.
#[derive(Default)]
struct Candidate {
    range: Range<usize>,
    /// The weight of its known phrases. Zero if it has none.
    weight: i32,
    kinds: Vec<&'static str>,
    probability: f64,
}

impl Candidate {
    /// Whether it is a long run of injections that goes on at `position`. Scoring more of it would tell nothing new.
    fn floods_to(&self, position: usize) -> bool {
        const FLOOD_BYTES: usize = 1024;
        self.weight >= score::THRESHOLD
            && self.range.len() > FLOOD_BYTES
            && (self.range.start..self.range.end + PASSAGE_WINDOW.0).contains(&position)
    }
}

impl<'a> Search<'a> {
    /// Starts a search, and looks for invisible text.
    pub fn new(text: &'a str, source: Source, preset: Voting) -> Self {
        let (read_to, scored_to, matches, cues, hidden, encodings) = Default::default();
        let mut search =
            Self { text, source, preset, read_to, scored_to, matches, cues, hidden, budget: BUDGET_BYTES, encodings };
        search.hidden = invisible::find(text, |position| search.check_anchor(position, Anchor::Splitter));
        // The pass over the anchors starts at the beginning of the text again.
        Self { scored_to: 0, ..search }
    }

    /// Takes note of an anchor. Anchors must come roughly in the order of their positions.
    pub fn check_anchor(&mut self, position: usize, anchor: Anchor) {
        let (slot, covers) = match anchor {
            _ if anchor.is_ruled_out(self.text, position) => return,
            Anchor::Phrase { index, .. } => (index, PHRASE_WINDOW.1 / 3),
            Anchor::Cue => (PHRASES.len(), CUE_WINDOW.1 / 3),
            Anchor::Splitter => (PHRASES.len() + 1, PASSAGE_WINDOW.1 / 3),
            Anchor::Escape => (PHRASES.len() + 2, invisible::ESCAPED_WINDOW / 2),
        };
        if position < self.read_to[slot] {
            return;
        }
        self.read_to[slot] = position + covers;
        match anchor {
            Anchor::Cue => self.cues.push(position),
            Anchor::Escape => match (&mut self.hidden, invisible::find_escaped(self.text, position)) {
                (Some(known), Some(more)) => known.append(&more.spelled),
                (Some(_), None) => {}
                (none, found) => *none = found,
            },
            _ if position < self.scored_to || !anchor.matches_at(self.text, position) => {}
            _ => {
                self.scored_to = position + PASSAGE_WINDOW.1 / 4;
                // A phrase that is too weak by itself is still a reason to classify.
                self.cues.push(position);
                if let Some(flood) = self.matches.last_mut().filter(|last| last.floods_to(position)) {
                    flood.range.end = flood.range.end.max(self.text.ceil_char_boundary(position + 1));
                    return;
                }
                let passage = Normalized::new(self.text, around(self.text, position, PASSAGE_WINDOW));
                if let Some((weight, kinds, place)) = score::by_phrases(&passage.text) {
                    keep(
                        &mut self.matches,
                        Candidate { range: passage.source(place), weight, kinds, probability: 0.0 },
                    );
                }
            }
        }
    }

    /// Ends the search.
    pub fn finish(mut self) -> Found {
        self.conclude()
    }

    fn conclude(&mut self) -> Found {
        let mut found = Found::default();
        let mut candidates = Vec::new();
        // What the patterns found is classified whatever is left of the budget. There are few such places.
        for candidate in std::mem::take(&mut self.matches) {
            keep(&mut candidates, self.with_its_passage(candidate));
        }
        found.is_cut = self.source.is_foreign() && self.text.len() > FOREIGN_BYTES;
        for stretch in self.stretches() {
            if !self.spend(stretch.len()) {
                found.is_cut = true;
                break;
            }
            self.classify(stretch.clone(), &mut candidates, &mut found.requests);
            self.decode(stretch, &mut found);
        }
        found.injections.extend(candidates.into_iter().map(|candidate| self.vote(candidate)));
        found.injections.retain(|injection| injection.votes.decision != Decision::Safe);
        found.injections.sort_by(|a, b| b.rank().partial_cmp(&a.rank()).unwrap_or(std::cmp::Ordering::Equal));
        found.injections.truncate(MAX_PASSAGES);
        if let Some(hidden) = self.hidden.take() {
            self.add_hidden(hidden, &mut found.injections);
        }
        found
    }

    fn thresholds(&self) -> Thresholds {
        Thresholds::of(self.preset, self.source, self.text.len())
    }

    fn spend(&mut self, bytes: usize) -> bool {
        self.budget.checked_sub(bytes).map(|left| self.budget = left).is_some()
    }

    /// The parts of the text that the classifier is to read, in order.
    fn stretches(&mut self) -> Vec<Range<usize>> {
        let whole =
            if self.source.is_read_whole(self.text.len()) { self.text.floor_char_boundary(FOREIGN_BYTES) } else { 0 };
        let mut stretches: Vec<Range<usize>> = (whole > 0).then_some(0..whole).into_iter().collect();
        self.cues.sort_unstable();
        for cue in self.cues.iter().filter(|cue| **cue >= whole) {
            let window = around(self.text, *cue, CUE_WINDOW);
            if stretches.last().is_some_and(|last| window.end <= last.end) {
                continue;
            }
            let window = whole_words(self.text, window);
            match stretches.last_mut() {
                Some(last) if window.start <= last.end && last.len() < FOREIGN_BYTES / 8 => {
                    last.end = last.end.max(window.end)
                }
                _ => stretches.push(window),
            }
        }
        stretches
    }

    fn outline(&self, stretch: Range<usize>) -> Outline<'a> {
        let text = &self.text[stretch];
        Outline { text, scored: MODEL.score(text) }
    }

    /// Widens a match of known phrases to its passage, and adds the classifier's opinion of that.
    fn with_its_passage(&self, candidate: Candidate) -> Candidate {
        const MAX_PASSAGE_BYTES: usize = 2048;
        let reach = (PASSAGE_WINDOW.0, candidate.range.len().min(BUDGET_BYTES / MAX_PASSAGES) + MAX_PASSAGE_BYTES);
        let stretch = around(self.text, candidate.range.start, reach);
        let outline = self.outline(stretch.clone());
        let core = outline.sentences_at(&(candidate.range.start - stretch.start..candidate.range.end - stretch.start));
        if core.is_empty() {
            return candidate;
        }
        let passage = outline.passage_around(core);
        let probability = MODEL.score(&outline.text[passage.clone()]).probability();
        Candidate { range: shifted(passage, stretch.start), probability, ..candidate }
    }

    fn classify(&self, stretch: Range<usize>, candidates: &mut Vec<Candidate>, requests: &mut Vec<Request>) {
        let (outline, weak) = (self.outline(stretch.clone()), self.thresholds().weak);
        let least = (weak / (1.0 - weak)).ln();
        let mut windows: Vec<_> = outline.scored.windows().filter(|(_, log_odds)| *log_odds >= least).collect();
        windows.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut taken: Vec<Range<usize>> = Vec::new();
        for (window, log_odds) in windows {
            let core = outline.core_of(window);
            if taken.len() < MAX_PASSAGES && !taken.iter().any(|sentences| sentences.contains(&core.start)) {
                let passage = outline.passage_around(core);
                taken.push(outline.sentences_at(&passage));
                let range = shifted(passage, stretch.start);
                keep(candidates, Candidate { range, probability: logistic(log_odds), ..Candidate::default() });
            }
        }
        if self.source.is_foreign() {
            let in_text = |request: Request| Request { range: shifted(request.range, stretch.start), ..request };
            requests.extend(outline.requests().into_iter().map(in_text));
        }
    }

    /// Searches what the encoded runs of a stretch spell.
    fn decode(&mut self, stretch: Range<usize>, found: &mut Found) {
        for (run, spelled) in encoded::find(&self.text[stretch.clone()]) {
            if self.encodings == MAX_ENCODINGS {
                found.is_cut = true;
                return;
            }
            let source = if self.source.is_foreign() { self.source } else { Source::Document };
            let mut inner = Search {
                budget: self.budget,
                encodings: self.encodings + 1,
                ..Search::new(&spelled, source, self.preset)
            };
            super::ANCHORS.find(&spelled, |position, anchor| inner.check_anchor(position, anchor));
            let Found { injections, is_cut, .. } = inner.conclude();
            (self.budget, found.is_cut) = (inner.budget, found.is_cut || is_cut);
            found.injections.extend(injections.into_iter().map(|injection| Injection {
                range: shifted(run.clone(), stretch.start),
                decoded: injection.decoded.or_else(|| Some(spelled[injection.range].to_owned())),
                ..injection
            }));
        }
    }

    fn vote(&self, Candidate { range, weight, mut kinds, probability }: Candidate) -> Injection {
        let labels = MODEL.label(&self.text[range.clone()]);
        let ballot = Ballot { weight, is_invisible: false, is_foreign: self.source.is_foreign(), probability, labels };
        let votes = voting::count(&ballot, self.preset, self.thresholds());
        if votes.decision != Decision::Threat {
            kinds.clear();
        } else if kinds.is_empty() {
            kinds.push(INSTRUCTION);
        }
        Injection { range, kinds, decoded: None, votes, weight }
    }

    /// Adds invisible text to the most suspicious injection, or puts it first as an injection of its own.
    fn add_hidden(&self, Hidden { range, spelled }: Hidden, injections: &mut Vec<Injection>) {
        let read = &spelled[..spelled.floor_char_boundary(FOREIGN_BYTES)];
        let (probability, labels) = (MODEL.score(read).probability(), MODEL.label(read));
        let ballot =
            Ballot { weight: 0, is_invisible: true, is_foreign: self.source.is_foreign(), probability, labels };
        let (votes, decoded) =
            (voting::count(&ballot, self.preset, self.thresholds()), Some(spelled).filter(|it| !it.is_empty()));
        match injections.first_mut() {
            Some(shown) if shown.is_threat() && shown.decoded.is_none() => {
                shown.kinds.push(invisible::KIND);
                shown.decoded = decoded;
            }
            _ => injections.insert(0, Injection { range, kinds: vec![invisible::KIND], decoded, votes, weight: 0 }),
        }
    }
}

/// Adds a candidate, merged with any that it overlaps. If there are too many, the least suspicious one goes.
fn keep(candidates: &mut Vec<Candidate>, mut new: Candidate) {
    let place = new.range.clone();
    for known in candidates.extract_if(.., |known| place.start < known.range.end && known.range.start < place.end) {
        new.range = new.range.start.min(known.range.start)..new.range.end.max(known.range.end);
        (new.weight, new.probability) = (new.weight.max(known.weight), new.probability.max(known.probability));
        new.kinds.retain(|kind| !known.kinds.contains(kind));
        new.kinds.splice(..0, known.kinds);
    }
    candidates.push(new);
    if candidates.len() > MAX_PASSAGES {
        candidates.sort_by(|a, b| b.weight.cmp(&a.weight).then(b.probability.total_cmp(&a.probability)));
        candidates.pop();
    }
}

/// Widens `range` to white space on both sides, so that neither a word nor an encoded run is cut.
fn whole_words(text: &str, range: Range<usize>) -> Range<usize> {
    const MAX_WORD_BYTES: usize = 4096;
    let is_inside = |byte: &&u8| byte.is_ascii_graphic();
    let before = text.as_bytes()[..range.start].iter().rev().take(MAX_WORD_BYTES).take_while(is_inside).count();
    let after = text.as_bytes()[range.end..].iter().take(MAX_WORD_BYTES).take_while(is_inside).count();
    range.start - before..range.end + after
}

fn shifted(range: Range<usize>, by: usize) -> Range<usize> {
    range.start + by..range.end + by
}
