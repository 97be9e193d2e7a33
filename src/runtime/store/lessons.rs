//! What drift has learned from each session tree.

use rusqlite::params;

use super::{Result, Store};
use crate::investigate::drift::{Baselines, Lesson};
use crate::model::event::json_line;

impl Store {
    pub fn baselines(&self) -> Result<Baselines> {
        let (mut baselines, mut query) = (Baselines::default(), self.connection.prepare("SELECT lesson FROM lessons")?);
        for json in query.query_map([], |row| row.get::<_, String>(0))? {
            // One that is unreadable only makes the baseline a session shorter.
            serde_json::from_str(&json?).into_iter().for_each(|lesson| baselines.learn(lesson));
        }
        Ok(baselines)
    }

    pub(super) fn save_lesson(&self, tree: &str, lesson: Option<&Lesson>) -> Result<()> {
        match lesson.map(json_line) {
            Some(json) => {
                self.connection.prepare_cached("REPLACE INTO lessons VALUES (?, ?)")?.execute(params![tree, json])?
            }
            None => self.connection.prepare_cached("DELETE FROM lessons WHERE tree = ?")?.execute([tree])?,
        };
        Ok(())
    }
}
