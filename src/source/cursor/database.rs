//! The Cursor editor's `state.vscdb`, which has the results that the transcripts lack. Cursor calls a message a bubble.
//!
//! The file also holds the login token, and a session's own row holds encryption keys. Only named keys are asked for,
//! and only a message's text or call is passed on as a source record.

use std::collections::HashSet;
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension as _};
use serde::{Deserialize, Serialize};

use super::{Cursor, database_tools};
use crate::model::record::{Call, ChangeKind, Operation, Role, Session};
use crate::model::time::Time;
use crate::parse::json::{Json, Tape};
use crate::source::Source;
use crate::source::emitter::Emitter;
use crate::source::lines::LineParser;
use crate::source::sqlite::rows::{Row, RowParser, Table, bounded};
use crate::source::sqlite::{self, has_table};

/// How long the newest message may still be growing, and how long a call may run, before it is no longer waited for.
const STREAMING_TIME: Duration = Duration::from_secs(60);
const RUNNING_TIME: Duration = Duration::from_secs(24 * 3600);

const VALUE: usize = 0;
const FILE_BEFORE: usize = 1;
const FILE_AFTER: usize = 2;

/// The parser of a session. It names records as the transcripts' parser does, so that both give the same events.
#[derive(Clone, Serialize, Deserialize)]
pub struct Composer {
    names: Cursor,
    /// How many of the next messages a subagent has copied from its parent. `None` before the first reading.
    inherited: Option<u64>,
}

