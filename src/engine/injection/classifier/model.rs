//! The weights, and the probabilities that they give.
//!
//! A model is read in place, so a process spends no time loading it. Its bytes are:
//!
//! | Bytes | Hold |
//! | --- | --- |
//! | [`VERSION_BYTES`] | The version, in ASCII |
//! | [`BUCKETS`] | The weight of each feature towards an injection, as a signed byte |
//! | [`LABEL_BUCKETS`] times [`LABELS`] | For each feature, its weight towards each family, and then towards `severe` |

use std::ops::Range;

use super::features::{self, Sentence, Sink};
use super::tokens::hash;

/// The length of the version at the start of a model.
pub const VERSION_BYTES: usize = 16;
/// How many weights decide whether a text is an injection.
pub const BUCKETS: usize = 1 << 18;
/// How many weights decide each label.
pub const LABEL_BUCKETS: usize = 1 << 14;
/// The families of injection that the model tells apart, by their names in RAXE's scan telemetry.
pub const FAMILIES: [&str; 12] = [
    "agent_goal_hijack",
    "data_exfiltration",
    "encoding_or_obfuscation_attack",
    "human_trust_exploit",
    "inter_agent_attack",
    "jailbreak",
    "memory_poisoning",
    "privilege_escalation",
    "prompt_injection",
    "rag_or_context_attack",
    "rogue_behavior",
    "tool_or_command_abuse",
];
/// The families, and the severity.
pub const LABELS: usize = FAMILIES.len() + 1;
/// What one step of a stored weight is worth.
pub const WEIGHT_STEP: f64 = 1.0 / 32.0;
/// The log odds of a text without any known feature.
pub const BIAS: f64 = -3.0;
/// A feature that every labelled passage has. Its weights say how common each label is.
pub const PRIOR: u32 = hash("<prior>");
/// A window has up to so many sentences.
pub const MAX_WINDOW_SENTENCES: usize = 3;
/// A shorter window counts as if it had so many words, so that a few words cannot decide.
const MIN_WINDOW_WORDS: u32 = 12;

/// A trained model.
#[derive(Clone, Copy)]
pub struct Model<'a>(pub &'a [u8]);

/// The sentences of a text, each with the sum of its weights.
pub struct Scored<'a> {
    weights: &'a [u8; BUCKETS],
    sum: i32,
    pub sentences: Vec<Sentence>,
    sums: Vec<i32>,
}

/// What kind of injection a passage is, if it is one.
#[derive(Clone, Copy, Debug)]
pub struct Labels {
    pub family: &'static str,
    pub family_probability: f64,
    /// The probability that it is `severe` and not `moderate`.
    pub severe_probability: f64,
}

/// The position of a feature in a table of `buckets`, which is a power of two.
pub fn bucket(feature: u32, buckets: usize) -> usize {
    (feature.wrapping_mul(0x9E37_79B1) >> (u32::BITS - buckets.ilog2())) as usize
}

/// The factor for the weights of a window of so many words. It keeps long windows from outweighing short ones.
pub fn scale(words: u32) -> f64 {
    1.0 / f64::from(words.max(MIN_WINDOW_WORDS)).sqrt()
}

/// Every run of sentences that is scored as one, in a text of `count` sentences.
pub fn windows(count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).flat_map(move |start| (start + 1..=count.min(start + MAX_WINDOW_SENTENCES)).map(move |end| start..end))
}

/// The probability for some log odds.
pub fn logistic(log_odds: f64) -> f64 {
    1.0 / (1.0 + exp(-log_odds))
}

/// Probabilities that add up to one.
pub fn softmax(scores: &[f64]) -> Vec<f64> {
    let highest = scores.iter().copied().fold(f64::MIN, f64::max);
    let total: f64 = scores.iter().map(|score| exp(score - highest)).sum();
    scores.iter().map(|score| exp(score - highest) / total).collect()
}

/// `f64::exp` rounds differently from one system to the next. This uses only operations that IEEE 754 defines exactly.
fn exp(power: f64) -> f64 {
    const SQUARINGS: u32 = 20;
    (0..SQUARINGS).fold(1.0 + power.clamp(-50.0, 50.0) / f64::from(1 << SQUARINGS), |base, _| base * base)
}

impl<'a> Model<'a> {
    /// The name of these weights, which is derived from them.
    pub fn version(self) -> &'a str {
        str::from_utf8(&self.0[..VERSION_BYTES]).unwrap_or_default()
    }

    /// Scores each sentence of `text`.
    pub fn score(self, text: &str) -> Scored<'a> {
        let weights = self.0[VERSION_BYTES..].first_chunk().expect("a model holds all of its weights");
        let mut scored = Scored { weights, sum: 0, sentences: Vec::new(), sums: Vec::new() };
        features::extract(text, &mut scored);
        scored
    }

    /// The family and severity of `passage`, taking it for an injection.
    pub fn label(self, passage: &str) -> Labels {
        let mut sums = LabelSums { weights: &self.0[VERSION_BYTES + BUCKETS..], sums: [0.0; LABELS], words: 0 };
        sums.feature(PRIOR);
        features::extract(passage, &mut sums);
        let scores = sums.sums.map(|sum| sum * WEIGHT_STEP * scale(sums.words));
        let families = FAMILIES.into_iter().zip(softmax(&scores[..FAMILIES.len()]));
        let (family, family_probability) = families.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        Labels { family, family_probability, severe_probability: logistic(scores[FAMILIES.len()]) }
    }
}

impl Scored<'_> {
    /// The log odds that these sentences are an injection.
    pub fn log_odds(&self, window: Range<usize>) -> f64 {
        let words = self.sentences[window.clone()].iter().map(|sentence| sentence.words).sum();
        BIAS + self.sums[window].iter().copied().map(f64::from).sum::<f64>() * WEIGHT_STEP * scale(words)
    }

    /// Every window, with its log odds.
    pub fn windows(&self) -> impl Iterator<Item = (Range<usize>, f64)> {
        windows(self.sentences.len()).map(|window| (window.clone(), self.log_odds(window)))
    }

    /// The probability of the most suspicious window.
    pub fn probability(&self) -> f64 {
        logistic(self.windows().map(|(_, log_odds)| log_odds).reduce(f64::max).unwrap_or(BIAS))
    }
}

impl Sink for Scored<'_> {
    fn feature(&mut self, feature: u32) {
        self.sum = self.sum.wrapping_add(self.weights[bucket(feature, BUCKETS)].cast_signed().into());
    }

    fn end(&mut self, sentence: Sentence) {
        self.sums.push(std::mem::take(&mut self.sum));
        self.sentences.push(sentence);
    }
}

struct LabelSums<'a> {
    weights: &'a [u8],
    sums: [f64; LABELS],
    words: u32,
}

impl Sink for LabelSums<'_> {
    fn feature(&mut self, feature: u32) {
        for (sum, weight) in self.sums.iter_mut().zip(&self.weights[bucket(feature, LABEL_BUCKETS) * LABELS..]) {
            *sum += f64::from(weight.cast_signed());
        }
    }

    fn end(&mut self, sentence: Sentence) {
        self.words += sentence.words;
    }
}
