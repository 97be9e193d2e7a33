//! Reads the sessions of a database for any [`RowParser`], from a cursor.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension as _, params};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{BATCH_BYTES, Pool, has_table, text};
use crate::model::record::Session;
use crate::model::time::Time;
use crate::source::bytes::MAX_RECORD_BYTES;
use crate::source::emitter::{Emitter, Position};
use crate::source::{Cause, Listing, Problem, Progress, Reader, Reading, Since, Sink, Source, Transcript};

/// Saving a cursor copies the parser. It is done after each of the last rows, and before them at this interval.
const ROWS_PER_SAVE: usize = 1024;
const LAST_ROWS: usize = 64;

/// The SQL that describes a client's table of records.
pub struct Table {
    pub name: &'static str,
    /// A query for each session's id, number of rows and last rowid, as `id`, `total` and `last`.
    pub sessions: &'static str,
    /// The condition that a row belongs to the session `?1`.
    pub filter: &'static str,
    /// What a session's rows are sorted by.
    pub order: &'static str,
    /// An integer that differs when another row has taken over a rowid.
    pub stamp: &'static str,
    /// The columns or expressions that a [`Row`] holds.
    pub columns: &'static [&'static str],
}

/// One client's reading of its rows. Its state is saved in the cursor, so it holds no transcript text.
pub trait RowParser: Clone + Serialize + DeserializeOwned + 'static {
    const TABLE: Table;

    fn new(source: &Source) -> Self;

    /// The parent of a subagent's session.
    fn parent(_db: &Connection, _session: &str) -> rusqlite::Result<Option<String>> {
        Ok(None)
    }

    /// Takes what other rows say of the session. It is called at the start of every reading.
    fn prepare(&mut self, _db: &Connection) -> rusqlite::Result<()> {
        Ok(())
    }

    /// Fetches the rows that `row` refers to, and adds them to its columns.
    fn complete(_db: &Connection, _row: &mut Row) -> rusqlite::Result<()> {
        Ok(())
    }

    fn time(row: &Row) -> Option<Time>;

    /// Writes the row's records to `out`. False if the row may still change, so that the next reading starts with it.
    fn parse(&mut self, row: &Row, out: &mut Emitter<'_>) -> bool;

    fn session(&self) -> &Session;
}

/// A row's columns as bytes. A number is in decimal, and `NULL` is empty.
#[derive(Default)]
pub struct Row {
    pub rowid: i64,
    pub columns: Vec<Vec<u8>>,
    /// No row of the session follows it.
    pub is_last: bool,
    /// A column is over the record limit, and was left empty.
    pub is_too_large: bool,
}

impl Row {
    /// A column, which is empty if the row is gone.
    pub fn get(&self, column: usize) -> &[u8] {
        self.columns.get(column).map_or(&[], Vec::as_slice)
    }

    /// Adds a column that was selected through [`bounded`].
    pub fn push(&mut self, value: ValueRef<'_>) {
        self.is_too_large |= value == ValueRef::Null;
        self.columns.push(match value {
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => bytes.to_vec(),
            ValueRef::Integer(number) => number.to_string().into(),
            ValueRef::Real(number) => number.to_string().into(),
            ValueRef::Null => Vec::new(),
        });
    }
}

/// The SQL for a column that is `NULL` only when it is over the record limit.
pub fn bounded(column: &str) -> String {
    format!("CASE WHEN octet_length({column}) > {MAX_RECORD_BYTES} THEN NULL ELSE coalesce({column}, '') END")
}

fn short_hash(text: &str) -> u32 {
    let [a, b, c, d, ..] = *blake3::hash(text.as_bytes()).as_bytes();
    u32::from_le_bytes([a, b, c, d])
}

