//! Works on jobs for a short while, and notes what to commit.

use std::time::{Duration, Instant};

use super::Watcher;
use super::jobs::{Job, Reading, TreeKey};
use crate::model::time::Time;
use crate::redact::scrub_json;
use crate::runtime::pipeline::States as _;
use crate::runtime::store::{Result, SourceRow, TreeRow};
use crate::source::{self, Source, TreeReader};

/// A record that is still being written is looked at again, without a sign of change, for this long.
const WORTH_RETRYING: Duration = Duration::from_secs(120);
const IDLE_TREES_AT_ONCE: usize = 64;

impl Watcher {
    /// Reads until the deadline. Gives the sources that changed meanwhile, which start from the committed cursors.
    pub(super) fn work(&mut self, deadline: Instant) -> Result<Vec<Source>> {
        let mut later = Vec::new();
        while let Some(mut job) = self.jobs.next(self.unlisted.is_empty()) {
            let is_live = job.is_live;
            if self.advance(&mut job, deadline)? {
                later.append(&mut job.later);
            } else {
                self.jobs.resume(job);
            }
            // A live event is committed at once, not after a stretch of history.
            if Instant::now() >= deadline || (is_live && !self.jobs.has_live()) {
                break;
            }
        }
        Ok(later)
    }

    fn begin(&mut self, job: &Job) -> Result<Reading> {
        let row = |source: &Source| {
            let (path, part) = (&source.file.path, &source.part);
            let saved = self.store.source(path, part)?.unwrap_or_default();
            // Another session has taken the file's place.
            let cursor = if self.rewritten.remove(path) || saved.session != source.session {
                String::new()
            } else {
                saved.cursor
            };
            let (client, session, parent) =
                (job.tree.client().to_owned(), source.session.clone(), source.parent.clone());
            Ok(SourceRow {
                path: path.clone(),
                part: part.clone(),
                client,
                session,
                parent,
                root: job.tree.root.clone(),
                cursor,
                ..saved
            })
        };
        let rows: Vec<SourceRow> = job.tree.sources.iter().map(row).collect::<Result<_>>()?;
        Ok(Reading {
            reader: TreeReader::resuming(&job.tree, rows.iter().map(|row| row.cursor.clone()).collect()),
            rows,
            failed: false,
        })
    }

    /// Says whether the job is done.
    fn advance(&mut self, job: &mut Job, deadline: Instant) -> Result<bool> {
        let mut reading = job.reading.take().map_or_else(|| self.begin(job), Ok)?;
        let mut states = self.states.lease(&self.store);
        self.pending.met_passing_problem = false;
        let stats = self
            .pipeline
            .read(&job.tree, &mut reading.reader, &mut states, &mut self.pending, &mut || Instant::now() < deadline);
        let (used, is_done) = (states.end()?, reading.reader.next_source(&job.tree).is_none());
        reading.failed |= self.pending.met_passing_problem;
        self.watch_formats(&stats);
        self.suppressed += stats.suppressed;

        let changed = job
            .tree
            .sources
            .iter()
            .filter_map(|source| Some(self.catalogue.get(&source.file.path)?.stamp.modified()))
            .max();
        let changed = if is_done { changed.unwrap_or_else(Time::now).min(Time::now()) } else { Time::now() };
        let idle_at = changed.plus(Duration::from_secs(self.pipeline.settings.watch.idle_seconds));
        let flagged_at = used.iter().filter_map(|key| self.save_state(key, idle_at, is_done)).max();
        for (index, progress, is_at_end) in reading.reader.take_progress() {
            let (row, source) = (&mut reading.rows[index], &job.tree.sources[index]);
            if is_at_end
                && progress.records < row.records
                && source.file.format.is_append_only
                && !reading.failed
                && !progress.unfinished
            {
                self.note_cut(row, source.file.format);
            }
            let records = if is_at_end { progress.records } else { row.records.max(progress.records) };
            (row.cursor, row.records, row.unfinished) = (scrub_json(progress.cursor), records, progress.unfinished);
            row.flagged_at = flagged_at.or(row.flagged_at);
            self.pending.batch.sources.push(row.clone());
        }
        if is_done {
            self.end(job, &reading, changed);
        } else {
            job.reading = Some(reading);
        }
        Ok(is_done)
    }

    /// Gives the time of the tree's last record, if it has findings.
    fn save_state(&mut self, key: &TreeKey, idle_at: Time, is_read: bool) -> Option<Time> {
        let state = self.states.get(key)?;
        self.pending.batch.baseline_changes.extend(self.baselines.update(&self.pipeline, state));
        // History comes newest first, so drift judges nothing until all of it is learned.
        let is_idle = is_read && idle_at <= Time::now() && !self.pipeline.settings.drift.enabled;
        if is_idle {
            self.pipeline.give_up_on_results(state, &mut self.pending);
            self.pipeline.summarise(state, &self.baselines, &mut self.pending);
        }
        self.pending
            .batch
            .trees
            .push(TreeRow::grown(state, (!is_idle && self.pipeline.awaits_idleness(state)).then_some(idle_at)));
        state.has_findings().then(|| state.last_active())
    }

    fn end(&mut self, job: &Job, reading: &Reading, changed: Time) {
        for SourceRow { path, unfinished, .. } in &reading.rows {
            let Some(known) = self.catalogue.get_mut(path) else { continue };
            (known.unread, known.failed) = (known.unread.saturating_sub(1), known.failed || reading.failed);
            self.pending.batch.files.extend(self.catalogue.row(path));
            if reading.failed || (*unfinished && Time::now().since(changed) < WORTH_RETRYING) {
                self.retries.insert(path.clone());
            }
        }
        if let Some(source) = job.tree.sources.first().filter(|source| reading.failed && source.file.path.exists()) {
            self.alert_unreadable(&source.file.path, "a transcript of this session cannot be read");
        }
    }

    /// Closes the sessions that have gone idle, a few at a time, and says whether more wait. With `summarise_all`, the
    /// others get their summary too.
    pub(super) fn close_idle(&mut self, summarise_all: bool) -> Result<bool> {
        let now = Time::now();
        let trees = if summarise_all {
            self.store.idle_by(None, None)?
        } else {
            self.store.idle_by(Some(now), Some(IDLE_TREES_AT_ONCE))?
        };
        for (client, root, idle_at) in &trees {
            let Some(client) = source::clients().into_iter().find(|known| known == client) else { continue };
            let (mut states, events_before) = (self.states.lease(&self.store), self.pending.batch.events.len());
            let state = states.get(client, root);
            if *idle_at <= now {
                self.pipeline.give_up_on_results(state, &mut self.pending);
            }
            self.suppressed += self.pipeline.summarise(state, &self.baselines, &mut self.pending);
            if *idle_at <= now || self.pending.batch.events.len() > events_before {
                self.pending.batch.trees.push(TreeRow::new(state, Some(*idle_at).filter(|idle_at| *idle_at > now)));
            }
            states.end()?;
            if summarise_all {
                self.states.clear();
            }
        }
        Ok(!summarise_all && trees.len() == IDLE_TREES_AT_ONCE)
    }
}
