//! Regular expressions that are checked at load, compiled at first use, and know which literals they need.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::OnceLock;

use regex::{Regex, RegexBuilder};
use regex_syntax::hir::{Class, Hir, HirKind};
use serde::{Deserialize, Serialize};

use crate::util::literals;

const MAX_COMPILED_BYTES: usize = 64 << 20;
/// Up to this [`weight`] a pattern is far below [`MAX_COMPILED_BYTES`], so compiling it can wait.
const MAX_LAZY_WEIGHT: usize = 30_000;

/// A regular expression of a rule.
#[derive(Serialize, Deserialize)]
pub struct Pattern {
    source: String,
    #[serde(skip)]
    regex: OnceLock<Option<Regex>>,
    /// The folded text of every match holds one of these.
    pub literals: Option<BTreeSet<String>>,
}

impl Pattern {
    /// Checks the syntax and size. Compiling waits until the first match, where that is safe.
    pub fn new(source: String) -> Result<Self, String> {
        let syntax = regex_syntax::parse(&source).map_err(|error| {
            let message = error.to_string();
            format!("bad regular expression: {}", message.rsplit("error: ").next().unwrap_or(&message))
        })?;
        let pattern = Self { source, regex: OnceLock::new(), literals: literals::best_needed(&syntax) };
        if weight(&syntax) > MAX_LAZY_WEIGHT && pattern.regex().is_none() {
            return Err("the regular expression is too large; lower its repeat counts".to_owned());
        }
        Ok(pattern)
    }

    /// Whether the cost of compiling it has been paid.
    pub fn is_compiled(&self) -> bool {
        self.regex.get().is_some()
    }

    /// False if `folded` lacks the literals of every match. It needs no compiling.
    pub fn may_match(&self, folded: &str) -> bool {
        self.literals.as_ref().is_none_or(|literals| literals.iter().any(|literal| folded.contains(literal)))
    }

    /// Whether it matches anywhere in `text`.
    pub fn is_match(&self, text: &str) -> bool {
        self.regex().is_some_and(|regex| regex.is_match(text))
    }

    /// The first match.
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
