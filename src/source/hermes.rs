//! Hermes Agent, which keeps every session in one database.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension as _};
use serde::{Deserialize, Serialize};

use super::emitter::Emitter;
use super::lone_call::ToolUse;
use super::sqlite::rows::{self, Row, RowParser, Table};
use super::sqlite::{self, has_table, text};
use super::{ClientPaths, Format, Place, Source, from_folder, patch};
use crate::model::record::{Call, ChangeKind, DecidedBy, Operation, Outcome, Role, Session, Tokens, ToolResult};
use crate::model::time::Time;
use crate::parse::json::{Tape, join_lines};

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["hermes"],
    credentials: &[
        "~/.hermes/auth.json",
        "~/.hermes/profiles/*/auth.json",
        "~/.hermes/mcp-tokens",
        "~/appdata/local/hermes/auth.json",
    ],
    settings: &[
        "~/.hermes/config.yaml",
        "~/.hermes/profiles/*/config.yaml",
        "~/.hermes/hooks",
        "~/.hermes/plugins",
        "~/appdata/local/hermes/config.yaml",
        "~/appdata/local/hermes/hooks",
    ],
    instructions: &["~/.hermes/soul.md", "~/appdata/local/hermes/soul.md"],
    notes: &["~/.hermes/memories"],
    transcripts: &[
        "~/.hermes/state.db*",
        "~/.hermes/sessions",
        "~/.hermes/profiles/*/state.db*",
        "~/appdata/local/hermes/state.db*",
    ],
    folders: &["~/.hermes", "~/.hermes/profiles", "~/appdata/local/hermes"],
    home_variables: &[("HERMES_HOME", "~/.hermes"), ("LOCALAPPDATA", "~/AppData/Local")],
    stores: &[
        "~/.hermes/state.db",
        "~/.hermes/profiles",
        "~/AppData/Local/hermes/state.db",
        "~/AppData/Local/hermes/profiles",
    ],
    ..ClientPaths::new("hermes")
};

/// The database `state.db`.
pub const DATABASE: Format = Format {
    place,
    content: |sample| {
        sqlite::is_database_with(sample, |db| {
            let columns = "SELECT tool_calls, tool_name, model_config FROM messages, sessions";
            Ok(has_table(db, "messages")? && db.prepare(columns).is_ok())
        })
    },
    // Undoing and compressing delete rows.
    is_append_only: false,
    ..sqlite::format("hermes-database", "hermes", rows::list::<Hermes>, rows::open::<Hermes>)
};

/// How the texts start that the client sends as a user's turn.
const CLIENT_TEXT: [&str; 5] = ["[CONTEXT ", "[IMPORTANT: ", "[System", "[SYSTEM", "[ASYNC DELEGATION"];
const CLIENT_TAGS: &[&str] = &["memory-context"];

const ROLE: usize = 0;
const CONTENT: usize = 1;
const CALLS: usize = 2;
const CALL_ID: usize = 3;
const TIME: usize = 4;

fn place(path: &str) -> Place<'_> {
    let folder =
        from_folder(path, ".hermes").or_else(|| Some(&path[path.rfind("/Local/hermes/")? + "/Local/".len()..]));
    let Some((_, inside)) = folder.and_then(|folder| folder.split_once('/')) else { return Place::Unknown };
    match inside.split('/').collect::<Vec<_>>()[..] {
        ["state.db"] | ["profiles", _, "state.db"] => Place::Transcript(inside),
        // A profile also holds skills, caches and a home of its own.
        ["profiles", _, name, ..] if !name.is_empty() => Place::Bookkeeping,
        _ if sqlite::is_side_file(path, "state.db") => Place::Bookkeeping,
        _ => Place::Unknown,
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Hermes {
    session: Session,
    has_own_call: bool,
    /// A branch, and a session that was compressed into a new one, start with copies of these rows of the original.
    #[serde(skip)]
    inherited: Arc<HashSet<blake3::Hash>>,
}

fn digest<'a>(columns: impl Iterator<Item = &'a [u8]>) -> blake3::Hash {
    columns.fold(blake3::hash(b""), |digest, column| blake3::keyed_hash(digest.as_bytes(), column))
}

