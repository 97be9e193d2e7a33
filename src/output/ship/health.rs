//! How each destination is doing, seen from outside the process that delivers.

use std::num::NonZeroU32;
use std::ops::ControlFlow;
use std::path::Path;
use std::thread;

use serde::Serialize;

use super::cursors::Cursors;
use super::{database_path, receivers};
use crate::model::event::{Event, LogLink};
use crate::model::time::Time;
use crate::output::log::{self, Position};
use crate::redact::{Redacted, redact_alone};
use crate::runtime::store::Result;
use crate::settings::Settings;

/// A person is waiting for the probes.
const PROBE_TIMEOUT_SECONDS: NonZeroU32 = NonZeroU32::new(10).unwrap();

/// One destination's lag and problems.
#[derive(Default, Serialize)]
pub struct DestinationStatus {
    pub name: String,
    /// The log's lines after the cursor, and when the first of them was observed.
    pub unsent_events: u64,
    pub oldest_unsent: Option<Time>,
    /// Why its settings cannot work, or else why the latest request failed.
    pub problem: Option<Redacted>,
    pub failing_since: Option<Time>,
    /// The rejected events that are kept, and why the latest was rejected.
    pub rejected_events: u64,
    pub last_rejection: Option<Redacted>,
}

/// The status of each destination in the settings. `last` is the log's last line. Nothing is changed or contacted.
pub fn destination_statuses(
    settings: &Settings,
    log: &Path,
    state: &Path,
    last: Option<&LogLink>,
) -> Vec<DestinationStatus> {
    let cursors = Cursors::open_to_read(&database_path(state), log);
    let mut statuses = Vec::new();
    for (destination, receiver) in receivers(settings) {
        let mut status = DestinationStatus { name: destination.name().to_owned(), ..DestinationStatus::default() };
        let read = match &cursors {
            Ok(cursors) => status.read(cursors.as_ref(), log, last).map_err(|error| error.to_string()),
            Err(error) => Err(error.to_string()),
        };
        if let Err(problem) = receiver.and(read) {
            (status.problem, status.failing_since) = (Some(redact_alone(&problem)), None);
        }
        statuses.push(status);
    }
    statuses
}

impl DestinationStatus {
    fn read(&mut self, cursors: Option<&Cursors>, log: &Path, last: Option<&LogLink>) -> Result<()> {
        let cursor = cursors.map(|cursors| cursors.get(&self.name)).transpose()?.flatten();
        if let Some(last) = last {
            self.measure_lag(log, cursor, last);
        }
        if let Some(cursors) = cursors
            && cursors.records_problems()?
        {
            let failure = cursors.failure(&self.name)?.map(|(since, why)| (since, redact_alone(&why)));
            (self.failing_since, self.problem) = failure.unzip();
            self.rejected_events = cursors.rejected_count(&self.name)?;
            self.last_rejection = cursors.last_rejection(&self.name)?.as_deref().map(redact_alone);
        }
        Ok(())
    }

    fn measure_lag(&mut self, log: &Path, cursor: Option<Position>, last: &LogLink) {
        // The log has just been read to find its last line, so an error here is a passing one.
        let _ = log::follow(log, cursor, |first, line| {
            self.unsent_events = last.sequence.saturating_sub(first.sequence) + 1;
            let event = serde_json::from_slice::<Event>(line).ok();
            self.oldest_unsent = event.map(|event| event.context.observed_at.unwrap_or(event.timestamp));
            ControlFlow::Break(())
        });
    }
}

/// Why a destination failed its probe.
pub enum ProbeError {
    Settings(Redacted),
    /// The token or the signing secret cannot be read.
    Secret(Redacted),
    Request(Redacted),
}

/// Tries all destinations at once, each with a request that stores nothing. The results are in the settings' order.
pub fn probe_all(settings: &Settings) -> Vec<std::result::Result<(), ProbeError>> {
    let mut settings = settings.clone();
    for destination in &mut settings.destination {
        destination.timeout_seconds = destination.timeout_seconds.or(Some(PROBE_TIMEOUT_SECONDS));
    }
    let start = |(_, receiver): (_, std::result::Result<super::Receiver, String>)| {
        thread::spawn(move || {
            let receiver = receiver.map_err(|problem| ProbeError::Settings(redact_alone(&problem)))?;
            receiver.check_secrets().map_err(|problem| ProbeError::Secret(redact_alone(&problem)))?;
            receiver.probe().map_err(ProbeError::Request)
        })
    };
    let panicked = |_| Err(ProbeError::Request(Redacted::own_words("the probe failed unexpectedly")));
    let probes = Vec::from_iter(receivers(&settings).map(start));
    probes.into_iter().map(|probe| probe.join().unwrap_or_else(panicked)).collect()
}
