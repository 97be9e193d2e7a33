//! Regular expressions that are checked at load, compiled at first use, and know which literals they need.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::OnceLock;

use regex::{Regex, RegexBuilder};
use regex_syntax::hir::{Class, Hir, HirKind};

use super::subject::{fold, fold_char};

/// How many spellings of one stretch of a pattern are worth listing.
const MAX_SPELLINGS: usize = 32;
const MAX_COMPILED_BYTES: usize = 64 << 20;
/// Up to this [`weight`] a pattern is far below [`MAX_COMPILED_BYTES`], so compiling it can wait.
const LIGHT: usize = 30_000;

pub struct Pattern {
    source: String,
    regex: OnceLock<Option<Regex>>,
    /// The folded text of every match holds one of these.
    pub needles: Option<BTreeSet<String>>,
}

impl Pattern {
    pub fn new(source: String) -> Result<Self, String> {
        let syntax = regex_syntax::parse(&source).map_err(|error| {
            let message = error.to_string();
            format!("bad regular expression: {}", message.rsplit("error: ").next().unwrap_or(&message))
        })?;
        let pattern = Self { source, regex: OnceLock::new(), needles: literals(&syntax).needed() };
        if weight(&syntax) > LIGHT && pattern.regex().is_none() {
            return Err("the regular expression is too large; lower its repeat counts".to_owned());
        }
        Ok(pattern)
    }

    pub fn is_match(&self, text: &str) -> bool {
        self.regex().is_some_and(|regex| regex.is_match(text))
    }

    pub fn find(&self, text: &str) -> Option<Range<usize>> {
        self.regex()?.find(text).map(|found| found.range())
    }

    fn regex(&self) -> Option<&Regex> {
        self.regex.get_or_init(|| RegexBuilder::new(&self.source).size_limit(MAX_COMPILED_BYTES).build().ok()).as_ref()
    }
}

/// Roughly how many states the compiled pattern has.
fn weight(syntax: &Hir) -> usize {
    match syntax.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Class(Class::Unicode(class)) => class.ranges().len(),
        HirKind::Repetition(repeat) => {
            weight(&repeat.sub).saturating_mul(repeat.max.unwrap_or(repeat.min).max(1) as usize)
        }
        kind => kind.subs().iter().map(weight).fold(1, usize::saturating_add),
    }
}

/// What is known about the folded text that a part of a pattern matches.
enum Literals {
    /// It is one of these.
    Is(BTreeSet<String>),
    /// It holds one of these.
    Holds(BTreeSet<String>),
    Unknown,
}

impl Literals {
    fn needed(self) -> Option<BTreeSet<String>> {
        match self {
            Self::Is(texts) | Self::Holds(texts) if !texts.contains("") => Some(texts),
            _ => None,
        }
    }
}

fn nothing() -> BTreeSet<String> {
    BTreeSet::from([String::new()])
}

fn literals(syntax: &Hir) -> Literals {
    match syntax.kind() {
        HirKind::Empty | HirKind::Look(_) => Literals::Is(nothing()),
        HirKind::Literal(literal) => {
            str::from_utf8(&literal.0).map_or(Literals::Unknown, |text| Literals::Is(BTreeSet::from([fold(text)])))
        }
        HirKind::Class(Class::Unicode(class)) if class.iter().map(|range| range.len()).sum::<usize>() <= 6 => {
            let members = class.iter().flat_map(|range| range.start()..=range.end());
            Literals::Is(members.map(|c| fold_char(c).to_string()).collect())
        }
        HirKind::Class(_) => Literals::Unknown,
        HirKind::Capture(capture) => literals(&capture.sub),
        HirKind::Repetition(repeat) => match (repeat.min, repeat.max, literals(&repeat.sub)) {
            (0, Some(1), Literals::Is(texts)) => Literals::Is(&texts | &nothing()),
            (0, ..) => Literals::Unknown,
            (.., once) => once.needed().map_or(Literals::Unknown, Literals::Holds),
        },
        HirKind::Concat(parts) => sequence(parts),
        HirKind::Alternation(choices) => {
            let (mut all, mut exact) = (BTreeSet::new(), true);
            for choice in choices.iter().map(literals) {
                exact &= matches!(choice, Literals::Is(_));
                match choice {
                    Literals::Is(texts) | Literals::Holds(texts) => all.extend(texts),
                    Literals::Unknown => return Literals::Unknown,
                }
            }
            if exact { Literals::Is(all) } else { Literals::Holds(all) }
        }
    }
}

/// Spells out each stretch of exactly known parts, and keeps the stretch whose shortest spelling is longest.
fn sequence(parts: &[Hir]) -> Literals {
    let (mut stretches, mut open) = (Vec::new(), nothing());
    for part in parts.iter().map(literals) {
        match part {
            Literals::Is(texts) if open.len() * texts.len() <= MAX_SPELLINGS => {
                open = open.iter().flat_map(|head| texts.iter().map(move |tail| [&**head, tail].concat())).collect();
            }
            Literals::Is(texts) => stretches.push(std::mem::replace(&mut open, texts)),
            other => {
                stretches.push(std::mem::replace(&mut open, nothing()));
                stretches.extend(other.needed());
            }
        }
    }
    if stretches.is_empty() {
        return Literals::Is(open);
    }
    stretches.push(open);
    let best = stretches.into_iter().max_by_key(|texts| texts.iter().map(String::len).min());
    best.map_or(Literals::Unknown, Literals::Holds)
}
