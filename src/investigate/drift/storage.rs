//! Saves the baselines in the watcher's database. Its `lessons` table has one row for each session tree.

use rusqlite::{Connection, Result, params};

use super::{Baselines, SampleChange};
use crate::model::event::json_line;

/// Loads every stored sample.
pub fn load(connection: &Connection) -> Result<Baselines> {
    let mut baselines = Baselines::default();
    let mut query = connection.prepare("SELECT lesson FROM lessons")?;
    for json in query.query_map([], |row| row.get::<_, String>(0))? {
        // Skip an unreadable row: it only makes the baseline one session shorter.
        if let Ok(sample) = serde_json::from_str(&json?) {
            baselines.insert(sample);
        }
    }
    Ok(baselines)
}

/// Applies changes within the caller's transaction.
pub fn save(connection: &Connection, changes: &[SampleChange]) -> Result<()> {
    for change in changes {
        match change {
            SampleChange::Insert(sample) => connection
                .prepare_cached("REPLACE INTO lessons VALUES (?, ?)")?
                .execute(params![sample.key.tree, json_line(sample)])?,
            SampleChange::Remove { tree } => {
                connection.prepare_cached("DELETE FROM lessons WHERE tree = ?")?.execute([tree])?
            }
        };
    }
    Ok(())
}
