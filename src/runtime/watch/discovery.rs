//! Turns signs of change into jobs: works out which transcripts changed, and lists the sessions in them.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::catalogue::{Catalogue, Entry};
use super::context::Context;
use super::fs_events::{FoundFile, Walk, Walker};
use super::jobs::Jobs;
use super::reported_calls;
use super::stamp::Stamp;
use super::tampering::{self, LossKind, SuspectedLosses};
use crate::model::time::Time;
use crate::runtime::store::{Result, SourceId, SourceRow};
use crate::source::{self, Format, Since, Source, Transcript};

/// When a later walk finds a file that changed this recently, it is in use, and is read before the history.
const IN_USE: Duration = Duration::from_secs(600);

/// What is on disk, and what of it waits to be read.
#[derive(Default)]
pub struct Discovery {
    /// The folders and files that are watched.
    pub roots: Vec<PathBuf>,
    pub catalogue: Catalogue,
    pub jobs: Jobs,
    pub losses: SuspectedLosses,
    /// Files to look at again in a few seconds, whether or not they change.
    pub retries: HashSet<PathBuf>,
    /// The parts of each file whose cursors no longer count, because the file changed other than by an append.
    start_over: HashMap<PathBuf, HashSet<String>>,
    /// The roots must be walked, because notifications may have missed something.
    pub needs_walk: bool,
    history: History,
}

/// Old transcripts. They become jobs only when all are listed, so that a session is read with all its subagents.
#[derive(Default)]
struct History {
    /// The latest is last.
    unlisted: Vec<FoundFile>,
    listed: Vec<Source>,
}

impl Discovery {
    pub fn new(roots: Vec<PathBuf>, catalogue: Catalogue) -> Self {
        Self { roots, catalogue, needs_walk: true, ..Self::default() }
    }

    /// Whether any file waits to be listed or read.
    pub fn has_work(&self) -> bool {
        !self.jobs.is_empty() || self.is_listing_history()
    }

    pub fn is_listing_history(&self) -> bool {
        !self.history.unlisted.is_empty()
    }

    /// Makes live jobs of paths that may have changed. Each comes with whether it was just created or moved there.
    pub fn handle_changes(
        &mut self,
        changes: impl IntoIterator<Item = (PathBuf, bool)>,
        context: &mut Context,
    ) -> Result<()> {
        let mut paths: Vec<(PathBuf, bool)> = (changes.into_iter())
            .filter(|(path, _)| !context.files.is_own(path))
            .map(|(path, is_new)| (source::owner(&path).unwrap_or(path), is_new))
            .collect();
        paths.sort_by(|a, b| b.cmp(a));
        paths.dedup_by(|a, b| a.0 == b.0);
        let mut sources = Vec::new();
        for (path, is_new) in paths {
            let Some(root) = self.root_of(&path) else { continue };
            let known_format = self.catalogue.get(&path).map(|entry| entry.format);
            let walk = |context: &mut Context| {
                let Walk { found, unreadable, .. } = Walker::default().walk_from([(root, path.as_path())]);
                // A file that is gone again is no problem.
                for (path, problem) in unreadable.iter().filter(|(path, _)| path.exists()) {
                    context.report_unreadable(path, None, problem);
                }
                found
            };
            let found = match (Stamp::of(&path, known_format), known_format) {
                (Ok(stamp), Some(format)) if source::links_allow(root, &path) => {
                    vec![FoundFile { path, format, stamp }]
                }
                // A link that leads somewhere else has taken the file's place.
                (Ok(_), Some(_)) => {
                    walk(context);
                    self.forget_deleted(&path, context)?;
                    continue;
                }
                // Files can appear in a new folder before it is watched.
                (Ok(_), None) if source::may_hold_transcript(&path) && (is_new || !path.is_dir()) => walk(context),
                (Err(error), Some(_)) if error.kind() == io::ErrorKind::NotFound => {
                    self.forget_deleted(&path, context)?;
                    continue;
                }
                _ => continue,
            };
            for file in found {
                sources.extend(self.list(file, context)?);
            }
        }
        self.add_jobs(sources, true, context);
        Ok(())
    }

