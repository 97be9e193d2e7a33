//! Commits what was read to the database, appends its events to the log, and wakes delivery.

use std::thread;
use std::time::Duration;

use super::context::Context;
use super::journal::{Journal, head_note};
use super::notifier::Notifier;
use super::{Files, WatchError};
use crate::model::event::EventType;
use crate::output::log::{Head, Log};
use crate::output::ship::Shipper;
use crate::runtime::store::{Store, StoreError};
use crate::settings::Settings;

const WRITE_RETRY: Duration = Duration::from_secs(1);

/// Writes the watcher's output, in this order: to the database, to the log, and to the destinations.
pub struct Committer {
    journal: Journal,
    shipper: Shipper,
    notifier: Notifier,
    /// Some `scanner_error` was raised in this run.
    pub saw_scanner_error: bool,
}

impl Committer {
    /// Opens the log. Delivery starts with [`Self::configure`].
    pub fn open(files: &Files, settings: &Settings, store: &Store) -> Result<Self, WatchError> {
        let has_written_it = store.note::<Head>(&head_note(&files.log))?.is_some();
        let open = if has_written_it { Log::open_own } else { Log::open };
        Ok(Self {
            journal: Journal::new(open(&files.log, &settings.log)?),
            shipper: Shipper::new(&files.log, &files.state),
            notifier: Notifier::default(),
            saw_scanner_error: false,
        })
    }

    /// Applies the settings of the log and of the destinations.
    pub fn configure(&mut self, settings: &Settings) {
        self.journal.log.configure(&settings.log);
        self.shipper.configure(settings);
    }

    /// Waits until every destination has caught up or is out of reach. Its alerts need one more [`Self::save`].
    pub fn finish_delivery(&mut self, context: &mut Context) {
        for alert in self.shipper.finish() {
            context.emit_own(alert);
        }
    }

    /// Commits the pending batch and writes its events. On a full disk it blocks until there is room, which loses
    /// nothing: the transcripts keep what is not yet read. False if the watcher had to exit first.
    pub fn save(&mut self, context: &mut Context) -> Result<bool, WatchError> {
        for alert in self.shipper.take_alerts() {
            context.emit_own(alert);
        }
        self.notifier.report_errors(context);
        Notifier::select(context);
        let mut has_failed = false;
        loop {
            match self.try_save(context) {
                Ok(()) => {
                    self.notifier.show(std::mem::take(&mut context.pending.notices));
                    let Some(gap) = self.journal.take_gap() else { return Ok(true) };
                    let (first, last) = gap.into_inner();
                    let message =
                        format!("the log was deleted, cut or moved away: it lacks sequences {first} to {last}");
                    context.alert_once("log", "log_lines_missing", &message, &message);
                }
                Err(damage @ WatchError::Store(StoreError::Damaged(_))) => return Err(damage),
                Err(error) if !has_failed => {
                    has_failed = true;
                    let message = format_args!("events cannot be saved, and will be once there is room: {error}");
                    context.alert("log", "write_failed", message);
                }
                Err(_) if !context.follows() || context.options.should_stop() => return Ok(false),
                Err(_) => thread::sleep(WRITE_RETRY),
            }
        }
    }

    fn try_save(&mut self, context: &mut Context) -> Result<(), WatchError> {
        for problem in std::mem::take(&mut context.pending.problems) {
            self.saw_scanner_error |= problem.event_type == EventType::ScannerError;
            if !context.follows() || !context.store.was_emitted(&problem.event_id).unwrap_or(false) {
                (context.options.on_problem)(&problem);
            }
        }
        let batch = &mut context.pending.batch;
        let has_changes = !batch.is_empty();
        if has_changes {
            context.store.commit(batch)?;
            tracing::debug!(events = batch.events.len(), trees = batch.trees.len(), "committed a batch");
            *batch = Default::default();
        }
        if (has_changes || !self.journal.is_in_sync()) && self.journal.flush(&context.store)? {
            self.shipper.wake();
        }
        if let Some((sequence, head)) = self.journal.log.take_removed().zip(self.journal.log.head()) {
            self.shipper.note_removed(&head.log_id, sequence);
        }
        Ok(())
    }
}
