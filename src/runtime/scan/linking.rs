//! Links the sessions of each home, once a scan has read them all.
//!
//! The plan is cut into groups of trees so that no home is in two. A group's events are held until its end, because any
//! of its sessions may reveal that something in them is a secret.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};

use foldhash::HashMap;

use super::parallel;
use crate::investigate::drift::Baselines;
use crate::model::event::Event;
use crate::runtime::home::{Contributions, HomeMemory, MemberId, Replay};
use crate::runtime::pipeline::{Observer, Pipeline, Step};
use crate::source::{Tree, TreeReader};

/// With more events than this, it is cheaper to read the rest of the group for its secrets alone.
const MAX_HELD_EVENTS: usize = 4096;
/// Trees that are judged again at once. A larger number repeats more work where each depends on the one before.
const REPLAYS_AT_ONCE: usize = 8;
/// Only sessions that overlap in time and pass a file back and forth are judged again more than twice.
const MAX_REPLAYS_OF_A_TREE: u32 = 16;

/// Takes a scan's output tree by tree, and adds the findings that span sessions.
pub struct Linker<'a> {
    pipeline: &'a Pipeline,
    trees: &'a [Tree],
    groups: &'a [Range<usize>],
    /// The position of the tree whose output comes next.
    current: usize,
    group: GroupState,
}

#[derive(Default)]
struct GroupState {
    memory: HomeMemory,
    positions: HashMap<MemberId, usize>,
    held: Vec<Event>,
    knows_all_values: bool,
}

/// The events that the end of a tree sets free.
#[derive(Default)]
pub struct Released {
    /// Those that were held, in their order.
    pub held: Vec<Event>,
    /// The findings that span sessions, their outcomes, and the summaries that count them.
    pub linked: Vec<Event>,
}

/// The runs of trees that may share a home. A tree that has its home to itself is in none.
pub fn groups(pipeline: &Pipeline, trees: &[Tree]) -> Vec<Range<usize>> {
    let homes_of =
        |tree: &Tree| Vec::from_iter(tree.sources.iter().filter_map(|source| pipeline.home_of(&source.file)));
    let (homes, mut last_tree) = (parallel::map(trees, homes_of), HashMap::default());
    for (position, homes) in homes.iter().enumerate() {
        last_tree.extend(homes.iter().map(|home| (*home, position)));
    }
    let mut groups: Vec<Range<usize>> = Vec::new();
    for (position, homes) in homes.iter().enumerate() {
        let end = homes.iter().map(|home| last_tree[home]).max().unwrap_or(position) + 1;
        let mixes_sessions = trees[position].sources.iter().any(|source| source.file.format.mixes_sessions);
        match groups.last_mut().filter(|group| group.contains(&position)) {
            Some(group) => group.end = group.end.max(end),
            None if end > position + 1 || mixes_sessions => groups.push(position..end),
            None => {}
        }
    }
    groups
}

/// The group of the tree at `position`.
pub fn group_of(groups: &[Range<usize>], position: usize) -> Option<&Range<usize>> {
    groups.get(groups.partition_point(|group| group.end <= position)).filter(|group| group.contains(&position))
}

impl<'a> Linker<'a> {
    pub fn new(pipeline: &'a Pipeline, trees: &'a [Tree], groups: &'a [Range<usize>]) -> Self {
        Self { pipeline, trees, groups, current: 0, group: GroupState::default() }
    }

    /// Takes an event of the current tree. Gives those that can go out now.
    pub fn add_event(&mut self, event: Event) -> Vec<Event> {
        let Some(group) = group_of(self.groups, self.current) else { return vec![event] };
        self.group.held.push(event);
        if self.group.held.len() > MAX_HELD_EVENTS {
            self.learn_values(&self.trees[self.current..group.end]);
        }
        if self.group.knows_all_values { self.release() } else { Vec::new() }
    }

    /// Takes what some records of the current tree left behind and looked for.
    pub fn add_contributions(&mut self, contributions: Contributions) {
        self.group.positions.extend(contributions.members().map(|id| (id, self.current)));
        self.group.memory.add(contributions, &self.pipeline.privacy);
    }

