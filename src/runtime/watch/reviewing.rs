//! Works off the triage queue, one finding at a time and on a thread that nothing waits for.
//!
//! A finding joins the queue in the commit that emits it, and leaves once its verdict is committed. A request is
//! charged before it is made. So an exit while one is under way repeats that request alone, within the budget.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Watcher;
use crate::investigate::triage::{self, ErrorKind, Review, Reviewer, TriageProblem};
use crate::model::event::{Event, EventId};
use crate::model::time::Time;
use crate::runtime::pipeline::{Observer as _, bounded_id};
use crate::runtime::scan::parallel::STACK_BYTES;
use crate::runtime::store::{Result, SourceRow, StoreError};
use crate::source::{Format, Transcript, Tree};

/// The pause after a round with failures. It doubles up to the longest.
const SHORTEST_PAUSE: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);

#[derive(Default)]
pub struct Desk {
    /// `None` until the settings and the key have been read.
    reviewer: Option<Arc<Mutex<Reviewer>>>,
    under_way: Option<(Event, JoinHandle<Review>)>,
    /// Nothing in the queue can be asked before this time, unless a new finding comes.
    resting_until: Option<Time>,
    /// Nothing at all is asked before this time.
    closed_until: Option<Time>,
    /// The findings that have failed in this round.
    failed: HashSet<EventId>,
    failed_rounds: u32,
}

/// The requests of one UTC day.
#[derive(Default, Serialize, Deserialize)]
struct Spending {
    day: String,
    requests: u32,
    /// The budget whose end has been told.
    told: Option<u32>,
}

impl Desk {
    pub fn is_busy(&self) -> bool {
        self.under_way.is_some()
    }

    pub fn note_new_finding(&mut self) {
        self.resting_until = None;
    }

    /// New settings may have mended what was wrong.
    pub fn start_afresh(&mut self) {
        *self = Self { under_way: self.under_way.take(), ..Self::default() };
    }

    fn is_open(&self) -> bool {
        // A clock that was set back must not close it for longer than any pause.
        let is_ahead = |until: Time| (Duration::from_millis(1)..=DAY).contains(&until.since(Time::now()));
        ![self.resting_until, self.closed_until].into_iter().flatten().any(is_ahead)
    }

    /// Gives the time at which the next round may begin.
    fn end_round(&mut self, asked: Option<Duration>) -> Option<Time> {
        let pause = (SHORTEST_PAUSE * (1 << self.failed_rounds.min(16))).min(LONGEST_PAUSE);
        self.failed.clear();
        self.failed_rounds += 1;
        Some(Time::now().plus(pause.max(asked.unwrap_or_default())))
    }

    fn close(&mut self, asked: Option<Duration>) {
        // The key may have been replaced by then.
        (self.reviewer, self.closed_until) = (None, self.end_round(asked));
    }
}

impl Watcher {
    const SPENDING_NOTE: &str = "triage spending";

    /// Takes in a review that has ended. Its events are saved with the next batch.
    pub(super) fn collect_review(&mut self) -> Result<()> {
        let Some((finding, thread)) = self.desk.under_way.take_if(|(_, thread)| thread.is_finished()) else {
            return Ok(());
        };
        let (verdict_id, review) = (triage::verdict_id(&finding), thread.join().ok());
        let mut is_own_fault = true;
        if let Some(Review { verdict, spent, server_is_down }) = review {
            let charged = self.spending().and_then(|spending| {
                self.store.set_note(
                    Self::SPENDING_NOTE,
                    &Spending { requests: (spending.requests + spent).saturating_sub(1), ..spending },
                )
            });
            unless_full(charged)?;
            let setback = match verdict {
                Ok(verdict) => {
                    self.pending.batch.events.push((verdict_id, verdict.to_line()));
                    self.desk.failed_rounds = 0;
                    return Ok(());
                }
                Err(setback) => setback,
            };
            is_own_fault = setback.kind == ErrorKind::Exchange;
            if server_is_down {
                self.desk.close(setback.retry_after);
                self.tell_once(&TriageProblem::Unavailable(&setback.message), "");
            } else {
                let subject = if is_own_fault { finding.event_id.to_string() } else { String::new() };
                self.tell_once(&TriageProblem::Failed(&finding, &setback), &subject);
            }
        }
        self.desk.failed.extend(self.desk.closed_until.is_none().then_some(finding.event_id));
        unless_full(self.store.note_triage_failure(&verdict_id, is_own_fault))
    }

    /// Starts on the next finding, if there is one and it may be asked. All must have been saved, so that the
    /// verdicts in the log are known.
    pub(super) fn start_review(&mut self) -> Result<()> {
        if !self.pipeline.settings.triages() || self.desk.is_busy() || !self.desk.is_open() {
            return Ok(());
        }
        self.desk.closed_until = None;
        unless_full(self.try_start_review())
    }

