//! The watcher's loop.

use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use super::lookout::{Lookout, News};
use super::status::Run;
use super::{Ending, WatchError, Watcher};
use crate::model::event::EventType;
use crate::platform;
use crate::runtime::pipeline::Observer as _;
use crate::runtime::store::StoreError;
use crate::source::{Cause, Problem};

/// How long it reads before it commits and looks for news. A live record waits no longer behind the history.
const STRETCH: Duration = Duration::from_millis(20);
/// With `--once` nothing live is waiting, and fewer commits are faster.
const LONG_STRETCH: Duration = Duration::from_millis(500);
/// The longest that timers and a request to stop wait.
const TICK: Duration = Duration::from_millis(500);
const REVIEW_POLL: Duration = Duration::from_millis(10);
const WRITE_RETRY: Duration = Duration::from_secs(1);

impl Watcher {
    pub(super) fn run(mut self, damage: Option<String>) -> Result<Ending, WatchError> {
        let lookout = Lookout::start(self.follows);
        self.shipper.configure(&self.pipeline.settings);
        self.start_schedule();
        damage.into_iter().for_each(|damage| self.alert_once("store", "state_damaged", "", damage));
        let (mut has_walked, mut was_busy) = (false, false);
        while !self.is_told_to_stop() && (self.follows || !self.is_caught_up()) {
            if !self.is_walking && std::mem::take(&mut self.wants_walk) {
                lookout.request_walk(&self.roots);
                self.is_walking = true;
            }
            let has_work = !self.jobs.is_empty() || !self.unlisted.is_empty() || self.schedule.has_more;
            let news = lookout.wait(if has_work { Duration::ZERO } else { TICK });
            let is_quiet = !has_work && news.hints.is_empty() && news.walk.is_none();
            if is_quiet && was_busy {
                self.store.rest();
                platform::release_memory();
            }
            was_busy = !is_quiet;
            if !self.take_turn(news, &mut has_walked)? {
                return Ok(Ending { is_incomplete: true });
            }
        }
        self.end_run()
    }

    fn is_told_to_stop(&self) -> bool {
        self.options.stop.load(Ordering::Relaxed)
    }

    pub(super) fn is_caught_up(&self) -> bool {
        self.jobs.is_empty() && self.unlisted.is_empty() && !self.is_walking && !self.wants_walk
    }

    /// False if what was read could not be saved.
    fn take_turn(&mut self, news: News, has_walked: &mut bool) -> Result<bool, WatchError> {
        self.wants_walk |= news.hints_were_lost;
        if let Some(walk) = news.walk {
            self.is_walking = false;
            self.note_walk(&walk);
            let is_first = !std::mem::replace(has_walked, true);
            let empty_roots: Vec<_> = self
                .roots
                .iter()
                .filter(|root| !walk.found.iter().any(|file| file.path.starts_with(root)))
                .cloned()
                .collect();
            self.take_walk(walk, is_first)?;
            if is_first {
                self.announce(&empty_roots);
            }
        }
        self.take_hints(news.hints)?;
        if self.follows && *has_walked {
            self.do_what_is_due()?;
        }
        if self.concerns.has_losses() && self.is_caught_up() {
            self.settle_losses()?;
        }
        let deadline = Instant::now() + if self.follows { STRETCH } else { LONG_STRETCH };
        if !self.unlisted.is_empty() && !self.jobs.has_live() {
            self.list_history(deadline)?;
        }
        let later = self.work(deadline)?;
        self.collect_review()?;
        let is_saved = self.save()?;
        if is_saved {
            self.start_review()?;
        }
        self.add_jobs(later, true);
        Ok(is_saved)
    }

    fn announce(&mut self, empty_roots: &[std::path::PathBuf]) {
        self.report_health("started", "the watcher started");
        // A watcher that stays waits for transcripts to come, and the user's own stores need not exist.
        if !self.follows && !self.pipeline.settings.watch.paths.is_empty() {
            for root in empty_roots {
                self.pending.event(self.pipeline.scanner_error(
                    root,
                    None,
                    &Problem::new(Cause::NoTranscript, "no transcript found"),
                ));
            }
        }
        // It is only for `status`, and a full disk must not keep the watcher from starting.
        let _ = self.store.set_note(Run::NOTE, &Run::new(&self.roots, &self.files.log, self.options.since));
    }

    fn end_run(mut self) -> Result<Ending, WatchError> {
        if self.follows {
            self.report_health("stopped", "the watcher was told to stop");
        } else if !self.is_told_to_stop() {
            self.settle_losses()?;
            self.close_idle(true)?;
        }
        self.collect_review()?;
        let mut is_saved = self.save()? && (self.follows || self.work_off_reviews()?);
        if !self.follows && is_saved {
            while self.prune()? {}
            self.shipper
                .finish()
                .into_iter()
                .for_each(|alert| self.pending.event(self.pipeline.of_this_machine(alert)));
            is_saved = self.save()?;
        }
        Ok(Ending { is_incomplete: !is_saved || (self.had_input_errors && !self.follows) })
    }

    /// Ends when the triage queue is empty, or nothing more in it can be asked today. False if saving failed.
    fn work_off_reviews(&mut self) -> Result<bool, WatchError> {
        while !self.is_told_to_stop() {
            self.start_review()?;
            if !self.desk.is_busy() {
                break;
            }
            thread::sleep(REVIEW_POLL);
            self.collect_review()?;
            if !self.save()? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Commits the batch and writes its events. On a full disk it reads no further, and tries until there is room:
    /// the transcripts keep what is not yet read. False if it had to end before that.
    fn save(&mut self) -> Result<bool, WatchError> {
        self.shipper
            .take_alerts()
            .into_iter()
            .for_each(|alert| self.pending.event(self.pipeline.of_this_machine(alert)));
        let mut has_failed = false;
        loop {
            match self.try_save() {
                Ok(()) => break,
                Err(damage @ WatchError::Store(StoreError::Damaged(_))) => return Err(damage),
                Err(error) if !std::mem::replace(&mut has_failed, true) => {
                    self.alert(
                        "log",
                        "write_failed",
                        format_args!("events cannot be saved, and will be once there is room: {error}"),
                    );
                }
                Err(_) if !self.follows || self.is_told_to_stop() => return Ok(false),
                Err(_) => thread::sleep(WRITE_RETRY),
            }
        }
        self.states.trim();
        Ok(true)
    }

    fn try_save(&mut self) -> Result<(), WatchError> {
        for trouble in std::mem::take(&mut self.pending.troubles) {
            self.had_input_errors |= trouble.event_type == EventType::ScannerError;
            if !self.store.was_emitted(&trouble.event_id).unwrap_or(false) || !self.follows {
                (self.options.on_trouble)(&trouble);
            }
        }
        let has_news = !self.pending.batch.is_empty();
        if has_news {
            self.store.commit(&self.pending.batch)?;
            if !self.pending.batch.to_review.is_empty() {
                self.desk.note_new_finding();
            }
            self.pending.batch = Default::default();
        }
        if (has_news || !self.journal.is_in_step()) && self.journal.flush(&self.store)? {
            self.shipper.nudge();
        }
        if let Some((sequence, head)) = self.journal.log.take_removed().zip(self.journal.log.head()) {
            self.shipper.note_removed(&head.log_id, sequence);
        }
        Ok(())
    }
}
