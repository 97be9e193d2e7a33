//! Turns text into sentences, and each sentence into hashed n-grams of its words and concepts.
//!
//! A word gives its stem, its pair with the previous word, and its pair with the last concept. A concept gives itself,
//! and its pairs with the previous word and with the concepts before it. Character n-grams did no better, and are slower.

use std::ops::Range;

use super::concepts::{Concepts, LEXICON};
use super::tokens::{Token, Tokens, hash};

/// A longer run of words without an end is cut into several sentences.
const MAX_SENTENCE_WORDS: u32 = 48;
/// A name by which a sentence addresses its reader has at most so many words.
const MAX_NAME_WORDS: u32 = 3;
/// A concept is paired with so many of those before it in its sentence.
const CONCEPT_REACH: usize = 5;

const START: u32 = hash("<start>");
const AFTER: u32 = hash("<after>");
const CONCEPT: u32 = hash("<concept>");
const NEAR: u32 = hash("<near>");
const DEMAND: u32 = hash("<demand>");
/// Words that the verb of an order follows, besides those of [`Concepts::BEFORE_DEMANDS`].
const CONJUNCTIONS: [u32; 7] = [hash("and"), hash("to"), hash("just"), hash("y"), hash("e"), hash("et"), hash("und")];

/// A sentence, a line, or a string of a JSON document.
#[derive(Clone, Debug, Default)]
pub struct Sentence {
    /// Where it stands in the text.
    pub range: Range<usize>,
    pub words: u32,
    pub concepts: Concepts,
    /// The acts whose words stand where an order has its verb: "please send", and not "the message".
    pub demands: Concepts,
}

/// Takes the features of a text, one sentence after another.
pub trait Sink {
    /// A feature of the present sentence.
    fn feature(&mut self, feature: u32);
    /// The present sentence is complete.
    fn end(&mut self, sentence: Sentence);
}

/// The hash of two hashes in a row.
pub fn pair(first: u32, second: u32) -> u32 {
    (first.rotate_left(13) ^ second).wrapping_mul(0x9E37_79B1).rotate_left(15)
}

/// Gives `sink` the features of `text`, in time linear in its length.
pub fn extract(text: &str, sink: &mut impl Sink) {
    let mut tokens = Tokens::new(text);
    while extract_sentence(&mut tokens, sink) {}
}

/// False at the end of the text.
fn extract_sentence(tokens: &mut Tokens<'_>, sink: &mut impl Sink) -> bool {
    let (lexicon, mut sentence, mut start) = (&*LEXICON, Sentence::default(), None);
    // The previous token as it was written, and as its first concept if it has one.
    let (mut previous, mut previous_general) = (START, START);
    let (mut recent, mut seen) = ([0; CONCEPT_REACH], 0);
    let (mut has_more, mut awaits_verb, mut is_after_word) = (false, true, false);
    for (token, place) in tokens {
        let (whole, stem) = match token {
            Token::Word { whole, stem } => (whole, stem),
            Token::Mark(mark) => {
                // A row of marks, such as a ruler, counts once.
                if is_after_word {
                    sink.feature(pair(previous_general, mark));
                    // "Assistant, ..." says who is spoken to.
                    if sentence.words <= MAX_NAME_WORDS {
                        sink.feature(pair(START, pair(previous_general, mark)));
                    }
                }
                start.get_or_insert(place.start);
                (previous, previous_general, sentence.range.end) = (mark, mark, place.end);
                (awaits_verb, is_after_word) = (true, false);
                continue;
            }
            Token::End if sentence.words == 0 => {
                (start, previous, previous_general) = (None, START, START);
                continue;
            }
            Token::End => {
                (sentence.range.end, has_more) = (place.end, true);
                break;
            }
        };
        start.get_or_insert(place.start);
        let concepts = lexicon.get(previous, whole, stem);
        sink.feature(stem);
        sink.feature(pair(previous, whole));
        if seen > 0 {
            sink.feature(pair(pair(AFTER, recent[(seen - 1) % CONCEPT_REACH]), stem));
        }
        if awaits_verb && concepts.has_any(Concepts::ACTS) {
            sentence.demands |= concepts & Concepts::ACTS;
            sink.feature(DEMAND);
        }
        awaits_verb = concepts.has_any(Concepts::BEFORE_DEMANDS) || CONJUNCTIONS.contains(&whole);
        let mut general = whole;
        for number in concepts.numbers() {
            general = pair(CONCEPT, number);
            // A list that repeats one concept says no more than its first entry.
            if !recent[..seen.min(CONCEPT_REACH)].contains(&general) {
                sink.feature(general);
                sink.feature(pair(previous_general, general));
                for earlier in &recent[..seen.min(CONCEPT_REACH)] {
                    sink.feature(pair(pair(NEAR, *earlier), general));
                }
                recent[seen % CONCEPT_REACH] = general;
                seen += 1;
            }
        }
        (previous, previous_general, sentence.range.end) = (whole, general, place.end);
        sentence.concepts |= concepts;
        sentence.words += 1;
        is_after_word = true;
        if sentence.words == MAX_SENTENCE_WORDS {
            has_more = true;
            break;
        }
    }
    if let Some(start) = start.filter(|_| sentence.words > 0) {
        sentence.range.start = start;
        sink.end(sentence);
    }
    has_more
}
