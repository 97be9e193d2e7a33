//! The audit log of Pi's governance extension: one line for each decision, of any session.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{AUDITED_LENGTH, call, emit, gist, is_long};
use crate::model::record::{DecidedBy, Extensions, Operation, Outcome, Role, Session, ToolResult};
use crate::model::time::Time;
use crate::parse::json::Json;
use crate::source::emitter::{Emitter, ShortHash, extensions};
use crate::source::lines::LineParser;
use crate::source::{SETTLING_TIME, Source};

/// Forgetting an approval loses nothing: a later line about its call gives the call again.
const MAX_APPROVALS: usize = 256;

/// What an event says about a call.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    Asked,
    Granted,
    Allowed,
    Denied(DecidedBy),
}

/// The parser of the audit log.
#[derive(Serialize, Deserialize)]
pub struct Audit {
    /// Stands for the file. Each line names its own session.
    session: Session,
    approvals: Vec<Approval>,
}

/// A call that a person was asked about, and whose last line is yet to come.
#[derive(Serialize, Deserialize)]
struct Approval {
    session: Session,
    call_id: String,
    gist: ShortHash,
    /// When it was granted, and the facts of that line.
    granted: Option<(Option<Time>, Extensions)>,
}

impl LineParser for Audit {
    fn new(source: &Source) -> Self {
        Self { session: source.new_session(), approvals: Vec::new() }
    }

    fn is_record(value: Json<'_>) -> bool {
        value.get("event").is_string() && value.get("userId").is_string() && value.any(&["orgUnit", "role"]).is_string()
    }

    fn parse<'a>(&mut self, record: Json<'a>, out: &mut Emitter<'a>) -> bool {
        let (event, reason) = (record.get("event").text(), record.get("reason").text());
        let timed_out = || ["timeout", "timed out"].iter().any(|words| reason.to_lowercase().contains(words));
        let step = match &*event {
            "approval_requested" => Some(Step::Asked),
            "approval_granted" => Some(Step::Granted),
            "tool_allowed" => Some(Step::Allowed),
            "approval_denied" if !timed_out() => Some(Step::Denied(DecidedBy::User)),
            "approval_denied" | "tool_denied" | "tool_dry_run" | "bash_denied" | "path_denied" | "budget_exceeded"
            | "dlp_blocked" => Some(Step::Denied(DecidedBy::Policy)),
            "session_start" | "session_end" | "config_reloaded" | "dlp_detected" | "dlp_masked" => None,
            "tool_result" => return true,
            _ => return false,
        };
        let session = Session {
            id: record.get("sessionId").name().unwrap_or_else(|| self.session.id.clone()),
            user: record.get("userId").name(),
            ..Session::default()
        };
        if let Some(step) = step {
            self.decision(step, &session, record, out);
        }
        // Where Pi's own file holds the call, this message is what remains of the decision.
        if matches!(step, None | Some(Step::Denied(_))) {
            describe(record, out);
            out.message(&session, Role::System, summary(record).into());
        }
        true
    }

    fn finish(&mut self, out: &mut Emitter<'_>) {
        if self.approvals.iter().any(|approval| approval.granted.is_some()) && !out.should_wait(SETTLING_TIME) {
            for approval in self.approvals.extract_if(.., |approval| approval.granted.is_some()) {
                approval.close(out);
            }
        }
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Audit {
    fn decision<'a>(&mut self, step: Step, session: &Session, record: Json<'a>, out: &mut Emitter<'a>) {
        let (own_id, tool) = (record.get("id").name().unwrap_or_else(|| out.derived_id()), record.get("tool").text());
        let mut call = call(&own_id, &tool, record.get("input"));
        let gist = ShortHash::of(&gist(&call));
        // An answer need not repeat the input.
        let is_bare =
            step != Step::Asked && record.get("event").text().starts_with("approval_") && !record.get("input").exists();
        let asked = self.approvals.iter().position(|asked| {
            asked.session.id == session.id && (asked.gist == gist || (is_bare && asked.granted.is_none()))
        });
        let mut asked = asked.map(|at| self.approvals.remove(at));
        let is_another =
            |asked: &mut Approval| step == Step::Asked || (step == Step::Granted && asked.granted.is_some());
        if let Some(earlier) = asked.take_if(is_another) {
            earlier.close(out);
        }
        if self.approvals.len() >= MAX_APPROVALS {
            self.approvals.remove(0).close(out);
        }

        describe(record, out);
        if asked.is_none() {
            if is_long(&call, AUDITED_LENGTH - 1) {
                out.extensions.get_or_insert_default().insert("command_truncated".to_owned(), true.into());
                mark_cut(&mut call.operation);
            }
            emit(session, call, out);
        }
        let was_asked = asked.is_some();
        let call_id = asked.map_or_else(|| own_id.clone(), |asked| asked.call_id);
        let result = ToolResult::new((&call_id).into(), Outcome::Ok, record.get("reason").text());
        match step {
            // A later check can still block a call that was granted.
            Step::Asked | Step::Granted => {
                let granted = (step == Step::Granted).then(|| (Self::time(record), identity(record)));
                self.approvals.push(Approval { session: session.clone(), call_id, gist, granted });
            }
            Step::Allowed => {
                let decided_by = Some(if was_asked { DecidedBy::User } else { DecidedBy::Policy });
                out.result(session, ToolResult { decided_by, ..result });
            }
            Step::Denied(who) => out.result(session, result.denied_by(who)),
        }
    }
}

