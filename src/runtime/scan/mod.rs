//! One pass over everything, on all cores, with its output in a fixed order.

pub mod archive;
mod filter;
mod linking;
pub mod parallel;
mod plan;

use std::collections::HashSet;
use std::ops::ControlFlow;

use crate::investigate::drift::Baselines;
use crate::model::event::{Event, EventId, EventType, Status};
use crate::redact::Redacted;
use crate::runtime::home::Contributions;
use crate::runtime::pipeline::{Observer, Pipeline, Stats, Step, TreeState};
use crate::source::Tree;
pub use filter::{Filter, FilterCheck};
use linking::{Linker, Released};
use parallel::Output;
pub use plan::{ScanPlan, roots};

/// About what an event holds on the heap.
const EVENT_BYTES: usize = 2048;
/// A tree hands on what it contributes to its home in pieces of this size.
const CONTRIBUTION_BYTES: usize = 256 << 10;

/// What a scan hands to its caller.
pub enum Item<T> {
    Event(Box<Event>),
    /// What a [`Collector`] made of the records.
    Collected(T),
    /// A tree has been read to its end.
    TreeRead,
}

/// Takes from the records of one tree what a command needs. It runs on a worker, while the records' text exists.
pub trait Collector {
    type Item: Send;

    /// Gives `emit` an item and about the bytes that it holds.
    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Self::Item, usize));

    /// Is called after the tree's last record.
    fn finish(&mut self, _emit: &mut dyn FnMut(Self::Item, usize)) {}
}

/// For commands that need only the events.
impl Collector for () {
    type Item = std::convert::Infallible;

    fn step(&mut self, _: &Step<'_>, _: &mut dyn FnMut(Self::Item, usize)) {}
}

/// For a collector that only some flags need.
impl<C: Collector> Collector for Option<C> {
    type Item = C::Item;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Self::Item, usize)) {
        if let Some(collector) = self {
            collector.step(step, emit);
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Self::Item, usize)) {
        if let Some(collector) = self {
            collector.finish(emit);
        }
    }
}

/// The item of one of two collectors.
pub enum Either<A, B> {
    First(A),
    Second(B),
}

/// For two collectors in one pass.
impl<A: Collector, B: Collector> Collector for (A, B) {
    type Item = Either<A::Item, B::Item>;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Self::Item, usize)) {
        self.0.step(step, &mut |item, bytes| emit(Either::First(item), bytes));
        self.1.step(step, &mut |item, bytes| emit(Either::Second(item), bytes));
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Self::Item, usize)) {
        self.0.finish(&mut |item, bytes| emit(Either::First(item), bytes));
        self.1.finish(&mut |item, bytes| emit(Either::Second(item), bytes));
    }
}

/// How a scan went.
#[derive(Debug, Default)]
pub struct Totals {
    pub stats: Stats,
    /// `scanner_error` events.
    pub errors: u64,
    /// The findings that span sessions, which came after the records that they are about.
    pub linked_findings: Vec<Event>,
    /// The messages of the first errors, for a command that keeps them.
    pub problems: Vec<Redacted>,
    /// The filter, for a command that checks it, let no record through.
    pub is_filtered_away: bool,
}

enum Produced<T> {
    Item(Item<T>),
    Contributions(Contributions),
    /// The counts of one tree. It is that tree's last output.
    Stats(Stats),
    Deferred(Box<TreeState>),
}

struct Worker<'a, 'b, C: Collector> {
    collector: C,
    /// `None` for a tree that is linked to no other.
    contributions: Option<Contributions>,
    out: &'a mut Output<'b, Produced<C::Item>>,
}

impl<C: Collector> Worker<'_, '_, C> {
    fn hand_on_contributions(&mut self, min_bytes: usize) {
        if let Some(contributions) = self.contributions.as_mut().filter(|all| all.bytes() >= min_bytes) {
            let bytes = contributions.bytes();
            self.out.push(Produced::Contributions(std::mem::take(contributions)), bytes);
        }
    }
}

impl<C: Collector> Observer for Worker<'_, '_, C> {
    fn step(&mut self, step: &Step<'_>) {
        self.collector.step(step, &mut |item, bytes| self.out.push(Produced::Item(Item::Collected(item)), bytes));
        if let Some(contributions) = &mut self.contributions {
            contributions.add(step);
        }
        self.hand_on_contributions(CONTRIBUTION_BYTES);
    }

    fn event(&mut self, event: Event) {
        self.out.push(Produced::Item(Item::Event(Box::new(event))), EVENT_BYTES);
    }

    fn defer(&mut self, state: TreeState) {
        self.out.push(Produced::Deferred(Box::new(state)), EVENT_BYTES);
    }
}

/// Takes the workers' output in order, and hands it to the caller.
struct Consumer<'a, F> {
    consume: F,
    linker: Linker<'a>,
    totals: Totals,
    given: HashSet<EventId, foldhash::fast::RandomState>,
    /// The trees whose summaries wait for drift.
    deferred: Vec<TreeState>,
}

