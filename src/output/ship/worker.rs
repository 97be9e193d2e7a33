//! One destination's thread: reads on from its cursor, and sends until each event is taken or rejected.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::time::Duration;

use super::Shared;
use super::control::{Command, Control};
use super::problems::{COMPONENT, ProblemKind, Problems};
use super::receiver::{Receiver, Record};
use super::selection::{self, Choice};
use super::service::{Answer, DeliveryStatus};
use crate::model::event::Event;
use crate::output::log::{self, Position};
use crate::util::http::Backoff;

/// Under the megabyte that the strictest receivers take by default.
const BATCH_BYTES: usize = 900_000;
/// The pause between two passes over the log, so that a busy agent's events share a request.
const BATCH_DELAY: Duration = Duration::from_secs(1);
/// The failures in a row that make an outage. A run that only catches up ends there.
const OUTAGE_FAILURES: u32 = 4;
/// Such a run also ends when it is asked to wait longer than this.
const MAX_FINAL_WAIT: Duration = Duration::from_secs(60);
/// An outage is reported again after this many more failures, which take about four hours.
const REMINDER_FAILURES: u32 = 64;
/// A receiver that rejects everything is itself at fault. So a record is given up only within this many rejections
/// after one was accepted.
const TRUSTED_REJECTIONS: usize = 10;
/// With this many records set aside, the receiver is as good as down, and is tried with one record at a time.
const MAX_SET_ASIDE: usize = 1000;

/// Delivers the log to one destination.
pub struct Worker {
    receiver: Receiver,
    shared: Arc<Shared>,
    problems: Arc<Problems>,
    control: Arc<Control>,
    backoff: Backoff,
    /// The last line that was read, and the last one that the cursor was moved to.
    read: Option<Position>,
    saved: Option<Position>,
    batch: Vec<Pending>,
    batch_bytes: usize,
    /// The most records in a request. A 413 lowers it for the rest of the pass.
    max_batch_size: usize,
    /// Records rejected by a receiver that may be rejecting everything. They come before the batch, hold the cursor,
    /// and are sent again once it takes another.
    set_aside: Vec<Pending>,
    /// Why records were set aside, until that has been reported.
    unreported_rejection: Option<String>,
    /// What is left of [`TRUSTED_REJECTIONS`] in this pass.
    trusted_rejections: usize,
}

/// A record that is neither accepted nor given up yet.
struct Pending {
    record: Record,
    sequence: u64,
    /// Where the cursor must stay while this record is unsettled.
    before: Option<Position>,
    /// An alert about a rejected alert could be rejected in turn, without end.
    is_own_alert: bool,
    was_set_aside: bool,
}

impl Worker {
    pub fn new(receiver: Receiver, shared: Arc<Shared>, problems: Arc<Problems>, control: Arc<Control>) -> Self {
        Self {
            max_batch_size: receiver.batch_size(),
            receiver,
            shared,
            problems,
            control,
            backoff: Backoff::default(),
            read: None,
            saved: None,
            batch: Vec::new(),
            batch_bytes: 0,
            set_aside: Vec::new(),
            unreported_rejection: None,
            trusted_rejections: 0,
        }
    }

    /// Returns when it is told to end.
    pub fn run(mut self) {
        match self.shared.cursors.get(self.receiver.name()) {
            Ok(cursor) => (self.read, self.saved) = (cursor.clone(), cursor),
            Err(error) => return self.report(ProblemKind::NotStarted, &error.to_string()),
        }
        loop {
            let command = self.control.wait();
            if command == Command::Stop || self.catch_up().is_break() || command == Command::Finish {
                return;
            }
            self.control.pause(BATCH_DELAY, |command| command != Command::Follow);
        }
    }

