//! Evaluates a condition on a subject.

use std::net::IpAddr;
use std::ops::Range;

use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::sigma::{Condition, FieldId, Pattern, Test, TimePart};
use super::subject::View;

impl Condition {
    /// Whether the subject behind `view` meets the condition.
    pub fn holds(&self, view: &View<'_>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.holds(view)),
            Self::AtLeast(count, parts) => parts.iter().filter(|part| part.holds(view)).take(*count).count() == *count,
            Self::Not(inner) => !inner.holds(view),
            Self::Test(field, test) => test.passes(*field, view),
            Self::Compare { field, other, position, cased } => {
                let [texts, others] = [*field, *other].map(|id| if *cased { view.texts(id) } else { view.folded(id) });
                texts.iter().any(|text| others.iter().any(|other| position.has(text, other)))
            }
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
                _ => None,
            },
            Self::Not(_) | Self::Test(..) | Self::Compare { .. } => None,
        }
    }
}

impl Test {
    fn passes(&self, field: FieldId, view: &View<'_>) -> bool {
        let any = |fits: &dyn Fn(&str) -> bool| view.texts(field).iter().any(|text| fits(text));
        match self {
            Self::Exists => !view.texts(field).is_empty(),
            Self::Text { position, literals, cased } => {
                let texts = if *cased { view.texts(field) } else { view.folded(field) };
                texts.iter().any(|text| literals.iter().any(|literal| position.has(text, literal)))
            }
            Self::Pattern(pattern) => {
                (pattern.is_compiled() || view.folded(field).iter().any(|text| pattern.may_match(text)))
                    && any(&|text| pattern.is_match(text))
            }
            Self::Network { address, prefix } => {
                any(&|text| text.parse().is_ok_and(|own| is_in_network(own, *address, *prefix)))
            }
            Self::Number { limit, above, or_equal } => any(&|text| {
                let order = text.parse::<f64>().ok().and_then(|number| number.partial_cmp(limit));
                order.is_some_and(|order| if order.is_eq() { *or_equal } else { order.is_gt() == *above })
            }),
            Self::Time(part, value) => any(&|text| time_part(text, *part) == Some(*value)),
        }
    }
}

fn is_in_network(address: IpAddr, network: IpAddr, prefix: u8) -> bool {
    let common_bits = match (address, network) {
        (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
        (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
        _ => return false,
    };
    common_bits >= u32::from(prefix)
}

/// A time with an offset counts in UTC, and any other as it is written.
fn time_part(text: &str, part: TimePart) -> Option<i16> {
    let time: DateTime = text.parse().map(|instant| Offset::UTC.to_datetime(instant)).or_else(|_| text.parse()).ok()?;
    Some(match part {
        TimePart::Minute => time.minute().into(),
        TimePart::Hour => time.hour().into(),
        TimePart::Day => time.day().into(),
        TimePart::Week => time.date().iso_week_date().week().into(),
        TimePart::Month => time.month().into(),
        TimePart::Year => time.year(),
    })
}
