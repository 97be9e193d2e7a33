//! The trees that wait to be read. Live ones take turns, and history is read when none of them waits.

use std::collections::{HashMap, VecDeque};

use crate::runtime::store::SourceRow;
use crate::source::{Source, Tree, TreeReader};

/// A client and a root session.
pub type TreeKey = (&'static str, String);

pub struct Job {
    pub tree: Tree,
    pub is_live: bool,
    pub reading: Option<Reading>,
    /// Sources that changed again while it was being read.
    pub later: Vec<Source>,
}

pub struct Reading {
    pub reader: TreeReader,
    /// Each source as it was last saved.
    pub rows: Vec<SourceRow>,
    pub failed: bool,
}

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

    /// Adds a tree's sources to its job, and gives back those that were waiting already.
    pub fn add(&mut self, Tree { root, sources }: Tree, is_live: bool) -> Vec<Source> {
        let Some(client) = sources.first().map(|source| source.file.format.client) else { return Vec::new() };
        let key = (client, root.clone());
        let is_new = !self.jobs.contains_key(&key);
        let job = self.jobs.entry(key.clone()).or_insert_with(|| Job {
            tree: Tree { root, sources: Vec::new() },
            is_live: false,
            reading: None,
            later: Vec::new(),
        });
        if is_live && !std::mem::replace(&mut job.is_live, true) {
            self.live.push_back(key);
        } else if is_new {
            self.history.push_back(key);
        }
        let waiting = if job.reading.is_some() { &mut job.later } else { &mut job.tree.sources };
        let replaced = waiting
            .extract_if(.., |old| sources.iter().any(|new| new.part == old.part && new.file.path == old.file.path))
            .collect();
        waiting.extend(sources);
        waiting.sort_by_key(|source| source.parent.is_some());
        replaced
    }

    /// Takes the job whose turn it is. One that is not done goes back with [`Self::resume`].
    pub fn next(&mut self, with_history: bool) -> Option<Job> {
        loop {
            // A job that became live is still named in the history.
            let key = self.live.pop_front().or_else(|| with_history.then(|| self.history.pop_front()).flatten())?;
            if let Some(job) = self.jobs.remove(&key) {
                return Some(job);
            }
        }
    }

    pub fn resume(&mut self, job: Job) {
        let key = (job.tree.client(), job.tree.root.clone());
        if job.is_live {
            self.live.push_back(key.clone());
        } else {
            self.history.push_front(key.clone());
        }
        self.jobs.insert(key, job);
    }
}
