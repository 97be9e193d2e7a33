//! A session tree as a person reads it: each call with its result, and each subagent in one piece.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::{Hindsight, Veil};
use crate::engine::injection;
use crate::model::event::{Event, EventId};
use crate::model::record::{Body, Call, DecidedBy, Operation, OperationKind, Outcome, Role, ToolResult};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::redact::Redacted;
use crate::runtime::pipeline::{Step, whole_id};
use crate::runtime::scan::{Collector, Filter};

/// Subagents below this are listed after the rest.
const DEEPEST: usize = 32;
const MOST_DESTINATIONS: usize = 16;

/// Records, by session and entry index.
#[derive(Clone, Debug, Default)]
pub struct Places(BTreeMap<String, BTreeMap<u64, Option<String>>>);

impl Places {
    /// `call_id` is that of the call which the record is or answers.
    pub fn insert(&mut self, session_id: &str, entry_index: u64, call_id: Option<&str>) {
        let call_id = call_id.map(|id| whole_id(id).to_owned());
        self.0.entry(whole_id(session_id).to_owned()).or_default().insert(entry_index, call_id);
    }

    fn is_near(&self, session_id: &str, entry_index: u64, distance: u64) -> bool {
        let range = entry_index.saturating_sub(distance)..=entry_index.saturating_add(distance);
        self.0.get(session_id).is_some_and(|places| places.range(range).next().is_some())
    }

    /// Whether the result of this call is among them. Some models use an id again, so only close ones count.
    fn has_result_of(&self, session_id: &str, entry_index: u64, call_id: &str) -> bool {
        const FARTHEST_RESULT: u64 = 64;
        let mut following = self
            .0
            .get(session_id)
            .into_iter()
            .flat_map(|places| places.range(entry_index..entry_index + FARTHEST_RESULT));
        following.any(|(_, id)| id.as_deref() == Some(whole_id(call_id)))
    }
}

/// Which records a timeline keeps, and so how large it can get.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub filter: Filter,
    /// Steps of findings, which are always kept.
    pub cited: Places,
    /// Kept with `around` records on either side.
    pub centres: Places,
    pub around: u64,
    /// How many other entries are kept, from the start on.
    pub spare: usize,
    /// Those are for prompts alone.
    pub prompts_only: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// What a person typed.
    Prompt,
    Reply,
    /// What the client or a parent agent told the model.
    #[default]
    Context,
    Call,
    /// One whose call is not in the timeline.
    Result,
}

/// One line of `timeline --json`.
#[serde_with::skip_serializing_none]
#[derive(Debug, Default, Serialize)]
pub struct Entry {
    pub timestamp: Time,
    pub timestamp_estimated: Option<bool>,
    pub session_id: String,
    /// 0 for the session itself, 1 for its subagents, and so on.
    pub depth: usize,
    pub entry_index: u64,
    pub kind: Kind,
    pub call_id: Option<String>,
    pub tool_name: Option<Redacted>,
    pub operation: Option<OperationKind>,
    /// The message, or what the call acted on.
    pub text: Redacted,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub destinations: Vec<Redacted>,
    pub outcome: Option<Outcome>,
    pub exit_code: Option<i64>,
    pub decided_by: Option<DecidedBy>,
    pub result: Option<Redacted>,
    pub result_entry_index: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Mark>,
    /// It, or its result, is a step of some finding.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub cited: bool,
    /// How many entries of its session were left out just before it.
    pub left_out_before: Option<u64>,
    /// Its place among the records of the whole tree.
    #[serde(skip)]
    order: u64,
}

impl Entry {
    pub fn holds(&self, session_id: &str, entry_index: u64) -> bool {
        self.session_id == session_id
            && (self.entry_index == entry_index || self.result_entry_index == Some(entry_index))
    }
}

/// A finding, as a timeline shows it.
#[derive(Debug, Serialize)]
pub struct Mark {
    pub event_id: EventId,
    pub severity: Severity,
    pub title: Redacted,
    pub rule_ids: Vec<String>,
}

