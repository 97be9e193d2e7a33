//! Hunts for indicators in all calls, results and messages. Text is matched raw, and shown redacted.

mod indicator;
mod lines;
mod list;
mod matcher;
mod table;
mod usage;
mod workbook;

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use serde::Serialize;
use serde_json::Value;

use super::masking::GlobalSecrets;
use crate::engine::knowledge::Knowledge;
use crate::model::event::EventId;
use crate::model::record::{Body, Call, DecidedBy, Outcome, Role, ToolResult};
use crate::model::time::Time;
use crate::output::csv::Row;
use crate::redact::Redacted;
use crate::runtime::pipeline::{Step, bounded_id};
use crate::runtime::scan::{Collector, Filter};
pub use indicator::{Indicator, IndicatorKind};
pub use list::IndicatorList;
pub use matcher::Matcher;
pub use usage::Usage;

/// One line of `hunt --json`: an indicator in one record.
#[serde_with::skip_serializing_none]
#[derive(Debug, Serialize)]
pub struct Hit {
    /// The position of its indicator among the matcher's.
    #[serde(skip)]
    pub position: usize,
    pub timestamp: Time,
    pub indicator: Redacted,
    pub kind: IndicatorKind,
    pub usage: Usage,
    /// `call`, `result`, `prompt`, `reply` or `context`.
    pub found_in: &'static str,
    pub outcome: Option<Outcome>,
    pub decided_by: Option<DecidedBy>,
    pub host: Option<Redacted>,
    pub user: Option<Redacted>,
    pub client: &'static str,
    pub session_id: String,
    pub entry_index: u64,
    pub workspace: Option<Redacted>,
    pub tool_name: Option<Redacted>,
    pub call_id: Option<String>,
    pub excerpt: Redacted,
    pub transcript: Redacted,
    /// The findings on the record.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub event_ids: Vec<EventId>,
}

impl Hit {
    /// What was done, or only tried.
    pub fn in_words(&self) -> String {
        match (self.usage, self.outcome) {
            (Usage::Seen, _) => format!("only seen, in a {}", self.found_in),
            (usage, Some(Outcome::Denied)) => format!("refused before it was {}", usage.in_words()),
            (usage, Some(Outcome::Failed)) => format!("{}, in a call that failed", usage.in_words()),
            (usage, _) => usage.in_words().to_owned(),
        }
    }

    /// Sorts the worst first.
    pub fn rank(&self) -> impl Ord + use<> {
        let is_deed = self.usage > Usage::Seen && self.outcome != Some(Outcome::Denied);
        (std::cmp::Reverse((is_deed, self.usage)), self.timestamp)
    }
}

impl Row for Hit {
    const COLUMNS: &'static str = "indicator kind usage found_in outcome host user client session_id entry_index \
        workspace tool_name excerpt transcript event_ids";
    const IS_EVENT: bool = true;

    fn moment(&self) -> Option<(Time, &'static str, String)> {
        let message = format!("{} {}: {}", self.indicator.as_str(), self.in_words(), self.excerpt.as_str());
        Some((self.timestamp, "Indicator found", message))
    }
}

/// What all the trees of a hunt share.
pub struct Hunt<'a> {
    pub matcher: &'a Matcher,
    /// Each of the matcher's indicators as it may be shown. One can be a secret.
    pub labels: &'a [Redacted],
    pub filter: &'a Filter,
    pub secrets: &'a GlobalSecrets<'a>,
    pub knowledge: &'a Knowledge,
}

/// Hunts in one session tree.
pub struct HitCollector<'a> {
    hunt: &'a Hunt<'a>,
    /// By session and call id, until the result says whether the call ran.
    open: HashMap<(String, String), OpenCall>,
}

#[derive(Default)]
struct OpenCall {
    hits: Vec<Hit>,
    installs: bool,
}

impl<'a> HitCollector<'a> {
    /// Starts on one tree.
    pub fn new(hunt: &'a Hunt<'a>) -> Self {
        Self { hunt, open: HashMap::new() }
    }
}

