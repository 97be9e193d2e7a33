//! Chooses the entries of a timeline for a person: each call with its result, within a size limit.

use std::collections::BTreeMap;

use super::nesting::{Thread, nest};
use super::{Entry, Timeline};
use crate::investigate::masking::{GlobalSecrets, OutputRedactor};
use crate::model::record::{Body, Operation, Role};
use crate::runtime::pipeline::{Step, bounded_id};
use crate::runtime::scan::{Collector, Filter};

/// A set of records, by session and entry index.
#[derive(Clone, Debug, Default)]
pub struct StepSet(BTreeMap<String, BTreeMap<u64, Option<String>>>);

impl StepSet {
    /// Adds a record. For a call or a result, `call_id` is the id of the call.
    pub fn insert(&mut self, session_id: &str, entry_index: u64, call_id: Option<&str>) {
        let call_id = call_id.map(|id| bounded_id(id).to_owned());
        self.0.entry(bounded_id(session_id).to_owned()).or_default().insert(entry_index, call_id);
    }

    fn is_near(&self, session_id: &str, entry_index: u64, distance: u64) -> bool {
        let range = entry_index.saturating_sub(distance)..=entry_index.saturating_add(distance);
        self.0.get(session_id).is_some_and(|places| places.range(range).next().is_some())
    }

    /// Whether the result of this call is among them. Some models use an id again, so only close ones count.
    fn has_result_of(&self, session_id: &str, entry_index: u64, call_id: &str) -> bool {
        const MAX_RESULT_DISTANCE: u64 = 64;
        let mut following = self
            .0
            .get(session_id)
            .into_iter()
            .flat_map(|places| places.range(entry_index..entry_index + MAX_RESULT_DISTANCE));
        following.any(|(_, id)| id.as_deref() == Some(bounded_id(call_id)))
    }
}

/// Which records a timeline keeps, and so how large it can get.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub filter: Filter,
    /// Steps of findings, which are always kept.
    pub cited: StepSet,
    /// Records that are kept with `around` records on either side.
    pub centers: StepSet,
    pub around: u64,
    /// How many other entries are kept, from the start on.
    pub spare: usize,
    /// Whether only prompts may use the spare room.
    pub prompts_only: bool,
}

/// Builds the timelines of a tree's root sessions that `scopes` names.
pub struct TimelineCollector<'a> {
    secrets: &'a GlobalSecrets<'a>,
    client: &'static str,
    builders: BTreeMap<&'a str, Builder<'a>>,
}

struct Builder<'a> {
    scope: &'a Scope,
    spare: usize,
    threads: BTreeMap<String, Thread>,
    records: u64,
    left_out: u64,
}

impl<'a> TimelineCollector<'a> {
    /// `scopes` has the id and scope of each root session that is wanted.
    pub fn new(
        secrets: &'a GlobalSecrets<'a>,
        client: &'static str,
        scopes: impl IntoIterator<Item = (&'a str, &'a Scope)>,
    ) -> Self {
        let builder =
            |scope: &'a Scope| Builder { scope, spare: scope.spare, threads: BTreeMap::new(), records: 0, left_out: 0 };
        Self { secrets, client, builders: scopes.into_iter().map(|(root, scope)| (root, builder(scope))).collect() }
    }
}

impl Collector for TimelineCollector<'_> {
    /// A client, a root session and its timeline.
    type Item = (&'static str, String, Timeline);

    fn step(&mut self, step: &Step<'_>, _: &mut dyn FnMut(Self::Item, usize)) {
        if let Some(builder) = self.builders.get_mut(bounded_id(step.root_session_id)) {
            builder.add(step, self.secrets.redactor(step));
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Self::Item, usize)) {
        for (root, builder) in std::mem::take(&mut self.builders) {
            let timeline = Timeline { entries: nest(builder.threads), left_out: builder.left_out };
            let bytes = 1024 * timeline.entries.len();
            emit((self.client, root.to_owned(), timeline), bytes);
        }
    }
}

impl Builder<'_> {
    fn add(&mut self, step: &Step<'_>, output: OutputRedactor<'_>) {
        let (record, scope, id) = (step.record, self.scope, bounded_id(&step.record.session.id));
        self.records += 1;
        let thread = self.threads.entry(id.to_owned()).or_default();
        if thread.parent.is_none() {
            thread.parent = record.session.parent_id.as_deref().map(|parent| bounded_id(parent).to_owned());
        }
        let cited = scope.cited.is_near(id, step.entry_index, 0);
        if let Body::Result(result) = &record.body
            && let Some(at) = thread.open.remove(bounded_id(&result.call_id))
        {
            return thread.entries[at].add_result(step, result, cited, output);
        }
        // A resolved script adds nothing: its calls follow as records of their own.
        let is_noise = match &record.body {
            Body::Message(message) => !matches!(message.role, Role::User | Role::Assistant),
            Body::Call(call) => matches!(call.operation, Operation::Script { resolved: true, .. }),
            Body::Result(_) => true,
        };
        if (is_noise && !cited && step.findings.is_empty())
            || !scope.filter.covers(record.time, id, step.root_session_id)
        {
            return;
        }
        let has_cited_result =
            matches!(&record.body, Body::Call(call) if scope.cited.has_result_of(id, step.entry_index, &call.id));
        if !cited && !has_cited_result && !scope.centers.is_near(id, step.entry_index, scope.around) {
            let is_prompt = matches!(&record.body, Body::Message(message) if message.role == Role::User);
            if self.spare == 0 || (scope.prompts_only && !is_prompt) {
                thread.left_out += 1;
                self.left_out += 1;
                return;
            }
            self.spare -= 1;
        }
        if let Body::Call(call) = &record.body {
            thread.open.insert(bounded_id(&call.id).to_owned(), thread.entries.len());
        }
        let left_out_before = Some(std::mem::take(&mut thread.left_out)).filter(|count| *count > 0);
        thread.entries.push(Entry { order: self.records, left_out_before, ..Entry::for_reader(step, cited, output) });
    }
}