impl From<&Event> for Mark {
    fn from(finding: &Event) -> Self {
        let title = finding.finding.response.as_ref().map(|response| response.investigation_summary.clone());
        Self {
            event_id: finding.event_id,
            severity: finding.severity,
            title: title.unwrap_or_default(),
            rule_ids: finding.finding.rule_ids.clone(),
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Timeline {
    pub entries: Vec<Entry>,
    /// Entries that passed the filter and found no room.
    pub left_out: u64,
}

#[derive(Default)]
struct Thread {
    parent: Option<String>,
    entries: Vec<Entry>,
    /// The entries that wait for a result, by call id.
    open: HashMap<String, usize>,
    left_out: u64,
}

/// Builds the timelines of a tree's root sessions that `scopes` names.
pub struct Timelines<'a> {
    hindsight: &'a Hindsight<'a>,
    client: &'static str,
    drafts: BTreeMap<&'a str, Draft<'a>>,
}

struct Draft<'a> {
    scope: &'a Scope,
    spare: usize,
    threads: BTreeMap<String, Thread>,
    records: u64,
    left_out: u64,
}

impl<'a> Timelines<'a> {
    pub fn new(
        hindsight: &'a Hindsight<'a>,
        client: &'static str,
        scopes: impl IntoIterator<Item = (&'a str, &'a Scope)>,
    ) -> Self {
        let draft =
            |scope: &'a Scope| Draft { scope, spare: scope.spare, threads: BTreeMap::new(), records: 0, left_out: 0 };
        Self { hindsight, client, drafts: scopes.into_iter().map(|(root, scope)| (root, draft(scope))).collect() }
    }
}

impl Collector for Timelines<'_> {
    /// With its client and root session.
    type Item = (&'static str, String, Timeline);

    fn step(&mut self, step: &Step<'_>, _: &mut dyn FnMut(Self::Item, usize)) {
        if let Some(draft) = self.drafts.get_mut(whole_id(step.root_session_id)) {
            draft.add(step, self.hindsight.veil(step));
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Self::Item, usize)) {
        for (root, draft) in std::mem::take(&mut self.drafts) {
            let timeline = Timeline { entries: nest(draft.threads), left_out: draft.left_out };
            let bytes = 1024 * timeline.entries.len();
            emit((self.client, root.to_owned(), timeline), bytes);
        }
    }
}

impl Draft<'_> {
    fn add(&mut self, step: &Step<'_>, veil: Veil<'_>) {
        let (record, scope, id) = (step.record, self.scope, whole_id(&step.record.session.id));
        self.records += 1;
        let thread = self.threads.entry(id.to_owned()).or_default();
        if thread.parent.is_none() {
            thread.parent = record.session.parent_id.as_deref().map(|parent| whole_id(parent).to_owned());
        }
        let cited = scope.cited.is_near(id, step.entry_index, 0);
        if let Body::Result(result) = &record.body
            && let Some(at) = thread.open.remove(whole_id(&result.call_id))
        {
            return thread.entries[at].answer(step, result, cited, veil);
        }
        // A script whose calls were all worked out only repeats them.
        let is_noise = match &record.body {
            Body::Message(message) => !matches!(message.role, Role::User | Role::Assistant),
            Body::Call(call) => matches!(call.operation, Operation::Script { resolved: true }),
            Body::Result(_) => true,
        };
        if (is_noise && !cited && step.findings.is_empty())
            || !scope.filter.covers(record.time, id, step.root_session_id)
        {
            return;
        }
        let leads_to_step =
            matches!(&record.body, Body::Call(call) if scope.cited.has_result_of(id, step.entry_index, &call.id));
        if !cited && !leads_to_step && !scope.centres.is_near(id, step.entry_index, scope.around) {
            let is_prompt = matches!(&record.body, Body::Message(message) if message.role == Role::User);
            if self.spare == 0 || (scope.prompts_only && !is_prompt) {
                thread.left_out += 1;
                self.left_out += 1;
                return;
            }
            self.spare -= 1;
        }
        if let Body::Call(call) = &record.body {
            thread.open.insert(whole_id(&call.id).to_owned(), thread.entries.len());
        }
        let left_out_before = Some(std::mem::take(&mut thread.left_out)).filter(|count| *count > 0);
        thread.entries.push(Entry { order: self.records, left_out_before, ..Entry::new(step, cited, veil) });
    }
}

impl Entry {
    fn new(step: &Step<'_>, cited: bool, veil: Veil<'_>) -> Self {
        let record = step.record;
        let mut entry = Self {
            timestamp: record.time,
            timestamp_estimated: record.time_estimated.then_some(true),
            session_id: whole_id(&record.session.id).to_owned(),
            entry_index: step.entry_index,
            call_id: record.call_id().map(|id| whole_id(id).to_owned()),
            ..Self::default()
        };
        match &record.body {
            Body::Message(message) => {
                entry.kind = match message.role {
                    Role::User => Kind::Prompt,
                    Role::Assistant => Kind::Reply,
                    Role::System | Role::Developer | Role::Tool => Kind::Context,
                };
                entry.text = veil.excerpt(message.text.trim(), &[]);
                entry.mark(step, cited);
            }
            Body::Call(call) => {
                entry.describe_call(step, call, veil);
                entry.mark(step, cited);
            }
            Body::Result(result) => {
                (entry.kind, entry.tool_name) = (Kind::Result, veil.private(step.tool));
                entry.answer(step, result, cited, veil);
            }
        }
        entry
    }

