//! Works through the triage queue, one finding at a time, on a thread that nothing waits for.
//!
//! A finding joins the queue in the commit that emits it, and leaves once its verdict is committed. A request is
//! charged to the budget before it is made. So an exit during a request repeats only that request, within the budget.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::catalogue::Catalogue;
use super::context::Context;
use super::tree_files::{TreeFiles, files_of_rows, open_tree};
use crate::investigate::triage::{self, ErrorKind, Review, Reviewer, TriageProblem};
use crate::model::event::{Event, EventId};
use crate::model::time::Time;
use crate::runtime::pipeline::bounded_id;
use crate::runtime::scan::parallel::STACK_BYTES;
use crate::runtime::store::{QueuedEvent, Result, SourceRow, Store, StoreError};
use crate::source::Transcript;

/// The pause after a round of the queue that had failures. It doubles up to the maximum.
const MIN_PAUSE: Duration = Duration::from_secs(30);
const MAX_PAUSE: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);

/// Starts the requests to the triage model, and collects their verdicts.
#[derive(Default)]
pub struct TriageWorker {
    /// `None` until the settings and the API key have been read.
    reviewer: Option<Arc<Mutex<Reviewer>>>,
    in_flight: Option<(Event, JoinHandle<Review>)>,
    /// The queue is not looked at before this time, unless a new finding comes.
    idle_until: Option<Time>,
    /// No request at all is made before this time: the server is down, or the budget is spent.
    suspended_until: Option<Time>,
    /// The findings that have failed in this round of the queue.
    failed: HashSet<EventId>,
    failed_rounds: u32,
}

/// The requests of one UTC day.
#[derive(Default, Serialize, Deserialize)]
struct DailyUsage {
    day: String,
    requests: u32,
    /// The budget that has been reported as spent.
    #[serde(rename = "told")]
    reported_budget: Option<u32>,
}

impl DailyUsage {
    const NOTE: &str = "triage spending";

    fn today(store: &Store) -> Result<Self> {
        let (day, saved) = (Time::now().format("%Y-%m-%d"), store.note::<Self>(Self::NOTE)?);
        Ok(saved.filter(|saved| saved.day == day).unwrap_or(Self { day, ..Self::default() }))
    }

    fn save(&self, store: &Store) -> Result<()> {
        store.set_note(Self::NOTE, self)
    }
}

impl TriageWorker {
    /// Whether a request is in flight.
    pub fn is_busy(&self) -> bool {
        self.in_flight.is_some()
    }

    /// Makes it look at the queue again.
    pub fn note_new_finding(&mut self) {
        self.idle_until = None;
    }

    /// Forgets all failures and pauses, because new settings may have fixed their cause.
    pub fn reset(&mut self) {
        *self = Self { in_flight: self.in_flight.take(), ..Self::default() };
    }

    /// If a request has ended, adds its verdict or its alert to the next commit.
    pub fn collect_verdict(&mut self, context: &mut Context) -> Result<()> {
        let Some((finding, thread)) = self.in_flight.take_if(|(_, thread)| thread.is_finished()) else {
            return Ok(());
        };
        let verdict_id = triage::verdict_id(&finding);
        let mut is_findings_fault = true;
        if let Ok(Review { verdict, spent, server_is_down }) = thread.join() {
            // One request was charged in advance.
            ignore_full_disk(DailyUsage::today(&context.store).and_then(|usage| {
                DailyUsage { requests: (usage.requests + spent).saturating_sub(1), ..usage }.save(&context.store)
            }))?;
            let error = match verdict {
                Ok(verdict) => {
                    context.pending.batch.events.push(QueuedEvent::new(&verdict));
                    self.failed_rounds = 0;
                    return Ok(());
                }
                Err(error) => error,
            };
            is_findings_fault = error.kind == ErrorKind::Exchange;
            if server_is_down {
                self.suspend(error.retry_after);
                alert_once(&TriageProblem::Unavailable(&error.message), "", context);
            } else {
                let subject = if is_findings_fault { finding.event_id.to_string() } else { String::new() };
                alert_once(&TriageProblem::Failed(&finding, &error), &subject, context);
            }
        }
        if self.suspended_until.is_none() {
            self.failed.insert(finding.event_id);
        }
        ignore_full_disk(context.store.note_triage_failure(&verdict_id, is_findings_fault))
    }

    /// Starts on the next finding, if there is one and a request is allowed. Call it after a commit, so that the
    /// verdicts in the log are known.
    pub fn start_next(&mut self, catalogue: &Catalogue, context: &mut Context) -> Result<()> {
        if !context.pipeline.settings.triages() || self.is_busy() || self.is_paused() {
            return Ok(());
        }
        self.suspended_until = None;
        ignore_full_disk(self.try_start_next(catalogue, context))
    }

