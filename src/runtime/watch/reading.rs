//! Feeds the new records of queued jobs to the pipeline, and adds what changed to the next commit.

use std::time::{Duration, Instant};

use super::context::Context;
use super::discovery::Discovery;
use super::jobs::{Job, OpenJob, TreeKey};
use super::state_cache::StateCache;
use super::tampering::LossKind;
use crate::investigate::drift::Baselines;
use crate::model::time::Time;
use crate::redact::scrub_json;
use crate::runtime::pipeline::{States as _, Stats};
use crate::runtime::store::{Result, SourceRow, TreeRow};
use crate::source::{self, Source, TreeReader};

/// For this long, a record that is still being written is looked at again even without a sign of change.
const RETRY_UNFINISHED_FOR: Duration = Duration::from_secs(120);
const IDLE_TREES_AT_ONCE: usize = 64;

/// Reads session trees, and holds what is known of them between appends.
pub struct SessionReader {
    pub states: StateCache,
    baselines: Baselines,
}

impl SessionReader {
    pub fn new(baselines: Baselines) -> Self {
        Self { states: StateCache::default(), baselines }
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
        Ok(changed_again)
    }

    /// Says whether the job is done.
    fn read_job(
        &mut self,
        job: &mut Job,
        deadline: Instant,
        discovery: &mut Discovery,
        context: &mut Context,
    ) -> Result<bool> {
        let mut open = job.open.take().map_or_else(|| open_job(job, discovery, context), Ok)?;
        let (tree, mut states) = (&job.tree, self.states.lease(&context.store));
        context.pending.saw_transient_error = false;
        let mut has_time = || Instant::now() < deadline;
        let stats = context.pipeline.read(tree, &mut open.reader, &mut states, &mut context.pending, &mut has_time);
        let (used_trees, is_done) = (states.end()?, open.reader.next_source(tree).is_none());
        open.failed |= context.pending.saw_transient_error;
        count_records(&stats, context);

        let modified = |source: &Source| Some(discovery.catalogue.get(&source.file.path)?.stamp.modified());
        let changed_at = tree.sources.iter().filter(|_| is_done).filter_map(modified).max();
        let changed_at = changed_at.map_or_else(Time::now, |time| time.min(Time::now()));
        let idle_at = changed_at.plus(Duration::from_secs(context.pipeline.settings.watch.idle_seconds));
        let flagged_at = used_trees.iter().filter_map(|key| self.save_state(key, idle_at, is_done, context)).max();
        for (index, progress, is_at_end) in open.reader.take_progress() {
            let (row, format) = (&mut open.rows[index], tree.sources[index].file.format);
            let is_complete = is_at_end && !open.failed && !progress.unfinished;
            if is_complete && format.is_append_only && progress.records < row.records {
                discovery.suspect_loss(row.clone(), format, LossKind::Cut, context);
            }
            let records = if is_at_end { progress.records } else { row.records.max(progress.records) };
            (row.cursor, row.records, row.unfinished) = (scrub_json(progress.cursor), records, progress.unfinished);
            row.flagged_at = flagged_at.or(row.flagged_at);
            context.pending.batch.sources.push(row.clone());
        }
        if is_done {
            finish_job(job, &open, changed_at, discovery, context);
        } else {
            job.open = Some(open);
        }
        Ok(is_done)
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
        pending.batch.trees.push(TreeRow::after_reading(state, idle_at));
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

/// Loads the cursors of a job's sources.
fn open_job(job: &Job, discovery: &mut Discovery, context: &Context) -> Result<OpenJob> {
    let row = |source: &Source| {
        let (path, part) = (&source.file.path, &source.part);
        let saved = context.store.source(path, part)?.unwrap_or_default();
        let starts_over = discovery.rewritten.remove(path) || saved.session != source.session;
        Ok(SourceRow {
            path: path.clone(),
            part: part.clone(),
            client: job.tree.client().to_owned(),
            session: source.session.clone(),
            parent: source.parent.clone(),
            root: job.tree.root.clone(),
            cursor: if starts_over { String::new() } else { saved.cursor },
            ..saved
        })
    };
    let rows: Vec<SourceRow> = job.tree.sources.iter().map(row).collect::<Result<_>>()?;
    let reader = TreeReader::resuming(&job.tree, rows.iter().map(|row| row.cursor.clone()).collect());
    Ok(OpenJob { reader, rows, failed: false })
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
    if let Some(source) = job.tree.sources.first().filter(|source| open.failed && source.file.path.exists()) {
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