    /// Compares the result of a walk with the catalogue.
    pub fn handle_walk(&mut self, walk: Walk, is_first: bool, context: &mut Context) -> Result<()> {
        let Walk { mut found, unreadable, .. } = walk;
        for (path, problem) in &unreadable {
            context.report_unreadable(path, None, problem);
        }
        for path in self.catalogue.missing(&found, &self.roots) {
            if path.try_exists().is_ok_and(|exists| !exists) {
                self.forget_deleted(&path, context)?;
            }
        }
        context.health.source_counts = source::count_by_client(found.iter().map(|file| file.format));

        // At the start, a stamp cannot vouch for a database, or for a record that was being written at the last exit.
        let unfinished = if is_first { context.store.unfinished()? } else { Vec::new() };
        let unfinished: HashSet<PathBuf> = unfinished.into_iter().map(|row| row.path).collect();
        let may_have_changed = |file: &FoundFile| {
            !self.catalogue.is_current(file)
                || unfinished.contains(&file.path)
                || self.start_over.contains_key(&file.path)
                || (is_first && (file.format.companion)(&file.path).is_some())
        };
        let is_too_old = |file: &FoundFile| context.options.since.is_some_and(|since| file.stamp.modified() < since);
        found.retain(|file| may_have_changed(file) && !is_too_old(file));

        let in_use = found.extract_if(.., |file| !is_first && Time::now().since(file.stamp.modified()) < IN_USE);
        let in_use: Vec<_> = in_use.map(|file| (file.path, true)).collect();
        self.history.unlisted.extend(found);
        self.history.unlisted.sort_by_key(|file| file.stamp.modified());
        self.handle_changes(in_use, context)
    }

    /// The innermost root above a path.
    fn root_of(&self, path: &Path) -> Option<&Path> {
        let above = self.roots.iter().filter(|root| path.starts_with(root));
        above.max_by_key(|root| root.as_os_str().len()).map(PathBuf::as_path)
    }

    /// Checks every reported call of the recent sessions, also in files that show no sign of change. Gives the files
    /// that must be read again for it.
    pub fn audit(&mut self, context: &Context) -> Result<Vec<PathBuf>> {
        const NOTE: &str = "last audit";
        /// File times can be this coarse.
        const CLOCK_SLACK: Duration = Duration::from_secs(2);
        let (Context { store, pipeline, .. }, mut files) = (context, Vec::new());
        let (now, last_audit) = (Time::now(), store.note::<Time>(NOTE)?.unwrap_or_default());
        let rows = store.flagged_since(now.minus(tampering::RECENT))?;
        if !rows.is_empty() {
            // Ignore a full disk here: the next commit reports it.
            let _ = store.set_note(NOTE, &now.minus(CLOCK_SLACK));
        }
        // A source without a cursor is read from its start at every change anyway.
        for row in rows.into_iter().filter(|row| !row.cursor.is_empty()) {
            let calls = store.reported_calls(SourceId::of(&row.path, &row.part), None)?;
            let format = self.catalogue.get(&row.path).map(|entry| entry.format);
            let has_changed = || Stamp::of(&row.path, format).is_ok_and(|stamp| stamp.modified() >= last_audit);
            if !reported_calls::are_intact(&row.path, &calls, &pipeline.privacy.memory_key)
                || (calls.iter().any(|call| call.span.is_none()) && has_changed())
            {
                self.start_over.entry(row.path.clone()).or_default().insert(row.part);
                files.push(row.path);
            }
        }
        Ok(files)
    }

    /// Whether a source must be read from its start. It says so once.
    pub fn take_start_over(&mut self, path: &Path, part: &str) -> bool {
        let Some(parts) = self.start_over.get_mut(path) else { return false };
        let starts_over = parts.remove(part);
        if parts.is_empty() {
            self.start_over.remove(path);
        }
        starts_over
    }

    /// Lists old transcripts until the deadline, the latest first.
    pub fn list_history(&mut self, deadline: Instant, context: &mut Context) -> Result<()> {
        while let Some(file) = self.history.unlisted.pop() {
            if let Ok(stamp) = Stamp::of(&file.path, Some(file.format)) {
                let sources = self.list(FoundFile { stamp, ..file }, context)?;
                self.history.listed.extend(sources);
            }
            if Instant::now() >= deadline && self.is_listing_history() {
                return Ok(());
            }
        }
        let listed = std::mem::take(&mut self.history.listed);
        self.add_jobs(listed, false, context);
        Ok(())
    }