impl<F> Consumer<'_, F> {
    fn accept<T, E>(&mut self, produced: Produced<T>) -> Result<(), E>
    where
        F: FnMut(Item<T>) -> Result<(), E>,
    {
        match produced {
            Produced::Item(Item::Event(event)) => {
                self.linker.add_event(*event).into_iter().try_for_each(|event| self.give(event))?;
            }
            Produced::Item(item) => (self.consume)(item)?,
            Produced::Contributions(contributions) => self.linker.add_contributions(contributions),
            Produced::Deferred(state) => self.deferred.push(*state),
            Produced::Stats(stats) => {
                self.totals.stats.add(&stats);
                let Released { held, linked } = self.linker.end_tree();
                for finding in linked.iter().filter(|event| event.is_finding()) {
                    self.deferred.iter_mut().rev().any(|state| state.count_linked_finding(finding));
                    self.totals.linked_findings.push(finding.clone());
                }
                held.into_iter().chain(linked).try_for_each(|event| self.give(event))?;
                (self.consume)(Item::TreeRead)?;
            }
        }
        Ok(())
    }

    fn give<T, E>(&mut self, event: Event) -> Result<(), E>
    where
        F: FnMut(Item<T>) -> Result<(), E>,
    {
        if !self.given.insert(event.event_id) {
            return Ok(());
        }
        self.totals.errors += u64::from(event.event_type == EventType::ScannerError);
        (self.consume)(Item::Event(Box::new(event)))
    }
}

/// Reads every tree of the plan. Each event is given once, also where the same session is in two places.
pub fn run<C: Collector, E>(
    pipeline: &Pipeline,
    plan: &ScanPlan,
    new_collector: impl Fn(&Tree) -> C + Sync,
    consume: impl FnMut(Item<C::Item>) -> Result<(), E>,
) -> Result<Totals, E> {
    let links_sessions = plan.links_sessions && !pipeline.has_linked_findings();
    let groups = if links_sessions { linking::groups(pipeline, &plan.trees) } else { Vec::new() };
    let (linker, (totals, given, deferred)) = (Linker::new(pipeline, &plan.trees, &groups), Default::default());
    let mut consumer = Consumer { consume, linker, totals, given, deferred };
    plan.errors.iter().try_for_each(|error| consumer.give(error.clone()))?;
    let work = |(position, tree): &(usize, &Tree), out: &mut Output<'_, Produced<C::Item>>| {
        let contributions = linking::group_of(&groups, *position).map(|_| Contributions::default());
        let mut worker = Worker { collector: new_collector(tree), contributions, out };
        let stats = pipeline.read_whole(tree, &mut worker);
        worker.hand_on_contributions(0);
        worker.collector.finish(&mut |item, bytes| worker.out.push(Produced::Item(Item::Collected(item)), bytes));
        out.push(Produced::Stats(stats), 512);
    };
    let flow = parallel::in_order(&Vec::from_iter(plan.trees.iter().enumerate()), work, |produced| {
        consumer.accept(produced).map_or_else(ControlFlow::Break, ControlFlow::Continue)
    });
    if let ControlFlow::Break(error) = flow {
        return Err(error);
    }
    let deferred = std::mem::take(&mut consumer.deferred);
    let suppressed = summarise_with_drift(pipeline, deferred, |event| consumer.give(event))?;
    consumer.totals.stats.suppressed += suppressed;
    Ok(consumer.totals)
}

/// Gives the trees' summaries and drift findings in order of time, and says how many findings were suppressed.
fn summarise_with_drift<E>(
    pipeline: &Pipeline,
    mut states: Vec<TreeState>,
    mut give: impl FnMut(Event) -> Result<(), E>,
) -> Result<u64, E> {
    let (baselines, mut suppressed) = (Baselines::from_trees(pipeline, &states), 0);
    states.sort_by_cached_key(TreeState::last_active);
    for mut state in states {
        let mut events = Vec::new();
        suppressed += pipeline.summarise(&mut state, &baselines, &mut events);
        events.into_iter().try_for_each(&mut give)?;
    }
    Ok(suppressed)
}

impl Totals {
    /// The event that ends a scan. `narrowing` is a sentence on what the flags left out.
    pub fn health(&self, pipeline: &Pipeline, plan: &ScanPlan, narrowing: Option<&str>) -> Event {
        let message = self.describe(plan) + &narrowing.map(|sentence| format!(" {sentence}")).unwrap_or_default();
        let status = if self.errors == 0 { Status::Ok } else { Status::Degraded };
        let mut event = pipeline.health("scanner", "scan_complete", message, status, plan.source_counts());
        event.summary.suppressed_count = Some(self.stats.suppressed);
        event
    }

    /// One sentence on what was read.
    pub fn describe(&self, plan: &ScanPlan) -> String {
        use crate::util::humanize::{counted, size};
        let total = self.stats.total();
        let read = [counted(total.sessions, "session"), counted(total.calls, "call")].join(" and ");
        let asides = [
            (total.unknown_records, "record", "of unknown type"),
            (plan.other_files, "other file", "passed over"),
            (self.stats.suppressed, "finding", "suppressed"),
            (self.errors, "problem", "with the input"),
        ];
        let asides = asides
            .into_iter()
            .filter(|(count, ..)| *count > 0)
            .map(|(count, noun, rest)| format!("; {} {rest}", counted(count, noun)));
        format!(
            "Read {read} from {} ({}){}.",
            counted(plan.files.len() as u64, "file"),
            size(plan.bytes()),
            asides.collect::<String>()
        )
    }
}
