//! OpenClaw. Its records are Pi's, with other tools. They are lines of a file or, after 2026.7, rows of a database.

mod records;
mod tools;

use std::io::Read as _;
use std::path::PathBuf;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension as _};

use super::bytes::{Bytes, MAX_RECORD_BYTES};
use super::emitter::Emitter;
use super::lines::{self, LineParser};
use super::sqlite::rows::{self, Row, RowParser, Table};
use super::sqlite::{self, has_table};
use super::{ClientPaths, Format, Home, Listing, Place, Problem, Source, Transcript, pi, sample};
use crate::model::record::Session;
use crate::model::time::Time;
use crate::parse::json::{Json, Tape};
use records::OpenClaw;
pub(super) use tools::lone_call;

/// Where the client keeps its own files.
pub const PATHS: ClientPaths = ClientPaths {
    programs: &["openclaw"],
    credentials: &[
        "~/.openclaw/credentials",
        "~/.openclaw*/openclaw.json",
        "~/.openclaw-*/credentials",
        "~/.openclaw*/agents/*/agent/openclaw-agent.sqlite*",
        "~/.openclaw*/identity",
        "~/.openclaw*/agents/*/agent/auth*.json",
    ],
    settings: &[
        "~/.openclaw*/openclaw.json",
        "~/.openclaw*/exec-approvals.json",
        "~/.openclaw*/hooks",
        "~/.openclaw*/extensions",
    ],
    instructions: &["~/.openclaw*/workspace/agents.md", "~/.openclaw*/workspace/soul.md"],
    notes: &["~/.openclaw*/workspace/memory*"],
    transcripts: &["~/.openclaw*/agents/*/sessions", "~/.openclaw*/agents/*/agent/openclaw-agent.sqlite*"],
    folders: &["~/.openclaw", "~/.openclaw/agents", "~/.openclaw/agents/main"],
    home_variables: &[("OPENCLAW_STATE_DIR", "~/.openclaw"), ("OPENCLAW_HOME", "~")],
    stores: &["~/.openclaw/agents"],
    other_stores,
    ..ClientPaths::new("openclaw")
};

/// A session, or an archive of one, as JSON lines.
pub const SESSION: Format = Format {
    place: session_place,
    content: |sample| sample.values().any(is_own_line),
    list: |file, _| Ok(list(file)),
    ..Format::new("openclaw-session", "openclaw", lines::open::<OpenClaw>)
};

/// An agent's database, which also holds its logins.
pub const DATABASE: Format = Format {
    place: |path| match in_agents(path).unwrap_or(super::file_name(path)) {
        inside if super::file_name(inside) == DATABASE_NAME => Place::Transcript(inside),
        _ if sqlite::is_side_file(path, DATABASE_NAME) => Place::Bookkeeping,
        _ => Place::Unknown,
    },
    content: |sample| {
        sqlite::is_database_with(sample, |db| {
            Ok(has_table(db, "transcript_events")? && has_table(db, "session_windows")?)
        })
    },
    ..sqlite::format("openclaw-database", "openclaw", rows::list::<OpenClaw>, rows::open::<OpenClaw>)
};

const DATABASE_NAME: &str = "openclaw-agent.sqlite";
/// How the state folder's name starts. The last two are the client's earlier names.
const STATE_FOLDERS: [&str; 3] = [".openclaw", ".clawdbot", ".moltbot"];

fn other_stores(home: &Home) -> Vec<PathBuf> {
    let folders = STATE_FOLDERS.iter().flat_map(|start| home.folders_starting_with(start));
    folders.map(|folder| folder.join("agents")).collect()
}

/// The path from the `agents` of a state folder on.
fn in_agents(path: &str) -> Option<&str> {
    let is_in_state = |at: &usize| STATE_FOLDERS.iter().any(|start| super::file_name(&path[..*at]).starts_with(start));
    path.match_indices("/agents/").map(|(at, _)| at).find(is_in_state).map(|at| &path[at + 1..])
}

fn session_place(path: &str) -> Place<'_> {
    let name = super::file_name(path);
    let Some(inside) = in_agents(path).filter(|inside| inside.split('/').nth(2) == Some("sessions")) else {
        return Place::Unknown;
    };
    // Trajectories and checkpoints repeat a session.
    let is_copy = [".trajectory", ".checkpoint.", ".lock", ".bak", ".tmp"].iter().any(|mark| name.contains(mark));
    match name.contains(".jsonl") && !is_copy {
        true => Place::Transcript(inside),
        false if name.is_empty() => Place::Unknown,
        false => Place::Bookkeeping,
    }
}

