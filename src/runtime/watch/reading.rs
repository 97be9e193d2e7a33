//! Feeds the new records of queued jobs to the pipeline, and adds what changed to the next commit.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use super::context::Context;
use super::crash_guard::CrashGuard;
use super::discovery::Discovery;
use super::guard_events::UnseenCalls;
use super::jobs::{Job, OpenJob, TreeKey};
use super::linking::Linker;
use super::pending::Pending;
use super::reported_calls::{self, CallTracker};
use super::state_cache::StateCache;
use super::tampering::{self, LossKind};
use crate::investigate::drift::Baselines;
use crate::model::event::Event;
use crate::model::record::Record;
use crate::model::time::Time;
use crate::redact::{KnownValues, Privacy};
use crate::runtime::home::{Contributions, HomeMemory};
use crate::runtime::pipeline::{CallDigest, Mark, Observer, States as _, Stats, Step};
use crate::runtime::store::{Result, SourceId, SourceRow, TreeRow};
use crate::source::{self, Progress, Source, TreeReader};

/// For this long, a record that is still being written is looked at again even without a sign of change.
const RETRY_UNFINISHED_FOR: Duration = Duration::from_secs(120);
const IDLE_TREES_AT_ONCE: usize = 64;
/// How many of a file's latest reported calls are checked at each append. The periodic audit checks all.
const CALLS_CHECKED_AT_EACH_APPEND: u32 = 64;
/// Saving a state takes time in proportion to its size. A job reads at least this many times as long as its last save
/// took, so that the whole cost stays linear in the length of a session.
const READING_PER_SAVE: u32 = 8;
const MAX_SLICE: Duration = Duration::from_secs(2);
/// Stands in the database for a cursor that holds a secret. No reader accepts it, so after a restart the source is read
/// from its start.
const WITHHELD_CURSOR: &str = "withheld";

/// Reads session trees, and holds what is known of them between appends.
pub struct SessionReader {
    pub states: StateCache,
    pub linker: Linker,
    pub unseen_calls: UnseenCalls,
    baselines: Baselines,
    crash_guard: CrashGuard,
    /// The cursors that cannot be saved, as when a working folder is named after a password.
    withheld_cursors: HashMap<SourceId, String>,
}

/// Takes the pipeline's output for one job.
struct JobObserver<'a> {
    pending: &'a mut Pending,
    trackers: &'a mut [CallTracker],
    crash_guard: &'a CrashGuard,
    privacy: &'a Privacy,
    memory: &'a HomeMemory,
    contributions: Contributions,
    unseen_calls: &'a mut UnseenCalls,
}

impl Observer for JobObserver<'_> {
    fn step(&mut self, step: &Step<'_>) {
        self.contributions.add(step);
        self.unseen_calls.note(step);
    }

    fn masks_for(&self, record: &Record<'_>) -> KnownValues {
        self.memory.masks_for(record, self.privacy)
    }

    fn event(&mut self, event: Event) {
        let alert = self.unseen_calls.check(&event);
        self.pending.event(event);
        if let Some(alert) = alert {
            self.pending.event(alert);
        }
    }

    fn call(&mut self, source: usize, record: &Record<'_>, digest: CallDigest, has_findings: bool) {
        self.trackers[source].note(record, digest, has_findings, &self.privacy.memory_key, &mut self.pending.batch);
    }

    fn working_on(&mut self, mark: Mark) {
        self.crash_guard.working_on(mark);
    }
}

impl SessionReader {
    pub fn new(baselines: Baselines, linker: Linker, unseen_calls: UnseenCalls, crash_guard: CrashGuard) -> Self {
        Self {
            states: StateCache::default(),
            linker,
            unseen_calls,
            baselines,
            crash_guard,
            withheld_cursors: HashMap::new(),
        }
    }

