//! Reads a [`NormalizedRecordV1`] back into the [`Record`] that the engine takes.

use std::borrow::Cow;

use serde_json::Value;

use super::{clients, lone_call};
use crate::model::normalized::{self, NormalizedRecordV1, RecordBody};
use crate::model::record::{
    Body, Call, ChangeKind, FileChange, Message, Operation, OperationKind, Origin, Outcome, Record, Role, Session,
    ToolResult,
};
use crate::model::time::Time;

/// What rules see as the `client` of a record whose own client Telltale does not know.
const UNKNOWN_CLIENT: &str = "other";

impl NormalizedRecordV1 {
    /// Calls `read` with this record in the engine's form. Returns `None` for a finding or a verdict.
    ///
    /// Without the session's `workspace`, the record's `cwd` is taken for it.
    pub(crate) fn with_record<T>(&self, workspace: Option<&str>, read: impl FnOnce(&Record<'_>) -> T) -> Option<T> {
        let (meta, extensions) = (&self.meta, &self.meta.extensions);
        let text = match &self.body {
            RecordBody::Message(message) => Cow::Borrowed(&*message.content),
            RecordBody::ToolCall(call) => text_or_json(call.arguments_string.as_deref(), call.arguments.as_ref()),
            RecordBody::ToolResult(result) => text_or_json(result.result_string.as_deref(), result.result.as_ref()),
            RecordBody::Detection(_) | RecordBody::Triage(_) => return None,
        };
        let (text, cwd) = (&*text, extensions.cwd.as_deref());
        let body = match &self.body {
            RecordBody::Message(message) => {
                Body::Message(Message { role: message.role.unwrap_or(Role::System), text: text.into() })
            }
            RecordBody::ToolCall(fields) => {
                let mut call = call(&meta.client, fields, text);
                let other_folder = cwd.filter(|cwd| workspace.is_some_and(|workspace| workspace != *cwd));
                call.cwd = call.cwd.or(other_folder.map(Cow::Borrowed));
                Body::Call(call)
            }
            RecordBody::ToolResult(fields) => Body::Result(result(fields, text)),
            RecordBody::Detection(_) | RecordBody::Triage(_) => return None,
        };
        let session = Session {
            id: meta.session_id.clone(),
            parent_id: extensions.parent_session_id.clone(),
            agent: meta.agent.clone(),
            model: meta.model.clone(),
            provider: meta.provider.clone(),
            workspace: workspace.or(cwd).map(str::to_owned),
            user: extensions.user.clone(),
            approvals_off: extensions.approvals_off,
            ..Session::default()
        };
        let origin = Origin {
            event_id: meta.provenance.source_event_id.as_deref(),
            offset: meta.provenance.offset,
            ordinal: extensions.entry_index.unwrap_or(0),
            raw: text.as_bytes(),
            ..Origin::default()
        };
        Some(read(&Record {
            client: clients().into_iter().find(|known| *known == meta.client).unwrap_or(UNKNOWN_CLIENT),
            session: &session,
            time: meta.timestamp.unwrap_or_else(Time::now),
            time_estimated: meta.timestamp.is_none() || extensions.timestamp_estimated == Some(true),
            origin,
            replayed: false,
            extensions: Some(&extensions.other).filter(|other| !other.is_empty()),
            body,
        }))
    }
}

fn text_or_json<'a>(text: Option<&'a str>, json: Option<&'a Value>) -> Cow<'a, str> {
    match (text, json) {
        (Some(text), _) => text.into(),
        (None, Some(Value::String(text))) => text.into(),
        (None, Some(json)) => json.to_string().into(),
        (None, None) => "".into(),
    }
}

fn call<'a>(client: &str, fields: &'a normalized::ToolCall, arguments: &'a str) -> Call<'a> {
    let tool = &*fields.tool_name;
    let mut call = lone_call(client, tool, arguments)
        .unwrap_or_else(|| Call::new("".into(), tool.into(), arguments.into(), Operation::Other));
    call.id = fields.call_id.as_deref().unwrap_or_default().into();
    // The mapping knows more, such as what is written. But a parser may have known better than the arguments, as when
    // the user edited a command, so a stated operation wins where the two disagree.
    if let Some(stated) = &fields.operation
        && (call.operation.kind() != stated.kind || call.operation.target() != stated.target)
    {
        call.operation = stated_operation(stated);
    }
    call
}

/// As much of an operation as its kind and target tell.
fn stated_operation(stated: &normalized::Operation) -> Operation<'_> {
    let target = &*stated.target;
    let files = |kind: ChangeKind| {
        let change = |path| FileChange { kind, path: Cow::Borrowed(path), text: "".into(), moved_to: None };
        Operation::Files(target.lines().map(change).collect())
    };
    match stated.kind {
        OperationKind::Shell => Operation::shell(target.into()),
        OperationKind::Read => Operation::Read { path: target.into() },
        OperationKind::Write => files(ChangeKind::Write),
        OperationKind::Edit => files(ChangeKind::Edit),
        OperationKind::Delete => files(ChangeKind::Delete),
        OperationKind::Fetch => Operation::Fetch { url: target.into() },
        OperationKind::Mcp => {
            let (server, tool) = target.rsplit_once('/').unwrap_or(("", target));
            Operation::Mcp { server: server.into(), tool: tool.into() }
        }
        OperationKind::Subagent => Operation::Subagent { prompt: target.into() },
        OperationKind::Other => Operation::Other,
    }
}

