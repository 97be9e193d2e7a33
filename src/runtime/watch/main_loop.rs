//! The watcher's loop: notice changes, run the timers, read for a moment, commit.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::catalogue::Catalogue;
use super::committer::Committer;
use super::context::Context;
use super::crash_guard::CrashGuard;
use super::discovery::Discovery;
use super::fs_events::{ChangeBatch, FsEvents, Walk};
use super::guard_events::{SpoolReader, UnseenCalls};
use super::health::Health;
use super::linking::Linker;
use super::pending::Pending;
use super::reading::SessionReader;
use super::reload::Reloader;
use super::scheduler::{Scheduler, Task};
use super::stamp::Stamp;
use super::status::Run;
use super::triage_worker::TriageWorker;
use super::{Ending, Files, Options, StateLoss, WatchError};
use crate::model::time::Time;
use crate::output::log;
use crate::platform::{self, Lock};
use crate::runtime::scan;
use crate::runtime::store::{self, Store};
use crate::settings::Settings;
use crate::source::{self, Cause, Problem};

/// How long it reads before it commits and looks for changes. A live record waits no longer behind the history.
const TIME_SLICE: Duration = Duration::from_millis(20);
/// With `--once` nothing live is waiting, and fewer commits are faster.
const TIME_SLICE_ONCE: Duration = Duration::from_millis(500);
/// The longest that timers and a request to stop have to wait.
const TICK: Duration = Duration::from_millis(500);
const TRIAGE_POLL: Duration = Duration::from_millis(10);
/// How long a watcher that follows waits for a locked database. Every other client waits too.
const LOCK_TIMEOUT: Duration = Duration::from_millis(50);
const TREES_PRUNED_AT_ONCE: usize = 256;

/// The watcher's parts. Each has one job, and they meet only here and in the [`Context`].
pub struct Watcher {
    context: Context,
    fs_events: FsEvents,
    discovery: Discovery,
    reader: SessionReader,
    spool: SpoolReader,
    committer: Committer,
    triage: TriageWorker,
    scheduler: Scheduler,
    reloader: Reloader,
    /// The first walk has come in.
    has_started: bool,
    /// The last pass of the loop did not get through all the idle sessions or the old state.
    has_cleanup_left: bool,
}

impl Watcher {
    pub fn new(settings: Settings, options: Options, files: Files) -> Result<Self, WatchError> {
        let store = Store::open(&files.state)?;
        let key = store::load_or_create_key(&files.state)?;
        let (crash_guard, quarantine) = CrashGuard::start(&files.state, &store)?;
        let pipeline = Arc::new(options.pipeline(settings, &key, &quarantine)?);
        store.bind_to_key(&key)?;
        let committer = Committer::open(&files, &pipeline.settings, &store)?;
        let discovery = Discovery::new(scan::roots(&pipeline.settings.watch.paths), Catalogue::load(&store)?);
        let linker = Linker::new(store.home_memory(&pipeline.privacy)?);
        let reader = SessionReader::new(store.baselines()?, linker, UnseenCalls::load(&store)?, crash_guard);
        let (pending, health) = (Pending::new(&options), Health::default());
        let context = Context { options, files, pipeline, store, pending, health };
        Ok(Self {
            fs_events: FsEvents::start(context.follows(), &discovery.roots),
            discovery,
            reader,
            spool: SpoolReader::new(),
            committer,
            triage: TriageWorker::default(),
            scheduler: Scheduler::start(),
            reloader: Reloader::new(key, quarantine, &context),
            context,
            has_started: false,
            has_cleanup_left: false,
        })
    }

    /// `loss` says what became of the database that this one replaces.
    pub fn run(mut self, lock: &Lock, loss: Option<StateLoss>) -> Result<Ending, WatchError> {
        self.committer.configure(&self.context.pipeline.settings);
        if let Some(why) = self.context.options.rejected_settings.take() {
            self.context.alert_rejected_settings(&why);
        }
        if let Some(StateLoss { check, message }) = loss {
            self.context.alert_once("store", check, "", message);
        }
        if self.context.follows() {
            source::set_lock_timeout(LOCK_TIMEOUT);
        }
        // The first walk picks up the files that this finds changed.
        self.discovery.audit(&self.context)?;
        let state = self.context.files.state.clone();
        let state_identity = || Stamp::of(&state, None).ok().map(Stamp::identity);
        let opened_state = state_identity();
        let mut was_busy = false;
        while !self.context.options.should_stop() && (self.context.follows() || !self.is_caught_up() || self.can_link())
        {
            if !self.fs_events.is_walking() && std::mem::take(&mut self.discovery.needs_walk) {
                self.fs_events.request_walk(&self.discovery.roots);
            }
            let has_work = self.discovery.has_work() || self.can_link() || self.has_cleanup_left;
            let changes = self.fs_events.wait(if has_work { Duration::ZERO } else { TICK });
            let is_busy = has_work || !changes.paths.is_empty() || changes.walk.is_some();
            if was_busy && !is_busy {
                self.reader.linker.trim();
                self.context.store.release_memory();
                platform::release_memory();
            }
            was_busy = is_busy;
            if !lock.is_held() || state_identity() != opened_state {
                return Err(WatchError::StateRemoved);
            }
            if !self.turn(changes)? {
                return Ok(Ending { is_incomplete: true });
            }
        }
        self.shut_down()
    }