    /// Reads until the deadline. Gives the sources that changed again meanwhile: queue them after the commit, so that
    /// they start from the new cursors.
    pub fn read_jobs(
        &mut self,
        deadline: Instant,
        discovery: &mut Discovery,
        context: &mut Context,
    ) -> Result<Vec<Source>> {
        let mut changed_again = Vec::new();
        while let Some(mut job) = discovery.jobs.next(!discovery.is_listing_history()) {
            let is_live = job.is_live;
            if self.read_job(&mut job, deadline, discovery, context)? {
                changed_again.append(&mut job.changed_again);
            } else {
                discovery.jobs.put_back(job);
            }
            // A live event is committed at once, not after a slice of history.
            if Instant::now() >= deadline || (is_live && !discovery.jobs.has_live()) {
                break;
            }
        }
        self.linker.check(context);
        Ok(changed_again)
    }

    /// Judges trees again in the light of their homes, until the deadline. Call it after a commit, because it finds a
    /// tree's sources in the database.
    pub fn link_sessions(&mut self, deadline: Instant, discovery: &Discovery, context: &mut Context) -> Result<()> {
        while self.linker.has_work() {
            let mut changed = BTreeSet::new();
            for event in self.linker.replay_next(deadline, &discovery.catalogue, &self.crash_guard, context)? {
                if context.store.was_emitted(&event.event_id)? {
                    continue;
                }
                let client = source::clients().into_iter().find(|client| *client == event.client);
                if let Some((client, root)) = client.zip(event.context.root_session_id.clone()) {
                    let mut states = self.states.lease(&context.store);
                    if states.get(client, &root).count_linked_finding(&event) {
                        changed.insert((client, root));
                    }
                    states.end()?;
                }
                context.pending.event(event);
            }
            let idle = Duration::from_secs(context.pipeline.settings.watch.idle_seconds);
            for key in changed {
                let last_active = self.states.get(&key).map(|state| state.last_active().min(Time::now()));
                self.save_state(&key, last_active.unwrap_or_default().plus(idle), true, context);
            }
            if Instant::now() >= deadline {
                break;
            }
        }
        Ok(())
    }

    /// Says whether the job is done.
    fn read_job(
        &mut self,
        job: &mut Job,
        deadline: Instant,
        discovery: &mut Discovery,
        context: &mut Context,
    ) -> Result<bool> {
        let mut open = job.open.take().map_or_else(|| self.open_job(job, discovery, context), Ok)?;
        let (tree, Context { pipeline, store, pending, .. }) = (&job.tree, &mut *context);
        let deadline = deadline.max(Instant::now() + (open.save_duration * READING_PER_SAVE).min(MAX_SLICE));
        let (mut states, crash_guard, privacy) = (self.states.lease(store), &self.crash_guard, &pipeline.privacy);
        pending.reset_error_flags();
        let (trackers, memory, contributions) = (&mut open.trackers[..], &self.linker.memory, Contributions::default());
        let unseen_calls = &mut self.unseen_calls;
        let mut observer = JobObserver { pending, trackers, crash_guard, privacy, memory, contributions, unseen_calls };
        let mut has_time = || Instant::now() < deadline;
        let stats =
            crash_guard.monitor(|| pipeline.read(tree, &mut open.reader, &mut states, &mut observer, &mut has_time));
        let contributions = observer.contributions;
        let (used_trees, is_done) = (states.end()?, open.reader.next_source().is_none());
        open.failed |= context.pending.saw_transient_error;
        open.is_unreadable |= context.pending.saw_unreadable_input;
        count_records(&stats, context);
        self.linker.add(contributions, context);

        let save_began = Instant::now();
        let modified = |source: &Source| Some(discovery.catalogue.get(&source.file.path)?.stamp.modified());
        let changed_at = tree.sources.iter().filter(|_| is_done).filter_map(modified).max();
        let changed_at = changed_at.map_or_else(Time::now, |time| time.min(Time::now()));
        let idle_at = changed_at.plus(Duration::from_secs(context.pipeline.settings.watch.idle_seconds));
        let flagged_at = used_trees.iter().filter_map(|key| self.save_state(key, idle_at, is_done, context)).max();
        for (index, progress, is_at_end) in open.reader.take_progress() {
            let (row, format) = (&mut open.rows[index], tree.sources[index].file.format);
            if is_at_end && !open.failed && !progress.unfinished {
                let has_missing_call = open.trackers[index].finish(format.is_append_only, &mut context.pending.batch);
                if format.is_append_only && progress.records < row.records {
                    discovery.suspect_loss(row.clone(), format, LossKind::Cut, context);
                } else if has_missing_call {
                    discovery.suspect_loss(row.clone(), format, LossKind::Rewritten, context);
                }
            }
            let Progress { cursor, records, unfinished } = progress;
            let own_tree = (tree.client(), tree.root.clone());
            // A job can hold thousands of trees, and a cursor names those that it tells of.
            let named_trees = used_trees.iter().filter(|(_, root)| used_trees.len() == 1 || cursor.contains(root));
            let trees: Vec<TreeKey> = named_trees.cloned().chain([own_tree]).collect();
            row.cursor = self.cursor_to_save(row, cursor, trees, context)?;
            row.records = if is_at_end { records } else { row.records.max(records) };
            (row.unfinished, row.flagged_at) = (unfinished, flagged_at.or(row.flagged_at));
            context.pending.batch.sources.push(row.clone());
        }
        open.save_duration = save_began.elapsed();
        if is_done {
            finish_job(job, &open, changed_at, discovery, context);
        } else {
            job.open = Some(open);
        }
        Ok(is_done)
    }

