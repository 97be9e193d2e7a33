//! What the sessions of each home have left behind.

use rusqlite::{Row, params};
use serde::de::DeserializeOwned;

use super::{Result, Store, StoreError};
use crate::engine::shared::Moment;
use crate::model::event::json_line;
use crate::model::time::Time;
use crate::redact::{Privacy, scrub_json};
use crate::runtime::home::{EntryKey, EntryKind, HomeChange, HomeMemory, MemberId};

fn unsigned(row: &Row<'_>, column: &str) -> Result<u64> {
    Ok(row.get::<_, i64>(column)?.cast_unsigned())
}

fn member_id(row: &Row<'_>) -> Result<MemberId> {
    Ok(MemberId { home: unsigned(row, "home")?, tree: unsigned(row, "tree")? })
}

fn damaged() -> StoreError {
    StoreError::Damaged("what a session left for later ones is unreadable".into())
}

fn json<T: DeserializeOwned>(row: &Row<'_>, column: &str) -> Result<T> {
    serde_json::from_str(&row.get::<_, String>(column)?).map_err(|_| damaged())
}

fn entry_key(row: &Row<'_>) -> Result<EntryKey> {
    let (time, kind) = (Time::from_millis(row.get("time")?).ok_or_else(damaged)?, unsigned(row, "kind")?);
    let kinds = [EntryKind::Learned, EntryKind::Cleared, EntryKind::Derived];
    Ok(EntryKey {
        moment: Moment { time, entry_index: unsigned(row, "entry_index")?, session: unsigned(row, "session")? },
        kind: kinds.into_iter().find(|known| *known as u64 == kind).ok_or_else(damaged)?,
        member: member_id(row)?,
    })
}

impl Store {
    /// Loads the memory of every home.
    pub fn home_memory(&self, privacy: &Privacy) -> Result<HomeMemory> {
        let mut query = self.connection.prepare("SELECT * FROM home_members")?;
        let members = query.query_and_then([], |row| Ok((member_id(row)?, json(row, "member")?)))?;
        let members = members.collect::<Result<_>>()?;
        let mut query = self.connection.prepare("SELECT * FROM home_facts")?;
        let entries = query.query_and_then([], |row| Ok((entry_key(row)?, json(row, "facts")?)))?;
        Ok(HomeMemory::restored(members, entries.collect::<Result<_>>()?, privacy))
    }

    pub(super) fn change_home(&self, change: &HomeChange) -> Result<()> {
        const REPLACE: &str = "REPLACE INTO home_facts VALUES (?, ?, ?, ?, ?, ?, ?)";
        const DELETE: &str =
            "DELETE FROM home_facts WHERE (home, tree, time, entry_index, session, kind) = (?, ?, ?, ?, ?, ?)";
        match change {
            HomeChange::Member(id, member) => {
                let mut replace = self.connection.prepare_cached("REPLACE INTO home_members VALUES (?, ?, ?, ?)")?;
                replace.execute(params![id.home.cast_signed(), id.tree.cast_signed(), Time::now().millis(), member])?
            }
            HomeChange::Entry(EntryKey { moment, kind, member }, facts) => {
                let [home, tree, entry, session] =
                    [member.home, member.tree, moment.entry_index, moment.session].map(u64::cast_signed);
                let (time, kind) = (moment.time.millis(), *kind as i64);
                match facts {
                    Some(facts) => {
                        let values = (home, tree, time, entry, session, kind, scrub_json(json_line(&**facts)));
                        self.connection.prepare_cached(REPLACE)?.execute(values)?
                    }
                    None => {
                        self.connection.prepare_cached(DELETE)?.execute((home, tree, time, entry, session, kind))?
                    }
                }
            }
        };
        Ok(())
    }

    /// Forgets the trees that have not changed since `time`, with all that they left. False if there were none.
    pub fn prune_homes(&self, time: Time) -> Result<bool> {
        const FACTS: &str =
            "DELETE FROM home_facts WHERE (home, tree) IN (SELECT home, tree FROM home_members WHERE saved_at < ?)";
        self.atomically(|| {
            self.connection.execute(FACTS, [time.millis()])?;
            Ok(self.connection.execute("DELETE FROM home_members WHERE saved_at < ?", [time.millis()])? > 0)
        })
    }
}
