//! Instants, as transcripts and events write them.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::{Timestamp, civil, tz::Offset};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _};

/// The last millisecond of 9998: later times have no RFC 3339 form in every zone.
const MAX_MILLIS: i64 = 253_370_764_799_999;

/// A UTC instant in milliseconds. It is written as RFC 3339 with three decimals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// The present instant.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// From milliseconds since the Unix epoch. `None` for a number that is no plausible time.
    pub fn from_millis(millis: i64) -> Option<Self> {
        (0..=MAX_MILLIS).contains(&millis).then_some(Self(millis))
    }

    /// Milliseconds since the Unix epoch.
    pub fn millis(self) -> i64 {
        self.0
    }

    /// Reads RFC 3339. A time without an offset, or a bare date, is taken as UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let instant = match text.parse::<Timestamp>() {
            Ok(instant) => instant,
            Err(_) => Offset::UTC.to_timestamp(text.parse::<civil::DateTime>().ok()?).ok()?,
        };
        Self::from_millis(instant.as_millisecond())
    }

    /// The instant `age` earlier, or the Unix epoch at the earliest.
    pub fn minus(self, age: Duration) -> Self {
        Self(self.0.saturating_sub(i64::try_from(age.as_millis()).unwrap_or(i64::MAX)).max(0))
    }

    /// The instant `span` later, or the latest one that can be written.
    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(i64::try_from(span.as_millis()).unwrap_or(i64::MAX)).min(MAX_MILLIS))
    }

    /// The time that has passed since `earlier`. Zero when `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(u64::try_from(self.0 - earlier.0).unwrap_or(0))
    }

    /// Formats in UTC with `strftime` directives.
    pub fn format(self, pattern: &str) -> String {
        self.timestamp().strftime(pattern).to_string()
    }

    fn timestamp(self) -> Timestamp {
        Timestamp::from_millisecond(self.0).unwrap_or(Timestamp::UNIX_EPOCH)
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let millis = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        Self(i64::try_from(millis).unwrap_or(i64::MAX).min(MAX_MILLIS))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", self.timestamp())
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| D::Error::custom("expected an RFC 3339 time or a date"))
    }
}

/// Reads an age such as `90s`, `15m`, `12h`, `7d` or `2w`.
pub fn parse_age(text: &str) -> Option<Duration> {
    let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let seconds: u64 = match unit {
        "s" => 1,
        "m" => 60,
        "h" => 3600,
        "d" => 86_400,
        "w" => 604_800,
        _ => return None,
    };
    Some(Duration::from_secs(count.parse::<u64>().ok()?.checked_mul(seconds)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_become_utc_with_three_decimals() {
        assert_eq!(Time::parse("2026-03-01T15:30:00+01:00").unwrap().to_string(), "2026-03-01T14:30:00.000Z");
        assert_eq!(Time::parse("2024-02-29T23:59:58.907Z"), Time::parse("2024-02-29T23:59:58.907+00:00"));
        assert_eq!(Time::parse("2026-03-01").unwrap().to_string(), "2026-03-01T00:00:00.000Z");
    }

    #[test]
    fn impossible_times_and_ages_are_refused() {
        assert_eq!(Time::from_millis(i64::MAX), None);
        assert_eq!(Time::parse("yesterday"), None);
        assert_eq!(Time::parse("2026-02-30T00:00:00.000Z"), None);
        assert_eq!(Time::parse("2026-02-20T25:00:00.000Z"), None);
        assert_eq!(parse_age("7d"), Some(Duration::from_secs(604_800)));
        assert_eq!(parse_age("7é"), None);
    }
}