    fn is_caught_up(&self) -> bool {
        !self.discovery.has_work() && !self.discovery.needs_walk && !self.fs_events.is_walking()
    }

    /// A tree is judged again only when nothing is left to read, because an unread record may clear a taint.
    fn can_link(&self) -> bool {
        self.reader.linker.has_work() && self.has_started && !self.discovery.has_work()
    }

    /// One pass of the loop. False if what was read could not be saved.
    fn turn(&mut self, changes: ChangeBatch) -> Result<bool, WatchError> {
        self.discovery.needs_walk |= changes.overflowed;
        if let Some(walk) = changes.walk {
            self.handle_walk(walk)?;
        }
        self.discovery.handle_changes(changes.paths, &mut self.context)?;
        if self.context.follows() && self.has_started {
            self.run_due_tasks()?;
        }
        if !self.discovery.losses.is_empty() && self.is_caught_up() {
            self.discovery.losses.confirm(&self.discovery.catalogue, &mut self.reader.states, &mut self.context)?;
        }
        let time_slice = if self.context.follows() { TIME_SLICE } else { TIME_SLICE_ONCE };
        let deadline = Instant::now() + time_slice;
        if self.discovery.is_listing_history() && !self.discovery.jobs.has_live() {
            self.discovery.list_history(deadline, &mut self.context)?;
        }
        let changed_again = self.reader.read_jobs(deadline, &mut self.discovery, &mut self.context)?;
        if self.has_started {
            self.spool.collect(&mut self.context)?;
        }
        let mut is_saved = self.save()?;
        if is_saved && self.can_link() {
            self.reader.link_sessions(Instant::now() + time_slice, &self.discovery, &mut self.context)?;
            is_saved = self.save()?;
        }
        if is_saved {
            self.triage.start_next(&self.discovery.catalogue, &mut self.context)?;
        }
        self.discovery.add_jobs(changed_again, true, &self.context);
        Ok(is_saved)
    }

    fn handle_walk(&mut self, walk: Walk) -> store::Result<()> {
        tracing::debug!(transcripts = walk.found.len(), duration = ?walk.duration, "walked the stores");
        self.scheduler.note_walk(&walk, &self.context.pipeline.settings.watch);
        if let Some(why) = &walk.notify_error {
            let message = format_args!("{why}; changes are found by polling, which is slower");
            self.context.alert_once("watcher", "notifications_unavailable", "", message);
        }
        let is_empty = |root: &&PathBuf| !walk.found.iter().any(|file| file.path.starts_with(root));
        let empty_roots: Vec<PathBuf> = self.discovery.roots.iter().filter(is_empty).cloned().collect();
        let is_first = !std::mem::replace(&mut self.has_started, true);
        self.discovery.handle_walk(walk, is_first, &mut self.context)?;
        if is_first {
            self.announce_start(&empty_roots);
        }
        Ok(())
    }

    fn announce_start(&mut self, empty_roots: &[PathBuf]) {
        let context = &mut self.context;
        context.report_health("started", "the watcher started");
        self.spool.check_hooks(context);
        // A watcher that follows waits for transcripts to come, and the user's own stores need not exist.
        if !context.follows() && !context.pipeline.settings.watch.paths.is_empty() {
            for root in empty_roots {
                context.scanner_error(root, None, &Problem::new(Cause::NoTranscript, "no transcript found"));
            }
        }
        // Ignore a full disk here: only `status` needs this note.
        let run = Run::new(&self.discovery.roots, &context.files.log, context.options.since);
        let _ = context.store.set_note(Run::NOTE, &run);
    }

    fn is_due(&mut self, task: Task) -> bool {
        self.scheduler.is_due(task, &self.context.pipeline.settings.watch)
    }

