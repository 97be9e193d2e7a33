//! A rule's condition, ready to be evaluated.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::pattern::Pattern;

/// The position of a field's name in a list of names.
pub type FieldId = usize;

/// A tree of tests on fields.
#[derive(Clone, Serialize, Deserialize)]
pub enum Condition {
    /// Holds when it is empty.
    All(Vec<Condition>),
    /// At least this many hold. `or` is one.
    AtLeast(usize, Vec<Condition>),
    Not(Box<Condition>),
    Test(FieldId, Arc<Test>),
    /// `fieldref`: the text of `other` stands at that position in `field`.
    Compare {
        field: FieldId,
        other: FieldId,
        position: Position,
        cased: bool,
    },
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
    /// `cidr`: it is an address whose first `prefix` bits are these.
    Network {
        address: IpAddr,
        prefix: u8,
    },
    /// It is a number above or below the limit.
    Number {
        limit: f64,
        above: bool,
        or_equal: bool,
    },
    /// It is a time, and that part of it has this value.
    Time(TimePart, i16),
}

/// A part of a time that a rule can test.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum TimePart {
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Year,
}

/// Where in a text a literal must be.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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

    /// Replaces the id of each field that it tests.
    pub fn renumber(&mut self, ids: &[FieldId]) {
        match self {
            Self::All(parts) | Self::AtLeast(_, parts) => parts.iter_mut().for_each(|part| part.renumber(ids)),
            Self::Not(inner) => inner.renumber(ids),
            Self::Test(field, _) => *field = ids[*field],
            Self::Compare { field, other, .. } => (*field, *other) = (ids[*field], ids[*other]),
        }
    }

    /// Whether the condition can come out as `outcome`, if each test can come out either way.
    pub fn can_be(&self, outcome: bool) -> bool {
        let able = |parts: &[Self]| parts.iter().filter(|part| part.can_be(outcome)).count();
        let (count, parts) = match self {
            Self::All(parts) => (parts.len(), parts),
            Self::AtLeast(count, parts) => (*count, parts),
            Self::Not(inner) => return inner.can_be(!outcome),
            Self::Test(..) | Self::Compare { .. } => return true,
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
                _ => 2,
            },
            Self::Compare { .. } => 2,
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

    /// Whether `literal` stands at this position in `text`.
    pub fn has(self, text: &str, literal: &str) -> bool {
        match self {
            Self::Whole => text == literal,
            Self::Start => text.starts_with(literal),
            Self::End => text.ends_with(literal),
            Self::Anywhere => text.contains(literal),
        }
    }
}
