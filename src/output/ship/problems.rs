//! Collects delivery's problems, so that many alike make one alert.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::model::event::{Event, EventType};
use crate::redact::{Redacted, redact_alone};

/// The `component` of the alerts.
pub const COMPONENT: &str = "delivery";
/// Between two alerts of one kind for one destination.
const QUIET_PERIOD: Duration = Duration::from_secs(3600);

/// Each kind has its own `check_name`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProblemKind {
    /// The settings or the cursors cannot be used.
    NotStarted,
    CursorsDamaged,
    Failing,
    Rejected,
    /// More events were rejected than are kept.
    RejectedDropped,
    /// The log lacks lines that were not sent.
    Gap,
    /// Retention deleted lines that were not sent.
    RotatedAway,
}

impl ProblemKind {
    fn check_name(self) -> &'static str {
        match self {
            Self::NotStarted => "delivery_not_started",
            Self::CursorsDamaged => "cursors_damaged",
            Self::Failing => "delivery_failing",
            Self::Rejected => "events_rejected",
            Self::RejectedDropped => "rejected_events_dropped",
            Self::Gap => "events_missing",
            Self::RotatedAway => "unsent_events_rotated",
        }
    }
}

/// By destination and kind.
#[derive(Default)]
pub struct Problems(Mutex<BTreeMap<(String, ProblemKind), Tally>>);

#[derive(Default)]
struct Tally {
    /// The first message that is not yet reported.
    first: Option<Redacted>,
    more: u64,
    reported_at: Option<Instant>,
}

impl Problems {
    /// Notes a problem. The message is redacted.
    pub fn add(&self, destination: &str, kind: ProblemKind, message: &str) {
        let mut tallies = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let tally = tallies.entry((destination.to_owned(), kind)).or_default();
        match tally.first {
            Some(_) => tally.more += 1,
            None => tally.first = Some(redact_alone(&format!("destination `{destination}`: {message}"))),
        }
    }

    /// The alerts that are due, or `all` that wait.
    pub fn take(&self, all: bool) -> Vec<Event> {
        let mut tallies = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let due = tallies
            .iter_mut()
            .filter(|(_, tally)| all || tally.reported_at.is_none_or(|at| at.elapsed() >= QUIET_PERIOD));
        due.filter_map(|((_, kind), tally)| {
            let first = tally.first.take()?;
            tally.reported_at = Some(Instant::now());
            let message = match std::mem::take(&mut tally.more) {
                0 => first,
                more => Redacted::format("{} (and {} more like it)", &[&first, &more]),
            };
            Some(Event::operational(EventType::OperationalAlert, COMPONENT, kind.check_name(), message))
        })
        .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_problem_is_held_back_and_counted_while_another_is_reported_at_once() {
        let problems = Problems::default();
        let messages = |all| {
            Vec::from_iter(problems.take(all).into_iter().map(|alert| alert.operations.message.unwrap().to_string()))
        };
        problems.add("a", ProblemKind::Rejected, "first");
        assert_eq!(messages(false), ["destination `a`: first"]);
        for _ in 0..3 {
            problems.add("a", ProblemKind::Rejected, "again");
        }
        problems.add("b", ProblemKind::Rejected, "other");
        assert_eq!(messages(false), ["destination `b`: other"]);
        assert_eq!(messages(true), ["destination `a`: again (and 2 more like it)"]);
        assert!(messages(true).is_empty());
    }
}