impl RowParser for Hermes {
    const TABLE: Table = Table {
        name: "messages",
        sessions: "SELECT session_id AS id, count(*) AS total, max(rowid) AS last FROM messages GROUP BY session_id",
        filter: "session_id = ?1",
        order: "rowid",
        stamp: "timestamp",
        columns: &["role", "content", "tool_calls", "tool_call_id", "timestamp"],
    };

    fn new(source: &Source) -> Self {
        Self { session: source.new_session(), has_own_call: false, inherited: Arc::default() }
    }

    fn parent(db: &Connection, session: &str) -> rusqlite::Result<Option<String>> {
        let sql = "SELECT parent_session_id FROM sessions
            WHERE id = ? AND (source = 'subagent' OR instr(model_config, '\"_delegate_from\"'))";
        Ok(db.prepare_cached(sql)?.query_row([session], |row| text(row, 0)).optional()?.flatten())
    }

    fn prepare(&mut self, db: &Connection) -> rusqlite::Result<()> {
        // Earlier versions lack some of the columns, so they are taken by name.
        let mut query = db.prepare_cached("SELECT * FROM sessions WHERE id = ?")?;
        let named = |row: &rusqlite::Row<'_>, name: &str| text(row, row.as_ref().column_index(name).ok()?).ok()?;
        let (session, mut original) = (&mut self.session, None);
        let read = |row: &rusqlite::Row<'_>| {
            let used = |kind: &str| row.get::<_, i64>(kind).map_or(0, |count| count.max(0).cast_unsigned());
            let cached = used("cache_read_tokens");
            let input = used("input_tokens").saturating_add(used("cache_write_tokens")).saturating_add(cached);
            original = named(row, "parent_session_id");
            Ok((named(row, "model"), named(row, "cwd"), Tokens { input, output: used("output_tokens"), cached }))
        };
        (session.model, session.workspace, session.tokens) =
            query.query_row([&session.id], read).optional()?.unwrap_or_default();
        let Some(original) = original.filter(|original| *original != session.id) else { return Ok(()) };
        if session.workspace.is_none() {
            session.workspace = query.query_row([&original], |row| Ok(named(row, "cwd"))).optional()?.flatten();
        }
        if session.parent_id.is_none() && !self.has_own_call {
            self.inherited = Arc::new(digests_of(db, &original)?);
        }
        Ok(())
    }

    fn time(row: &Row) -> Option<Time> {
        Time::from_millis((str::from_utf8(row.get(TIME)).ok()?.parse::<f64>().ok()? * 1000.0) as i64)
    }

    fn parse(&mut self, row: &Row, out: &mut Emitter<'_>) -> bool {
        let (content, mut tape) = (content_text(row.get(CONTENT)), Tape::default());
        let mut out = out.child();
        out.at(Self::time(row));
        (out.raw, out.event_id) = (row.get(CONTENT), Some(row.rowid.to_string().into()));
        out.replayed = !self.has_own_call
            && !self.inherited.is_empty()
            && self.inherited.contains(&digest((ROLE..TIME).map(|column| row.get(column))));
        match row.get(ROLE) {
            b"user" if !CLIENT_TEXT.iter().any(|start| content.starts_with(start)) => {
                out.user_turn(&self.session, &content, CLIENT_TAGS);
            }
            b"assistant" => out.message(&self.session, Role::Assistant, content),
            b"tool" => out.result(&self.session, result(String::from_utf8_lossy(row.get(CALL_ID)), &content)),
            _ => out.message(&self.session, Role::System, content),
        }
        for asked in out.parse(&mut tape, row.get(CALLS), format_args!("row {} of messages", row.rowid)).items() {
            let function = asked.get("function").or(asked);
            let (tool, text, mut tape) =
                (function.get("name").text(), function.get("arguments").text_or_json(), Tape::default());
            let call = lone_call(ToolUse { tool: &tool, text: &text, arguments: tape.read(text.as_bytes()) });
            out.raw = row.get(CALLS);
            out.call(&self.session, Call { id: asked.get("id").text(), ..call });
            self.has_own_call |= !out.replayed;
        }
        out.count(matches!(row.get(ROLE), b"user" | b"assistant" | b"tool" | b"system" | b"session_meta"));
        true
    }

    fn session(&self) -> &Session {
        &self.session
    }
}

