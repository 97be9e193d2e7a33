//! One destination's thread: reads on from its cursor, and sends until each event is taken or rejected.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::time::Duration;

use super::Shared;
use super::problems::{COMPONENT, Problems, Trouble};
use super::receiver::{Receiver, Record};
use super::service::{Answer, Fate};
use super::signal::{Order, Signal};
use crate::model::event::Event;
use crate::output::log::{self, Position};
use crate::util::http::Backoff;

/// Under the megabyte that the strictest receivers take by default.
const BATCH_BYTES: usize = 900_000;
/// Between two passes, so that a busy agent's events share a request.
const GATHER: Duration = Duration::from_secs(1);
/// The failures in a row that make an outage. A run that only catches up ends there.
const PATIENCE: u32 = 4;
/// Such a run also ends when it is asked to wait longer than this.
const LONGEST_FINAL_WAIT: Duration = Duration::from_secs(60);
/// An outage is reported again after this many more failures, which take about four hours.
const REMINDER: u32 = 64;
/// How many rejections in a row are believed of a receiver that has just taken a record.
const CREDIT: usize = 10;
/// With this many records set aside, the receiver is as good as down, and is tried with one record at a time.
const MOST_SET_ASIDE: usize = 1000;

pub struct Worker {
    receiver: Receiver,
    shared: Arc<Shared>,
    problems: Arc<Problems>,
    signal: Arc<Signal>,
    backoff: Backoff,
    /// The last line that was read, and the last one that the cursor was moved to.
    read: Option<Position>,
    saved: Option<Position>,
    batch: Vec<Pending>,
    batch_bytes: usize,
    /// The most records in a request. A 413 lowers it for the rest of the pass.
    ceiling: usize,
    /// Records rejected by a receiver that may be rejecting everything. They come before the batch, hold the cursor,
    /// and are sent again once it takes another.
    set_aside: Vec<Pending>,
    /// Why, until it has been reported.
    untold: Option<String>,
    /// What is left of [`CREDIT`] in this pass.
    credit: usize,
}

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
    pub fn new(receiver: Receiver, shared: Arc<Shared>, problems: Arc<Problems>, signal: Arc<Signal>) -> Self {
        Self {
            ceiling: receiver.batch_size(),
            receiver,
            shared,
            problems,
            signal,
            backoff: Backoff::default(),
            read: None,
            saved: None,
            batch: Vec::new(),
            batch_bytes: 0,
            set_aside: Vec::new(),
            untold: None,
            credit: 0,
        }
    }

    pub fn run(mut self) {
        match self.shared.cursors.get(self.receiver.name()) {
            Ok(cursor) => (self.read, self.saved) = (cursor.clone(), cursor),
            Err(error) => return self.report(Trouble::NotStarted, &error.to_string()),
        }
        loop {
            let order = self.signal.wait();
            if order == Order::Stop || self.catch_up().is_break() || order == Order::Finish {
                return;
            }
            self.signal.pause(GATHER, |order| order != Order::Follow);
        }
    }

    /// Breaks when the thread is to end with events unsent.
    fn catch_up(&mut self) -> ControlFlow<()> {
        (self.ceiling, self.credit) = (self.receiver.batch_size(), 0);
        loop {
            let (shared, mut flow) = (self.shared.clone(), Continue(()));
            let followed = log::follow(&shared.log, self.read.clone(), |position, line| {
                flow = self.take(position, line);
                flow
            });
            flow?;
            self.deliver()?;
            if let Some(why) = self.untold.take() {
                self.report(Trouble::Failing, &format!("events wait in the log, as the receiver takes none: {why}"));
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
                Trouble::Gap,
                &format!("the log lacks sequences {next} to {}, which were not sent", sequence - 1),
            );
        }
        match serde_json::from_slice::<Event>(line) {
            Ok(mut event) => {
                let is_own_alert = event.operations.component.as_deref() == Some(COMPONENT);
                for record in self.receiver.records(&mut event, line) {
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
            Err(error) => self.report(Trouble::Gap, &format!("sequence {sequence} is not an event ({error})")),
        }
        let is_full = self.batch.len() >= self.receiver.batch_size() || self.batch_bytes >= BATCH_BYTES;
        if is_full { self.deliver() } else { Continue(()) }
    }

    /// Empties the batch. A refused request is shortened until the record at fault stands alone.
    fn deliver(&mut self) -> ControlFlow<()> {
        let mut size = self.ceiling;
        while !self.batch.is_empty() {
            if self.signal.is_stopped() {
                return Break(());
            }
            let count = if self.rejects_everything() { 1 } else { size.min(self.batch.len()) };
            let attempt =
                self.receiver.send(&Vec::from_iter(self.batch[..count].iter().map(|pending| &pending.record)));
            let fates = match attempt.answer {
                Answer::Refused => {
                    size = count / 2;
                    self.ceiling = if attempt.was_too_large { size } else { self.ceiling };
                    continue;
                }
                Answer::RefusedAt(at) => {
                    size = at.clamp(1, count - 1);
                    continue;
                }
                Answer::Later => vec![Fate::Later(attempt.said); count],
                Answer::Taken => vec![Fate::Taken; count],
                Answer::Dropped { count: dropped, why } => {
                    self.report_dropped(&self.batch[..count], dropped, &why);
                    vec![Fate::Taken; count]
                }
                Answer::Each(fates) => fates,
            };
            if attempt.was_blocked && !self.batch[0].was_set_aside {
                self.credit = 0;
            }
            match self.settle(fates) {
                Some(why) => self.back_off(&why, attempt.retry_after)?,
                None => size = (size * 2).min(self.ceiling),
            }
        }
        self.batch_bytes = 0;
        self.save();
        Continue(())
    }

    /// Takes the settled records off the batch's start. Gives the reason why others must wait, if any must.
    fn settle(&mut self, fates: Vec<Fate>) -> Option<String> {
        let (is_working, mut reason, mut waiting) = (fates.contains(&Fate::Taken), None, Vec::new());
        let sent = Vec::from_iter(self.batch.drain(..fates.len()));
        for (pending, fate) in sent.into_iter().zip(fates) {
            match fate {
                Fate::Taken => {}
                Fate::Rejected(why) if is_working || self.credit > 0 => self.give_up(&pending, why.as_str()),
                Fate::Rejected(why) if waiting.is_empty() => {
                    self.put_aside(pending, why.as_str());
                    reason = self.rejects_everything().then(|| why.to_string());
                }
                Fate::Rejected(why) | Fate::Later(why) => {
                    reason.get_or_insert_with(|| why.to_string());
                    waiting.push(pending);
                }
            }
        }
        self.batch.splice(..0, waiting);
        if is_working {
            (self.backoff, self.untold, self.credit) = (Backoff::default(), None, CREDIT + self.set_aside.len());
            self.batch.splice(..0, self.set_aside.drain(..));
        }
        self.save();
        reason
    }

    fn give_up(&mut self, pending: &Pending, why: &str) {
        if !pending.is_own_alert {
            self.report(Trouble::Rejected, &format!("sequence {} was rejected: {why}", pending.sequence));
        }
        self.credit = self.credit.saturating_sub(1);
        // It may be this record alone that was too large.
        self.ceiling = self.receiver.batch_size();
    }

    fn put_aside(&mut self, pending: Pending, why: &str) {
        if !pending.is_own_alert {
            self.untold.get_or_insert_with(|| format!("sequence {} was rejected: {why}", pending.sequence));
        }
        self.set_aside.push(Pending { was_set_aside: true, ..pending });
    }

    fn rejects_everything(&self) -> bool {
        self.set_aside.len() >= MOST_SET_ASIDE
    }

    fn save(&mut self) {
        let settled = self.set_aside.first().or(self.batch.first()).map_or(&self.read, |pending| &pending.before);
        if let Some(position) = settled.as_ref().filter(|_| *settled != self.saved) {
            match self.shared.cursors.set(self.receiver.name(), position) {
                Ok(()) => self.saved = settled.clone(),
                Err(error) => self.report(Trouble::Failing, &format!("a restart will repeat events: {error}")),
            }
        }
    }

    fn back_off(&mut self, why: &str, asked: Option<Duration>) -> ControlFlow<()> {
        let wait = self.backoff.after_failure(asked);
        let failures = self.backoff.failures();
        if failures % REMINDER == PATIENCE || (failures < PATIENCE && wait > LONGEST_FINAL_WAIT) {
            self.report(Trouble::Failing, &format!("events wait in the log: {why}"));
        }
        let is_outage = failures >= PATIENCE || wait > LONGEST_FINAL_WAIT;
        let ends = self.signal.pause(wait, |order| order == Order::Stop || (order == Order::Finish && is_outage));
        if ends { Break(()) } else { Continue(()) }
    }

    fn report_dropped(&self, sent: &[Pending], dropped: u64, why: &str) {
        if let (Some(first), Some(last)) = (sent.iter().find(|pending| !pending.is_own_alert), sent.last()) {
            let (first, last) = (first.sequence, last.sequence);
            self.report(Trouble::Rejected, &format!("{dropped} of sequences {first} to {last} were rejected: {why}"));
        }
    }

    fn report(&self, trouble: Trouble, message: &str) {
        self.problems.add(self.receiver.name(), trouble, message);
    }
}