    fn describe_call(&mut self, step: &Step<'_>, call: &Call<'_>, veil: Veil<'_>) {
        let hosts: Vec<&str> =
            step.inspection.facts.destinations.iter().take(MOST_DESTINATIONS).map(String::as_str).collect();
        let (kind, target) = (call.operation.kind(), call.operation.target());
        let name = if matches!(kind, OperationKind::Mcp | OperationKind::Other) { Veil::private } else { Veil::public };
        (self.kind, self.operation, self.tool_name) = (Kind::Call, Some(kind), name(veil, Some(&call.tool)));
        self.text = match &call.operation {
            Operation::Mcp { .. } => veil.excerpt(&format!("{target} {}", call.arguments), &hosts),
            Operation::Search { pattern, .. } => veil.excerpt(&format!("{pattern} {target}"), &hosts),
            _ if target.is_empty() => veil.excerpt(&call.arguments, &hosts),
            _ => veil.excerpt(&target, &hosts),
        };
        self.destinations = hosts.into_iter().filter_map(|host| veil.private(Some(host))).collect();
    }

    fn answer(&mut self, step: &Step<'_>, result: &ToolResult<'_>, cited: bool, veil: Veil<'_>) {
        (self.outcome, self.exit_code, self.decided_by) = (Some(result.outcome), result.exit_code, result.decided_by);
        // Orders can stand far down a page, and are what the reader came to see.
        let text = result.text.trim();
        let orders = cited.then(|| injection::find(text, true)).flatten().map_or("", |orders| &text[orders.range]);
        self.result = Some(veil.excerpt(text, &[orders])).filter(|text| !text.is_empty());
        self.result_entry_index = Some(step.entry_index);
        self.mark(step, cited);
    }

    fn mark(&mut self, step: &Step<'_>, cited: bool) {
        self.cited |= cited;
        self.findings.extend(step.findings.iter().map(Mark::from));
        self.findings.sort_by_key(|mark| std::cmp::Reverse(mark.severity));
    }
}

/// Puts each subagent's entries, in one piece, where its first one falls among its parent's.
fn nest(mut threads: BTreeMap<String, Thread>) -> Vec<Entry> {
    threads.retain(|_, thread| !thread.entries.is_empty());
    let mut by_start: Vec<(u64, String)> =
        threads.iter().map(|(id, thread)| (thread.entries[0].order, id.clone())).collect();
    by_start.sort();
    let (mut tops, mut children) = (Vec::<&str>::new(), HashMap::<String, Vec<(u64, &str)>>::default());
    for (start, id) in &by_start {
        match threads[id].parent.as_ref().filter(|parent| threads.contains_key(*parent)) {
            Some(parent) => children.entry(parent.clone()).or_default().push((*start, id)),
            None => tops.push(id),
        }
    }
    let mut entries = Vec::new();
    // The rest are those that hostile parent ids put in a loop, or too deep.
    for id in tops.into_iter().chain(by_start.iter().map(|(_, id)| id.as_str())) {
        place(id, 0, &mut threads, &children, &mut entries);
    }
    entries
}

fn place(
    id: &str,
    depth: usize,
    threads: &mut BTreeMap<String, Thread>,
    children: &HashMap<String, Vec<(u64, &str)>>,
    out: &mut Vec<Entry>,
) {
    let Some(thread) = threads.remove(id) else { return };
    let mut waiting = children.get(id).filter(|_| depth < DEEPEST).into_iter().flatten().peekable();
    for entry in thread.entries {
        while let Some((_, child)) = waiting.next_if(|(start, _)| *start < entry.order) {
            place(child, depth + 1, threads, children, out);
        }
        out.push(Entry { depth, ..entry });
    }
    waiting.for_each(|(_, child)| place(child, depth + 1, threads, children, out));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nested(threads: &[(&str, Option<&str>, &[u64])]) -> Vec<(u64, usize)> {
        let thread = |(id, parent, orders): &(&str, Option<&str>, &[u64])| {
            let entries = orders.iter().map(|order| Entry { order: *order, ..Entry::default() }).collect();
            (id.to_string(), Thread { parent: parent.map(str::to_owned), entries, ..Thread::default() })
        };
        nest(threads.iter().map(thread).collect()).iter().map(|entry| (entry.order, entry.depth)).collect()
    }

    #[test]
    fn subagents_that_ran_side_by_side_each_stay_in_one_piece() {
        let threads: &[(_, _, &[u64])] = &[
            ("main", None, &[1, 7]),
            ("a", Some("main"), &[2, 5]),
            ("b", Some("main"), &[3, 6]),
            ("c", Some("a"), &[4]),
        ];
        assert_eq!(nested(threads), [(1, 0), (2, 1), (4, 2), (5, 1), (3, 1), (6, 1), (7, 0)]);
    }

    #[test]
    fn parents_in_a_loop_lose_no_entry() {
        assert_eq!(nested(&[("a", Some("b"), &[1]), ("b", Some("a"), &[2])]), [(1, 0), (2, 1)]);
    }
}
