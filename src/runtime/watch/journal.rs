//! Moves events from the outbox to the log, each exactly once.
//!
//! An event is committed to the outbox, then appended and synced, then taken off the outbox together with a note of
//! the log's last line. A crash can come at three moments:
//!
//! - before the commit: the cursor has not moved either, and the record is read again;
//! - during the append: the log's torn line is finished, because the outbox gives the same bytes again;
//! - after the append: the log has lines past the note, and their events are struck off the outbox.
//!
//! The last step also covers lines from `scan --log`, and a database that was lost and so has no note.

use std::ops::{ControlFlow, RangeInclusive};
use std::path::Path;

use super::WatchError;
use crate::output::log::{self, Head, Log};
use crate::runtime::store::Store;

const LINES_AT_ONCE: usize = 512;

/// The log, and whether the database knows how it ends.
pub struct Journal {
    pub log: Log,
    /// Whether the note is known to match the log.
    in_sync: bool,
    /// Lines were found missing from the end of the log, and this has not been reported yet.
    gap: Option<RangeInclusive<u64>>,
}

/// The name of the note that holds a log's last line.
pub fn head_note(log: &Path) -> String {
    format!("head of {}", std::path::absolute(log).unwrap_or_else(|_| log.to_owned()).display())
}

impl Journal {
    pub fn new(log: Log) -> Self {
        Self { log, in_sync: false, gap: None }
    }

    /// False at the start, after a failed write, and after something else has changed the log, until the next
    /// [`Self::flush`].
    pub fn is_in_sync(&self) -> bool {
        self.in_sync && self.log.is_untouched()
    }

    /// The sequence numbers that a flush found missing from the end of the log.
    pub fn take_gap(&mut self) -> Option<RangeInclusive<u64>> {
        self.gap.take()
    }

    /// Writes all that waits, and says whether there was any.
    pub fn flush(&mut self, store: &Store) -> Result<bool, WatchError> {
        let mut wrote = false;
        loop {
            if !self.is_in_sync() {
                self.catch_up(store)?;
            }
            let waiting = store.waiting(LINES_AT_ONCE)?;
            let Some((last, _)) = waiting.last() else { return Ok(wrote) };
            self.in_sync = false;
            self.log.append(waiting.iter().map(|(_, line)| line.as_str()))?;
            store.written_through(*last, &head_note(self.log.path()), &self.log.head())?;
            (self.in_sync, wrote) = (true, true);
        }
    }

    /// Finds the events that reached the log without the database knowing.
    fn catch_up(&mut self, store: &Store) -> Result<(), WatchError> {
        let note = head_note(self.log.path());
        let noted: Option<Head> = store.note(&note)?;
        self.log.find_head()?;
        if let Some(noted) = &noted {
            let last_found = self.log.head().filter(|head| head.log_id == noted.log_id).map_or(0, |head| head.sequence);
            if last_found < noted.sequence {
                self.gap = Some(last_found + 1..=noted.sequence);
            }
            self.log.continue_after(noted);
        }
        if self.log.head() != noted.as_ref() {
            let (mut ids, after) = (Vec::new(), noted.as_ref().map(|head| (head.log_id.as_str(), head.sequence)));
            log::for_each_line_after(self.log.path(), after, |entry, _| {
                ids.push(entry.event_id);
                ControlFlow::Continue(())
            })?;
            store.found_in_log(&ids)?;
            // A last line that was changed keeps its recorded hash, so that `verify` finds it.
            let is_changed = noted
                .as_ref()
                .zip(self.log.head())
                .is_some_and(|(noted, head)| (&noted.log_id, noted.sequence) == (&head.log_id, head.sequence));
            if !is_changed {
                store.set_note(&note, &self.log.head())?;
            }
        }
        self.in_sync = true;
        Ok(())
    }
}