    fn try_start_review(&mut self) -> Result<()> {
        let settings = &self.pipeline.settings.triage;
        let reviewer = match self
            .desk
            .reviewer
            .clone()
            .map_or_else(|| Reviewer::new(settings).map(|it| Arc::new(it.into())), Ok)
        {
            Ok(reviewer) => Arc::clone(self.desk.reviewer.insert(reviewer)),
            Err(error) => {
                self.desk.close(None);
                self.tell_once(&TriageProblem::Unavailable(&error), "setup");
                return Ok(());
            }
        };
        let queue = self.store.awaiting_verdicts(triage::BATCH_SIZE)?;
        let Some(finding) = queue.first().filter(|finding| !self.desk.failed.contains(&finding.event_id)).cloned()
        else {
            self.desk.resting_until =
                if queue.is_empty() { Some(Time::now().plus(DAY)) } else { self.desk.end_round(None) };
            return Ok(());
        };
        let (budget, spending) = (settings.daily_budget, self.spending()?);
        let Some(allowance) = budget.checked_sub(spending.requests).filter(|left| *left > 0) else {
            self.desk.closed_until = Time::parse(&spending.day).map(|day| day.plus(DAY));
            if spending.told != Some(budget) {
                self.store.set_note(Self::SPENDING_NOTE, &Spending { told: Some(budget), ..spending })?;
                self.pending.event(self.pipeline.of_this_machine(TriageProblem::BudgetSpent(budget).alert()));
            }
            return Ok(());
        };
        let (places, pipeline) = (self.places_of(&finding)?, Arc::clone(&self.pipeline));
        self.store.set_note(Self::SPENDING_NOTE, &Spending { requests: spending.requests + 1, ..spending })?;
        let review = move || {
            let mut reviewer = reviewer.lock().unwrap_or_else(PoisonError::into_inner);
            reviewer.review(&pipeline, &[], &queue, || open_tree(triage::root_of(&queue[0]), places), allowance)
        };
        let started = thread::Builder::new().stack_size(STACK_BYTES).spawn(review);
        self.desk.under_way = Some((finding, started.expect("the system can start a thread")));
        Ok(())
    }

    fn spending(&self) -> Result<Spending> {
        let (day, noted) = (Time::now().format("%Y-%m-%d"), self.store.note::<Spending>(Self::SPENDING_NOTE)?);
        Ok(noted.filter(|noted| noted.day == day).unwrap_or(Spending { day, ..Spending::default() }))
    }

    fn tell_once(&mut self, trouble: &TriageProblem<'_>, subject: &str) {
        let check = if matches!(trouble, TriageProblem::Failed(..)) { "triage failed" } else { "triage" };
        if self.concerns.is_news(check, subject) {
            self.pending.event(self.pipeline.of_this_machine(trouble.alert()));
        }
    }

    /// Where a finding's tree is now. A file can hold sessions that its place does not tell of, as an audit log does.
    fn places_of(&self, finding: &Event) -> Result<Places> {
        let rows = self.store.sources_of_client(&finding.client)?;
        let file = |row: &SourceRow| {
            Some(Transcript { format: self.catalogue.get(&row.path)?.format, path: row.path.clone(), size: 0 })
        };
        let is_in_tree = |row: &SourceRow| bounded_id(&row.root) == triage::root_of(finding);
        let is_its_file = |row: &SourceRow| file(row).map(|file| file.path_hash()) == finding.context.source_path_hash;
        let has_tree = rows.iter().any(is_in_tree);
        let mut places = Places::new();
        for row in rows.iter().filter(|row| if has_tree { is_in_tree(row) } else { is_its_file(row) }) {
            if let Some(Transcript { format, path, .. }) = file(row) {
                places.entry(path).or_insert((format, Vec::new())).1.push(row.part.clone());
            }
        }
        Ok(places)
    }
}

/// The parts of each file.
type Places = BTreeMap<PathBuf, (&'static Format, Vec<String>)>;

fn open_tree(root: &str, places: Places) -> Option<Tree> {
    let mut sources = Vec::new();
    for (path, (format, parts)) in places {
        let size = path.metadata().map_or(0, |metadata| metadata.len());
        let listed =
            Arc::new(Transcript { format, path, size }).list(None).into_iter().flat_map(|listing| listing.sources);
        sources.extend(listed.filter(|source| parts.contains(&source.part)));
    }
    sources.sort_by_key(|source| source.parent.is_some());
    (!sources.is_empty()).then(|| Tree { root: root.to_owned(), sources })
}

/// A full disk ends no watcher. It is told of when events are saved.
fn unless_full(result: Result<()>) -> Result<()> {
    result.or_else(|error| if matches!(error, StoreError::Damaged(_)) { Err(error) } else { Ok(()) })
}