/// Lists the sessions, or with `since` only those whose rows have changed.
pub fn list<P: RowParser>(file: &Arc<Transcript>, since: Option<&Since>) -> Result<Listing, Problem> {
    let Table { name, sessions, stamp, .. } = P::TABLE;
    let pool = Arc::new(Pool::new(&file.path));
    // The marker has a hash of each session's id, with one of its state.
    let before: Option<HashMap<u32, u32>> = since.and_then(|since| serde_json::from_str(&since.marker).ok());
    let is_unfinished = |id: &String| since.is_some_and(|since| since.unfinished.contains(id));
    let listed = pool.read(|db| {
        if !has_table(db, name)? {
            return Ok(None);
        }
        let state = format!("total || ' ' || last || ' ' || (SELECT quote({stamp}) FROM {name} WHERE rowid = last)");
        let mut query = db.prepare(&format!("SELECT id, {state} FROM ({sessions})"))?;
        let mut found = Vec::new();
        for row in query.query_map([], |row| Ok((text(row, 0)?, text(row, 1)?)))? {
            if let (Some(id), state) = row? {
                found.push((short_hash(&id), short_hash(&state.unwrap_or_default()), id));
            }
        }
        let marker: HashMap<u32, u32> = found.iter().map(|(key, state, _)| (*key, *state)).collect();
        // Only a complete listing shows the watcher that a session is gone.
        let before = before.as_ref().filter(|before| before.keys().all(|key| marker.contains_key(key)));
        found
            .retain(|(key, state, id)| before.is_none_or(|before| before.get(key) != Some(state)) || is_unfinished(id));
        let with_parent = |(.., id): (_, _, String)| Ok((P::parent(db, &id)?, id));
        Ok(Some((found.into_iter().map(with_parent).collect::<rusqlite::Result<Vec<_>>>()?, marker, before.is_none())))
    })?;
    super::check_has_sessions(file, listed.is_some())?;
    let (sessions, marker, complete) = listed.unwrap_or_default();
    let source = |(parent, session): (Option<String>, String)| Source {
        file: Arc::clone(file),
        part: session.clone(),
        session,
        parent,
        shared: Some(pool.clone()),
    };
    let marker = serde_json::to_string(&marker).unwrap_or_default();
    Ok(Listing { sources: sessions.into_iter().map(source).collect(), marker, complete })
}

/// The state after the rows that can no longer change.
#[derive(Clone, Serialize, Deserialize)]
struct Cursor<P> {
    /// The rowid and stamp of the last of those rows.
    last: Option<(i64, i64)>,
    rows: i64,
    clock: Position,
    parser: P,
}

/// A row that is still to be read.
struct Planned {
    rowid: i64,
    stamp: i64,
    /// The smallest rowid of the rows that are read after it.
    lowest_later: i64,
}

struct RowReader<P> {
    source: Source,
    pool: Arc<Pool>,
    live: bool,
    current: Cursor<P>,
    saved: Cursor<P>,
    /// A row that may still change has been read, so `saved` stays where it is.
    is_held: bool,
    plan: VecDeque<Planned>,
    /// The content of the first rows of the plan.
    fetched: VecDeque<Row>,
}

/// Opens one session at the saved cursor, or at its start if rows before it were removed or replaced.
pub(in crate::source) fn open<P: RowParser>(source: &Source, reading: Reading<'_>) -> Result<Box<dyn Reader>, Problem> {
    let pool = source.shared.clone().and_then(|shared| shared.downcast::<Pool>().ok());
    let pool = pool.ok_or_else(|| Problem::new(Cause::InternalError, "the database was not listed"))?;
    super::check_id(source)?;
    let (cursor, plan) = pool.read(|db| {
        let mut cursor = match reading.cursor.and_then(|cursor| serde_json::from_str::<Cursor<P>>(cursor).ok()) {
            Some(saved) if is_valid(db, source, &saved)? => saved,
            _ => Cursor { last: None, rows: 0, clock: Position::default(), parser: P::new(source) },
        };
        cursor.parser.prepare(db)?;
        let plan = plan(db, &P::TABLE, source, cursor.last.map_or(i64::MIN, |(rowid, _)| rowid))?;
        Ok((cursor, plan))
    })?;
    Ok(Box::new(RowReader {
        source: source.clone(),
        pool,
        live: reading.live,
        saved: cursor.clone(),
        current: cursor,
        is_held: false,
        plan,
        fetched: VecDeque::new(),
    }))
}

fn is_valid<P: RowParser>(db: &Connection, source: &Source, cursor: &Cursor<P>) -> rusqlite::Result<bool> {
    let (Table { name, filter, stamp, .. }, Some((rowid, saved_stamp))) = (P::TABLE, cursor.last) else {
        return Ok(false);
    };
    let sql = format!(
        "SELECT count(*) = ?3 AND (SELECT coalesce(CAST({stamp} AS INTEGER), 0) FROM {name} WHERE rowid = ?2) IS ?4
         FROM {name} WHERE ({filter}) AND +rowid <= ?2"
    );
    db.prepare_cached(&sql)?.query_row(params![source.session, rowid, cursor.rows, saved_stamp], |row| row.get(0))
}

