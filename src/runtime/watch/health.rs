//! What `health` events report, and which alerts are held back as repeats.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::time::{Duration, Instant};

use crate::model::event::Status;
use crate::runtime::pipeline::Counts;

/// The same problem raises one alert in this time, and leaves the watcher degraded for as long.
const QUIET_PERIOD: Duration = Duration::from_secs(6 * 3600);
/// The share of unknown records is taken over this many of a client's latest records.
const FORMAT_WINDOW: u64 = 1000;
/// A format counts as changed from this many unknown records, and from this share of them.
const MIN_UNKNOWN_RECORDS: u64 = 20;
const MIN_UNKNOWN_PERCENT: u64 = 30;

/// The watcher's counters and recent problems.
#[derive(Default)]
pub struct Health {
    /// Transcripts by client, at the last walk.
    pub source_counts: BTreeMap<String, u64>,
    /// Matches that a suppression has silenced since the start.
    pub suppressed: u64,
    /// The last reload failed, and the old settings are in force.
    pub settings_are_broken: bool,
    /// When each alert was last raised, by check and subject.
    recent_alerts: HashMap<(&'static str, String), Instant>,
    /// The latest records of each client.
    format_windows: BTreeMap<&'static str, Counts>,
}

impl Health {
    /// Notes a problem. False if it raised an alert within the quiet period.
    pub fn should_alert(&mut self, check: &'static str, subject: impl Display) -> bool {
        self.forget_old_alerts();
        let key = (check, subject.to_string());
        !self.recent_alerts.contains_key(&key) && self.recent_alerts.insert(key, Instant::now()).is_none()
    }

    /// The `status` of a `health` event.
    pub fn status(&mut self) -> Status {
        self.forget_old_alerts();
        if self.recent_alerts.is_empty() && !self.settings_are_broken { Status::Ok } else { Status::Degraded }
    }

    /// Counts records of a client. Gives the window's totals if too many of them are of unknown types.
    pub fn detect_format_change(&mut self, client: &'static str, read: &Counts) -> Option<Counts> {
        let window = self.format_windows.entry(client).or_default();
        window.add(read);
        let total = if window.records >= FORMAT_WINDOW { std::mem::take(window) } else { *window };
        let unknown = total.unknown_records;
        (unknown >= MIN_UNKNOWN_RECORDS && unknown * 100 >= total.records * MIN_UNKNOWN_PERCENT).then_some(total)
    }

    fn forget_old_alerts(&mut self) {
        self.recent_alerts.retain(|_, raised| raised.elapsed() < QUIET_PERIOD);
    }
}
