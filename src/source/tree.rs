//! Reads a session and its subagents together, in the order in which things happened.

use std::collections::HashMap;

use super::{Progress, Reader, Reading, Sink, Source};
use crate::time::Time;

/// Ends the search for a root where hostile parent ids form a loop.
const MAX_GENERATIONS: usize = 32;

/// The sources that share one memory.
pub struct Tree {
    pub root: String,
    pub sources: Vec<Source>,
}

impl Tree {
    pub fn client(&self) -> &'static str {
        self.sources.first().map_or("", |source| source.file.format.client)
    }
}

/// The first ancestor of `session` that has no parent.
fn root_of(session: &str, mut parent_of: impl FnMut(&str) -> Option<String>) -> String {
    let lineage = std::iter::successors(Some(session.to_owned()), |child| parent_of(child));
    lineage.take(MAX_GENERATIONS).last().unwrap_or_default()
}

/// Groups sources into trees, which keep the order of their first sources. `known_parent` knows sessions that are not
/// among them.
pub fn group(sources: Vec<Source>, mut known_parent: impl FnMut(&str, &str) -> Option<String>) -> Vec<Tree> {
    let parents: HashMap<(&str, String), String> = (sources.iter())
        .filter_map(|source| Some(((source.file.format.client, source.session.clone()), source.parent.clone()?)))
        .collect();
    let (mut trees, mut places): (Vec<Tree>, HashMap<(&str, String), usize>) = Default::default();
    for source in sources {
        let client = source.file.format.client;
        let root = match &source.parent {
            Some(parent) => root_of(parent, |id| {
                parents.get(&(client, id.to_owned())).cloned().or_else(|| known_parent(client, id))
            }),
            None => source.session.clone(),
        };
        let place = *places.entry((client, root.clone())).or_insert(trees.len());
        match trees.get_mut(place) {
            Some(tree) => tree.sources.push(source),
            None => trees.push(Tree { root, sources: vec![source] }),
        }
    }
    // At equal times, a parent comes before its subagents.
    trees.iter_mut().for_each(|tree| tree.sources.sort_by_key(|source| source.parent.is_some()));
    trees
}

/// Merges a tree's sources by time. A source is open only from its first record to its last, so that a session with
/// hundreds of subagents does not run out of file handles.
pub struct TreeReader<'a> {
    tree: &'a Tree,
    readings: Vec<Reading<'a>>,
    /// Latest first.
    waiting: Vec<(Option<Time>, usize)>,
    open: Vec<(usize, Box<dyn Reader>)>,
    keeps_progress: bool,
    finished: Vec<(usize, Progress)>,
}

impl<'a> TreeReader<'a> {
    /// Reads every source from its start to its end.
    pub fn whole(tree: &'a Tree) -> Self {
        Self { keeps_progress: false, ..Self::resuming(tree, vec![Reading::default(); tree.sources.len()]) }
    }

    /// `readings` has one entry for each source.
    pub fn resuming(tree: &'a Tree, readings: Vec<Reading<'a>>) -> Self {
        let start = |(index, source): (usize, &Source)| {
            let reader =
                (tree.sources.len() > 1).then(|| (source.file.format.open)(source, readings[index]).ok()).flatten();
            (reader.and_then(|mut reader| reader.next_time()), index)
        };
        let mut waiting: Vec<_> = tree.sources.iter().enumerate().map(start).collect();
        waiting.sort_by(|a, b| b.cmp(a));
        Self { tree, readings, waiting, open: Vec::new(), keeps_progress: true, finished: Vec::new() }
    }

    /// The index of the source whose record is next, or `None` at the end. A record without a time comes at once.
    pub fn next_source(&mut self) -> Option<usize> {
        if let ([(only, _)], []) = (self.open.as_slice(), self.waiting.as_slice()) {
            return Some(*only);
        }
        let open = self.open.iter_mut().map(|(index, reader)| (reader.next_time(), *index));
        open.chain(self.waiting.last().copied()).min().map(|(_, index)| index)
    }

    /// Reads one line or row of the source that [`Self::next_source`] named.
    pub fn step(&mut self, index: usize, sink: &mut dyn Sink) {
        if let Some(place) = self.open.iter().position(|(open, _)| *open == index) {
            if !self.open[place].1.step(sink) {
                let (_, reader) = self.open.swap_remove(place);
                self.finished.extend(self.keeps_progress.then(|| (index, reader.progress())));
            }
        } else {
            self.waiting.pop();
            let source = &self.tree.sources[index];
            match (source.file.format.open)(source, self.readings[index]) {
                Ok(reader) => self.open.push((index, reader)),
                Err(problem) => sink.problem(problem),
            }
        }
    }

    /// How far each source that was opened has come, and whether that is its end.
    pub fn into_progress(self) -> impl Iterator<Item = (usize, Progress, bool)> {
        let open = self.open.into_iter().map(|(index, reader)| (index, reader.progress(), false));
        self.finished.into_iter().map(|(index, progress)| (index, progress, true)).chain(open)
    }
}