impl Hunt<'_> {
    /// Where each indicator first stands in `text`.
    fn first_places(&self, text: &str) -> BTreeMap<usize, Range<usize>> {
        let mut places = BTreeMap::new();
        for (at, place) in self.matcher.find(text) {
            places.entry(at).or_insert(place);
        }
        places
    }

    /// A hit in which the indicator was only seen.
    fn hit(&self, step: &Step<'_>, position: usize, text: &str, place: Range<usize>) -> Hit {
        let (record, output) = (step.record, self.secrets.redactor(step));
        let (found_in, tool) = match &record.body {
            Body::Call(call) => ("call", Some(&*call.tool)),
            Body::Result(_) => ("result", step.tool),
            Body::Message(message) if message.role == Role::User => ("prompt", None),
            Body::Message(message) if message.role == Role::Assistant => ("reply", None),
            Body::Message(_) => ("context", None),
        };
        Hit {
            position,
            timestamp: record.time,
            indicator: self.labels[position].clone(),
            kind: self.matcher.indicators[position].kind,
            usage: Usage::Seen,
            found_in,
            outcome: None,
            decided_by: None,
            host: output.host(step),
            user: output.private(step.owner.user(record.session)),
            client: record.client,
            session_id: bounded_id(&record.session.id).to_owned(),
            entry_index: step.entry_index,
            workspace: output.private(record.session.workspace.as_deref().or(record.cwd())),
            tool_name: output.private(tool),
            call_id: record.call_id().map(|id| bounded_id(id).to_owned()),
            excerpt: if output.hash_only { Redacted::withheld() } else { output.redactor.excerpt_at(text, place) },
            transcript: self.secrets.path(&step.source.file.path),
            event_ids: step.findings.iter().map(|finding| finding.event_id).collect(),
        }
    }

    fn in_call(&self, step: &Step<'_>, call: &Call<'_>) -> OpenCall {
        let (actions, target, arguments) =
            (&step.judgement.observations.actions, call.operation.target(), decoded(&call.arguments));
        let usages = usage::in_call(self.matcher, call, &format!("{target}\n{arguments}"), actions, self.knowledge);
        let mut hits = Vec::new();
        if !usages.is_empty() {
            let (in_target, in_arguments) = (self.first_places(&target), self.first_places(&arguments));
            for (at, usage) in usages {
                let (text, place) = match (in_target.get(&at), in_arguments.get(&at)) {
                    (None, Some(place)) => (&arguments, place.clone()),
                    (place, _) => (&target, place.cloned().unwrap_or_default()),
                };
                hits.push(Hit { usage, outcome: Some(Outcome::Unknown), ..self.hit(step, at, text, place) });
            }
        }
        OpenCall { hits, installs: usage::installs(actions, self.knowledge) }
    }

    /// The call's hits with their outcome, and the result's own. A result that repeats its call adds none.
    fn in_result(
        &self,
        step: &Step<'_>,
        result: &ToolResult<'_>,
        OpenCall { mut hits, installs }: OpenCall,
    ) -> Vec<Hit> {
        for hit in &mut hits {
            (hit.outcome, hit.decided_by) = (Some(result.outcome), result.decided_by);
        }
        for (at, place) in self.first_places(&result.text) {
            let is_installed =
                installs && result.outcome == Outcome::Ok && self.matcher.indicators[at].kind == IndicatorKind::Package;
            let usage = if is_installed { Usage::Installed } else { Usage::Seen };
            match hits.iter_mut().find(|hit| hit.position == at) {
                Some(hit) => hit.usage = hit.usage.max(usage),
                None => hits.push(Hit { usage, ..self.hit(step, at, &result.text, place) }),
            }
        }
        hits
    }
}

/// Arguments without their JSON escapes, which would hide a path or split a name. Keys stay before their values, because
/// they tell the redactor what is a secret.
fn decoded(arguments: &str) -> Cow<'_, str> {
    fn add(value: &Value, out: &mut String) {
        match value {
            Value::Array(items) => items.iter().for_each(|item| add(item, out)),
            Value::Object(fields) => {
                for (name, value) in fields {
                    out.extend([name, ": "]);
                    add(value, out);
                }
            }
            Value::String(text) => out.extend([text, "\n"]),
            other => out.extend([&other.to_string(), "\n"]),
        }
    }
    let Some(value) = arguments.contains('\\').then(|| serde_json::from_str(arguments).ok()).flatten() else {
        return arguments.into();
    };
    let mut text = String::new();
    add(&value, &mut text);
    text.into()
}

impl Collector for HitCollector<'_> {
    type Item = Hit;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Hit, usize)) {
        let (hunt, record) = (self.hunt, step.record);
        let key = |call_id: &str| (record.session.id.clone(), call_id.to_owned());
        let is_covered = hunt.filter.covers(record.time, &record.session.id, step.root_session_id);
        let hits = match &record.body {
            Body::Message(_) | Body::Call(_) if !is_covered => Vec::new(),
            Body::Message(message) => {
                let places = hunt.first_places(&message.text).into_iter();
                places.map(|(at, place)| hunt.hit(step, at, &message.text, place)).collect()
            }
            Body::Call(call) => self.open.insert(key(&call.id), hunt.in_call(step, call)).unwrap_or_default().hits,
            Body::Result(result) => {
                hunt.in_result(step, result, self.open.remove(&key(&result.call_id)).unwrap_or_default())
            }
        };
        for hit in hits.into_iter().filter(|hit| is_covered || hit.found_in == "call") {
            emit(hit, 1024);
        }
    }

    fn finish(&mut self, emit: &mut dyn FnMut(Hit, usize)) {
        for hit in self.open.drain().flat_map(|(_, call)| call.hits) {
            emit(hit, 1024);
        }
    }
}
