//! From signs of change to jobs.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Watcher;
use super::catalogue::Known;
use super::lookout::{Sighting, Walk, Walker};
use super::stamp::Stamp;
use crate::model::time::Time;
use crate::runtime::pipeline::Observer as _;
use crate::runtime::store::Result;
use crate::source::{self, Since, Source, Transcript};

/// A file that a later walk finds changed this lately is in use, and goes before the history.
const IN_USE: Duration = Duration::from_secs(600);

impl Watcher {
    /// Takes paths that may have changed, each with whether it is new there.
    pub(super) fn take_hints(&mut self, hints: impl IntoIterator<Item = (PathBuf, bool)>) -> Result<()> {
        let mut paths: Vec<(PathBuf, bool)> = hints.into_iter().filter(|(path, _)| !self.files.is_own(path)).collect();
        paths.iter_mut().for_each(|(path, _)| *path = source::owner(path).unwrap_or_else(|| std::mem::take(path)));
        paths.retain(|(path, _)| self.roots.iter().any(|root| path.starts_with(root)));
        paths.sort_by(|a, b| b.cmp(a));
        paths.dedup_by(|a, b| a.0 == b.0);
        let mut sources = Vec::new();
        for (path, is_new) in paths {
            let known = self.catalogue.get(&path).map(|known| known.format);
            let found = match (Stamp::of(&path, known), known) {
                (Ok(stamp), Some(format)) => vec![Sighting { path, format, stamp }],
                // Files can appear in a new folder before it is watched.
                (Ok(_), None) if source::may_hold_transcript(&path) && (is_new || !path.is_dir()) => {
                    Walker::default().walk(&[path]).found
                }
                (Err(error), Some(_)) if error.kind() == io::ErrorKind::NotFound => {
                    self.lose(&path).map(|()| Vec::new())?
                }
                _ => Vec::new(),
            };
            for sighting in found {
                sources.extend(self.list(sighting)?);
            }
        }
        self.add_jobs(sources, true);
        Ok(())
    }

    pub(super) fn take_walk(&mut self, Walk { mut found, unreadable, .. }: Walk, is_first: bool) -> Result<()> {
        for (path, problem) in &unreadable {
            self.pending.event(self.pipeline.scanner_error(path, None, problem));
            self.alert_unreadable(path, problem);
        }
        for path in self.catalogue.missing(&found, &self.roots) {
            if path.try_exists().is_ok_and(|exists| !exists) {
                self.lose(&path)?;
            }
        }
        self.source_counts = source::count_by_client(found.iter().map(|sighting| sighting.format));
        // What was being written at the last exit can have changed without a sign, and so can a database.
        let unfinished = if is_first { self.store.unfinished()? } else { Vec::new() };
        let unfinished: HashSet<PathBuf> = unfinished.into_iter().map(|row| row.path).collect();
        let is_unsure = |sighting: &Sighting| {
            unfinished.contains(&sighting.path) || (is_first && (sighting.format.companion)(&sighting.path).is_some())
        };
        let is_too_old =
            |sighting: &Sighting| self.pending.filter.since.is_some_and(|since| sighting.stamp.modified() < since);
        found.retain(|sighting| (!self.catalogue.is_current(sighting) || is_unsure(sighting)) && !is_too_old(sighting));
        let in_use =
            found.extract_if(.., |sighting| !is_first && Time::now().since(sighting.stamp.modified()) < IN_USE);
        let hints: Vec<_> = in_use.map(|sighting| (sighting.path, true)).collect();
        // The latest is listed first.
        self.unlisted.extend(found);
        self.unlisted.sort_by_key(|sighting| sighting.stamp.modified());
        self.take_hints(hints)
    }

    /// Lists the history a little at a time. It becomes jobs only when all is listed, so that each tree is whole.
    pub(super) fn list_history(&mut self, deadline: Instant) -> Result<()> {
        while let Some(sighting) = self.unlisted.pop() {
            if let Ok(stamp) = Stamp::of(&sighting.path, Some(sighting.format)) {
                let sources = self.list(Sighting { stamp, ..sighting })?;
                self.listed.extend(sources);
            }
            if Instant::now() >= deadline && !self.unlisted.is_empty() {
                return Ok(());
            }
        }
        let listed = std::mem::take(&mut self.listed);
        self.add_jobs(listed, false);
        Ok(())
    }

    fn list(&mut self, Sighting { path, format, stamp }: Sighting) -> Result<Vec<Source>> {
        let earlier = self.catalogue.get(&path);
        let is_same_file = earlier.is_some_and(|known| known.stamp.identity() == stamp.identity() && !known.failed);
        let marker = earlier.filter(|_| is_same_file).map(|known| known.marker.clone()).unwrap_or_default();
        let since = match marker.is_empty() {
            true => None,
            false => Some(Since {
                marker,
                unfinished: self.store.unfinished_in(&path)?.into_iter().map(|row| row.part).collect(),
            }),
        };
        let (unread, is_rewritten) =
            earlier.map_or((0, false), |known| (known.unread, !stamp.may_continue(known.stamp)));
        let file = Arc::new(Transcript { format, path: path.clone(), size: stamp.size });
        let listing = match file.list(since.as_ref()) {
            Ok(listing) => listing,
            Err(problem) => {
                self.pending.event(self.pipeline.scanner_error(&path, Some((&file, "")), &problem));
                self.alert_unreadable(&path, &problem);
                self.catalogue
                    .insert(path.clone(), Known { format, stamp, marker: String::new(), unread, failed: true });
                self.retries.insert(path);
                return Ok(Vec::new());
            }
        };
        if listing.sources.iter().all(|source| source.part.is_empty()) && is_rewritten {
            self.rewritten.insert(path.clone());
        }
        if listing.complete && !listing.marker.is_empty() {
            let listed: HashSet<&str> = listing.sources.iter().map(|source| source.part.as_str()).collect();
            for row in self.store.sources_in(&path)?.into_iter().filter(|row| !listed.contains(row.part.as_str())) {
                self.pending.batch.gone.push((path.clone(), Some(row.part.clone())));
                self.note_loss(row, format);
            }
        }
        self.catalogue.insert(
            path.clone(),
            Known { format, stamp, marker: listing.marker, unread: unread + listing.sources.len(), failed: false },
        );
        self.pending.batch.files.extend(self.catalogue.row(&path));
        Ok(listing.sources)
    }

    pub(super) fn add_jobs(&mut self, sources: Vec<Source>, is_live: bool) {
        let parent_of = |client: &str, session: &str| {
            self.store.sources_of(client, session).ok()?.into_iter().find_map(|row| row.parent)
        };
        for tree in source::group(sources, parent_of) {
            for replaced in self.jobs.add(tree, is_live) {
                self.catalogue
                    .get_mut(&replaced.file.path)
                    .into_iter()
                    .for_each(|known| known.unread = known.unread.saturating_sub(1));
            }
        }
    }

    /// Forgets a file that is gone. What its session has seen stays, in case it turns up elsewhere.
    fn lose(&mut self, path: &Path) -> Result<()> {
        if let Some(known) = self.catalogue.remove(path) {
            self.store.sources_in(path)?.into_iter().for_each(|row| self.note_loss(row, known.format));
            self.pending.batch.gone.push((path.to_owned(), None));
        }
        Ok(())
    }
}
