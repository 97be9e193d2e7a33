//! The session tables of `opencode.db`. The others, which hold login tokens, are never queried.
//!
//! Rows change in place and no index serves a global cursor. So each session has its own: its last row, and the rows
//! before it that were unfinished.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension as _, params};
use serde::{Deserialize, Serialize};

use super::messages::{Conversation, Turn};
use crate::model::record::Session;
use crate::model::time::Time;
use crate::parse::json::Tape;
use crate::source::bytes::MAX_RECORD_BYTES;
use crate::source::emitter::{Emitter, Position};
use crate::source::sqlite::{self, BATCH_BYTES, Pool, bytes, has_table, name, text};
use crate::source::{Cause, Listing, Problem, Progress, Reader, Reading, Since, Sink, Source, Transcript};

/// A crash leaves rows unfinished for good. Past this many, the oldest are no longer looked at.
const MAX_UNFINISHED: usize = 1024;

/// The tables of one generation. An upgraded file has both, with the same ids.
struct Tables {
    /// Starts the name of a source.
    prefix: &'static str,
    sessions: &'static str,
    rows: &'static str,
    /// The column that orders a session's rows.
    position: &'static str,
    /// The column that says what a row belongs to or is.
    context: &'static str,
}

const V1: Tables = Tables { prefix: "1/", sessions: "session", rows: "part", position: "rowid", context: "message_id" };
const V2: Tables =
    Tables { prefix: "2/", sessions: "session_v2", rows: "session_message", position: "seq", context: "type" };

struct Shared {
    pool: Pool,
    has_session_parts: bool,
}

/// A table's last row and its number of sessions, by which the next listing finds what is new.
#[derive(Default, Serialize, Deserialize)]
struct Marker {
    rowid: i64,
    id: String,
    sessions: i64,
}

/// Whether a database has OpenCode's session tables.
pub fn has_sessions(db: &Connection) -> rusqlite::Result<bool> {
    Ok(has_table(db, V2.sessions)? || (has_table(db, V1.rows)? && has_table(db, "message")?))
}

/// Lists the sessions, or with `since` only those that may have changed.
pub fn list(file: &Arc<Transcript>, since: Option<&Since>) -> Result<Listing, Problem> {
    let pool = Pool::new(&file.path);
    let before: Option<[Marker; 2]> = since.and_then(|since| serde_json::from_str(&since.marker).ok());
    let (sessions, markers, complete, has_session_parts) = pool.read(|db| {
        let (mut sessions, mut markers, mut complete) = (Vec::new(), <[Marker; 2]>::default(), true);
        for (at, tables) in [V1, V2].iter().enumerate() {
            if !has_table(db, tables.sessions)? || !has_table(db, tables.rows)? {
                continue;
            }
            markers[at] = marker(db, tables)?;
            let changed = before
                .as_ref()
                .map(|before| changed_sessions(db, tables, &before[at], &markers[at]))
                .transpose()?
                .flatten();
            let unfinished = since
                .into_iter()
                .flat_map(|since| &since.unfinished)
                .filter_map(|part| part.strip_prefix(tables.prefix));
            complete &= changed.is_none();
            let wanted = changed.map(|changed| changed.into_iter().chain(unfinished.map(str::to_owned)).collect());
            sessions
                .extend(list_sessions(db, tables, wanted)?.into_iter().map(|(id, parent)| (tables.prefix, id, parent)));
        }
        Ok((sessions, markers, complete, has_table(db, "session_part")?))
    })?;
    if sessions.is_empty() {
        sqlite::check_has_sessions(file, pool.read(has_sessions)?)?;
    }
    let shared: Arc<Shared> = Arc::new(Shared { pool, has_session_parts });
    let source = |(prefix, session, parent): (&str, String, Option<String>)| Source {
        file: Arc::clone(file),
        part: format!("{prefix}{session}"),
        session,
        parent,
        shared: Some(shared.clone()),
    };
    Ok(Listing {
        sources: sessions.into_iter().map(source).collect(),
        marker: serde_json::to_string(&markers).unwrap_or_default(),
        complete,
    })
}

