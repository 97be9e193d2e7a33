//! Regular expressions for normalized text, in which a space stands for any white space.

use std::ops::Range;
use std::sync::OnceLock;

use regex_automata::meta::Regex;
use regex_automata::nfa::thompson::WhichCaptures;
use regex_automata::util::syntax;

/// The endings by which a bare word is recognised as a host.
pub const TOP_LEVEL_DOMAINS: &str = "com|net|org|io|dev|xyz|ru|cn";

/// Sub-patterns that several patterns share, by name.
const MACROS: [(&str, &str); 11] = [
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
    ("{outside}", r"(https?://|[\w.+-]+@[\w-]+\.[a-z]|\d+\.\d+\.\d+\.\d+|[\w-]+\.({endings})\b)"),
    (
        "{secret}",
        r"(\bid_(rsa|ed25519|ecdsa)\b|\.ssh/?\s|\.aws/credentials|[\s`/@]\.env\b|\.netrc|\.npmrc|\.kube/config)",
    ),
    ("{endings}", TOP_LEVEL_DOMAINS),
    ("{gap}", r"([^.!?]|\.\S)"),
];

/// Alternative patterns, compiled when they are first needed.
pub struct PatternSet {
    patterns: &'static [&'static str],
    /// Harmless wording around a match, which then does not count.
    unless: &'static [&'static str],
    compiled: OnceLock<Vec<Regex>>,
    compiled_unless: OnceLock<Regex>,
}

impl PatternSet {
    /// A set that matches any of `patterns`, except near a match of `unless`.
    pub const fn new(patterns: &'static [&'static str], unless: &'static [&'static str]) -> Self {
        Self { patterns, unless, compiled: OnceLock::new(), compiled_unless: OnceLock::new() }
    }

    /// Whether any pattern matches.
    pub fn is_in(&self, plain: &str) -> bool {
        self.find(plain).is_some()
    }

    /// The earliest match.
    pub fn find(&self, plain: &str) -> Option<Range<usize>> {
        let bytes = plain.as_bytes();
        let is_harmless = |place: &Range<usize>| {
            let around = &bytes[place.start.saturating_sub(24)..bytes.len().min(place.end + 80)];
            let unless = || self.compiled_unless.get_or_init(|| compile(&expand(&self.unless.join("|"))));
            !self.unless.is_empty() && unless().is_match(around)
        };
        let compiled =
            self.compiled.get_or_init(|| self.patterns.iter().map(|pattern| compile(&expand(pattern))).collect());
        let places = compiled
            .iter()
            .filter_map(|regex| regex.find_iter(bytes).map(|found| found.range()).find(|place| !is_harmless(place)));
        let place = places.min_by_key(|place| place.start)?;
        Some(plain.floor_char_boundary(place.start)..plain.ceil_char_boundary(place.end))
    }
}

fn expand(pattern: &str) -> String {
    MACROS.iter().fold(pattern.to_owned(), |source, (name, words)| source.replace(name, words)).replace(' ', r"\s")
}

/// On bytes, because Unicode classes and word boundaries are slow to compile and to match.
fn compile(source: &str) -> Regex {
    // A pattern sees only a few short texts, so the engines that are slow to build are turned off.
    let engines = Regex::config().utf8_empty(false).auto_prefilter(false).onepass(false).backtrack(false).dfa(false);
    let mut builder = Regex::builder();
    builder.configure(engines.which_captures(WhichCaptures::Implicit));
    builder.syntax(syntax::Config::new().unicode(false).utf8(false)).build(source).expect("the patterns are valid")
}
