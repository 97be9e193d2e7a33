//! What one slice of reading changes. It is committed whole, so after a crash cursors, states and events agree.

use std::path::PathBuf;

use super::{CallChange, FileRow, QueuedEvent, Result, SourceId, SourceRow, Store, TreeRow};
use crate::investigate::drift::{self, SampleChange};
use crate::model::event::{Event, EventId};
use crate::runtime::home::HomeChange;

/// The content of one transaction.
#[derive(Default)]
pub struct Batch {
    pub events: Vec<QueuedEvent>,
    /// The findings that require a verdict, each with the id that it will have.
    pub to_triage: Vec<(EventId, Event)>,
    /// Changes to the drift baselines. These come only with a change of `trees`.
    pub baseline_changes: Vec<SampleChange>,
    pub trees: Vec<TreeRow>,
    pub home_changes: Vec<HomeChange>,
    pub sources: Vec<SourceRow>,
    pub reported_calls: Vec<(SourceId, CallChange)>,
    pub files: Vec<FileRow>,
    /// Sources that no longer exist, by file and part. Without a part, it is the whole file.
    pub deleted: Vec<(PathBuf, Option<String>)>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
            && self.trees.is_empty()
            && self.home_changes.is_empty()
            && self.sources.is_empty()
            && self.reported_calls.is_empty()
            && self.files.is_empty()
            && self.deleted.is_empty()
    }
}

impl Store {
    /// After an error nothing has changed, and the same batch can be tried again.
    pub fn commit(&self, batch: &Batch) -> Result<()> {
        self.atomically(|| {
            batch.deleted.iter().try_for_each(|(path, part)| self.forget(path, part.as_deref()))?;
            self.queue(&batch.events)?;
            batch.to_triage.iter().try_for_each(|(id, finding)| self.await_verdict(id, finding))?;
            drift::storage::save(&self.connection, &batch.baseline_changes)?;
            batch.trees.iter().try_for_each(|tree| self.save_tree(tree))?;
            batch.home_changes.iter().try_for_each(|change| self.change_home(change))?;
            batch.sources.iter().try_for_each(|source| self.save_source(source))?;
            batch.reported_calls.iter().try_for_each(|(source, change)| self.change_reported_calls(*source, change))?;
            batch.files.iter().try_for_each(|file| self.save_file(file))
        })
    }
}