    fn try_start_next(&mut self, catalogue: &Catalogue, context: &mut Context) -> Result<()> {
        let Some(reviewer) = self.reviewer(context) else { return Ok(()) };
        let queue = context.store.awaiting_verdicts(triage::BATCH_SIZE)?;
        let Some(finding) = queue.first().filter(|finding| !self.failed.contains(&finding.event_id)).cloned() else {
            self.idle_until = Some(if queue.is_empty() { Time::now().plus(DAY) } else { self.end_round(None) });
            return Ok(());
        };
        let (budget, usage) = (context.pipeline.settings.triage.daily_budget, DailyUsage::today(&context.store)?);
        let Some(allowance) = budget.checked_sub(usage.requests).filter(|left| *left > 0) else {
            self.suspended_until = Time::parse(&usage.day).map(|day| day.plus(DAY));
            if usage.reported_budget != Some(budget) {
                DailyUsage { reported_budget: Some(budget), ..usage }.save(&context.store)?;
                context.emit_own(TriageProblem::BudgetSpent(budget).alert());
            }
            return Ok(());
        };
        let (files, pipeline) = (files_of(&finding, catalogue, &context.store)?, Arc::clone(&context.pipeline));
        DailyUsage { requests: usage.requests + 1, ..usage }.save(&context.store)?;
        tracing::debug!(finding = %finding.event_id, "asking for a triage verdict");
        let review = move || {
            let mut reviewer = reviewer.lock().unwrap_or_else(PoisonError::into_inner);
            reviewer.review(&pipeline, &[], &queue, || open_tree(triage::root_of(&queue[0]), files), allowance)
        };
        let started = thread::Builder::new().stack_size(STACK_BYTES).spawn(review);
        self.in_flight = Some((finding, started.expect("the system can start a thread")));
        Ok(())
    }

    /// `None`, with an alert, if the settings or the API key cannot be used.
    fn reviewer(&mut self, context: &mut Context) -> Option<Arc<Mutex<Reviewer>>> {
        if self.reviewer.is_none() {
            match Reviewer::new(&context.pipeline.settings.triage) {
                Ok(reviewer) => self.reviewer = Some(Arc::new(reviewer.into())),
                Err(error) => {
                    self.suspend(None);
                    alert_once(&TriageProblem::Unavailable(&error), "setup", context);
                }
            }
        }
        self.reviewer.clone()
    }

    fn is_paused(&self) -> bool {
        // A clock that was set back must not make a pause last longer than a day.
        let is_ahead = |until: Time| (Duration::from_millis(1)..=DAY).contains(&until.since(Time::now()));
        [self.idle_until, self.suspended_until].into_iter().flatten().any(is_ahead)
    }

    /// Gives the time at which the next round may begin.
    fn end_round(&mut self, retry_after: Option<Duration>) -> Time {
        let pause = (MIN_PAUSE * (1 << self.failed_rounds.min(16))).min(MAX_PAUSE);
        self.failed.clear();
        self.failed_rounds += 1;
        Time::now().plus(pause.max(retry_after.unwrap_or_default()))
    }

    fn suspend(&mut self, retry_after: Option<Duration>) {
        // The API key is read again afterwards, as it may have been replaced.
        self.reviewer = None;
        self.suspended_until = Some(self.end_round(retry_after));
    }
}

fn alert_once(problem: &TriageProblem<'_>, subject: &str, context: &mut Context) {
    let check = if matches!(problem, TriageProblem::Failed(..)) { "triage failed" } else { "triage" };
    if context.health.should_alert(check, subject) {
        context.emit_own(problem.alert());
    }
}

/// Where a finding's tree is now. If no source is known for its session, as in an audit log, it is the finding's file.
fn files_of(finding: &Event, catalogue: &Catalogue, store: &Store) -> Result<TreeFiles> {
    let rows = store.sources_of_client(&finding.client)?;
    let file = |row: &SourceRow| {
        Some(Transcript { format: catalogue.get(&row.path)?.format, path: row.path.clone(), size: 0 })
    };
    let is_in_tree = |row: &SourceRow| bounded_id(&row.root) == triage::root_of(finding);
    let is_its_file = |row: &SourceRow| file(row).map(|file| file.path_hash()) == finding.context.source_path_hash;
    let has_tree = rows.iter().any(is_in_tree);
    let rows = rows.iter().filter(|row| if has_tree { is_in_tree(row) } else { is_its_file(row) });
    Ok(files_of_rows(rows, catalogue))
}

/// Ignores a failed write here: the next commit reports a full disk. Damage is still an error.
fn ignore_full_disk(result: Result<()>) -> Result<()> {
    result.or_else(|error| if matches!(error, StoreError::Damaged(_)) { Err(error) } else { Ok(()) })
}