    /// Ends the current tree.
    pub fn end_tree(&mut self) -> Released {
        self.current += 1;
        if group_of(self.groups, self.current - 1).is_none_or(|group| group.end > self.current) {
            return Released::default();
        }
        let mut linked = self.judge_again();
        for event in &mut linked {
            self.group.memory.mask(event, &self.pipeline.privacy);
        }
        linked.extend(self.group.memory.take_alert().map(|alert| self.pipeline.finish(alert)));
        let held = self.release();
        self.group = GroupState::default();
        Released { held, linked }
    }

    fn release(&mut self) -> Vec<Event> {
        let mut events = std::mem::take(&mut self.group.held);
        for event in &mut events {
            self.group.memory.mask(event, &self.pipeline.privacy);
        }
        events
    }

    fn learn_values(&mut self, trees: &[Tree]) {
        let (pipeline, memory) = (self.pipeline, &mut self.group.memory);
        let _ = parallel::in_order::<_, _, ()>(
            trees,
            |tree, out| drop(pipeline.read_whole(tree, &mut ValueCollector(out))),
            |contributions| {
                memory.add_values(&contributions, &pipeline.privacy);
                ControlFlow::Continue(())
            },
        );
        self.group.knows_all_values = true;
    }

    /// Judges the affected trees again until nothing changes. Gives the events of each tree's last replay.
    fn judge_again(&mut self) -> Vec<Event> {
        let (pipeline, trees, GroupState { memory, positions, .. }) = (self.pipeline, self.trees, &mut self.group);
        let mut results: BTreeMap<(usize, u64), (u32, Vec<Event>)> = BTreeMap::new();
        loop {
            memory.check(pipeline);
            let stale = memory.stale().into_iter().take(REPLAYS_AT_ONCE);
            let jobs: Vec<(MemberId, String)> = stale.map(|(id, member)| (id, member.root.clone())).collect();
            if jobs.is_empty() {
                return results.into_values().flat_map(|(_, events)| events).collect();
            }
            let (mut outputs, facts) = (Vec::new(), &*memory);
            let work = |(id, root): &(MemberId, String), out: &mut parallel::Output<'_, _>| {
                let mut replay = Replay::new(*id, root);
                let events = replay_whole(&mut replay, pipeline, facts, &trees[positions[id]]);
                out.push((*id, replay.take_output(), events), 0);
            };
            let _ = parallel::in_order::<_, _, ()>(&jobs, work, |output| {
                outputs.push(output);
                ControlFlow::Continue(())
            });
            for (id, output, events) in outputs {
                tracing::debug!(events = events.len(), "judged a session again with the facts of its home");
                let (replays, latest) = results.entry((positions[&id], id.tree)).or_default();
                (*replays, *latest) = (*replays + 1, events);
                memory.mark_current(id);
                if *replays < MAX_REPLAYS_OF_A_TREE {
                    memory.add_replayed(output, &pipeline.privacy);
                } else {
                    memory.note_limit();
                }
            }
        }
    }
}

/// Gives the new findings and their outcomes, and then summaries that supersede those of the first reading.
fn replay_whole(replay: &mut Replay, pipeline: &Pipeline, memory: &HomeMemory, tree: &Tree) -> Vec<Event> {
    let mut events = Vec::new();
    replay.read(pipeline, memory, (tree, &mut TreeReader::whole(tree)), &mut events, &mut || true);
    replay.give_up_on_results(pipeline, &mut events);
    // With drift on, all summaries wait for the end of the scan.
    if !pipeline.settings.drift.enabled {
        for state in replay.states.values_mut() {
            if events.iter().filter(|event| state.count_linked_finding(event)).count() > 0 {
                pipeline.summarise(state, &Baselines::default(), &mut events);
            }
        }
    }
    events
}

/// Hands on the records that show secret values.
struct ValueCollector<'a, 'b>(&'a mut parallel::Output<'b, Contributions>);

impl Observer for ValueCollector<'_, '_> {
    fn step(&mut self, step: &Step<'_>) {
        if !step.judgement.exports.is_empty() {
            let mut contributions = Contributions::default();
            contributions.add(step);
            let bytes = contributions.bytes();
            self.0.push(contributions, bytes);
        }
    }

    fn event(&mut self, _: Event) {}
}
