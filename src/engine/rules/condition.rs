//! A rule's condition, ready to be evaluated.

use std::ops::Range;
use std::sync::Arc;

use rsigma_eval::CompiledMatcher;
use serde::{Deserialize, Serialize};

use super::pattern::Pattern;
use super::subject::{FieldId, View};

/// A tree of tests on fields.
#[derive(Clone, Serialize, Deserialize)]
pub enum Condition {
    /// Holds when it is empty.
    All(Vec<Condition>),
    /// At least this many hold. `or` is one.
    AtLeast(usize, Vec<Condition>),
    Not(Box<Condition>),
    Test(FieldId, Arc<Test>),
}

/// What one of a field's texts must be like.
#[derive(Serialize, Deserialize)]
pub enum Test {
    Exists,
    /// Any of the literals stands at that position. Unless `cased`, they are folded.
    Text {
        position: Position,
        literals: Vec<String>,
        cased: bool,
    },
    Pattern(Pattern),
    /// The rarer modifiers, such as `cidr`, `gt` and `base64`, as the Sigma evaluator reads them.
    #[serde(skip)]
    Sigma(CompiledMatcher),
}

/// Where in a text a literal must be.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Position {
    Whole,
    Start,
    End,
    Anywhere,
}

impl Condition {
    /// A condition that never holds.
    pub const NEVER: Self = Self::AtLeast(1, Vec::new());

    /// One test of one field.
    pub fn test(field: FieldId, test: Test) -> Self {
        Self::Test(field, Arc::new(test))
    }

    /// Cheap parts come first, so that most patterns are never even compiled.
    pub fn all(mut parts: Vec<Self>) -> Self {
        parts.sort_by_cached_key(Self::cost);
        if parts.len() == 1 { parts.remove(0) } else { Self::All(parts) }
    }

    /// Holds if any part does. Cheap parts come first.
    pub fn any(mut parts: Vec<Self>) -> Self {
        parts.sort_by_cached_key(Self::cost);
        if parts.len() == 1 { parts.remove(0) } else { Self::AtLeast(1, parts) }
    }

    /// The opposite condition.
    pub fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }

    /// Evaluates the condition on a subject.
    pub fn holds(&self, view: &View<'_>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.holds(view)),
            Self::AtLeast(count, parts) => parts.iter().filter(|part| part.holds(view)).take(*count).count() == *count,
            Self::Not(inner) => !inner.holds(view),
            Self::Test(field, test) => test.passes(*field, view),
        }
    }

    /// The first position in `text` that a test of `field` looks for.
    pub fn locate(&self, field: FieldId, text: &str) -> Option<Range<usize>> {
        match self {
            Self::All(parts) | Self::AtLeast(_, parts) => parts.iter().find_map(|part| part.locate(field, text)),
            Self::Test(tested, test) if *tested == field => match &**test {
                Test::Pattern(pattern) => pattern.find(text),
                // Folding moves offsets, so the literals are looked for again in the text as it is.
                Test::Text { literals, cased, .. } => {
                    let any = literals.iter().map(|literal| regex::escape(literal)).collect::<Vec<_>>().join("|");
                    Pattern::new(if *cased { any } else { format!("(?i){any}") }).ok()?.find(text)
                }
                Test::Exists | Test::Sigma(_) => None,
            },
            Self::Not(_) | Self::Test(..) => None,
        }
    }

    /// Whether the condition can come out as `outcome`, if each test can come out either way.
    pub fn can_be(&self, outcome: bool) -> bool {
        let able = |parts: &[Self]| parts.iter().filter(|part| part.can_be(outcome)).count();
        let (count, parts) = match self {
            Self::All(parts) => (parts.len(), parts),
            Self::AtLeast(count, parts) => (*count, parts),
            Self::Not(inner) => return inner.can_be(!outcome),
            Self::Test(..) => return true,
        };
        if outcome { able(parts) >= count } else { parts.len() - able(parts) < count }
    }

    fn cost(&self) -> u8 {
        match self {
            Self::All(parts) | Self::AtLeast(_, parts) => parts.iter().map(Self::cost).max().unwrap_or(0),
            Self::Not(inner) => inner.cost(),
            Self::Test(_, test) => match **test {
                Test::Text { position: Position::Whole, .. } => 0,
                Test::Exists | Test::Text { .. } => 1,
                Test::Sigma(_) | Test::Pattern(_) => 2,
            },
        }
    }
}

impl Test {
    fn passes(&self, field: FieldId, view: &View<'_>) -> bool {
        match self {
            Self::Exists => !view.texts(field).is_empty(),
            Self::Text { position, literals, cased } => {
                let texts = if *cased { view.texts(field) } else { view.folded(field) };
                texts.iter().any(|text| literals.iter().any(|literal| position.has(text, literal)))
            }
            Self::Pattern(pattern) => {
                (pattern.is_compiled() || view.folded(field).iter().any(|text| pattern.may_match(text)))
                    && view.texts(field).iter().any(|text| pattern.is_match(text))
            }
            Self::Sigma(matcher) => view.event_value(field).is_some_and(|value| matcher.matches(&value, view)),
        }
    }
}

impl Position {
    /// The position that is anchored at the start, the end, both or neither.
    pub fn new(at_start: bool, at_end: bool) -> Self {
        match (at_start, at_end) {
            (true, true) => Self::Whole,
            (true, false) => Self::Start,
            (false, true) => Self::End,
            (false, false) => Self::Anywhere,
        }
    }

    fn has(self, text: &str, literal: &str) -> bool {
        match self {
            Self::Whole => text == literal,
            Self::Start => text.starts_with(literal),
            Self::End => text.ends_with(literal),
            Self::Anywhere => text.contains(literal),
        }
    }
}
