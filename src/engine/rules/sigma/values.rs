//! What one value of a selection asks for, under the modifiers of its key.

use std::cmp::Ordering;
use std::net::IpAddr;

use rsigma_parser::{FieldSpec, Modifier, SigmaString, SigmaValue, SpecialChar, StringPart};

use super::condition::{Condition, FieldId, Position, Test, TimePart};
use super::encoding;
use super::pattern::Pattern;
use crate::util::literals::fold;

/// The characters that Windows programs take for a flag's dash.
const ANY_DASH: &str = "[-/–—―]";

/// How a field is compared with a value. A key has exactly one.
#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    Text(Position),
    Regex,
    Network,
    Number {
        order: Ordering,
        or_equal: bool,
    },
    Time(TimePart),
    /// The value names another field.
    FieldRef(Position),
}

impl Operator {
    /// The operator of a key, unless its modifiers cannot work together.
    pub fn of(key: &FieldSpec) -> Result<Self, &'static str> {
        use Modifier::{Base64, Base64Offset, DotAll, IgnoreCase, Multiline, Utf16, Utf16be, Wide, WindAsh};
        let count = |modifiers: &[Modifier]| modifiers.iter().filter(|modifier| key.has_modifier(**modifier)).count();
        if key.has_modifier(Modifier::Expand) {
            return Err("`expand` is not supported; write the values out");
        }
        let mut operators = key.modifiers.iter().filter_map(|modifier| Self::named(*modifier));
        let first = operators.next().unwrap_or(Self::Text(Position::Whole));
        let operator = match (first, key.has_modifier(Modifier::FieldRef)) {
            _ if operators.any(|other| other != first) => return Err("conflicting modifiers; use one comparison"),
            (Self::Text(position), true) => Self::FieldRef(position),
            (_, true) => return Err("conflicting modifiers; `fieldref` compares text"),
            (operator, false) => operator,
        };
        let (base64, utf16) = (count(&[Base64, Base64Offset]), count(&[Wide, Utf16, Utf16be]));
        if base64 > 1 || utf16 > 1 {
            Err("conflicting modifiers; use one kind of Base64 and one of UTF-16")
        } else if base64 + utf16 + count(&[WindAsh]) > 0 && !matches!(operator, Self::Text(_)) {
            Err("conflicting modifiers; encodings and `windash` only apply to plain text")
        } else if count(&[IgnoreCase, Multiline, DotAll]) > 0 && operator != Self::Regex {
            Err("`i`, `m` and `s` only apply to `re`")
        } else {
            Ok(operator)
        }
    }

    fn named(modifier: Modifier) -> Option<Self> {
        Some(match modifier {
            Modifier::Contains => Self::Text(Position::Anywhere),
            Modifier::StartsWith => Self::Text(Position::Start),
            Modifier::EndsWith => Self::Text(Position::End),
            Modifier::Re => Self::Regex,
            Modifier::Cidr => Self::Network,
            Modifier::Gt | Modifier::Gte => {
                Self::Number { order: Ordering::Greater, or_equal: modifier == Modifier::Gte }
            }
            Modifier::Lt | Modifier::Lte => Self::Number { order: Ordering::Less, or_equal: modifier == Modifier::Lte },
            Modifier::Minute => Self::Time(TimePart::Minute),
            Modifier::Hour => Self::Time(TimePart::Hour),
            Modifier::Day => Self::Time(TimePart::Day),
            Modifier::Week => Self::Time(TimePart::Week),
            Modifier::Month => Self::Time(TimePart::Month),
            Modifier::Year => Self::Time(TimePart::Year),
            _ => return None,
        })
    }
}

