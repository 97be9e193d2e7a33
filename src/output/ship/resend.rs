//! Sends rejected events again, on request. No cursor moves, so this needs no lock and can run beside a watcher.

use std::path::Path;
use std::thread;
use std::time::Duration;

use super::control::Control;
use super::cursors::Cursors;
use super::receiver::{Receiver, Record};
use super::service::{Answer, DeliveryStatus};
use super::{database_path, receivers};
use crate::redact::Redacted;
use crate::runtime::store::Result;
use crate::settings::Settings;
use crate::util::http::Backoff;

/// An event has at most 8 kB, so a request stays near a megabyte.
const MAX_BATCH: usize = 100;
/// After this many failed requests in a row, the rest stays for another run.
const MAX_FAILURES: u32 = 3;
const MAX_WAIT: Duration = Duration::from_secs(60);

/// What came of sending one destination's rejected events again.
pub struct Resent {
    pub name: String,
    pub accepted: u64,
    /// How many are still kept, and the receiver's last word on those.
    pub left: u64,
    pub problem: Redacted,
}

/// Sends each usable destination what it had rejected, and forgets what it takes now.
pub fn resend_rejected(settings: &Settings, log: &Path, state: &Path) -> Result<Vec<Resent>> {
    let (cursors, mut results) = (open_if_any(log, state)?, Vec::new());
    for mut receiver in receivers(settings).filter_map(|(_, receiver)| receiver.ok()) {
        let mut resent =
            Resent { name: receiver.name().to_owned(), accepted: 0, left: 0, problem: Redacted::default() };
        if let Some(cursors) = &cursors {
            resent.send_all(&mut receiver, cursors)?;
            resent.left = cursors.rejected_count(&resent.name)?;
        }
        results.push(resent);
    }
    Ok(results)
}

/// Forgets what each destination has rejected, and says how many events that was.
pub fn discard_rejected<'a>(settings: &'a Settings, log: &Path, state: &Path) -> Result<Vec<(&'a str, u64)>> {
    let cursors = open_if_any(log, state)?;
    let discard = |name| Ok((name, cursors.as_ref().map_or(Ok(0), |cursors| cursors.forget_all_rejected(name))?));
    settings.destination.iter().map(|destination| discard(destination.name())).collect()
}

/// Neither creates the database nor migrates it under an older watcher.
fn open_if_any(log: &Path, state: &Path) -> Result<Option<Cursors>> {
    let path = database_path(state);
    let has_any = Cursors::open_to_read(&path, log)?.map_or(Ok(false), |cursors| cursors.records_problems())?;
    has_any.then(|| Cursors::open(&path, log)).transpose()
}

impl Resent {
    fn send_all(&mut self, receiver: &mut Receiver, cursors: &Cursors) -> Result<()> {
        let size = if receiver.service().answers_for_each_record() { receiver.batch_size().min(MAX_BATCH) } else { 1 };
        let mut after = 0;
        loop {
            let kept = cursors.rejected_after(&self.name, after, size)?;
            let Some((last, _)) = kept.last() else { return Ok(()) };
            after = *last;
            let mut records = Vec::new();
            for (_, rejected) in kept {
                let made =
                    serde_json::from_slice(&rejected.line).map(|mut it| receiver.records(&mut it, &rejected.line));
                match made.unwrap_or_default().into_iter().find(|record| record.key == rejected.key) {
                    Some(record) => records.push(record),
                    None => {
                        self.problem = Redacted::own_words("the destination's present format has no place for them")
                    }
                }
            }
            if !self.send(records, receiver, cursors)? {
                return Ok(());
            }
        }
    }

    /// Sends until each record is accepted or rejected. False if the receiver is out of reach.
    fn send(&mut self, mut waiting: Vec<Record>, receiver: &Receiver, cursors: &Cursors) -> Result<bool> {
        let (mut size, mut backoff) = (waiting.len(), Backoff::default());
        while !waiting.is_empty() {
            let count = size.min(waiting.len());
            let attempt = receiver.send(&Vec::from_iter(&waiting[..count]), &Control::default());
            let statuses = match attempt.answer {
                Answer::Refused | Answer::RefusedAt(_) | Answer::Dropped(_) => {
                    size = count / 2;
                    continue;
                }
                Answer::Retry | Answer::AwaitingAck(_) => vec![DeliveryStatus::Retry(attempt.message); count],
                Answer::Accepted => vec![DeliveryStatus::Accepted; count],
                Answer::Each(statuses) => statuses,
            };
            let mut again = Vec::new();
            for (record, status) in waiting.drain(..count).zip(statuses) {
                match status {
                    DeliveryStatus::Accepted => {
                        cursors.forget_rejected(&self.name, &record.key)?;
                        self.accepted += 1;
                    }
                    DeliveryStatus::Rejected(why) => self.problem = why,
                    DeliveryStatus::Retry(why) => {
                        self.problem = why;
                        again.push(record);
                    }
                }
            }
            if !again.is_empty() {
                let wait = backoff.after_failure(attempt.retry_after);
                if backoff.failures() == MAX_FAILURES || wait > MAX_WAIT {
                    return Ok(false);
                }
                thread::sleep(wait);
                waiting.extend(again);
            }
        }
        Ok(true)
    }
}
