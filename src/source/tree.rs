//! Reads a session and its subagents together, in the order in which things happened.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet};

use super::{Problem, Progress, Reader, Reading, Sink, Source, no_session};
use crate::model::time::Time;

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

/// The first ancestor of `session` that has no parent. Where hostile ids form a loop, it is the loop's smallest id.
/// `roots` remembers the answers, so that a long line of subagents is climbed only once.
fn root_of(
    session: &str,
    roots: &mut HashMap<String, String>,
    mut parent_of: impl FnMut(&str) -> Option<String>,
) -> String {
    let (mut generations, mut current) = (HashMap::new(), session.to_owned());
    let root = loop {
        if let Some(root) = roots.get(&current) {
            break root.clone();
        }
        if let Some(first) = generations.get(&current) {
            let in_loop = generations.iter().filter(|(_, generation)| *generation >= first).map(|(id, _)| id);
            break in_loop.min().cloned().unwrap_or(current);
        }
        generations.insert(current.clone(), generations.len());
        match parent_of(&current) {
            Some(parent) => current = parent,
            None => break current,
        }
    };
    roots.extend(generations.into_keys().map(|id| (id, root.clone())));
    root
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
    let mut roots: HashMap<&str, HashMap<String, String>> = HashMap::new();
    for source in sources {
        let client = source.file.format.client;
        let root = match &source.parent {
            Some(parent) => root_of(parent, roots.entry(client).or_default(), |id| {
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

/// Merges a tree's sources by time. Each step costs the logarithm of their number.
pub struct TreeReader {
    /// One for each source, when the tree is live.
    cursors: Option<Vec<String>>,
    /// The sources that have not ended. The first is the one that is being read.
    queue: BinaryHeap<Reverse<Turn>>,
    slots: Vec<Slot>,
    /// The open sources that have moved since their progress was last taken, and those that have ended since.
    moved: BTreeSet<usize>,
    finished: BTreeMap<usize, Progress>,
}

/// A source is open only from its first record to its last, which keeps few of a session's subagents in memory.
enum Slot {
    /// The time of its first record is not known yet.
    Unseen,
    Closed,
    Open(Box<dyn Reader>),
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
        let turn = |(index, source): (usize, &Source)| Reverse((source.file.format.is_brief, None, index));
        let slot = |_| if tree.sources.len() > 1 { Slot::Unseen } else { Slot::Closed };
        Self {
            cursors,
            queue: tree.sources.iter().enumerate().map(turn).collect(),
            slots: tree.sources.iter().map(slot).collect(),
            moved: BTreeSet::new(),
            finished: BTreeMap::new(),
        }
    }

    /// The index of the source whose record is next, or `None` at the end. A record without a time comes at once.
    pub fn next_source(&self) -> Option<usize> {
        self.queue.peek().map(|Reverse((.., index))| *index)
    }

    /// Opens the source that [`Self::next_source`] names, or reads one line or row of it.
    pub fn step(&mut self, tree: &Tree, sink: &mut dyn Sink) {
        let Some(index) = self.next_source() else { return };
        let (source, cursor) = (&tree.sources[index], self.cursors.as_ref().map(|cursors| cursors[index].as_str()));
        let open = |sink: &mut dyn Sink| match sink.admit(None) {
            true => no_session::open(source, Reading { cursor, live: cursor.is_some() }),
            false => Err(Problem::skipped("this transcript")),
        };
        match &mut self.slots[index] {
            Slot::Unseen => {
                self.slots[index] = Slot::Closed;
                let time = open(sink).ok().and_then(|mut reader| next_time(&mut *reader, sink));
                self.set_next_time(time);
            }
            Slot::Closed => match open(sink) {
                Ok(reader) => self.slots[index] = Slot::Open(reader),
                Err(problem) => {
                    sink.problem(problem);
                    self.abandon();
                }
            },
            Slot::Open(reader) => {
                if cursor.is_some() {
                    self.moved.insert(index);
                }
                if !read_or_skip(&mut **reader, sink) {
                    if cursor.is_some() {
                        self.finished.insert(index, reader.progress());
                    }
                    self.abandon();
                } else if self.queue.len() > 1 {
                    let time = next_time(&mut **reader, sink);
                    self.set_next_time(time);
                }
            }
        }
    }

    fn set_next_time(&mut self, time: Option<Time>) {
        if let Some(mut first) = self.queue.peek_mut() {
            first.0.1 = time;
        }
    }

    /// Whether the current source is read in lines or rows, so that it can go on after one of them.
    pub fn has_position(&self) -> bool {
        let slot = self.next_source().map(|index| &self.slots[index]);
        matches!(slot, Some(Slot::Open(reader)) if reader.position().is_some())
    }

    /// Stops reading the current source.
    pub fn abandon(&mut self) {
        if let Some(Reverse((.., index))) = self.queue.pop() {
            self.slots[index] = Slot::Closed;
        }
    }

    /// The progress of each source that has moved since this was last asked, and whether it has ended.
    pub fn take_progress(&mut self) -> Vec<(usize, Progress, bool)> {
        let open = std::mem::take(&mut self.moved).into_iter().filter_map(|index| match &self.slots[index] {
            Slot::Open(reader) => Some((index, reader.progress(), false)),
            _ => None,
        });
        let finished = std::mem::take(&mut self.finished).into_iter();
        finished.map(|(index, progress)| (index, progress, true)).chain(open).collect()
    }
}

/// Looking ahead parses a record too, so one that will be skipped has no time.
fn next_time(reader: &mut dyn Reader, sink: &mut dyn Sink) -> Option<Time> {
    if sink.admit(reader.position()) { reader.next_time() } else { None }
}

/// False at the end.
fn read_or_skip(reader: &mut dyn Reader, sink: &mut dyn Sink) -> bool {
    let position = reader.position();
    if sink.admit(position) {
        return reader.step(sink);
    }
    let goes_on = reader.skip();
    sink.problem(match position.filter(|_| goes_on) {
        Some(position) => Problem::skipped(format_args!("the record at position {position}")),
        None => Problem::skipped("the rest of this transcript"),
    });
    goes_on
}