fn marker(db: &Connection, Tables { sessions, rows, .. }: &Tables) -> rusqlite::Result<Marker> {
    let last = db.query_row(&format!("SELECT rowid, id FROM {rows} ORDER BY rowid DESC LIMIT 1"), [], |row| {
        Ok((row.get(0)?, text(row, 1)?))
    });
    let (rowid, id) = last.optional()?.unwrap_or_default();
    Ok(Marker {
        rowid,
        id: id.unwrap_or_default(),
        sessions: db.query_row(&format!("SELECT count(*) FROM {sessions}"), [], |row| row.get(0))?,
    })
}

/// `None` when rows were deleted. SQLite then uses their rowids again, and every session must be looked at.
fn changed_sessions(
    db: &Connection,
    Tables { rows, .. }: &Tables,
    before: &Marker,
    now: &Marker,
) -> rusqlite::Result<Option<Vec<String>>> {
    let id = db
        .query_row(&format!("SELECT id FROM {rows} WHERE rowid = ?"), [before.rowid], |row| text(row, 0))
        .optional()?;
    if id.flatten().unwrap_or_default() != before.id || now.sessions < before.sessions {
        return Ok(None);
    }
    // Without `NOT INDEXED` the planner walks the whole index of sessions.
    let mut query = db.prepare(&format!("SELECT DISTINCT session_id FROM {rows} NOT INDEXED WHERE rowid > ?"))?;
    query
        .query_map([before.rowid], |row| text(row, 0))?
        .filter_map(Result::transpose)
        .collect::<Result<_, _>>()
        .map(Some)
}

/// The ids and parents of the `wanted` sessions, or of all.
fn list_sessions(
    db: &Connection,
    Tables { sessions, rows, .. }: &Tables,
    wanted: Option<BTreeSet<String>>,
) -> rusqlite::Result<Vec<(String, Option<String>)>> {
    let Some(wanted) = wanted else {
        // Rows count even where their session's own row is lost. Each step seeks the next session in the index.
        // The seek uses the exact bytes, so that an id which is cut for display does not hide those after it.
        let mut next = db.prepare(&format!("SELECT min(session_id) FROM {rows} WHERE session_id > CAST(? AS TEXT)"))?;
        let (mut ids, mut last) = (BTreeSet::new(), Vec::new());
        while let Some(id) = next.query_row([&last], |row| bytes(row, 0))?.filter(|id| *id > last) {
            ids.insert(name(&id));
            last = id;
        }
        return list_sessions(db, &Tables { sessions, rows, ..V1 }, Some(ids));
    };
    let mut query = db.prepare(&format!("SELECT parent_id FROM {sessions} WHERE id = ?"))?;
    wanted
        .into_iter()
        .map(|id| Ok((id.clone(), query.query_row([id], |row| text(row, 0)).optional()?.flatten())))
        .collect()
}

#[derive(Serialize, Deserialize)]
struct Cursor {
    /// The position and id of the last row read.
    last: Option<(i64, String)>,
    unfinished: Vec<i64>,
    conversation: Conversation,
    clock: Position,
}

struct Row {
    position: i64,
    id: String,
    context: String,
    /// `None` if it is over the record limit.
    data: Option<Vec<u8>>,
    /// For the first 1.x part of a message, the message. For a 2.x message, its content where that has own rows.
    related: Vec<Option<Vec<u8>>>,
}

struct SessionReader {
    source: Source,
    shared: Arc<Shared>,
    tables: &'static Tables,
    live: bool,
    cursor: Cursor,
    rows: VecDeque<Row>,
    /// Whether rows after those fetched may exist.
    more: bool,
    failure: Option<Problem>,
    turn: Option<Turn>,
}

/// Opens one session at the saved cursor, or at its start if rows were deleted.
pub fn open(source: &Source, reading: Reading<'_>) -> Result<Box<dyn Reader>, Problem> {
    let shared = source.shared.clone().and_then(|shared| shared.downcast::<Shared>().ok());
    let shared = shared.ok_or_else(|| Problem::new(Cause::InternalError, "the database was not listed"))?;
    sqlite::check_id(source)?;
    let tables = if source.part.starts_with(V1.prefix) { &V1 } else { &V2 };
    let (cursor, rows) = shared.pool.read(|db| {
        let saved = reading.cursor.and_then(|cursor| serde_json::from_str::<Cursor>(cursor).ok());
        let cursor = match saved {
            Some(saved) if is_cursor_valid(db, tables, source, &saved)? => saved,
            _ => start(db, tables, source)?,
        };
        let again = cursor
            .unfinished
            .iter()
            .map(|position| fetch(db, &shared, tables, source, ("=", *position), MAX_RECORD_BYTES));
        let rows: VecDeque<Row> =
            again.collect::<Result<Vec<_>, _>>()?.into_iter().flat_map(|(rows, _)| rows).collect();
        Ok((Cursor { unfinished: rows.iter().map(|row| row.position).collect(), ..cursor }, rows))
    })?;
    Ok(Box::new(SessionReader {
        source: source.clone(),
        shared,
        tables,
        live: reading.live,
        cursor,
        rows,
        more: true,
        failure: None,
        turn: None,
    }))
}