    /// Breaks when the thread is to end with events unsent.
    fn catch_up(&mut self) -> ControlFlow<()> {
        (self.max_batch_size, self.trusted_rejections) = (self.receiver.batch_size(), 0);
        loop {
            let (shared, mut flow) = (self.shared.clone(), Continue(()));
            let followed = log::follow(&shared.log, self.read.clone(), |position, line| {
                flow = self.take(position, line);
                flow
            });
            flow?;
            self.deliver()?;
            if let Some(why) = self.unreported_rejection.take() {
                self.report(
                    ProblemKind::Failing,
                    &format!("events wait in the log, as the receiver takes none: {why}"),
                );
            }
            match followed {
                Ok(()) => return Continue(()),
                Err(error) => self.back_off(&error.to_string(), None)?,
            }
        }
    }

    fn take(&mut self, position: &Position, line: &[u8]) -> ControlFlow<()> {
        let (before, sequence) = (self.read.replace(position.clone()), position.sequence);
        let same_log = before.as_ref().filter(|before| before.log_id == position.log_id);
        if let Some(next) = same_log.map(|before| before.sequence.saturating_add(1)).filter(|next| *next < sequence) {
            self.report(
                ProblemKind::Gap,
                &format!("the log lacks sequences {next} to {}, which were not sent", sequence - 1),
            );
        }
        match serde_json::from_slice::<Event>(line) {
            Ok(mut event) => {
                let is_own_alert = event.operations.component.as_deref() == Some(COMPONENT);
                for record in self.records(&mut event, line) {
                    self.batch_bytes += record.text.len();
                    self.batch.push(Pending {
                        record,
                        sequence,
                        before: before.clone(),
                        is_own_alert,
                        was_set_aside: false,
                    });
                }
            }
            Err(error) => self.report(ProblemKind::Gap, &format!("sequence {sequence} is not an event ({error})")),
        }
        let is_full = self.batch.len() >= self.receiver.batch_size() || self.batch_bytes >= BATCH_BYTES;
        if is_full { self.deliver() } else { Continue(()) }
    }

    /// What this destination is sent on reading an event.
    fn records(&mut self, event: &mut Event, line: &[u8]) -> Vec<Record> {
        let held = match selection::choose(self.receiver.destination(), &self.shared.cursors, event, line) {
            Ok(Choice::Nothing) => return Vec::new(),
            Ok(Choice::Event) => Vec::new(),
            Ok(Choice::After(held)) => held,
            // One page too many is better than one too few.
            Err(error) => {
                self.report(ProblemKind::Failing, &format!("incidents may page again: {error}"));
                Vec::new()
            }
        };
        let mut records = Vec::new();
        for line in held {
            if let Ok(mut finding) = serde_json::from_slice(&line) {
                records.extend(self.receiver.records(&mut finding, &line));
            }
        }
        records.extend(self.receiver.records(event, line));
        records
    }

    /// Empties the batch. A refused request is shortened until the record at fault stands alone.
    fn deliver(&mut self) -> ControlFlow<()> {
        let mut size = self.max_batch_size;
        while !self.batch.is_empty() {
            if self.control.is_stopped() {
                return Break(());
            }
            let count = if self.rejects_everything() { 1 } else { size.min(self.batch.len()) };
            let attempt =
                self.receiver.send(&Vec::from_iter(self.batch[..count].iter().map(|pending| &pending.record)));
            let statuses = match attempt.answer {
                Answer::Refused => {
                    size = count / 2;
                    self.max_batch_size = if attempt.was_too_large { size } else { self.max_batch_size };
                    continue;
                }
                Answer::RefusedAt(at) => {
                    size = at.clamp(1, count - 1);
                    continue;
                }
                Answer::Retry => vec![DeliveryStatus::Retry(attempt.message); count],
                Answer::Accepted => vec![DeliveryStatus::Accepted; count],
                Answer::Dropped { count: dropped, why } => {
                    self.report_dropped(&self.batch[..count], dropped, &why);
                    vec![DeliveryStatus::Accepted; count]
                }
                Answer::Each(statuses) => statuses,
            };
            if attempt.was_blocked && !self.batch[0].was_set_aside {
                self.trusted_rejections = 0;
            }
            match self.settle(statuses) {
                Some(why) => self.back_off(&why, attempt.retry_after)?,
                None => size = (size * 2).min(self.max_batch_size),
            }
        }
        self.batch_bytes = 0;
        self.save();
        Continue(())
    }