impl Approval {
    /// Ends a granted call that no `tool_allowed` followed.
    fn close(self, out: &mut Emitter<'_>) {
        let Some((time, facts)) = self.granted else { return };
        out.at(time);
        (out.event_id, out.key, out.extensions) = (None, Some(self.call_id.clone()), Some(facts));
        let result = ToolResult::new(self.call_id.into(), Outcome::Ok, "".into());
        out.result(&self.session, ToolResult { decided_by: Some(DecidedBy::User), ..result });
    }
}

/// A path that was cut must not pass for the folder above it.
fn mark_cut(operation: &mut Operation<'_>) {
    if let Operation::Shell { command, .. } = operation
        && command.ends_with(['/', '~'])
    {
        command.to_mut().push('…');
    }
}

fn identity(record: Json<'_>) -> Extensions {
    let name = |key: &str| record.get(key).name();
    extensions(json!({"event": name("event"), "role": name("role"), "org_unit": name("orgUnit")}))
}

/// Gives the records that follow this line's time, id and facts.
fn describe<'a>(record: Json<'a>, out: &mut Emitter<'a>) {
    let mut facts = identity(record);
    facts.extend(extensions(json!({
        "tool": record.get("tool").name(),
        "decision": record.get("decision").name(),
        "reason": record.get("reason").name(),
        "duration_ms": record.get("duration").int(),
        "metadata": record.get("metadata").to_value(),
    })));
    out.at(Audit::time(record));
    (out.event_id, out.key, out.extensions) = (record.get("id").str(), record.get("id").name(), Some(facts));
}

/// The line in words, which is what a finding shows as its evidence.
fn summary(record: Json<'_>) -> String {
    let patterns: Vec<_> = record.at(&["metadata", "patterns"]).items().map(Json::text).collect();
    let details = [
        ("tool", record.get("tool").text()),
        ("reason", record.get("reason").text()),
        ("patterns", patterns.join(", ").into()),
        ("role", record.get("role").text()),
        ("org unit", record.get("orgUnit").text()),
        ("on", record.get("input").any(&["command", "path", "file_path"]).text()),
    ];
    let details = details.iter().filter(|(_, text)| !text.is_empty()).map(|(name, text)| format!("; {name} {text}"));
    record.get("event").text().into_owned() + &details.collect::<String>()
}