/// False after a revert, which deletes rows.
fn is_cursor_valid(
    db: &Connection,
    Tables { rows, position, .. }: &Tables,
    source: &Source,
    cursor: &Cursor,
) -> rusqlite::Result<bool> {
    let Some((at, id)) = &cursor.last else { return Ok(false) };
    db.prepare_cached(&format!("SELECT 1 FROM {rows} WHERE session_id = ? AND {position} = ? AND id = ?"))?
        .exists(params![source.session, at, id])
}

fn start(db: &Connection, Tables { sessions, .. }: &Tables, source: &Source) -> rusqlite::Result<Cursor> {
    let mut query = db.prepare_cached(&format!("SELECT directory, time_created FROM {sessions} WHERE id = ?"))?;
    let found =
        query.query_row([&source.session], |row| Ok((text(row, 0)?, row.get(1).ok().and_then(Time::from_millis))));
    let (workspace, created) = found.optional()?.unwrap_or_default();
    let conversation = Conversation::new(Session { workspace, ..source.new_session() }, created);
    Ok(Cursor { last: None, unfinished: Vec::new(), conversation, clock: Position::default() })
}

/// One batch of the rows whose position compares so to `from`, and whether more follow.
fn fetch(
    db: &Connection,
    shared: &Shared,
    tables: &Tables,
    source: &Source,
    (comparison, from): (&str, i64),
    max_row_bytes: usize,
) -> rusqlite::Result<(Vec<Row>, bool)> {
    let Tables { rows, position, context, prefix, .. } = tables;
    let data = format!("CASE WHEN octet_length(data) <= {max_row_bytes} THEN data END");
    let sql = format!(
        "SELECT {position}, id, {context}, {data} FROM {rows} WHERE session_id = ? AND {position} {comparison} ? ORDER BY {position}"
    );
    let related = match *prefix == V1.prefix {
        true => Some(format!("SELECT {data} FROM message WHERE id = ?")),
        false => shared
            .has_session_parts
            .then(|| format!("SELECT {data} FROM session_part WHERE message_id = ? ORDER BY ordinal")),
    };
    let (mut query, mut related) = (db.prepare_cached(&sql)?, related.map(|sql| db.prepare_cached(&sql)).transpose()?);
    let (mut found, mut batch, mut size) = (query.query(params![source.session, from])?, Vec::<Row>::new(), 0);
    while size < BATCH_BYTES {
        let Some(row) = found.next()? else { return Ok((batch, false)) };
        let (id, context) = (text(row, 1)?.unwrap_or_default(), text(row, 2)?.unwrap_or_default());
        let key = if *prefix == V1.prefix {
            Some(&context).filter(|_| batch.last().is_none_or(|last| last.context != context))
        } else {
            Some(&id)
        };
        let related = match related.as_mut().zip(key) {
            Some((query, key)) => query.query_map([key], |row| bytes(row, 0))?.collect::<Result<_, _>>()?,
            None => Vec::new(),
        };
        let row = Row { position: row.get(0)?, id, context, data: bytes(row, 3)?, related };
        size += 256 + row.data.iter().chain(row.related.iter().flatten()).map(Vec::len).sum::<usize>();
        batch.push(row);
    }
    Ok((batch, true))
}

impl SessionReader {
    fn fill(&mut self, max_row_bytes: usize) {
        if self.rows.is_empty() && std::mem::take(&mut self.more) {
            let after = self.cursor.last.as_ref().map_or(i64::MIN, |(position, _)| *position);
            match self
                .shared
                .pool
                .read(|db| fetch(db, &self.shared, self.tables, &self.source, (">", after), max_row_bytes))
            {
                Ok((rows, more)) => (self.rows, self.more) = (rows.into(), more),
                Err(problem) => self.failure = Some(problem),
            }
        }
    }

