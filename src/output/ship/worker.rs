//! One destination's thread: reads on from its cursor, and sends until each event is taken or rejected.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::time::Duration;

use super::Shared;
use super::control::{Command, Control};
use super::problems::{COMPONENT, ProblemKind, Problems};
use super::receiver::{Receiver, Record};
use super::rejected::{MAX_REJECTED, Rejected};
use super::selection::{self, Choice};
use super::service::{Answer, DeliveryStatus};
use crate::model::event::Event;
use crate::output::log::{self, Position};
use crate::redact::{Redacted, redact_alone};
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
/// A format that refers to earlier events is shown this many of them again after a restart.
const RECALLED_EVENTS: u64 = 20_000;
const HOW_TO_RESEND: &str = "after mending the receiver, run `telltale ship --resend-rejected`";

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
    /// What the database holds for this destination. Without them, a request that works needs no further write.
    has_rejected: bool,
    has_failure: bool,
}

/// A record that is neither accepted nor given up yet.
struct Pending {
    record: Record,
    sequence: u64,
    /// The event's line of the log, which is kept if the record is rejected.
    line: Vec<u8>,
    /// Where the cursor must stay while this record is unsettled.
    before: Option<Position>,
    /// An alert about a rejected alert could be rejected in turn, without end.
    is_own_alert: bool,
    /// Why it was rejected, if it has been set aside.
    rejection: Option<Redacted>,
}