    /// Takes the settled records off the batch's start. Gives the reason why others must wait, if any must.
    fn settle(&mut self, statuses: Vec<DeliveryStatus>) -> Option<String> {
        let (is_working, mut reason, mut waiting) = (statuses.contains(&DeliveryStatus::Accepted), None, Vec::new());
        let sent = Vec::from_iter(self.batch.drain(..statuses.len()));
        for (pending, status) in sent.into_iter().zip(statuses) {
            match status {
                DeliveryStatus::Accepted => {}
                DeliveryStatus::Rejected(why) if is_working || self.trusted_rejections > 0 => {
                    self.give_up(&pending, why.as_str())
                }
                DeliveryStatus::Rejected(why) if waiting.is_empty() => {
                    self.put_aside(pending, why.as_str());
                    reason = self.rejects_everything().then(|| why.to_string());
                }
                DeliveryStatus::Rejected(why) | DeliveryStatus::Retry(why) => {
                    reason.get_or_insert_with(|| why.to_string());
                    waiting.push(pending);
                }
            }
        }
        self.batch.splice(..0, waiting);
        if is_working {
            (self.backoff, self.unreported_rejection, self.trusted_rejections) =
                (Backoff::default(), None, TRUSTED_REJECTIONS + self.set_aside.len());
            self.batch.splice(..0, self.set_aside.drain(..));
        }
        self.save();
        reason
    }

    fn give_up(&mut self, pending: &Pending, why: &str) {
        if !pending.is_own_alert {
            self.report(ProblemKind::Rejected, &format!("sequence {} was rejected: {why}", pending.sequence));
        }
        self.trusted_rejections = self.trusted_rejections.saturating_sub(1);
        // It may be this record alone that was too large.
        self.max_batch_size = self.receiver.batch_size();
    }

    fn put_aside(&mut self, pending: Pending, why: &str) {
        if !pending.is_own_alert {
            self.unreported_rejection
                .get_or_insert_with(|| format!("sequence {} was rejected: {why}", pending.sequence));
        }
        self.set_aside.push(Pending { was_set_aside: true, ..pending });
    }

    fn rejects_everything(&self) -> bool {
        self.set_aside.len() >= MAX_SET_ASIDE
    }

    fn save(&mut self) {
        let settled = self.set_aside.first().or(self.batch.first()).map_or(&self.read, |pending| &pending.before);
        if let Some(position) = settled.as_ref().filter(|_| *settled != self.saved) {
            match self.shared.cursors.set(self.receiver.name(), position) {
                Ok(()) => self.saved = settled.clone(),
                Err(error) => self.report(ProblemKind::Failing, &format!("a restart will repeat events: {error}")),
            }
        }
    }

    fn back_off(&mut self, why: &str, retry_after: Option<Duration>) -> ControlFlow<()> {
        let wait = self.backoff.after_failure(retry_after);
        let failures = self.backoff.failures();
        if failures % REMINDER_FAILURES == OUTAGE_FAILURES || (failures < OUTAGE_FAILURES && wait > MAX_FINAL_WAIT) {
            self.report(ProblemKind::Failing, &format!("events wait in the log: {why}"));
        }
        let is_outage = failures >= OUTAGE_FAILURES || wait > MAX_FINAL_WAIT;
        let ends =
            self.control.pause(wait, |command| command == Command::Stop || (command == Command::Finish && is_outage));
        if ends { Break(()) } else { Continue(()) }
    }

    fn report_dropped(&self, sent: &[Pending], dropped: u64, why: &str) {
        if let (Some(first), Some(last)) = (sent.iter().find(|pending| !pending.is_own_alert), sent.last()) {
            let (first, last) = (first.sequence, last.sequence);
            self.report(
                ProblemKind::Rejected,
                &format!("{dropped} of sequences {first} to {last} were rejected: {why}"),
            );
        }
    }

    fn report(&self, kind: ProblemKind, message: &str) {
        self.problems.add(self.receiver.name(), kind, message);
    }
}
