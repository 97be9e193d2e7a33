//! What is remembered about each session tree.

use rusqlite::{OptionalExtension as _, params};
use serde::Deserialize;

use super::chunks::MAX_UNCHUNKED_BYTES;
use super::{Result, Store, StoreError};
use crate::model::time::Time;
use crate::redact::{Privacy, scrub_json};
use crate::runtime::pipeline::{SeenCounts, TreeState};

/// A tree's state, ready to be saved.
pub struct TreeRow {
    client: String,
    root: String,
    state: String,
    seen: SeenCounts,
    /// Set when the tree had new records.
    grown_at: Option<Time>,
    idle_at: Option<Time>,
}

impl TreeRow {
    /// For a state that has had new records. It masks the secrets in `state`, and takes the digests that are not yet
    /// saved.
    pub fn after_reading(state: &mut TreeState, idle_at: Option<Time>, privacy: &Privacy) -> Self {
        state.mask_secrets(privacy);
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
fn parse(json: &[u8]) -> Result<TreeState> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<u32>,
    }
    let damaged = |error: serde_json::Error| {
        StoreError::Damaged(format!("a session's state is unreadable at column {}", error.column()))
    };
    match serde_json::from_slice::<Versioned>(json).map_err(damaged)?.version {
        Some(version) if version > TreeState::VERSION => Err(StoreError::NewerSessionState(version)),
        _ => serde_json::from_slice(json).map_err(damaged),
    }
}

/// An entry of `seen_batches.digests` is a digest and its count, in little-endian order.
const SEEN_ENTRY_BYTES: usize = 12;

fn encode_seen((digest, count): &(u64, u32)) -> impl Iterator<Item = u8> {
    digest.to_le_bytes().into_iter().chain(count.to_le_bytes())
}

fn decode_seen(entry: &[u8; SEEN_ENTRY_BYTES]) -> (u64, u32) {
    let [digest @ .., a, b, c, d] = *entry;
    (u64::from_le_bytes(digest), u32::from_le_bytes([a, b, c, d]))
}

impl Store {
    /// A tree's saved state with the digests of its records, or a new state.
    pub fn tree(&self, client: &str, root: &str) -> Result<TreeState> {
        let mut query = self.connection.prepare_cached("SELECT id FROM trees WHERE client = ? AND root = ?")?;
        let id: Option<i64> = query.query_row([client, root], |row| row.get(0)).optional()?;
        let mut state = id.map(|id| self.read_state(id)).transpose()?.unwrap_or_default();
        (state.client, state.root) = (client.to_owned(), root.to_owned());
        let (version_1, current) = id.map(|id| self.read_seen(id)).transpose()?.unwrap_or_default();
        state.restore_seen(version_1, current);
        Ok(state)
    }

    fn read_state(&self, tree: i64) -> Result<TreeState> {
        let mut query = self.connection.prepare_cached("SELECT state, chunks FROM trees WHERE id = ?")?;
        match query.query_row([tree], |row| <(String, Option<Vec<u8>>)>::try_from(row))? {
            (_, Some(manifest)) => parse(&self.read_chunks(&manifest)?),
            (json, None) => parse(json.as_bytes()),
        }
    }

    fn write_state(&self, tree: i64, json: &str) -> Result<()> {
        let mut query = self.connection.prepare_cached("SELECT chunks FROM trees WHERE id = ?")?;
        let old_manifest: Option<Vec<u8>> = query.query_row([tree], |row| row.get(0))?;
        let (whole, chunked) = if json.len() <= MAX_UNCHUNKED_BYTES { (json, "") } else { ("", json) };
        let manifest = self.replace_chunks(&old_manifest.unwrap_or_default(), chunked.as_bytes())?;
        self.connection
            .prepare_cached("UPDATE trees SET state = ?, chunks = nullif(?, x'') WHERE id = ?")?
            .execute(params![whole, manifest, tree])?;
        Ok(())
    }

    /// The digests that version 1 of the database saved, and the later ones in order.
    fn read_seen(&self, tree: i64) -> Result<(SeenCounts, SeenCounts)> {
        let mut query = self.connection.prepare_cached("SELECT digest, count FROM seen WHERE tree = ?")?;
        let rows = query.query_map([tree], |row| Ok((row.get::<_, i64>(0)?.cast_unsigned(), row.get(1)?)))?;
        let (version_1, mut current) = (rows.collect::<rusqlite::Result<_>>()?, Vec::new());
        let mut query =
            self.connection.prepare_cached("SELECT digests FROM seen_batches WHERE tree = ? ORDER BY id")?;
        for batch in query.query_map([tree], |row| row.get::<_, Vec<u8>>(0))? {
            current.extend(batch?.as_chunks().0.iter().map(decode_seen));
        }
        Ok((version_1, current))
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
            "INSERT INTO trees (client, root, grown_at, idle_at, state) VALUES (?1, ?2, coalesce(?3, 0), ?4, '')
             ON CONFLICT (client, root) DO UPDATE
             SET grown_at = coalesce(?3, grown_at), pruned = pruned AND ?3 IS NULL, idle_at = ?4
             RETURNING id",
        )?;
        let values = params![tree.client, tree.root, tree.grown_at.map(Time::millis), tree.idle_at.map(Time::millis)];
        let id: i64 = upsert.query_row(values, |row| row.get(0))?;
        if !tree.seen.is_empty() {
            let digests: Vec<u8> = tree.seen.iter().flat_map(encode_seen).collect();
            self.connection
                .prepare_cached("INSERT INTO seen_batches (tree, digests) VALUES (?, ?)")?
                .execute(params![id, digests])?;
        }
        self.write_state(id, &tree.state)
    }

    /// Forgets the taint and chains of up to `limit` trees that have not grown since `time`, and says how many.
    ///
    /// A tree's totals, record digests and known secrets stay while its transcript does. So a file that is archived
    /// later is recognised, and a session that is resumed still has its secrets masked.
    pub fn prune(&self, time: Time, limit: usize) -> Result<usize> {
        const OLD: &str = "SELECT id FROM trees WHERE pruned = 0 AND grown_at < ? LIMIT ?";
        const ORPHANS: &str =
            "SELECT id FROM trees WHERE pruned = 1 AND (client, root) NOT IN (SELECT client, root FROM sources)";
        self.atomically(|| {
            let old = self.tree_ids(OLD, [time.millis(), limit as i64])?;
            for id in &old {
                self.write_state(*id, &TreeRow::new(&self.read_state(*id)?.without_facts(), None).state)?;
                self.connection.prepare_cached("UPDATE trees SET pruned = 1 WHERE id = ?")?.execute([id])?;
            }
            if old.len() < limit {
                self.tree_ids(ORPHANS, [])?.into_iter().try_for_each(|id| self.delete_tree(id))?;
            }
            Ok(old.len())
        })
    }

    fn tree_ids(&self, select: &str, values: impl rusqlite::Params) -> Result<Vec<i64>> {
        let mut query = self.connection.prepare_cached(select)?;
        Ok(query.query_map(values, |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    fn delete_tree(&self, id: i64) -> Result<()> {
        self.write_state(id, "")?;
        for rows in ["seen WHERE tree", "seen_batches WHERE tree", "trees WHERE id"] {
            self.connection.prepare_cached(&format!("DELETE FROM {rows} = ?"))?.execute([id])?;
        }
        Ok(())
    }
}
