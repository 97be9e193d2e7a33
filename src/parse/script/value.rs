//! What is known about a value in a script.

use super::UNKNOWN;
use super::syntax::Function;

/// A value, as far as the text of the script tells it.
#[derive(Clone, Debug)]
pub enum Value<'a> {
    Unknown,
    /// `null` or `undefined`.
    Nothing,
    Bool(bool),
    Number(f64),
    /// It may hold [`UNKNOWN`].
    Text(String),
    List(Vec<Value<'a>>),
    Map(Vec<(String, Value<'a>)>),
    Function(&'a Function<'a>),
    /// `tools`, or the part of it at this dotted path.
    Tool(String),
    /// A global that the script did not define, by its dotted path.
    Global(String),
}

impl<'a> Value<'a> {
    /// Whether the value is truthy, if that is known.
    pub fn truth(&self) -> Option<bool> {
        match self {
            Self::Nothing => Some(false),
            Self::Bool(truth) => Some(*truth),
            Self::Number(number) => Some(*number != 0.0 && !number.is_nan()),
            Self::Text(text) => self.is_exact().then_some(!text.is_empty()),
            Self::List(_) | Self::Map(_) | Self::Function(_) => Some(true),
            Self::Unknown | Self::Tool(_) | Self::Global(_) => None,
        }
    }

    /// Whether `test` holds for this value or any inside it.
    pub fn contains(&self, test: fn(&Self) -> bool) -> bool {
        test(self) || self.inner().any(|inner| inner.contains(test))
    }

    /// Whether the value is data with no unknown part.
    pub fn is_exact(&self) -> bool {
        !self.contains(|value| match value {
            Self::Text(text) => text.contains(UNKNOWN),
            Self::Map(entries) => entries.iter().any(|(key, _)| key.contains(UNKNOWN)),
            other => matches!(other, Self::Unknown | Self::Function(_) | Self::Tool(_) | Self::Global(_)),
        })
    }

    /// The items of a list, or the values of an object.
    pub fn inner(&self) -> impl Iterator<Item = &Self> {
        let (items, entries): (&[Self], &[(String, Self)]) = match self {
            Self::List(items) => (items, &[]),
            Self::Map(entries) => (&[], entries),
            _ => (&[], &[]),
        };
        items.iter().chain(entries.iter().map(|(_, value)| value))
    }

    /// As a template would write it.
    pub fn text(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            // As in JavaScript, which also keeps the text of a number short.
            Self::Number(number) if *number != 0.0 && !(1e-6..1e21).contains(&number.abs()) => format!("{number:e}"),
            Self::Number(number) => number.to_string(),
            Self::Bool(truth) => truth.to_string(),
            Self::Nothing => "undefined".into(),
            Self::List(items) => items.iter().map(Self::text).collect::<Vec<_>>().join(","),
            _ => UNKNOWN.into(),
        }
    }

    /// The value as JSON, with [`UNKNOWN`] for each unknown part.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Nothing => serde_json::Value::Null,
            Self::Bool(truth) => (*truth).into(),
            Self::Number(number) if number.fract() == 0.0 => (*number as i64).into(),
            Self::Number(number) => (*number).into(),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            Self::Map(entries) => entries.iter().map(|(key, value)| (key.clone(), value.to_json())).collect(),
            other => other.text().into(),
        }
    }

    /// The value of `self[key]`.
    pub fn member(&self, key: &str) -> Self {
        let path = |start: &str| if start.is_empty() { key.to_owned() } else { format!("{start}.{key}") };
        match (self, key) {
            (Self::Tool(start), _) => Self::Tool(path(start)),
            (Self::Global(start), _) if start == "globalThis" => Self::global(key),
            (Self::Global(start), _) => Self::Global(path(start)),
            (_, "constructor") => Self::global("Function"),
            (Self::List(items), "length") => Self::Number(items.len() as f64),
            (Self::List(items), _) => {
                key.parse().map_or(Self::Unknown, |index: usize| items.get(index).cloned().unwrap_or(Self::Nothing))
            }
            (Self::Map(entries), _) => match entries.iter().rfind(|(name, _)| name == key || name.contains(UNKNOWN)) {
                Some((name, value)) if name == key && !key.contains(UNKNOWN) => value.clone(),
                None if !key.contains(UNKNOWN) => Self::Nothing,
                _ => Self::Unknown,
            },
            _ => Self::Unknown,
        }
    }

    /// The value of a name that the script did not define.
    pub fn global(name: &str) -> Self {
        match name {
            "tools" => Self::Tool(String::new()),
            "fetch" => Self::Tool(name.into()),
            "true" | "false" => Self::Bool(name == "true"),
            "null" | "undefined" => Self::Nothing,
            _ if name.contains(UNKNOWN) => Self::Tool(name.into()),
            _ => Self::Global(name.into()),
        }
    }

    /// A prefix operator has nothing on its left.
    pub fn operate(operator: &str, left: Self, right: &Self) -> Self {
        // Appending in place keeps a long chain of `+` linear.
        if operator == "+"
            && let Self::Text(text) = left
        {
            return Self::Text(text + &right.text());
        }
        match (operator, &left, right) {
            ("!", _, _) => right.truth().map_or(Self::Unknown, |truth| Self::Bool(!truth)),
            (_, Self::Number(a), Self::Number(b)) => match operator {
                "+" => Self::Number(a + b),
                "-" => Self::Number(a - b),
                "*" => Self::Number(a * b),
                "<" => Self::Bool(a < b),
                "<=" => Self::Bool(a <= b),
                ">" => Self::Bool(a > b),
                ">=" => Self::Bool(a >= b),
                _ => Self::Unknown,
            },
            ("+", _, Self::Text(_)) => Self::Text(left.text() + &right.text()),
            ("===" | "==" | "!==" | "!=", Self::Text(a), Self::Text(b)) if left.is_exact() && right.is_exact() => {
                Self::Bool((a == b) == operator.starts_with('='))
            }
            _ => Self::Unknown,
        }
    }
}
