//! The trees that wait to be read. Live ones take turns, and history is read when none of them waits.

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::Duration;

use super::reported_calls::CallTracker;
use crate::runtime::store::SourceRow;
use crate::source::{Source, Tree, TreeReader};

/// A client and a root session.
pub type TreeKey = (&'static str, String);

/// The sources of one session tree that may have new records.
pub struct Job {
    pub tree: Tree,
    /// It changed while the watcher was running, and goes before the history.
    pub is_live: bool,
    /// Set once reading has begun.
    pub open: Option<OpenJob>,
    /// Sources that changed again while it was being read.
    pub changed_again: Vec<Source>,
}

/// A job that is partly read.
pub struct OpenJob {
    pub reader: TreeReader,
    /// Each source as it was last saved.
    pub rows: Vec<SourceRow>,
    /// One for each source.
    pub trackers: Vec<CallTracker>,
    /// Some source could not be read, and is worth another try.
    pub failed: bool,
    /// That was logged, which for a briefly locked database it is not.
    pub is_unreadable: bool,
    /// How long it took to prepare the last commit.
    pub save_duration: Duration,
}

/// The queue of jobs, with at most one for each tree.
#[derive(Default)]
pub struct Jobs {
    jobs: HashMap<TreeKey, Job>,
    live: VecDeque<TreeKey>,
    history: VecDeque<TreeKey>,
}

impl Jobs {
    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    pub fn has_live(&self) -> bool {
        !self.live.is_empty()
    }

    /// Adds a tree's sources to its job. Gives the older listings of the same sources, which they replace.
    pub fn add(&mut self, Tree { root, sources }: Tree, is_live: bool) -> Vec<Source> {
        let Some(client) = sources.first().map(|source| source.file.format.client) else { return Vec::new() };
        let key = (client, root.clone());
        let is_new = !self.jobs.contains_key(&key);
        let job = self.jobs.entry(key.clone()).or_insert_with(|| Job {
            tree: Tree { root, sources: Vec::new() },
            is_live: false,
            open: None,
            changed_again: Vec::new(),
        });
        if is_live && !std::mem::replace(&mut job.is_live, true) {
            self.live.push_back(key);
        } else if is_new {
            self.history.push_back(key);
        }
        let waiting = if job.open.is_some() { &mut job.changed_again } else { &mut job.tree.sources };
        let added: HashSet<_> = sources.iter().map(|source| (&source.file.path, &source.part)).collect();
        let replaced = waiting.extract_if(.., |old| added.contains(&(&old.file.path, &old.part))).collect();
        waiting.extend(sources);
        waiting.sort_by_key(|source| source.parent.is_some());
        replaced
    }

    /// Takes the job whose turn it is. One that is not done goes back with [`Self::put_back`].
    pub fn next(&mut self, with_history: bool) -> Option<Job> {
        loop {
            // A job that became live has left a stale key in the history's queue.
            let key = self.live.pop_front().or_else(|| with_history.then(|| self.history.pop_front()).flatten())?;
            if let Some(job) = self.jobs.remove(&key) {
                return Some(job);
            }
        }
    }

    /// A live job goes to the end of its queue. A job of the history goes on next.
    pub fn put_back(&mut self, job: Job) {
        let key = (job.tree.client(), job.tree.root.clone());
        if job.is_live {
            self.live.push_back(key.clone());
        } else {
            self.history.push_front(key.clone());
        }
        self.jobs.insert(key, job);
    }
}
