//! What is remembered about each session tree.

use rusqlite::{OptionalExtension as _, params};
use serde::Deserialize;

use super::{Result, Store, StoreError};
use crate::model::time::Time;
use crate::redact::scrub_json;
use crate::runtime::pipeline::TreeState;

/// A tree's state, ready to be saved.
pub struct TreeRow {
    client: String,
    root: String,
    state: String,
    seen: Vec<(u64, u32)>,
    /// Set when the tree had new records.
    grown_at: Option<Time>,
    idle_at: Option<Time>,
}

impl TreeRow {
    /// Also takes from `state` the digests of its new records.
    pub fn after_reading(state: &mut TreeState, idle_at: Option<Time>) -> Self {
        let seen = state.take_unsaved();
        Self { grown_at: (!seen.is_empty()).then(Time::now), seen, ..Self::new(state, idle_at) }
    }

    /// `idle_at` is when the tree will count as idle, if anything is to be emitted then.
    pub fn new(state: &TreeState, idle_at: Option<Time>) -> Self {
        let json = scrub_json(serde_json::to_string(state).unwrap_or_default());
        Self {
            client: state.client.clone(),
            root: state.root.clone(),
            state: json,
            seen: Vec::new(),
            grown_at: None,
            idle_at,
        }
    }
}

/// The version is read by itself first, because a newer one need not parse at all.
fn parse(json: &str) -> Result<TreeState> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<u32>,
    }
    let damaged = |error: serde_json::Error| {
        StoreError::Damaged(format!("a session's state is unreadable at column {}", error.column()))
    };
    match serde_json::from_str::<Versioned>(json).map_err(damaged)?.version {
        Some(version) if version > TreeState::VERSION => Err(StoreError::NewerSessionState(version)),
        _ => serde_json::from_str(json).map_err(damaged),
    }
}

impl Store {
    /// A tree's saved state with the digests of its records, or a new state.
    pub fn tree(&self, client: &str, root: &str) -> Result<TreeState> {
        let mut query = self.connection.prepare_cached("SELECT id, state FROM trees WHERE client = ? AND root = ?")?;
        let found: Option<(i64, String)> =
            query.query_row([client, root], |row| Ok((row.get(0)?, row.get(1)?))).optional()?;
        let (mut state, mut seen) = (TreeState::new(client, root), Vec::new());
        if let Some((id, json)) = found {
            let mut query = self.connection.prepare_cached("SELECT digest, count FROM seen WHERE tree = ?")?;
            seen = query
                .query_map([id], |row| Ok((row.get::<_, i64>(0)?.cast_unsigned(), row.get(1)?)))?
                .collect::<rusqlite::Result<_>>()?;
            state = parse(&json)?;
            (state.client, state.root) = (client.to_owned(), root.to_owned());
        }
        state.restore_seen(seen.into_iter());
        Ok(state)
    }

    /// The client, root and idle time of trees that go idle by `time`, earliest first.
    pub fn idle_by(&self, time: Option<Time>, limit: Option<usize>) -> Result<Vec<(String, String, Time)>> {
        let mut query = self
            .connection
            .prepare_cached("SELECT client, root, idle_at FROM trees WHERE idle_at <= ? ORDER BY idle_at LIMIT ?")?;
        let limits = [time.map_or(i64::MAX, Time::millis), limit.map_or(-1, |limit| limit as i64)];
        let rows = query.query_map(limits, |row| {
            Ok((row.get(0)?, row.get(1)?, Time::from_millis(row.get(2)?).unwrap_or_default()))
        })?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    pub(super) fn save_tree(&self, tree: &TreeRow) -> Result<()> {
        let mut upsert = self.connection.prepare_cached(
            "INSERT INTO trees (client, root, grown_at, idle_at, state) VALUES (?1, ?2, coalesce(?3, 0), ?4, ?5)
             ON CONFLICT (client, root) DO UPDATE
             SET grown_at = coalesce(?3, grown_at), pruned = pruned AND ?3 IS NULL, idle_at = ?4, state = ?5
             RETURNING id",
        )?;
        let values = params![
            tree.client,
            tree.root,
            tree.grown_at.map(Time::millis),
            tree.idle_at.map(Time::millis),
            tree.state
        ];
        let id: i64 = upsert.query_row(values, |row| row.get(0))?;
        let mut insert = self.connection.prepare_cached("REPLACE INTO seen VALUES (?, ?, ?)")?;
        Ok(tree
            .seen
            .iter()
            .try_for_each(|(digest, count)| insert.execute(params![id, digest.cast_signed(), count]).map(drop))?)
    }

    /// Forgets the taint and chains of up to `limit` trees that have not grown since `time`, and says how many.
    ///
    /// A tree's totals and digests stay while its transcript does, so that a file that is archived later is known.
    pub fn prune(&self, time: Time, limit: usize) -> Result<usize> {
        const OLD: &str = "SELECT id, state FROM trees WHERE pruned = 0 AND grown_at < ? LIMIT ?";
        const ORPHANS: &str =
            "SELECT id FROM trees WHERE pruned = 1 AND (client, root) NOT IN (SELECT client, root FROM sources)";
        self.atomically(|| {
            let mut query = self.connection.prepare_cached(OLD)?;
            let rows = query.query_map([time.millis(), limit as i64], |row| row.try_into())?;
            let old: Vec<(i64, String)> = rows.collect::<rusqlite::Result<_>>()?;
            let mut update = self.connection.prepare_cached("UPDATE trees SET pruned = 1, state = ? WHERE id = ?")?;
            for (id, json) in &old {
                update.execute(params![TreeRow::new(&parse(json)?.without_memory(), None).state, id])?;
            }
            if old.len() < limit {
                self.connection.execute(&format!("DELETE FROM seen WHERE tree IN ({ORPHANS})"), [])?;
                self.connection.execute(&format!("DELETE FROM trees WHERE id IN ({ORPHANS})"), [])?;
            }
            Ok(old.len())
        })
    }
}