impl Pending {
    fn as_rejected(&self, why: &Redacted) -> Rejected {
        Rejected {
            key: self.record.key.clone(),
            sequence: self.sequence,
            reason: why.to_string(),
            line: self.line.clone(),
        }
    }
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
            has_rejected: true,
            has_failure: true,
        }
    }

    /// Returns when it is told to end.
    pub fn run(mut self) {
        match self.shared.cursors.get(self.receiver.name()) {
            Ok(cursor) => (self.read, self.saved) = (cursor.clone(), cursor),
            Err(error) => return self.report(ProblemKind::NotStarted, &error.to_string()),
        }
        self.has_rejected = !self.shared.cursors.rejected_count(self.receiver.name()).is_ok_and(|count| count == 0);
        self.recall_earlier_events();
        loop {
            let command = self.control.wait();
            if command == Command::Stop || self.catch_up().is_break() || command == Command::Finish {
                return;
            }
            self.control.pause(BATCH_DELAY, |command| command != Command::Follow);
        }
    }

    fn recall_earlier_events(&mut self) {
        let formatter = self.receiver.formatter();
        let Some(cursor) = self.read.as_ref().filter(|_| formatter.refers_to_earlier_events()) else { return };
        let start = (cursor.log_id.as_str(), cursor.sequence.saturating_sub(RECALLED_EVENTS));
        // A log that cannot be read is reported by the pass that follows.
        let _ = log::for_each_line_after(&self.shared.log, Some(start), |entry, line| {
            let is_sent = entry.log_id == cursor.log_id && entry.sequence <= cursor.sequence;
            if is_sent && let Ok(mut event) = serde_json::from_slice(line) {
                formatter.lines(&mut event, line);
            }
            if is_sent { Continue(()) } else { Break(()) }
        });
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
                self.record_failure(Some(&why));
            } else if followed.is_ok() && self.set_aside.is_empty() {
                self.record_failure(None);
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
                for (record, line) in self.records(&mut event, line) {
                    self.batch_bytes += record.text.len();
                    self.batch.push(Pending {
                        record,
                        sequence,
                        line,
                        before: before.clone(),
                        is_own_alert,
                        rejection: None,
                    });
                }
            }
            Err(error) => self.report(ProblemKind::Gap, &format!("sequence {sequence} is not an event ({error})")),
        }
        let is_full = self.batch.len() >= self.receiver.batch_size() || self.batch_bytes >= BATCH_BYTES;
        if is_full { self.deliver() } else { Continue(()) }
    }

    /// What this destination is sent on reading an event, each with the line that it was made from.
    fn records(&mut self, event: &mut Event, line: &[u8]) -> Vec<(Record, Vec<u8>)> {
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
        let mut add = |event: &mut Event, line: &[u8]| {
            records.extend(self.receiver.records(event, line).into_iter().map(|record| (record, line.to_vec())));
        };
        for line in held {
            if let Ok(mut finding) = serde_json::from_slice(&line) {
                add(&mut finding, &line);
            }
        }
        add(event, line);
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
            let records = Vec::from_iter(self.batch[..count].iter().map(|pending| &pending.record));
            let attempt = self.receiver.send(&records, &self.control);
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
                Answer::Retry | Answer::AwaitingAck(_) => vec![DeliveryStatus::Retry(attempt.message); count],
                Answer::Accepted => vec![DeliveryStatus::Accepted; count],
                Answer::Dropped(dropped) => {
                    self.keep_partly_rejected(count, dropped, &attempt.message)?;
                    continue;
                }
                Answer::Each(statuses) => statuses,
            };
            if attempt.was_blocked && self.batch[0].rejection.is_none() {
                self.trusted_rejections = 0;
            }
            match self.settle(statuses) {
                Some(_) if self.control.is_stopped() => return Break(()),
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
                DeliveryStatus::Accepted => self.forget_rejection(&pending),
                DeliveryStatus::Rejected(why) if is_working || self.trusted_rejections > 0 => {
                    if let Err(error) = self.give_up(&pending, &why) {
                        reason = Some(error);
                        waiting.push(pending);
                    }
                }
                DeliveryStatus::Rejected(why) if waiting.is_empty() => {
                    self.put_aside(pending, why.clone());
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
            self.note_working();
        }
        self.save();
        reason
    }

    /// The receiver took a record, so those that were set aside get another try.
    fn note_working(&mut self) {
        (self.backoff, self.unreported_rejection, self.trusted_rejections) =
            (Backoff::default(), None, TRUSTED_REJECTIONS + self.set_aside.len());
        self.batch.splice(..0, self.set_aside.drain(..));
        self.record_failure(None);
    }

    /// Lets the cursor pass a rejected record. If the record cannot be kept, the cursor must stay.
    fn give_up(&mut self, pending: &Pending, why: &Redacted) -> Result<(), String> {
        self.keep([pending.as_rejected(why)])?;
        if !pending.is_own_alert {
            let message = format!("sequence {} was rejected: {why}; {HOW_TO_RESEND}", pending.sequence);
            self.report(ProblemKind::Rejected, &message);
        }
        self.trusted_rejections = self.trusted_rejections.saturating_sub(1);
        // It may be this record alone that was too large.
        self.max_batch_size = self.receiver.batch_size();
        Ok(())
    }

    /// Settles the first `count` records, of which the receiver dropped some without saying which. All are kept.
    fn keep_partly_rejected(&mut self, count: usize, dropped: u64, why: &Redacted) -> ControlFlow<()> {
        let (first, last) = (self.batch[0].sequence, self.batch[count - 1].sequence);
        let why = Redacted::format("{} of sequences {} to {} were rejected: {}", &[&dropped, &first, &last, why]);
        if let Err(error) = self.keep(Vec::from_iter(self.batch[..count].iter().map(|it| it.as_rejected(&why)))) {
            return self.back_off(&error, None);
        }
        if Vec::from_iter(self.batch.drain(..count)).iter().any(|pending| !pending.is_own_alert) {
            self.report(ProblemKind::Rejected, &format!("{why}; {HOW_TO_RESEND}"));
        }
        self.note_working();
        self.save();
        Continue(())
    }

    fn keep(&mut self, records: impl IntoIterator<Item = Rejected>) -> Result<(), String> {
        self.has_rejected = true;
        match self.shared.cursors.keep_rejected(self.receiver.name(), records) {
            Ok(0) => {}
            Ok(_) => self.report(
                ProblemKind::RejectedDropped,
                &format!("only the latest {MAX_REJECTED} rejected events are kept; send older ones with `ship --from`"),
            ),
            Err(error) => return Err(format!("a rejected event cannot be kept: {error}")),
        }
        Ok(())
    }

    /// A record that was rejected earlier can get through after `--from`.
    fn forget_rejection(&self, accepted: &Pending) {
        if self.has_rejected {
            // At worst the record is sent once more on request.
            let _ = self.shared.cursors.forget_rejected(self.receiver.name(), &accepted.record.key);
        }
    }

    fn put_aside(&mut self, pending: Pending, why: Redacted) {
        if !pending.is_own_alert {
            self.unreported_rejection
                .get_or_insert_with(|| format!("sequence {} was rejected: {why}", pending.sequence));
        }
        self.set_aside.push(Pending { rejection: Some(why), ..pending });
        // No mending makes such a receiver take an old backlog, and the newer events must not wait behind it.
        if self.rejects_everything() && self.receiver.service().rejects_backlogs() {
            let mut set_aside = std::mem::take(&mut self.set_aside);
            set_aside.retain(|it| self.give_up(it, &it.rejection.clone().unwrap_or_default()).is_err());
            self.set_aside = set_aside;
        }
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
        self.record_failure(Some(why));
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

    /// Leaves word for `status` and `doctor` of why the destination fails, or with `None` that it works.
    fn record_failure(&mut self, why: Option<&str>) {
        if why.is_some() || self.has_failure {
            let why = why.map(redact_alone);
            let saved = self.shared.cursors.set_failure(self.receiver.name(), why.as_deref());
            self.has_failure = why.is_some() || saved.is_err();
        }
    }

    fn report(&self, kind: ProblemKind, message: &str) {
        self.problems.add(self.receiver.name(), kind, message);
    }
}