    /// The sources in a file that may have new records.
    fn list(&mut self, FoundFile { path, format, stamp }: FoundFile, context: &mut Context) -> Result<Vec<Source>> {
        let earlier = self.catalogue.get(&path);
        let has_marker =
            |entry: &&Entry| entry.stamp.identity() == stamp.identity() && !entry.failed && !entry.marker.is_empty();
        let since = match earlier.filter(has_marker) {
            Some(entry) => Some(Since {
                marker: entry.marker.clone(),
                unfinished: (context.store.unfinished_in(&path)?.into_iter().map(|row| row.part))
                    .chain(self.start_over.get(&path).into_iter().flatten().cloned())
                    .collect(),
            }),
            None => None,
        };
        let unread = earlier.map_or(0, |entry| entry.unread);
        let is_rewritten = earlier.is_some_and(|entry| !stamp.may_continue(entry.stamp));
        let file = Arc::new(Transcript { format, path: path.clone(), size: stamp.size });
        let listing = match file.list(since.as_ref()) {
            Ok(listing) => listing,
            Err(problem) => {
                context.report_unreadable(&path, Some(&file), &problem);
                let entry = Entry { format, stamp, marker: String::new(), unread, failed: true };
                self.catalogue.insert(path.clone(), entry);
                self.retries.insert(path);
                return Ok(Vec::new());
            }
        };
        if is_rewritten && listing.sources.iter().all(|source| source.part.is_empty()) {
            self.start_over.entry(path.clone()).or_default().insert(String::new());
        }
        if listing.complete && !listing.marker.is_empty() {
            let listed: HashSet<&str> = listing.sources.iter().map(|source| source.part.as_str()).collect();
            for row in context.store.sources_in(&path)?.into_iter().filter(|row| !listed.contains(row.part.as_str())) {
                self.take_start_over(&path, &row.part);
                context.pending.batch.deleted.push((path.clone(), Some(row.part.clone())));
                self.suspect_loss(row, format, LossKind::Deleted, context);
            }
        }
        let unread = unread + listing.sources.len();
        self.catalogue.insert(path.clone(), Entry { format, stamp, marker: listing.marker, unread, failed: false });
        context.pending.batch.files.extend(self.catalogue.row(&path));
        Ok(listing.sources)
    }

    /// Groups sources into session trees, and queues those.
    pub fn add_jobs(&mut self, sources: Vec<Source>, is_live: bool, context: &Context) {
        let parent_of = |client: &str, session: &str| {
            context.store.sources_of(client, session).ok()?.into_iter().find_map(|row| row.parent)
        };
        let mut trees = source::group(sources, parent_of);
        // With `--once` nobody waits for the latest session, and a secret of an earlier one is known in time to mask it.
        if !is_live && !context.follows() {
            trees.reverse();
        }
        for tree in trees {
            for replaced in self.jobs.add(tree, is_live) {
                if let Some(entry) = self.catalogue.get_mut(&replaced.file.path) {
                    entry.unread = entry.unread.saturating_sub(1);
                }
            }
        }
    }

    /// Notes that a source may have lost records.
    pub fn suspect_loss(&mut self, row: SourceRow, format: &'static Format, kind: LossKind, context: &Context) {
        // It may have been moved to a place from which no notification comes.
        self.needs_walk |= self.losses.add(row, format, kind) && context.follows();
    }

    /// The session's state stays, in case the file turns up elsewhere.
    fn forget_deleted(&mut self, path: &Path, context: &mut Context) -> Result<()> {
        self.start_over.remove(path);
        if let Some(entry) = self.catalogue.remove(path) {
            for row in context.store.sources_in(path)? {
                self.suspect_loss(row, entry.format, LossKind::Deleted, context);
            }
            context.pending.batch.deleted.push((path.to_owned(), None));
        }
        Ok(())
    }
}