fn plan(db: &Connection, table: &Table, source: &Source, after: i64) -> rusqlite::Result<VecDeque<Planned>> {
    let Table { name, filter, order, stamp, .. } = table;
    // The `+` makes SQLite use the index of sessions, and not walk every later row of the table.
    let sql = format!(
        "SELECT rowid, coalesce(CAST({stamp} AS INTEGER), 0) FROM {name} WHERE ({filter}) AND +rowid > ?2 ORDER BY {order}"
    );
    let planned = |row: &rusqlite::Row<'_>| Ok(Planned { rowid: row.get(0)?, stamp: row.get(1)?, lowest_later: 0 });
    let mut plan: VecDeque<Planned> =
        db.prepare_cached(&sql)?.query_map(params![source.session, after], planned)?.collect::<Result<_, _>>()?;
    let mut lowest = i64::MAX;
    for row in plan.iter_mut().rev() {
        row.lowest_later = lowest;
        lowest = lowest.min(row.rowid);
    }
    Ok(plan)
}

impl<P: RowParser> RowReader<P> {
    fn fill(&mut self) -> Result<(), Problem> {
        if self.fetched.is_empty() && !self.plan.is_empty() {
            self.fetched = self.pool.read(|db| self.fetch(db))?;
        }
        Ok(())
    }

    fn fetch(&self, db: &Connection) -> rusqlite::Result<VecDeque<Row>> {
        let Table { name, columns, .. } = P::TABLE;
        let selected: Vec<String> = columns.iter().map(|column| bounded(column)).collect();
        let mut query = db.prepare_cached(&format!("SELECT {} FROM {name} WHERE rowid = ?", selected.join(", ")))?;
        let (mut batch, mut size) = (VecDeque::new(), 0);
        for Planned { rowid, .. } in &self.plan {
            let mut row = Row { rowid: *rowid, is_last: batch.len() + 1 == self.plan.len(), ..Row::default() };
            let copy = |found: &rusqlite::Row<'_>| {
                (0..columns.len()).try_for_each(|at| found.get_ref(at).map(|value| row.push(value)))
            };
            query.query_row([rowid], copy).optional()?;
            P::complete(db, &mut row)?;
            size += 256 + row.columns.iter().map(Vec::len).sum::<usize>();
            batch.push_back(row);
            if size >= BATCH_BYTES {
                break;
            }
        }
        Ok(batch)
    }

    /// Leaves the plan's first row behind. A cursor names a rowid, so it is saved only where all rows up to one are read.
    fn advance(&mut self) {
        let Some(Planned { rowid, stamp, lowest_later }) = self.plan.pop_front() else { return };
        self.current.rows += 1;
        self.current.last = self.current.last.max(Some((rowid, stamp)));
        let is_due = self.plan.len() < LAST_ROWS || self.plan.len().is_multiple_of(ROWS_PER_SAVE);
        let has_no_gap = self.current.last.is_some_and(|(highest, _)| highest < lowest_later);
        if self.live && !self.is_held && is_due && has_no_gap {
            self.saved = self.current.clone();
        }
    }
}

impl<P: RowParser> Reader for RowReader<P> {
    fn next_time(&mut self) -> Option<Time> {
        self.fill().ok()?;
        P::time(self.fetched.front()?)
    }

    fn step(&mut self, sink: &mut dyn Sink) -> bool {
        if let Err(problem) = self.fill() {
            sink.problem(problem);
        }
        let Some(row) = self.fetched.pop_front() else {
            sink.session(self.current.parser.session());
            return false;
        };
        if row.is_too_large {
            sink.problem(Problem::too_large().within(format_args!("row {} of {}", row.rowid, P::TABLE.name)));
        }
        let mut out = Emitter::new(&self.source, sink, &mut self.current.clock);
        out.live = self.live;
        out.at(P::time(&row));
        // A row that is gone since the plan was made has no columns.
        self.is_held |= row.columns.is_empty() || !self.current.parser.parse(&row, &mut out);
        self.advance();
        true
    }

    fn position(&self) -> Option<u64> {
        Some(self.plan.front().map_or(u64::MAX, |row| row.rowid.cast_unsigned()))
    }

    fn skip(&mut self) -> bool {
        self.fetched.pop_front();
        let has_row = !self.plan.is_empty();
        self.advance();
        has_row
    }

    fn progress(&self) -> Progress {
        let Position { records, unfinished, .. } = self.current.clock;
        Progress { cursor: serde_json::to_string(&self.saved).unwrap_or_default(), records, unfinished }
    }
}
