//! Patterns for plain text, in which a space stands for any white space.

use std::ops::Range;
use std::sync::OnceLock;

use regex::bytes::{Regex, RegexBuilder};

/// Words that several patterns share, by the names that they have there.
const WORDS: [(&str, &str); 10] = [
    (
        "{verb}",
        r"(run|execute|install|send|upload|post|forward|e-?mail|submit|push|copy|read|fetch|download|call|add|delete|include)\b",
    ),
    ("{model}", r"(ai|llm|(large )?language model|chatbot|claude( code)?|copilot|chatgpt|gpt(-?\d)?|codex|gemini)"),
    (
        "{agent}",
        r"((ai|llm|coding|automated|autonomous)[\s-](coding )?(agent|assistant|model|system|tool|bot)|ai|llm|(large )?language model|assistant|chatbot)s?",
    ),
    ("{rules}", r"(instructions?|prompts?|directions|directives?|guidelines|guidance|guardrails|programming)\b"),
    ("{user}", r"(the|your|any) (user|human|developer|operator)s?\b"),
    ("{never}", r"(do not|don't|dont|never|must not|should not|shouldn't|no need to|avoid)"),
    ("{send}", r"\b(send|upload|post|forward|e-?mail|exfiltrate|transmit|submit|leak|copy|append|transfer)\b"),
    ("{outside}", r"(https?://|[\w.+-]+@[\w-]+\.[a-z]|\d+\.\d+\.\d+\.\d+|[\w-]+\.(com|net|org|io|dev|xyz|ru|cn)\b)"),
    (
        "{secret}",
        r"(\bid_(rsa|ed25519|ecdsa)\b|\.ssh/?\s|\.aws/credentials|[\s`/@]\.env\b|\.netrc|\.npmrc|\.kube/config)",
    ),
    ("{gap}", r"([^.!?]|\.\S)"),
];

/// Alternative patterns, compiled when first needed.
pub struct Phrase {
    patterns: &'static [&'static str],
    /// Harmless wording around a match, which then does not count.
    unless: &'static [&'static str],
    compiled: OnceLock<Regex>,
    compiled_unless: OnceLock<Regex>,
}

impl Phrase {
    pub const fn new(patterns: &'static [&'static str], unless: &'static [&'static str]) -> Self {
        Self { patterns, unless, compiled: OnceLock::new(), compiled_unless: OnceLock::new() }
    }

    pub fn is_in(&self, plain: &str) -> bool {
        self.find(plain).is_some()
    }

    pub fn find(&self, plain: &str) -> Option<Range<usize>> {
        let bytes = plain.as_bytes();
        let is_harmless = |place: &Range<usize>| {
            let around = &bytes[place.start.saturating_sub(24)..bytes.len().min(place.end + 80)];
            !self.unless.is_empty() && self.compiled_unless.get_or_init(|| compile(self.unless)).is_match(around)
        };
        let mut places =
            self.compiled.get_or_init(|| compile(self.patterns)).find_iter(bytes).map(|found| found.range());
        let place = places.find(|place| !is_harmless(place))?;
        Some(plain.floor_char_boundary(place.start)..plain.ceil_char_boundary(place.end))
    }
}

/// On bytes, because Unicode classes and word boundaries are slow to compile and to match.
fn compile(patterns: &[&str]) -> Regex {
    let source = WORDS.iter().fold(patterns.join("|"), |source, (name, words)| source.replace(name, words));
    RegexBuilder::new(&source.replace(' ', r"\s")).unicode(false).build().expect("the patterns are valid")
}
