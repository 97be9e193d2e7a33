//! One pass over everything, on all cores, with its output in a fixed order.

mod filter;
pub mod parallel;
mod plan;

use std::collections::HashSet;
use std::ops::ControlFlow;

use crate::investigate::drift::Baselines;
use crate::model::event::{Event, EventId, EventType, Status};
use crate::runtime::pipeline::{Observer, Pipeline, Stats, Step, TreeState};
use crate::source::Tree;
pub use filter::Filter;
use parallel::Output;
pub use plan::{ScanPlan, roots};

/// About what an event holds on the heap.
const EVENT_BYTES: usize = 2048;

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

/// How a scan went.
#[derive(Debug, Default)]
pub struct Totals {
    pub stats: Stats,
    /// `scanner_error` events.
    pub errors: u64,
}

enum Produced<T> {
    Item(Item<T>),
    Stats(Stats),
    Deferred(Box<TreeState>),
}

struct Worker<'a, 'b, C: Collector> {
    collector: C,
    out: &'a mut Output<'b, Produced<C::Item>>,
}

impl<C: Collector> Observer for Worker<'_, '_, C> {
    fn step(&mut self, step: &Step<'_>) {
        self.collector.step(step, &mut |item, bytes| self.out.push(Produced::Item(Item::Collected(item)), bytes));
    }

    fn event(&mut self, event: Event) {
        self.out.push(Produced::Item(Item::Event(Box::new(event))), EVENT_BYTES);
    }

    fn defer(&mut self, state: TreeState) {
        self.out.push(Produced::Deferred(Box::new(state)), EVENT_BYTES);
    }
}

/// Reads every tree of the plan. Each event is given once, also where the same session is in two places.
pub fn run<C: Collector, E>(
    pipeline: &Pipeline,
    plan: &ScanPlan,
    new_collector: impl Fn(&Tree) -> C + Sync,
    mut consume: impl FnMut(Item<C::Item>) -> Result<(), E>,
) -> Result<Totals, E> {
    let (mut totals, mut given): (Totals, HashSet<EventId, foldhash::fast::RandomState>) = Default::default();
    let mut accept = |produced: Produced<C::Item>| match produced {
        Produced::Item(Item::Event(event)) if !given.insert(event.event_id) => Ok(()),
        Produced::Item(item) => {
            totals.errors +=
                u64::from(matches!(&item, Item::Event(event) if event.event_type == EventType::ScannerError));
            consume(item)
        }
        Produced::Stats(stats) => {
            totals.stats.add(&stats);
            consume(Item::TreeRead)
        }
        Produced::Deferred(_) => Ok(()),
    };
    plan.errors.iter().try_for_each(|error| accept(Produced::Item(Item::Event(Box::new(error.clone())))))?;
    let work = |tree: &Tree, out: &mut Output<'_, Produced<C::Item>>| {
        let mut worker = Worker { collector: new_collector(tree), out };
        let stats = pipeline.read_whole(tree, &mut worker);
        worker.collector.finish(&mut |item, bytes| worker.out.push(Produced::Item(Item::Collected(item)), bytes));
        out.push(Produced::Stats(stats), 512);
    };
    let mut deferred = Vec::new();
    let flow = parallel::in_order(&plan.trees, work, |produced| match produced {
        Produced::Deferred(state) => {
            deferred.push(*state);
            ControlFlow::Continue(())
        }
        produced => accept(produced).map_or_else(ControlFlow::Break, ControlFlow::Continue),
    });
    if let ControlFlow::Break(error) = flow {
        return Err(error);
    }
    let suppressed =
        summarise_with_drift(pipeline, deferred, |event| accept(Produced::Item(Item::Event(Box::new(event)))))?;
    totals.stats.suppressed += suppressed;
    Ok(totals)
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
    /// The event that ends a scan.
    pub fn health(&self, pipeline: &Pipeline, plan: &ScanPlan) -> Event {
        let status = if self.errors == 0 { Status::Ok } else { Status::Degraded };
        let mut event = pipeline.health("scanner", "scan_complete", self.describe(plan), status, plan.source_counts());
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
