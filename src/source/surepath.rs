//! SurePath activity logs: what people sent to web chats through the gateway, and what it decided.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::emitter::{Emitter, extensions};
use super::lines::{self, LineParser};
use super::{Format, Place, Source, document, from_folder};
use crate::model::record::{Role, Session, Tokens, WEB_CHAT};
use crate::model::time::Time;
use crate::parse::json::Json;

/// Files are delivered whole and deleted by the customer's retention rule, so a loss is no sign of tampering.
pub const V2: Format = Format {
    place: |path| place(path, |inside| inside.starts_with("user-events/v2/") && inside.ends_with(".ndjson")),
    content: |sample| sample.values().any(Gateway::is_record),
    is_append_only: false,
    mixes_sessions: true,
    ..Format::new("surepath-v2", "surepath", lines::open::<Gateway>)
};

/// The earlier format: a JSON array of requests.
pub const V1: Format = Format {
    place: |path| place(path, |inside| inside.matches('/').count() == 1 && inside.ends_with("Z.json")),
    content: |sample| sample.document().items().next().is_some_and(is_v1),
    is_append_only: false,
    mixes_sessions: true,
    ..Format::new("surepath-v1", "surepath", |source, reading| document::open(source, reading, parse_v1))
};

fn place(path: &str, is_log: fn(&str) -> bool) -> Place<'_> {
    match from_folder(path, "user-events") {
        Some(inside) if is_log(inside) => Place::Transcript(inside),
        Some(inside) => Place::Likely(inside),
        None => Place::Unknown,
    }
}

fn is_v1(event: Json<'_>) -> bool {
    event.get("traceId").is_string() && event.any(&["serviceName", "policyDecision"]).exists()
}

/// One request and its answer, in either version.
struct Exchange<'a> {
    id: Json<'a>,
    session: Session,
    input: Json<'a>,
    output: Json<'a>,
    facts: Value,
}

#[derive(Serialize, Deserialize)]
struct Gateway {
    /// Stands for the file. Each event names its own session.
    session: Session,
}

impl LineParser for Gateway {
    fn new(source: &Source) -> Self {
        Self { session: source.new_session() }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("event").any(&["schema_version", "trace_id", "id"]).is_string()
            && value.at(&["event", "timestamp"]).is_string()
            && value.any(&["actor", "policy", "conversation"]).is_object()
    }

    fn time(record: Json<'_>) -> Option<Time> {
        record.at(&["event", "timestamp"]).time()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let (event, model, messages) = (record.get("event"), record.get("gen_ai"), record.get("messages"));
        if !event.is_object() {
            return false;
        }
        let id = record.at(&["conversation", "id"]).name().or_else(|| event.any(&["trace_id", "id"]).name());
        let session = Session {
            id: id.unwrap_or_else(|| self.session.id.clone()),
            agent: record.at(&["destination", "name"]).name(),
            model: model.any(&["model_name", "model_id"]).name(),
            user: record.get("actor").any(&["email", "name"]).name(),
            ..Session::default()
        };
        let used = |direction: &str| model.at(&["token_count", direction]).count();
        out.tokens = Tokens { input: used("input"), output: used("output"), cached: 0 };
        let of_detections = |key: &str| -> Vec<_> {
            record.get("detections").items().filter_map(|detection| detection.get(key).name()).collect()
        };
        let facts = json!({
            "event": event.get("type").name(),
            "decision": record.at(&["policy", "decision"]).or(event.get("action")).name(),
            "violations": raised(record.at(&["policy", "violations"])),
            "detections": record.get("detections").to_value(),
            "detection_types": of_detections("type"),
            "detection_actions": of_detections("action"),
            "risk": record.get("risk").to_value(),
            "intent": record.get("intent").to_value(),
            "trace_id": event.get("trace_id").name(),
            "url": record.at(&["http", "url"]).name(),
            "error": record.at(&["error", "type"]).name(),
        });
        let (input, output) = (messages.get("input"), messages.get("output"));
        emit(Exchange { id: event.any(&["id", "trace_id"]), session, input, output, facts }, out);
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

/// V1 has no conversations, so each request is a session.
fn parse_v1<'a>(document: Json<'a>, out: &mut Emitter<'a>, _live: bool) {
    for event in document.items() {
        let (id, policy, messages) = (event.get("traceId"), event.get("policyDecision"), event.get("messages"));
        let known = is_v1(event) || messages.is_object();
        out.count(known);
        if !known {
            continue;
        }
        out.within(event, id);
        out.at(event.get("startTime").time());
        let session = Session {
            id: id.name().unwrap_or_else(|| out.source.session.clone()),
            agent: event.get("serviceName").name(),
            model: event.at(&["firewallDecision", "target", "name"]).name(),
            user: event.get("user").any(&["email", "name"]).name(),
            ..Session::default()
        };
        let facts = json!({
            "decision": policy.get("action").name(),
            "policy_code": policy.get("code").name(),
            "violations": raised(policy.get("violations")),
            "detection_actions": Vec::from_iter(event.at(&["sensitiveData", "request", "action"]).name()),
            "intent": event.at(&["intent", "request"]).to_value(),
            "trace_id": id.name(),
            "url": event.get("requestUrl").name(),
        });
        emit(Exchange { id, session, input: messages.get("request"), output: messages.get("response"), facts }, out);
    }
}

/// The flags that are set, by their V2 names.
fn raised(flags: Json<'_>) -> Vec<String> {
    let names = flags.entries().filter(|(_, flag)| flag.is_true());
    names.map(|(name, _)| name.replace("sensitiveData", "confidential_data")).collect()
}

fn emit<'a>(Exchange { id, session, input, output, facts }: Exchange<'a>, out: &mut Emitter<'a>) {
    let said = |list: Json<'a>, usual: Role| {
        list.items().map(move |message| {
            let role = serde_json::from_value(message.get("role").to_value()).unwrap_or(usual);
            (role, message.get("content").joined_text())
        })
    };
    let mut messages: Vec<_> = said(input, Role::User).chain(said(output, Role::Assistant)).collect();
    messages.retain(|(_, text)| !text.trim().is_empty());
    if messages.is_empty() {
        let decision = facts["decision"].as_str().unwrap_or("none");
        messages.push((Role::System, format!("A request without captured text; decision: {decision}").into()));
    }
    // One request gives one policy finding, on the prompt that it was sent for.
    let judged = messages.iter().rposition(|(role, _)| *role == Role::User).unwrap_or(0);
    (out.event_id, out.extensions) = (id.str(), Some(extensions(facts)));
    for (index, (role, text)) in messages.into_iter().enumerate() {
        let marks = [(WEB_CHAT.to_owned(), true.into()), ("judged".to_owned(), (index == judged).into())];
        out.extensions.get_or_insert_default().extend(marks);
        out.key = id.name().map(|id| format!("{id} {index}"));
        out.message(&session, role, text);
    }
}
