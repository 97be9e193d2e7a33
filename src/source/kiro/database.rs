//! The table `conversations_v2`, in which a row is a whole session and is rewritten at each turn.

use serde::{Deserialize, Serialize};

use super::tools;
use crate::model::record::{Call, Role, Session};
use crate::model::time::Time;
use crate::parse::json::{Json, Tape};
use crate::source::emitter::Emitter;
use crate::source::sqlite::rows::{Row, RowParser, Table};
use crate::source::{Source, sqlite};

const FOLDER: usize = 0;
const DOCUMENT: usize = 1;
const CREATED: usize = 2;

/// The parser of a session's row.
#[derive(Clone, Serialize, Deserialize)]
pub struct Conversation {
    session: Session,
}

impl RowParser for Conversation {
    const TABLE: Table = Table {
        name: "conversations_v2",
        sessions: "SELECT conversation_id AS id, count(*) AS total, max(rowid) AS last FROM conversations_v2 GROUP BY 1",
        filter: "conversation_id = ?1",
        order: "rowid",
        stamp: "updated_at + octet_length(value)",
        columns: &["key", "value", "created_at"],
    };

    fn new(source: &Source) -> Self {
        Self { session: source.new_session() }
    }

    fn time(row: &Row) -> Option<Time> {
        Time::from_millis(str::from_utf8(row.get(CREATED)).ok()?.parse().ok()?)
    }

    fn parse(&mut self, row: &Row, out: &mut Emitter<'_>) -> bool {
        let mut tape = Tape::default();
        let mut out = out.child();
        let document = out.parse(&mut tape, row.get(DOCUMENT), format_args!("row {} of conversations_v2", row.rowid));
        self.session.workspace = Some(sqlite::name(row.get(FOLDER))).filter(|folder| !folder.is_empty());
        document.at(&["model_info", "model_id"]).update(&mut self.session.model);
        for entry in document.get("history").items() {
            // Earlier versions store an entry as a pair.
            let user = entry.get("user").or(entry.items().next().unwrap_or_default());
            let assistant = entry.get("assistant").or(entry.items().nth(1).unwrap_or_default());
            let reply = assistant.any(&["ToolUse", "Response"]);
            let sent = entry.at(&["request_metadata", "request_start_timestamp_ms"]);
            out.at(user.get("timestamp").or(sent).time());
            out.within(user.get("content"), reply.get("message_id"));
            self.user_turn(user.get("content"), &mut out);
            out.raw = reply.raw();
            out.message(&self.session, Role::Assistant, reply.get("content").text());
            for asked in reply.get("tool_uses").items() {
                let call = tools::call(asked.get("name").text(), asked.get("args"));
                out.call(&self.session, Call { id: asked.get("id").text(), ..call });
            }
            out.count(reply.exists());
        }
        false
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

impl Conversation {
    fn user_turn(&self, content: Json<'_>, out: &mut Emitter<'_>) {
        let turn = content.any(&["Prompt", "ToolUseResults", "CancelledToolUses"]);
        for answer in turn.get("tool_use_results").items() {
            out.result(&self.session, tools::result(answer));
        }
        out.user_turn(&self.session, &turn.get("prompt").text(), &[]);
    }
}
