//! The findings of one scan that require triage. They are put to the model when all is read.

use std::cmp::Reverse;

use serde_json::Value;

use super::{ContextCache, Reviewer, TriageProblem, model, prompt, root_of};
use crate::investigate::masking::GlobalSecrets;
use crate::model::event::Event;
use crate::runtime::pipeline::{Pipeline, bounded_id};
use crate::source::Tree;

/// The findings that wait for the end of a scan.
#[derive(Default)]
pub struct Backlog(Vec<Event>);

impl Backlog {
    /// Takes any event, and keeps a finding that requires triage.
    pub fn add(&mut self, event: &Event) {
        if event.is_finding() && event.finding.triage.as_ref().is_some_and(|triage| triage.required) {
            self.0.push(event.clone());
        }
    }

    /// The budget goes to the worst findings first, and then to the latest.
    fn by_priority(mut self) -> Vec<Event> {
        self.0.sort_by_key(|finding| Reverse((finding.risk_score, finding.timestamp)));
        self.0
    }

    /// Gives `emit` each verdict as it comes, and an alert for whatever keeps a finding pending.
    pub fn review<E>(
        self,
        reviewer: &mut Reviewer,
        pipeline: &Pipeline,
        trees: &[Tree],
        secrets: &GlobalSecrets<'_>,
        mut emit: impl FnMut(Event) -> Result<(), E>,
    ) -> Result<(), E> {
        let (findings, budget) = (self.by_priority(), pipeline.settings.triage.daily_budget);
        let (mut allowance, alert) = (budget, |problem: TriageProblem<'_>| pipeline.finish(problem.alert()));
        for (index, finding) in findings.iter().enumerate() {
            if allowance == 0 {
                return emit(alert(TriageProblem::BudgetSpent(budget)));
            }
            let review =
                reviewer.review(pipeline, secrets.known(), &findings[index..], || tree_of(finding, trees), allowance);
            allowance -= review.spent;
            match review.verdict {
                Ok(verdict) => emit(verdict)?,
                Err(error) if review.server_is_down => return emit(alert(TriageProblem::Unavailable(&error.message))),
                Err(error) => emit(alert(TriageProblem::Failed(finding, &error)))?,
            }
        }
        Ok(())
    }

    /// Gives `show` the requests that [`Self::review`] would make if each were answered. Returns how many findings
    /// the budget leaves out.
    pub fn preview<E>(
        self,
        pipeline: &Pipeline,
        trees: &[Tree],
        secrets: &GlobalSecrets<'_>,
        mut show: impl FnMut(Value) -> Result<(), E>,
    ) -> Result<usize, E> {
        let (findings, settings, mut contexts) =
            (self.by_priority(), &pipeline.settings.triage, ContextCache::default());
        if pipeline.privacy.hash_only {
            return Ok(0);
        }
        let budget = settings.daily_budget as usize;
        for (index, finding) in findings.iter().enumerate().take(budget) {
            let context = contexts.take(pipeline, secrets.known(), &findings[index..], || tree_of(finding, trees));
            show(model::preview(settings, &prompt::question(finding, &context)))?;
        }
        Ok(findings.len().saturating_sub(budget))
    }
}

/// Falls back to the path hash, because a file such as an audit log holds sessions that its path does not name.
fn tree_of(finding: &Event, trees: &[Tree]) -> Option<Tree> {
    let of_client = || trees.iter().filter(|tree| tree.client() == finding.client);
    let has_file = |tree: &&Tree| {
        tree.sources.iter().any(|source| Some(source.file.path_hash()) == finding.context.source_path_hash)
    };
    let tree =
        of_client().find(|tree| bounded_id(&tree.root) == root_of(finding)).or_else(|| of_client().find(has_file));
    tree.cloned()
}