fn digests_of(db: &Connection, session: &str) -> rusqlite::Result<HashSet<blake3::Hash>> {
    let columns: Vec<String> = Hermes::TABLE.columns[..TIME].iter().map(|column| rows::bounded(column)).collect();
    let mut query = db.prepare_cached(&format!("SELECT {} FROM messages WHERE session_id = ?", columns.join(", ")))?;
    let of_row = |row: &rusqlite::Row<'_>| {
        Ok(digest((ROLE..TIME).map(|at| row.get_ref_unwrap(at).as_bytes().unwrap_or_default())))
    };
    query.query_map([session], of_row)?.collect()
}

/// Content that is more than plain text is stored as a list of parts, after a mark.
fn content_text(content: &[u8]) -> Cow<'_, str> {
    match content.strip_prefix(b"\0json:") {
        Some(parts) => {
            let mut tape = Tape::default();
            let parts = tape.read(parts);
            parts.get("content").or(parts).joined_text().into_owned().into()
        }
        None => String::from_utf8_lossy(content),
    }
}

/// Maps a call that stands alone. See [`super::lone_call()`].
pub(super) fn lone_call(tool_use: ToolUse<'_>) -> Call<'_> {
    let ToolUse { tool, arguments, .. } = tool_use;
    let text = |key: &str| arguments.get(key).text();
    let operation = match tool {
        "terminal" => Operation::shell(text("command")),
        "process" if !text("data").is_empty() => Operation::shell(text("data")),
        "read_file" => Operation::Read { path: text("path") },
        "search_files" if text("target") != "files" => {
            Operation::Search { pattern: text("pattern"), path: text("path") }
        }
        "write_file" => Operation::file(ChangeKind::Write, text("path"), text("content")),
        "patch" if text("mode") == "patch" || text("path").is_empty() => patch::operation(&text("patch")),
        "patch" => Operation::file(ChangeKind::Edit, text("path"), text("new_string")),
        "browser_navigate" | "web_extract" => {
            Operation::Fetch { url: arguments.any(&["urls", "url"]).joined_text().replace('\n', " ").into() }
        }
        "web_search" | "x_search" => Operation::WebSearch { query: text("query") },
        "delegate_task" => {
            let tasks = arguments.get("tasks").items().chain([arguments]);
            Operation::Subagent { prompt: join_lines(tasks.filter_map(|task| task.get("goal").str())) }
        }
        other => (other.strip_prefix("mcp__").and_then(|name| Operation::mcp(name, "__")))
            .or_else(|| Operation::mcp(other.strip_prefix("mcp_")?, "_"))
            .unwrap_or(Operation::Other),
    };
    Call { cwd: arguments.get("workdir").str().filter(|folder| !folder.is_empty()), ..tool_use.call(operation) }
}

fn result<'a>(id: Cow<'a, str>, content: &str) -> ToolResult<'a> {
    // The client's warning around outside text talks of instructions itself.
    let wrapped = content.strip_prefix("<untrusted_tool_result").and_then(|rest| rest.split_once("\n\n"));
    let content = wrapped.map_or(content, |(_, inside)| inside.trim_end_matches("</untrusted_tool_result>"));
    let mut tape = Tape::default();
    let fields = tape.read(content.as_bytes());
    let error = fields.get("error").text();
    let has_failed = !error.is_empty() || fields.get("success").bool() == Some(false);
    let refusal = (fields.get("status").is("blocked") || error.starts_with("BLOCKED")).then(|| {
        if error.contains("User denied") || error.contains("by user") { DecidedBy::User } else { DecidedBy::Policy }
    });
    let text = match fields.is_object() {
        true => {
            let after = content.get(fields.raw().len()..).unwrap_or_default().trim();
            join_lines(fields.strings().chain([after.into()]).filter(|text| !text.is_empty())).into_owned()
        }
        false => content.to_owned(),
    };
    let exit_code = fields.get("exit_code").int().filter(|_| refusal.is_none());
    let outcome = if has_failed { Outcome::Failed } else { Outcome::Ok };
    ToolResult::new(id, outcome, text.into()).with_exit_code(exit_code).denied_if(refusal)
}