fn result<'a>(fields: &'a normalized::ToolResult, text: &'a str) -> ToolResult<'a> {
    let call_id = fields.call_id.as_deref().unwrap_or_default().into();
    let result = match (fields.outcome, fields.is_error) {
        (Some(outcome), _) => ToolResult::new(call_id, outcome, text.into()),
        (None, Some(true)) => ToolResult::new(call_id, Outcome::Failed, text.into()),
        (None, Some(false)) => ToolResult::new(call_id, Outcome::Ok, text.into()),
        (None, None) => ToolResult::new(call_id, Outcome::Unknown, text.into()).with_exit_code(fields.exit_code),
    };
    ToolResult { exit_code: fields.exit_code, decided_by: fields.decided_by, ..result }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn operation_of(record: &NormalizedRecordV1) -> Operation<'static> {
        let operation = record.with_record(None, |record| match &record.body {
            Body::Call(call) => call.operation.clone().into_owned(),
            other => panic!("not a call: {other:?}"),
        });
        operation.unwrap()
    }

    #[test]
    fn a_write_comes_back_with_its_content() {
        let arguments = json!({"file_path": "a.sh", "content": "id"});
        let bare = NormalizedRecordV1::tool_call("claude-code", "s", "c", "Write", arguments);
        for record in [bare.clone(), bare.with_operation(OperationKind::Write, "a.sh")] {
            let Operation::Files(changes) = operation_of(&record) else { panic!("a write changes a file") };
            assert_eq!((&*changes[0].path, &*changes[0].text), ("a.sh", "id"));
        }
    }

    #[test]
    fn a_stated_operation_counts_where_the_arguments_say_otherwise_or_nothing() {
        for (client, tool) in [("copilot", "run_in_terminal"), ("home-made", "sh")] {
            let record = NormalizedRecordV1::tool_call(client, "s", "c", tool, json!({"command": "ls"}));
            let operation = operation_of(&record.with_operation(OperationKind::Shell, "id"));
            assert_eq!((operation.kind(), &*operation.target()), (OperationKind::Shell, "id"));
        }
    }

    #[test]
    fn a_line_with_only_the_required_fields_is_read_and_gives_no_consent() {
        let meta = json!({"session_id": "s", "client": "home-made", "provenance": {"source_path_hash": "blake3:00"}});
        let line =
            json!({"schema_version": "1.0", "record_type": "conversation.message", "meta": meta, "content": "hi"});
        let record: NormalizedRecordV1 = serde_json::from_value(line).unwrap();
        let is_system = |record: &Record<'_>| matches!(record.body, Body::Message(Message { role: Role::System, .. }));
        assert_eq!(record.with_record(None, is_system), Some(true));
    }

    #[test]
    fn constructed_records_fit_the_schema_and_survive_json() {
        let schema = serde_json::from_str(include_str!("../../schemas/normalized-record.schema.json")).unwrap();
        let schema = jsonschema::validator_for(&schema).unwrap();
        for record in [
            NormalizedRecordV1::user_message("codex", "s", "hello").in_folder("/srv"),
            NormalizedRecordV1::assistant_message("codex", "s", "hello"),
            NormalizedRecordV1::tool_call("codex", "s", "c", "apply_patch", "*** Begin Patch".into()),
            NormalizedRecordV1::tool_result("codex", "s", "c", Outcome::Failed, "no"),
        ] {
            let json = serde_json::to_value(&record).unwrap();
            assert!(schema.is_valid(&json), "{json}");
            assert_eq!(serde_json::from_value::<NormalizedRecordV1>(json).unwrap(), record);
        }
    }
}
