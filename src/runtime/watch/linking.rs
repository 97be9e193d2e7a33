//! Judges trees again when another session of their home turns out to matter to them.
//!
//! That a tree waits for this is committed with the records that caused it, and taken back in the commit that holds
//! the last of its findings. After a crash in between it is judged again from its start, which repeats no event.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::catalogue::Catalogue;
use super::context::Context;
use super::crash_guard::CrashGuard;
use super::tree_files::{files_of_rows, open_tree};
use crate::model::event::Event;
use crate::model::time::Time;
use crate::runtime::home::{Contributions, HomeMemory, MemberId, Replay};
use crate::runtime::pipeline::{Mark, Observer};
use crate::runtime::store::{Result, SourceRow, Store};
use crate::source::{Source, Tree, TreeReader};

/// A finished replay is kept this long, so that a session that goes on is not read from its start at each append.
const KEPT_FOR: Duration = Duration::from_secs(1800);
const MAX_KEPT: usize = 8;
/// Once the history is read, new facts are only moments old, so only the latest trees' notes are still needed.
const MAX_NOTE_BYTES_WHEN_CURRENT: usize = 1 << 20;

/// The memory of the watched homes, and the replays that are under way.
pub struct Linker {
    pub memory: HomeMemory,
    replays: BTreeMap<MemberId, LiveReplay>,
    has_work: bool,
    /// The memory has not changed since the last check, which looks at every tree.
    is_checked: bool,
}

struct LiveReplay {
    replay: Replay,
    /// By file and part.
    cursors: HashMap<(PathBuf, String), String>,
    /// Set from the start of a reading to its end.
    open: Option<(Tree, TreeReader)>,
    /// The tree has grown since that reading began.
    has_grown: bool,
    used: Instant,
}

struct ReplayEvents<'a> {
    events: Vec<Event>,
    crash_guard: &'a CrashGuard,
}

impl Observer for ReplayEvents<'_> {
    fn event(&mut self, event: Event) {
        self.events.push(event);
    }

    fn working_on(&mut self, mark: Mark) {
        self.crash_guard.working_on(mark);
    }
}

impl Linker {
    pub fn new(memory: HomeMemory) -> Self {
        Self { has_work: !memory.stale().is_empty(), is_checked: true, memory, replays: BTreeMap::new() }
    }

    /// Whether a tree waits to be judged again.
    pub fn has_work(&self) -> bool {
        self.has_work
    }

    /// Takes in what a slice of reading gave. Call [`Self::check`] before the next commit.
    pub fn add(&mut self, contributions: Contributions, context: &Context) {
        for id in contributions.members() {
            if let Some(live) = self.replays.get_mut(&id) {
                live.has_grown = true;
            }
        }
        self.memory.add(contributions, &context.pipeline.privacy);
        self.is_checked = false;
    }

    /// Finds the trees that must be judged again, and adds what has changed to the next commit.
    pub fn check(&mut self, context: &mut Context) {
        if std::mem::replace(&mut self.is_checked, true) {
            return;
        }
        let changes = self.memory.check(&context.pipeline);
        self.replays.retain(|id, live| {
            !changes.iter().any(|(member, time)| member.is_beside(*id) && *time < live.replay.position())
        });
        self.has_work = !self.memory.stale().is_empty();
        context.pending.batch.home_changes.extend(self.memory.take_unsaved());
        if let Some(alert) = self.memory.take_alert().filter(|_| context.health.should_alert("home_memory_full", "")) {
            context.emit_own(alert);
        }
    }

    /// Gives back the memory that only a backlog or an active session needs. Call it when nothing waits.
    pub fn trim(&mut self) {
        self.memory.drop_notes_beyond(MAX_NOTE_BYTES_WHEN_CURRENT);
        self.replays.retain(|_, live| live.used.elapsed() < KEPT_FOR);
    }

    /// Judges the earliest waiting tree until the deadline. Gives its events, of which some may be in the log already.
    pub fn replay_next(
        &mut self,
        deadline: Instant,
        catalogue: &Catalogue,
        crash_guard: &CrashGuard,
        context: &mut Context,
    ) -> Result<Vec<Event>> {
        let Some(&(id, member)) = self.memory.stale().first() else { return Ok(Vec::new()) };
        let mut live = self.replays.remove(&id).unwrap_or_else(|| LiveReplay::new(Replay::new(id, &member.root)));
        if live.open.is_none() {
            let tree = find_tree(&member.client, &member.root, catalogue, &context.store)?;
            (live.open, live.has_grown) = (tree.map(|tree| live.resume(tree)), false);
        }
        let (pipeline, mut out) = (&context.pipeline, ReplayEvents { events: Vec::new(), crash_guard });
        // A tree whose transcripts are gone cannot be judged again, and keeps the facts that it has.
        if let Some((tree, mut reader)) = live.open.take() {
            let mut has_time = || Instant::now() < deadline;
            crash_guard
                .monitor(|| live.replay.read(pipeline, &self.memory, (&tree, &mut reader), &mut out, &mut has_time));
            for (index, progress, _) in reader.take_progress() {
                live.cursors.insert(source_key(&tree.sources[index]), progress.cursor);
            }
            if reader.next_source().is_some() {
                live.open = Some((tree, reader));
            } else {
                tracing::debug!(client = tree.client(), "judged a session again with the facts of its home");
                if Time::now().since(live.replay.position()).as_secs() >= pipeline.settings.watch.idle_seconds {
                    live.replay.give_up_on_results(pipeline, &mut out);
                }
                self.memory.add_replayed(live.replay.take_output(), &pipeline.privacy);
            }
        }
        if live.open.is_none() && !live.has_grown {
            self.memory.mark_current(id);
        }
        self.keep(id, live);
        self.is_checked = false;
        self.check(context);
        Ok(out.events)
    }

    fn keep(&mut self, id: MemberId, live: LiveReplay) {
        let oldest = self.replays.iter().min_by_key(|(_, live)| live.used).map(|(id, _)| *id);
        if let Some(oldest) = oldest.filter(|_| self.replays.len() >= MAX_KEPT) {
            self.replays.remove(&oldest);
        }
        self.replays.insert(id, LiveReplay { used: Instant::now(), ..live });
    }
}

impl LiveReplay {
    fn new(replay: Replay) -> Self {
        Self { replay, cursors: HashMap::new(), open: None, has_grown: false, used: Instant::now() }
    }

    fn resume(&self, tree: Tree) -> (Tree, TreeReader) {
        let cursor = |source| self.cursors.get(&source_key(source)).cloned().unwrap_or_default();
        let reader = TreeReader::resuming(&tree, tree.sources.iter().map(cursor).collect());
        (tree, reader)
    }
}

fn source_key(source: &Source) -> (PathBuf, String) {
    (source.file.path.clone(), source.part.clone())
}

/// The sources that hold records of a root session now, with the files that hold many sessions.
fn find_tree(client: &str, root: &str, catalogue: &Catalogue, store: &Store) -> Result<Option<Tree>> {
    let mixes_sessions = |row: &SourceRow| catalogue.get(&row.path).is_some_and(|entry| entry.format.mixes_sessions);
    let rows = store.sources_of_client(client)?;
    let is_entangled = rows.iter().any(mixes_sessions);
    let rows = rows.iter().filter(|row| is_entangled || row.root == root || row.session == root);
    Ok(open_tree(root, files_of_rows(rows, catalogue)))
}