/// The condition that `field` fits one value of `key`.
pub fn condition(field: FieldId, operator: Operator, value: &SigmaValue, key: &FieldSpec) -> Result<Condition, String> {
    let number = || value.to_string().parse::<f64>().map_err(|_| format!("`{value}` is not a number"));
    let test = match (operator, value) {
        (_, SigmaValue::Null) => return Ok(Condition::test(field, Test::Exists).negated()),
        (Operator::Regex, _) => {
            let flags = [(Modifier::IgnoreCase, "(?i)"), (Modifier::Multiline, "(?m)"), (Modifier::DotAll, "(?s)")];
            let flags: String = flags.iter().filter(|(flag, _)| key.has_modifier(*flag)).map(|set| set.1).collect();
            Test::Pattern(Pattern::new(format!("{flags}{value}"))?)
        }
        (Operator::Network, _) => {
            network(&value.to_string()).ok_or_else(|| format!("`{value}` is not a network such as 10.0.0.0/8"))?
        }
        (Operator::Number { order, or_equal }, _) => Test::Number { limit: number()?, above: order.is_gt(), or_equal },
        (Operator::Time(part), _) => Test::Time(part, number()? as i16),
        (Operator::Text(position) | Operator::FieldRef(position), SigmaValue::String(written)) => {
            text(written, position, key)?
        }
        (Operator::Text(position) | Operator::FieldRef(position), other) => {
            text(&SigmaString::from_raw(&other.to_string()), position, key)?
        }
    };
    Ok(Condition::test(field, test))
}

fn network(written: &str) -> Option<Test> {
    let (address, prefix) = written.split_once('/')?;
    let (address, prefix): (IpAddr, u8) = (address.parse().ok()?, prefix.parse().ok()?);
    (prefix <= if address.is_ipv4() { 32 } else { 128 }).then_some(Test::Network { address, prefix })
}

fn text(text: &SigmaString, position: Position, key: &FieldSpec) -> Result<Test, String> {
    const STAR: StringPart = StringPart::Special(SpecialChar::WildcardMulti);
    let (cased, any_dash) = (key.has_modifier(Modifier::Cased), key.has_modifier(Modifier::WindAsh));
    let any_of = |position, literals: Vec<String>| {
        let literals = if cased { literals } else { literals.iter().map(|literal| fold(literal)).collect() };
        Ok(Test::Text { position, literals, cased })
    };
    if let Some(encoded) = encoding::encode(text, key)? {
        // Each of these is only the middle of an encoded text.
        return any_of(if key.has_modifier(Modifier::Base64Offset) { Position::Anywhere } else { position }, encoded);
    }
    let mut at_start = matches!(position, Position::Whole | Position::Start);
    let mut at_end = matches!(position, Position::Whole | Position::End);
    let mut parts = &text.parts[..];
    while let [STAR, rest @ ..] = parts {
        (at_start, parts) = (false, rest);
    }
    while let [rest @ .., STAR] = parts {
        (at_end, parts) = (false, rest);
    }
    match parts {
        [] => return any_of(Position::new(at_start, at_end), vec![String::new()]),
        [StringPart::Plain(plain)] if !any_dash => return any_of(Position::new(at_start, at_end), vec![plain.clone()]),
        _ => {}
    }
    let body: String = parts
        .iter()
        .map(|part| match part {
            StringPart::Plain(plain) if any_dash => with_any_dash(plain),
            StringPart::Plain(plain) => regex::escape(plain),
            StringPart::Special(SpecialChar::WildcardMulti) => ".*".to_owned(),
            StringPart::Special(SpecialChar::WildcardSingle) => ".".to_owned(),
        })
        .collect();
    let flags = if cased { "(?s)" } else { "(?si)" };
    let (start, end) = (if at_start { "^" } else { "" }, if at_end { "$" } else { "" });
    Pattern::new(format!("{flags}{start}{body}{end}")).map(Test::Pattern)
}

/// A pattern for `plain` in which a dash or slash that starts a word may be any of [`ANY_DASH`].
fn with_any_dash(plain: &str) -> String {
    let before = std::iter::once(' ').chain(plain.chars());
    let piece = |(c, before): (char, char)| match c {
        '-' | '/' if !before.is_alphanumeric() => ANY_DASH.to_owned(),
        _ => regex::escape(c.encode_utf8(&mut [0; 4])),
    };
    plain.chars().zip(before).map(piece).collect()
}