    /// Loads the cursors of a job's sources. A source whose reported calls have changed is read from its start.
    fn open_job(&self, job: &Job, discovery: &mut Discovery, context: &Context) -> Result<OpenJob> {
        let (Context { store, pipeline, .. }, mut rows, mut trackers) = (context, Vec::new(), Vec::new());
        for source in &job.tree.sources {
            let (path, part) = (&source.file.path, &source.part);
            let (id, saved) = (SourceId::of(path, part), store.source(path, part)?.unwrap_or_default());
            let is_watched = tampering::is_watched(&saved);
            let calls = |limit| if is_watched { store.reported_calls(id, limit) } else { Ok(Vec::new()) };
            let latest_calls = calls(Some(CALLS_CHECKED_AT_EACH_APPEND))?;
            let starts_over = discovery.take_start_over(path, part)
                || saved.session != source.session
                || !reported_calls::are_intact(path, &latest_calls, &pipeline.privacy.memory_key);
            let cursor = match saved.cursor.as_str() {
                _ if starts_over => String::new(),
                WITHHELD_CURSOR => self.withheld_cursors.get(&id).cloned().unwrap_or_default(),
                cursor => cursor.to_owned(),
            };
            trackers.push(CallTracker::new(path, part, if cursor.is_empty() { calls(None)? } else { Vec::new() }));
            rows.push(SourceRow {
                path: path.clone(),
                part: part.clone(),
                client: job.tree.client().to_owned(),
                session: source.session.clone(),
                parent: source.parent.clone(),
                root: job.tree.root.clone(),
                cursor,
                ..saved
            });
        }
        let reader = TreeReader::resuming(&job.tree, rows.iter().map(|row| row.cursor.clone()).collect());
        Ok(OpenJob { reader, rows, trackers, failed: false, is_unreadable: false, save_duration: Duration::ZERO })
    }

    /// A cursor holds the working folder, which later calls are judged by, so masking it would change their verdicts.
    /// One with a secret of any of `trees` is kept in memory instead.
    fn cursor_to_save(
        &mut self,
        row: &SourceRow,
        cursor: String,
        trees: Vec<TreeKey>,
        context: &Context,
    ) -> Result<String> {
        let id = SourceId::of(&row.path, &row.part);
        for tree in trees {
            if self.states.load(&context.store, tree)?.finds_secret_in(&cursor, &context.pipeline.privacy) {
                self.withheld_cursors.insert(id, cursor);
                return Ok(WITHHELD_CURSOR.to_owned());
            }
        }
        self.withheld_cursors.remove(&id);
        Ok(cursor)
    }

