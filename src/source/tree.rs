//! Reads a session and its subagents together, in the order in which things happened.

use std::collections::{HashMap, HashSet};

use super::{Problem, Progress, Reader, Reading, Sink, Source};
use crate::model::time::Time;

/// Ends the search for a root where hostile parent ids form a loop.
const MAX_GENERATIONS: usize = 32;

/// The sources that share one memory.
#[derive(Clone)]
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
    let formats = sources.iter().map(|source| source.file.format);
    let entangled: HashSet<&str> = formats.filter(|format| format.mixes_sessions).map(|format| format.client).collect();
    let (mut trees, mut places): (Vec<Tree>, HashMap<(&str, String), usize>) = Default::default();
    for source in sources {
        let client = source.file.format.client;
        let root = match &source.parent {
            Some(parent) => root_of(parent, |id| {
                parents.get(&(client, id.to_owned())).cloned().or_else(|| known_parent(client, id))
            }),
            None => source.session.clone(),
        };
        let shared_by = if entangled.contains(client) { String::new() } else { root.clone() };
        let place = *places.entry((client, shared_by)).or_insert(trees.len());
        match trees.get_mut(place) {
            Some(tree) => tree.sources.push(source),
            None => trees.push(Tree { root, sources: vec![source] }),
        }
    }
    // At equal times, a parent comes before its subagents.
    trees.iter_mut().for_each(|tree| tree.sources.sort_by_key(|source| source.parent.is_some()));
    trees
}

/// When a source is next read: whether it is brief, the time of its next record, and its index.
type Turn = (bool, Option<Time>, usize);

/// Merges a tree's sources by time. A source is open only from its first record to its last, so that a session with
/// hundreds of subagents does not run out of file handles.
pub struct TreeReader {
    /// One for each source, when the tree is live.
    cursors: Option<Vec<String>>,
    /// Latest first.
    waiting: Vec<Turn>,
    open: Vec<(usize, Box<dyn Reader>)>,
    finished: Vec<(usize, Progress)>,
}

impl TreeReader {
    /// Reads every source from its start to its end.
    pub fn whole(tree: &Tree) -> Self {
        Self::new(tree, None)
    }

    /// Reads sources that may still be written, each from its cursor. An empty cursor means the start.
    pub fn resuming(tree: &Tree, cursors: Vec<String>) -> Self {
        Self::new(tree, Some(cursors))
    }

    fn new(tree: &Tree, cursors: Option<Vec<String>>) -> Self {
        let mut reader = Self { cursors, waiting: Vec::new(), open: Vec::new(), finished: Vec::new() };
        let start = |index: usize| {
            (tree.sources.len() > 1).then(|| reader.open_source(tree, index).ok()?.next_time()).flatten()
        };
        let turn = |(index, source): (usize, &Source)| (source.file.format.is_brief, start(index), index);
        reader.waiting = tree.sources.iter().enumerate().map(turn).collect();
        reader.waiting.sort_by(|a, b| b.cmp(a));
        reader
    }

    fn open_source(&self, tree: &Tree, index: usize) -> Result<Box<dyn Reader>, Problem> {
        let (source, cursor) = (&tree.sources[index], self.cursors.as_ref().map(|cursors| cursors[index].as_str()));
        (source.file.format.open)(source, Reading { cursor, live: cursor.is_some() })
    }

    /// The index of the source whose record is next, or `None` at the end. A record without a time comes at once.
    pub fn next_source(&mut self, tree: &Tree) -> Option<usize> {
        if let ([(only, _)], []) = (self.open.as_slice(), self.waiting.as_slice()) {
            return Some(*only);
        }
        let is_brief = |index: usize| tree.sources[index].file.format.is_brief;
        let open = self.open.iter_mut().map(|(index, reader)| (is_brief(*index), reader.next_time(), *index));
        open.chain(self.waiting.last().copied()).min().map(|(.., index)| index)
    }

    /// Reads one line or row of the source that [`Self::next_source`] named.
    pub fn step(&mut self, tree: &Tree, index: usize, sink: &mut dyn Sink) {
        if let Some(place) = self.open.iter().position(|(open, _)| *open == index) {
            if !self.open[place].1.step(sink) {
                let (_, reader) = self.open.swap_remove(place);
                self.finished.extend(self.cursors.is_some().then(|| (index, reader.progress())));
            }
        } else {
            self.waiting.pop();
            match self.open_source(tree, index) {
                Ok(reader) => self.open.push((index, reader)),
                Err(problem) => sink.problem(problem),
            }
        }
    }

    /// Stops reading a source.
    pub fn abandon(&mut self, index: usize) {
        self.open.retain(|(open, _)| *open != index);
    }

    /// How far the sources have come that are open, or have ended since this was last asked, and which have ended.
    pub fn take_progress(&mut self) -> Vec<(usize, Progress, bool)> {
        let open = self.open.iter().map(|(index, reader)| (*index, reader.progress(), false));
        self.finished.drain(..).map(|(index, progress)| (index, progress, true)).chain(open).collect()
    }
}