fn with_value<T>(db: &Connection, table: &str, key: &str, read: impl FnOnce(Json<'_>) -> T) -> rusqlite::Result<T> {
    let mut query = db.prepare_cached(&format!("SELECT {} FROM {table} WHERE key = ?", bounded("value")))?;
    let value = query.query_row([key], |row| sqlite::bytes(row, 0)).optional()?.flatten().unwrap_or_default();
    Ok(read(Tape::default().read(&value)))
}

fn folder_of(composer: Json<'_>) -> Option<String> {
    composer.at(&["workspaceIdentifier", "uri"]).any(&["fsPath", "path"]).name()
}

/// The working folder, from the index of sessions. It is a table in later versions.
fn folder_in_index(db: &Connection, id: &str) -> rusqlite::Result<Option<String>> {
    if let Ok(mut query) =
        db.prepare_cached(&format!("SELECT {} FROM composerHeaders WHERE composerId = ?", bounded("value")))
        && let Some(header) = query.query_row([id], |row| sqlite::bytes(row, 0)).optional()?.flatten()
    {
        return Ok(folder_of(Tape::default().read(&header)));
    }
    if !has_table(db, "ItemTable")? {
        return Ok(None);
    }
    with_value(db, "ItemTable", "composer.composerHeaders", |index| {
        folder_of(index.get("allComposers").items().find(|header| header.get("composerId").is(id))?)
    })
}

impl RowParser for Composer {
    // The oldest sessions have no rows of messages, and hold them in their own row.
    const TABLE: Table = Table {
        name: "cursorDiskKV",
        sessions: "SELECT substr(key, 10, instr(substr(key, 10), ':') - 1) AS id, count(*) AS total, max(rowid) AS last
            FROM cursorDiskKV WHERE key > 'bubbleId:' AND key < 'bubbleId;' GROUP BY 1
            UNION ALL SELECT substr(key, 14), 1, rowid FROM cursorDiskKV own
            WHERE key > 'composerData:' AND key < 'composerData;' AND NOT EXISTS (SELECT 1 FROM cursorDiskKV
                WHERE key > 'bubbleId:' || substr(own.key, 14) || ':' AND key < 'bubbleId:' || substr(own.key, 14) || ';')",
        filter: "(key > 'bubbleId:' || ?1 || ':' AND key < 'bubbleId:' || ?1 || ';')
            OR (key = 'composerData:' || ?1 AND NOT EXISTS (SELECT 1 FROM cursorDiskKV
                WHERE key > 'bubbleId:' || ?1 || ':' AND key < 'bubbleId:' || ?1 || ';'))",
        // The session's own list of messages is not reliable, and a row gets a new rowid when it is replaced.
        order: "CASE WHEN octet_length(value) < 1 << 28 AND json_valid(CAST(value AS TEXT))
            THEN json_extract(CAST(value AS TEXT), '$.createdAt') END, rowid",
        stamp: "octet_length(value)",
        columns: &["value"],
    };

    fn new(source: &Source) -> Self {
        Self { names: Cursor::new(source), inherited: None }
    }

    fn parent(db: &Connection, session: &str) -> rusqlite::Result<Option<String>> {
        let parent = |composer: Json<'_>| composer.at(&["subagentInfo", "parentComposerId"]).name();
        with_value(db, Self::TABLE.name, &format!("composerData:{session}"), parent)
    }

    fn prepare(&mut self, db: &Connection) -> rusqlite::Result<()> {
        let session = &mut self.names.session;
        with_value(db, Self::TABLE.name, &format!("composerData:{}", session.id), |composer| {
            session.workspace = folder_of(composer).or(session.workspace.take());
            composer.at(&["modelConfig", "modelName"]).update(&mut session.model);
            self.inherited.get_or_insert(composer.at(&["subagentInfo", "conversationLengthAtSpawn"]).count());
        })?;
        if session.workspace.is_none() {
            session.workspace = folder_in_index(db, &session.id)?;
        }
        Ok(())
    }

    /// An edit's text is not in its call. Its result names two rows, with the file before and after.
    fn complete(db: &Connection, row: &mut Row) -> rusqlite::Result<()> {
        if memchr::memmem::find(row.get(VALUE), b"afterContentId").is_none() {
            return Ok(());
        }
        let mut tape = Tape::default();
        let result = tape.read(row.get(VALUE)).at(&["toolFormerData", "result"]).text_or_json().into_owned();
        let mut query = db.prepare_cached(&format!("SELECT {} FROM cursorDiskKV WHERE key = ?", bounded("value")))?;
        for field in ["beforeContentId", "afterContentId"] {
            let id = tape.read(result.as_bytes()).get(field).text();
            let key = format!("composer.content.{}", id.trim_start_matches("composer.content."));
            if query.query_row([key], |found| found.get_ref(0).map(|value| row.push(value))).optional()?.is_none() {
                row.columns.push(Vec::new());
            }
        }
        Ok(())
    }

    fn time(row: &Row) -> Option<Time> {
        Tape::default().read(row.get(VALUE)).get("createdAt").time()
    }

    fn parse(&mut self, row: &Row, out: &mut Emitter<'_>) -> bool {
        let mut tape = Tape::default();
        let mut out = out.child();
        let value = out.parse(&mut tape, row.get(VALUE), format_args!("row {} of cursorDiskKV", row.rowid));
        if value.get("composerId").exists() && !value.get("type").exists() {
            for bubble in value.get("conversation").items() {
                self.bubble(bubble, &Row::default(), &mut out);
            }
            return false;
        }
        // The newest row is read again in any case, because a call may yet be added to it.
        (!value.exists() || self.bubble(value, row, &mut out)) && !row.is_last
    }

    fn session(&self) -> &Session {
        &self.names.session
    }
}

impl Composer {
    /// Reads a message, and says whether it is final.
    fn bubble<'a>(&mut self, bubble: Json<'a>, row: &Row, out: &mut Emitter<'a>) -> bool {
        let (time, tool) = (bubble.get("createdAt").time(), bubble.get("toolFormerData"));
        let inherited = self.inherited.get_or_insert(0);
        (out.replayed, *inherited) =
            (*inherited > 0 && self.names.session.parent_id.is_some(), inherited.saturating_sub(1));
        out.at(time);
        out.within(bubble.get("text"), bubble.get("bubbleId"));
        out.count(matches!(bubble.get("type").int(), Some(1 | 2)));
        bubble.at(&["modelInfo", "modelName"]).update(&mut self.names.session.model);
        let is_within = |span: Duration| time.is_some_and(|time| Time::now().since(time) < span);
        if bubble.get("type").int() == Some(1) {
            let speaker = if self.names.session.parent_id.is_some() { Role::System } else { Role::User };
            self.names.say(speaker, &bubble.get("text").text(), out);
        } else if row.is_last && !tool.get("name").exists() && out.hold_back_if(is_within(STREAMING_TIME)) {
            return false;
        } else {
            self.names.say(Role::Assistant, &bubble.get("text").text(), out);
        }
        if !tool.get("name").is_string() {
            return true;
        }
        let is_final = database_tools::has_ended(tool);
        let is_running = out.hold_back_if(!is_final && (time.is_none() || is_within(RUNNING_TIME)));
        self.call(tool, row, is_running, out);
        !is_running
    }

    fn call<'a>(&mut self, tool: Json<'a>, row: &Row, is_running: bool, out: &mut Emitter<'a>) {
        let texts = ["params", "rawArgs", "result"].map(|field| tool.get(field).text_or_json());
        let mut tapes: [Tape; 3] = Default::default();
        let [a, b, c] = &mut tapes;
        let (params, raw, returned) =
            (a.read(texts[0].as_bytes()), b.read(texts[1].as_bytes()), c.read(texts[2].as_bytes()));
        let name = tool.get("name").text();
        let (mut transcript_name, mut call) = database_tools::call(&name, params, raw);
        // A command is reported at once. An edit's text, and what a model is still writing, are waited for.
        if is_running && (matches!(call.operation, Operation::Files(_)) || !params.exists()) {
            return;
        }
        if let Operation::Files(changes) = &mut call.operation
            && let ([change], Some(after)) =
                (&mut changes[..], row.columns.get(FILE_AFTER).filter(|file| !file.is_empty()))
        {
            change.text = added_lines(row.get(FILE_BEFORE), after).into();
            if row.get(FILE_BEFORE).is_empty() {
                (change.kind, transcript_name) = (ChangeKind::Write, "Write");
            }
        }
        (out.raw, out.key) = (tool.any(&["params", "rawArgs"]).raw(), None);
        let id = self.names.emit(transcript_name, Call { awaits_result: true, ..call }, out);
        if database_tools::has_ended(tool) {
            out.raw = tool.raw();
            out.result(&self.names.session, database_tools::result(&id, tool, returned));
        }
    }
}

/// The lines of `after` that `before` lacks.
fn added_lines(before: &[u8], after: &[u8]) -> String {
    let (before, after) = (String::from_utf8_lossy(before), String::from_utf8_lossy(after));
    let old: HashSet<&str> = before.lines().collect();
    after.split_inclusive('\n').filter(|line| !old.contains(line.trim_end_matches(['\r', '\n']))).collect()
}