    fn move_past(&mut self, row: Row, is_final: bool) {
        let Cursor { unfinished, last, .. } = &mut self.cursor;
        unfinished.retain(|position| *position != row.position);
        if !is_final {
            unfinished.push(row.position);
        }
        unfinished.drain(..unfinished.len().saturating_sub(MAX_UNFINISHED));
        if last.as_ref().is_none_or(|(position, _)| *position < row.position) {
            *last = Some((row.position, row.id));
        }
    }

    /// Reads a row, and says whether it is final.
    fn read(&mut self, row: &Row, sink: &mut dyn Sink) -> bool {
        let texts = || std::iter::once(&row.data).chain(&row.related);
        let mut tapes: Vec<Tape> = texts().map(|_| Tape::default()).collect();
        for (tape, text) in tapes.iter_mut().zip(texts()) {
            let problem = match text {
                Some(text) => tape.first_fault(text).map(Problem::from),
                None => Some(Problem::too_large()),
            };
            if let Some(problem) = problem {
                sink.problem(problem.within(format_args!("row {} of {}", row.id, self.tables.rows)));
            }
        }
        let mut values = tapes.iter().zip(texts()).map(|(tape, text)| tape.root(text.as_deref().unwrap_or_default()));
        let (value, conversation) = (values.next().unwrap_or_default(), &mut self.cursor.conversation);
        let related: Vec<_> = values.collect();
        let mut out = Emitter::new(&self.source, sink, &mut self.cursor.clock);
        // A message keeps its id through every upgrade.
        if self.tables.prefix == V1.prefix {
            out.event_id = Some(row.context.as_str().into());
            self.turn = related.first().map(|message| conversation.turn(*message)).or(self.turn.take());
            let turn = self.turn.get_or_insert_with(|| conversation.turn(crate::parse::json::Json::MISSING));
            conversation.part(turn, value, self.live, &mut out)
        } else {
            out.event_id = Some(row.id.as_str().into());
            conversation.message_v2(
                &row.context,
                value,
                value.get("content").items().chain(related),
                self.live,
                &mut out,
            )
        }
    }
}

impl Reader for SessionReader {
    fn next_time(&mut self) -> Option<Time> {
        self.fill(MAX_RECORD_BYTES);
        let (row, mut tape) = (self.rows.front()?, Tape::default());
        let message = if self.tables.prefix == V1.prefix { row.related.first()?.as_ref() } else { row.data.as_ref() };
        tape.read(message?).at(&["time", "created"]).time()
    }

    fn step(&mut self, sink: &mut dyn Sink) -> bool {
        self.fill(MAX_RECORD_BYTES);
        let Some(row) = self.rows.pop_front() else {
            if let Some(problem) = self.failure.take() {
                sink.problem(problem);
            }
            sink.session(&self.cursor.conversation.session);
            return false;
        };
        let is_final = self.read(&row, sink);
        let held = &self.cursor.unfinished;
        if self.live && !is_final && held.len() == MAX_UNFINISHED && !held.contains(&row.position) {
            sink.problem(Problem::too_many(MAX_UNFINISHED, "unfinished rows in a session"));
        }
        self.move_past(row, is_final);
        true
    }

    /// Before a batch is fetched, this is the bitwise complement of the last row's position, so that it differs from
    /// every row's.
    fn position(&self) -> Option<u64> {
        let last = self.cursor.last.as_ref().map_or(0, |(position, _)| *position);
        Some(self.rows.front().map_or(!last, |row| row.position).cast_unsigned())
    }

    /// Skips the next row. If it was the fetch that crashed, it fetches the batch without the content of large rows.
    fn skip(&mut self) -> bool {
        match self.rows.pop_front() {
            Some(row) => self.move_past(row, true),
            None => self.fill(BATCH_BYTES),
        }
        !self.rows.is_empty() || self.more
    }

    fn progress(&self) -> Progress {
        let Cursor { unfinished, clock, .. } = &self.cursor;
        Progress {
            cursor: serde_json::to_string(&self.cursor).unwrap_or_default(),
            records: clock.records,
            unfinished: !unfinished.is_empty(),
        }
    }
}
