//! What the watcher says about itself and about the stores: `health` and `operational_alert` events.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::path::Path;
use std::time::{Duration, Instant};

use super::Watcher;
use crate::model::event::{Event, EventType, Status};
use crate::model::time::Time;
use crate::redact::redact_alone;
use crate::runtime::pipeline::{Observer as _, Stats};
use crate::runtime::store::{Result, SourceRow};
use crate::source::{Format, Transcript};

/// The same trouble is told once in this time, and leaves the watcher degraded for as long.
const QUIET_PERIOD: Duration = Duration::from_secs(6 * 3600);
/// Clients delete old transcripts themselves, after 30 days by default.
const RECENT: Duration = Duration::from_secs(7 * 24 * 3600);
/// How long a lost transcript has to turn up archived or compressed, or a cut one to be written again.
const GRACE: Duration = Duration::from_secs(1);
/// The share of unknown records is taken over this many of a client's latest.
const FORMAT_WINDOW: u64 = 1000;
const LEAST_UNKNOWN: u64 = 20;
const UNKNOWN_PERCENT: u64 = 30;

#[derive(Default)]
pub struct Concerns {
    /// When each trouble was last told, by check and subject.
    told: HashMap<(&'static str, String), Instant>,
    /// Records and unknown records, by client.
    windows: BTreeMap<&'static str, (u64, u64)>,
    losses: Vec<Loss>,
}

/// A transcript with findings that has lost records or is gone.
struct Loss {
    row: SourceRow,
    format: &'static Format,
    is_deleted: bool,
    noticed: Instant,
}

impl Concerns {
    pub fn is_news(&mut self, check: &'static str, subject: impl Display) -> bool {
        self.told.retain(|_, told| told.elapsed() < QUIET_PERIOD);
        let key = (check, subject.to_string());
        !self.told.contains_key(&key) && self.told.insert(key, Instant::now()).is_none()
    }

    pub fn has_losses(&self) -> bool {
        !self.losses.is_empty()
    }
}

impl Watcher {
    /// `message` is redacted.
    pub(super) fn alert(&mut self, component: &str, check: &'static str, message: impl Display) {
        let event =
            Event::operational(EventType::OperationalAlert, component, check, redact_alone(&message.to_string()));
        self.pending.event(self.pipeline.of_this_machine(event));
    }

    /// The same, unless this was told lately.
    pub(super) fn alert_once(&mut self, component: &str, check: &'static str, subject: &str, message: impl Display) {
        if self.concerns.is_news(check, subject) {
            self.alert(component, check, message);
        }
    }

    pub(super) fn alert_unreadable(&mut self, path: &Path, why: impl Display) {
        const CHECK: &str = "store_unreadable";
        if self.concerns.is_news(CHECK, path.display()) {
            self.pending.event(self.pipeline.of_this_machine(self.pipeline.about_file(
                EventType::OperationalAlert,
                CHECK,
                path,
                None,
                why,
            )));
        }
    }

    pub(super) fn report_health(&mut self, check: &str, message: &str) {
        self.concerns.told.retain(|_, told| told.elapsed() < QUIET_PERIOD);
        let status =
            if self.concerns.told.is_empty() && !self.settings_are_broken { Status::Ok } else { Status::Degraded };
        let mut event = self.pipeline.health("watcher", check, message.to_owned(), status, self.source_counts.clone());
        event.summary.suppressed_count = Some(self.suppressed);
        self.pending.event(self.pipeline.of_this_machine(event));
    }

    /// Alerts when much of what a client writes is of types that its parser does not know.
    pub(super) fn watch_formats(&mut self, stats: &Stats) {
        for (client, counts) in &stats.clients {
            let window = self.concerns.windows.entry(client).or_default();
            let (records, unknown) = (window.0 + counts.records, window.1 + counts.unknown_records);
            *window = if records >= FORMAT_WINDOW { (0, 0) } else { (records, unknown) };
            if unknown >= LEAST_UNKNOWN && unknown * 100 >= records * UNKNOWN_PERCENT {
                let message = format_args!(
                    "{unknown} of the last {records} records of {client} are of unknown types, so calls may be missed; update Telltale"
                );
                self.alert_once("source", "format_changed", client, message);
            }
        }
    }

    pub(super) fn note_loss(&mut self, row: SourceRow, format: &'static Format) {
        self.suspect(Loss { row, format, is_deleted: true, noticed: Instant::now() });
    }

    pub(super) fn note_cut(&mut self, row: &SourceRow, format: &'static Format) {
        self.suspect(Loss { row: row.clone(), format, is_deleted: false, noticed: Instant::now() });
    }

    fn suspect(&mut self, loss: Loss) {
        if loss.row.flagged_at.is_some_and(|last| Time::now().since(last) < RECENT) {
            self.concerns.losses.push(loss);
            // It may have been moved to where no notification comes from.
            self.wants_walk |= self.follows;
        }
    }

    /// Alerts on each loss whose records are nowhere to be found. All that was noticed must have been read.
    pub(super) fn settle_losses(&mut self) -> Result<()> {
        let follows = self.follows;
        let due: Vec<Loss> =
            self.concerns.losses.extract_if(.., |loss| !follows || loss.noticed.elapsed() >= GRACE).collect();
        for Loss { row, format, is_deleted, .. } in due {
            let places = self.store.sources_of(&row.client, &row.session)?;
            // Another format holds the same session in a different number of records.
            let holds_it = |place: &SourceRow| {
                let is_converted =
                    self.catalogue.get(&place.path).is_some_and(|known| known.format.name != format.name)
                        || place.part != row.part;
                place.records >= row.records || (is_deleted && is_converted)
            };
            if !places.iter().any(holds_it) {
                let (check, what) = if is_deleted {
                    ("transcript_deleted", "was deleted")
                } else {
                    ("transcript_cut", "has lost records")
                };
                let file = Transcript { format, path: row.path, size: 0 };
                let message = format_args!("a recent transcript with findings {what}");
                self.pending.event(self.pipeline.about_file(
                    EventType::OperationalAlert,
                    check,
                    &file.path,
                    Some((&file, &row.session)),
                    message,
                ));
            }
        }
        Ok(())
    }
}