    /// Adds a tree's state to the next commit. Gives the time of its last record, if it has findings.
    fn save_state(&mut self, key: &TreeKey, idle_at: Time, is_read: bool, context: &mut Context) -> Option<Time> {
        let (state, Context { pipeline, pending, .. }) = (self.states.get(key)?, context);
        pending.batch.baseline_changes.extend(self.baselines.update(pipeline, state));
        // History is read newest first, so drift judges nothing until it has learned all of it.
        let is_idle = is_read && idle_at <= Time::now() && !pipeline.settings.drift.enabled;
        if is_idle {
            pipeline.give_up_on_results(state, pending);
            pipeline.summarise(state, &self.baselines, pending);
        }
        let idle_at = (!is_idle && pipeline.has_events_when_idle(state)).then_some(idle_at);
        pending.batch.trees.push(TreeRow::after_reading(state, idle_at, &pipeline.privacy));
        state.has_findings().then(|| state.last_active())
    }

    /// Closes the sessions that have gone idle, a few at a time, and says whether more wait. With `summarise_all`, it
    /// closes all of them, and the sessions that are not idle get their summary too.
    pub fn close_idle(&mut self, summarise_all: bool, context: &mut Context) -> Result<bool> {
        let (now, Context { pipeline, store, pending, health, .. }) = (Time::now(), context);
        let trees = if summarise_all {
            store.idle_by(None, None)?
        } else {
            store.idle_by(Some(now), Some(IDLE_TREES_AT_ONCE))?
        };
        for (client, root, idle_at) in &trees {
            let Some(client) = source::clients().into_iter().find(|known| known == client) else { continue };
            let (mut states, events_before) = (self.states.lease(store), pending.batch.events.len());
            let (state, is_idle) = (states.get(client, root), *idle_at <= now);
            if is_idle {
                pipeline.give_up_on_results(state, pending);
            }
            health.suppressed += pipeline.summarise(state, &self.baselines, pending);
            if is_idle || pending.batch.events.len() > events_before {
                pending.batch.trees.push(TreeRow::new(state, (!is_idle).then_some(*idle_at)));
            }
            states.end()?;
            if summarise_all {
                self.states.clear();
            }
        }
        Ok(!summarise_all && trees.len() == IDLE_TREES_AT_ONCE)
    }
}

/// Marks a job's files as read, or as worth another try.
fn finish_job(job: &Job, open: &OpenJob, changed_at: Time, discovery: &mut Discovery, context: &mut Context) {
    for SourceRow { path, unfinished, .. } in &open.rows {
        let Some(entry) = discovery.catalogue.get_mut(path) else { continue };
        entry.unread = entry.unread.saturating_sub(1);
        entry.failed |= open.failed;
        context.pending.batch.files.extend(discovery.catalogue.row(path));
        if open.failed || (*unfinished && Time::now().since(changed_at) < RETRY_UNFINISHED_FOR) {
            discovery.retries.insert(path.clone());
        }
    }
    if let Some(source) = job.tree.sources.first().filter(|source| open.is_unreadable && source.file.path.exists()) {
        context.alert_unreadable(&source.file.path, "a transcript of this session cannot be read");
    }
}

/// Alerts when much of what a client writes is of types that its parser does not know.
fn count_records(stats: &Stats, context: &mut Context) {
    context.health.suppressed += stats.suppressed;
    for (client, counts) in &stats.clients {
        if let Some(window) = context.health.detect_format_change(client, counts) {
            let (unknown, records) = (window.unknown_records, window.records);
            let message = format_args!(
                "{unknown} of the last {records} records of {client} are of unknown types, so calls may be missed; update Telltale"
            );
            context.alert_once("source", "format_changed", client, message);
        }
    }
}