    fn run_due_tasks(&mut self) -> store::Result<()> {
        if self.is_due(Task::Reload) {
            self.reload_settings();
        }
        if self.is_due(Task::Heartbeat) {
            self.spool.check_hooks(&mut self.context);
            self.context.report_health("heartbeat", "the watcher is running");
        }
        self.discovery.needs_walk |= self.is_due(Task::Walk);
        let mut changed = Vec::new();
        if self.is_due(Task::Retry) {
            changed.extend(self.discovery.retries.drain());
        }
        if self.is_caught_up() && self.is_due(Task::Audit) {
            changed.extend(self.discovery.audit(&self.context)?);
        }
        if self.is_due(Task::Poll) || self.has_cleanup_left {
            changed.extend(self.discovery.catalogue.poll());
            self.discovery.needs_walk |= self.fs_events.roots_have_changed(&self.discovery.roots);
            // After the laptop has slept, unread records may show that a session is not idle at all.
            self.has_cleanup_left = changed.is_empty()
                && self.is_caught_up()
                && (self.reader.close_idle(false, &mut self.context)? || self.prune()?);
        }
        self.discovery.handle_changes(changed.into_iter().map(|path| (path, false)), &mut self.context)
    }

    fn reload_settings(&mut self) {
        let Some(pipeline) = self.reloader.reload_if_changed(&mut self.context) else { return };
        self.triage.reset();
        self.committer.configure(&pipeline.settings);
        self.discovery.roots = scan::roots(&pipeline.settings.watch.paths);
        self.discovery.needs_walk = true;
        self.context.pipeline = Arc::new(pipeline);
        self.context.report_health("settings_reloaded", "settings and rules were reloaded");
    }

    /// Drops the state of some sessions that are older than `memory_days`, and says whether more wait.
    fn prune(&mut self) -> store::Result<bool> {
        if !self.context.pending.batch.is_empty() || !self.is_due(Task::Prune) {
            return Ok(false);
        }
        let kept = Duration::from_secs(self.context.pipeline.settings.watch.memory_days.saturating_mul(24 * 3600));
        let cutoff = Time::now().minus(kept);
        let pruned = self.context.store.prune(cutoff, TREES_PRUNED_AT_ONCE)?;
        if pruned > 0 {
            tracing::debug!(trees = pruned, "pruned old sessions");
            self.reader.states.clear();
        }
        if self.context.store.prune_homes(cutoff)? {
            self.reader.linker = Linker::new(self.context.store.home_memory(&self.context.pipeline.privacy)?);
        }
        let has_more = pruned == TREES_PRUNED_AT_ONCE;
        if has_more {
            self.scheduler.make_due(Task::Prune);
        } else if let Some(oldest_line) = log::rotated_away_before(&self.context.files.log) {
            // An id is kept while its line is in the log, so that no line is ever there twice.
            self.context.store.forget_emitted(cutoff.min(oldest_line))?;
        }
        Ok(has_more)
    }

    /// Commits everything, with a verdict that has come in. False if it could not be saved.
    fn save(&mut self) -> Result<bool, WatchError> {
        self.triage.collect_verdict(&mut self.context)?;
        if !self.context.pending.batch.to_triage.is_empty() {
            self.triage.note_new_finding();
        }
        self.reader.unseen_calls.save(&self.context.store);
        let is_saved = self.committer.save(&mut self.context)?;
        if is_saved {
            self.reader.states.trim();
        }
        Ok(is_saved)
    }

    fn shut_down(mut self) -> Result<Ending, WatchError> {
        if self.context.follows() {
            self.context.report_health("stopped", "the watcher was told to stop");
            return Ok(Ending { is_incomplete: !self.save()? });
        }
        if !self.context.options.should_stop() {
            self.discovery.losses.confirm(&self.discovery.catalogue, &mut self.reader.states, &mut self.context)?;
            self.reader.close_idle(true, &mut self.context)?;
        }
        let mut is_saved = self.save()? && self.drain_triage_queue()?;
        if is_saved {
            while self.prune()? {}
            self.committer.finish_delivery(&mut self.context);
            is_saved = self.save()?;
        }
        Ok(Ending { is_incomplete: !is_saved || self.committer.saw_scanner_error })
    }

    /// Returns when the queue is empty, or nothing more in it can be asked today. False if saving failed.
    fn drain_triage_queue(&mut self) -> Result<bool, WatchError> {
        while !self.context.options.should_stop() {
            self.triage.start_next(&self.discovery.catalogue, &mut self.context)?;
            if !self.triage.is_busy() {
                break;
            }
            thread::sleep(TRIAGE_POLL);
            if !self.save()? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