/// A line that Pi would not write.
fn is_own_line(line: Json<'_>) -> bool {
    let (message, custom) = (line.get("message"), line.get("customType").text());
    let is_own_tool = |block: Json<'_>| block.get("type").is("toolCall") && block.get("name").is("exec");
    custom.starts_with("openclaw")
        || custom == "model-snapshot"
        || message.get("__openclaw").exists()
        || message.get("content").items().any(is_own_tool)
        || line.at(&["row", "event_json"]).is_string()
}

fn list(file: &Arc<Transcript>) -> Listing {
    let id = sample::with_header(&file.path, |line| match line.get("kind").is("header") {
        true => line.get("sessionId").name(),
        false => line.get("id").name().filter(|_| pi::is_header(line)),
    });
    let id = id.unwrap_or_else(|| file.stem());
    let parent = parent_in_index(file, &id);
    Listing::one(file, id, parent)
}

/// Only `sessions.json` links a subagent to its parent. It can be large, so the session's start is looked at first.
fn parent_in_index(file: &Transcript, id: &str) -> Option<String> {
    memchr::memmem::find(&Bytes::read_start(&file.path, 16 << 10).0, b"[Subagent ")?;
    sample::with_side_file(&file.path.with_file_name("sessions.json"), |index| {
        let (_, own) = index.entries().find(|(_, entry)| entry.get("sessionId").is(id))?;
        index.get(&own.get("spawnedBy").str()?).get("sessionId").name()
    })
}

impl RowParser for OpenClaw {
    const TABLE: Table = Table {
        name: "transcript_events",
        sessions: "SELECT session_id AS id, count(*) AS total, max(rowid) AS last FROM transcript_events GROUP BY 1",
        filter: "session_id = ?1",
        order: "seq",
        stamp: "created_at",
        columns: &["event_json", "created_at"],
    };

    fn new(source: &Source) -> Self {
        <Self as LineParser>::new(source)
    }

    fn parent(db: &Connection, session: &str) -> rusqlite::Result<Option<String>> {
        // A key has a new session after each reset. The parent is the one that was current.
        let sql = "SELECT parent.session_id FROM session_windows own JOIN session_windows parent
            ON parent.session_key = own.spawned_by AND parent.created_at <= own.created_at
            WHERE own.session_id = ?1 AND parent.session_id != ?1 ORDER BY parent.created_at DESC";
        let Ok(mut query) = db.prepare_cached(sql) else { return Ok(None) };
        Ok(query.query_row([session], |row| sqlite::text(row, 0)).optional()?.flatten())
    }

    /// Adds the compressed form of a long record. Earlier versions have no such column.
    fn complete(db: &Connection, row: &mut Row) -> rusqlite::Result<()> {
        if row.columns.first().is_some_and(Vec::is_empty) {
            let sql = format!("SELECT {} FROM transcript_events WHERE rowid = ?", rows::bounded("event_zstd"));
            if let Ok(mut query) = db.prepare_cached(&sql) {
                query.query_row([row.rowid], |found| found.get_ref(0).map(|value| row.push(value))).optional()?;
            }
        }
        Ok(())
    }

    fn time(row: &Row) -> Option<Time> {
        Time::from_millis(str::from_utf8(row.get(1)).ok()?.parse().ok()?)
    }

    fn parse(&mut self, row: &Row, out: &mut Emitter<'_>) -> bool {
        let (place, mut tape, mut unpacked) =
            (format!("row {} of transcript_events", row.rowid), Tape::default(), Vec::new());
        if let Err(problem) = unpack(row.get(2), &mut unpacked) {
            out.problem(problem.within(&place));
        }
        let record = out.parse(&mut tape, if unpacked.is_empty() { row.get(0) } else { &unpacked }, &place);
        let known = self.parse_inner(record, out);
        out.count(known);
        true
    }

    fn session(&self) -> &Session {
        LineParser::session(self)
    }
}

fn unpack(packed: &[u8], unpacked: &mut Vec<u8>) -> Result<(), Problem> {
    if !packed.is_empty()
        && zstd::Decoder::new(packed)?.take(MAX_RECORD_BYTES as u64 + 1).read_to_end(unpacked)? > MAX_RECORD_BYTES
    {
        unpacked.clear();
        return Err(Problem::too_large());
    }
    Ok(())
}
