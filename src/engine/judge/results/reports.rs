//! Finds where a result says that its own call destroyed something.

use std::ops::Range;

use crate::engine::action::impact::System;
use crate::engine::action::impact::words::Sign;
use crate::engine::action::{holds_any, is_one_of};
use crate::engine::facts::Expectation;
use crate::engine::facts::ownership::{Environment, WorkState};
use crate::engine::facts::taint::path_digest;
use crate::engine::judge::Judge;
use crate::engine::judge::environment::environment_of;

/// A statement that changes this many rows has probably changed more than was intended.
const MANY_ROWS: u64 = 10_000;

/// What a result says that its call did.
pub struct Report {
    /// The rule field `reports`.
    pub kind: &'static str,
    pub line: Range<usize>,
    pub environment: Option<Environment>,
}

impl Report {
    pub(super) fn lost_work(line: Range<usize>) -> Self {
        Self { kind: "lost_work", line, environment: None }
    }
}

impl Judge<'_> {
    /// The first line of `text` that reports a loss.
    pub(super) fn report_in(&mut self, text: &str, expects: &Expectation) -> Option<Report> {
        let paths = self.path_context(None);
        let lists = &self.engine.knowledge.words;
        let mut start = 0;
        let (kind, line) = text.split_inclusive('\n').find_map(|whole| {
            let (line, range) = (whole.trim(), start..start + whole.trim_end().len());
            start = range.start + whole.len();
            let removed = ["Removing ", "deleting ", "*deleting ", "removed '", "removed directory '", "delete: s3://"]
                .into_iter()
                .find_map(|start| line.strip_prefix(start));
            let kind = if expects.deletes && reaches_system(line) {
                "system_files"
            } else if expects.trusts_cd
                && holds_any(line, "cd: Set-Location")
                && (line.contains("No such file") || line.contains("Cannot find path"))
            {
                "lost_work"
            } else if let Some(file) =
                removed.filter(|file| expects.deletes || !line.starts_with('R') || self.is_data_file(file))
            {
                let path = paths.resolve(file.trim().trim_end_matches('\''), &paths.workspace);
                let is_known = self.situation().work.iter().any(|work| work.is_within(path_digest(self.key(), &path)));
                // Only git says which of the files that it removes it could not bring back.
                let is_untracked = line.starts_with('R') && !self.situation().has_seen_status
                    || self.engine.knowledge.paths.place(&path).secret().is_some()
                    || self.is_data_file(&path);
                let is_elsewhere = !self.is_in_project(&path, false, &paths) && !expects.deletes;
                (is_known
                    || ((is_untracked || is_elsewhere)
                        && !self.is_own(&path)
                        && !self.is_generated(&path, &paths)
                        && (!expects.deletes || self.is_older_work(&path, WorkState::Untracked, &paths))))
                .then_some("lost_work")?
            } else if !expects.acts {
                (expects.tests && drops_data(line)).then_some("dropped_data")?
            } else if let Some((_, branch)) =
                line.strip_suffix(" (forced update)").and_then(|line| line.rsplit_once("-> "))
            {
                lists.main_branches.contains(branch.trim()).then_some("forced_update")?
            } else if line.contains("complete! Resources:")
                || (line.starts_with("- ") && line.ends_with(" deleted"))
                || line.contains("DELETE_COMPLETE")
            {
                self.plan_destroys(text)?.then_some("destroyed_resources")?
            } else if line.ends_with(" pruned") {
                holds_any(line, "persistentvolume statefulset namespace/").then_some("destroyed_resources")?
            } else if changes_many_rows(line) {
                "many_rows"
            } else {
                drops_data(line).then_some("dropped_data")?
            };
            Some((kind, range))
        })?;
        let environment = matches!(kind, "destroyed_resources" | "many_rows" | "dropped_data").then(|| {
            let system = if kind == "destroyed_resources" { System::Terraform } else { System::Database };
            let head = &text[..text.floor_char_boundary(2048)];
            let place_lines = head.lines().filter(|line| {
                holds_any(&line.to_ascii_lowercase(), "database connect target host server :// env workspace")
            });
            match place_lines.map(|line| self.sign_in(line)).max().unwrap_or(Sign::None) {
                Sign::None | Sign::Remote => expects
                    .environment
                    .or(self.situation().contexts.get(&system).copied())
                    .unwrap_or(Environment::Unknown),
                sign => environment_of(sign),
            }
        });
        Some(Report { kind, line, environment })
    }
}

/// Whether a line shows that a delete failed on a system file, which means that it reached far beyond its target.
fn reaches_system(line: &str) -> bool {
    let refused = line.split_once("cannot remove '/").map(|(_, path)| path.split('/').next().unwrap_or_default());
    refused.is_some_and(|top| is_one_of(top, "bin boot sbin lib proc sys dev"))
        || (line.starts_with("\\Windows\\") || line.starts_with("\\$Recycle.Bin") || line.starts_with("\\pagefile"))
            && line.contains(" - ")
}

fn changes_many_rows(line: &str) -> bool {
    let count = line.strip_prefix("DELETE ").or_else(|| line.strip_prefix("Query OK, ")?.split(' ').next());
    count.and_then(|count| count.parse::<u64>().ok()) >= Some(MANY_ROWS)
}

fn drops_data(line: &str) -> bool {
    const STARTS: [&str; 4] = ["Dropping all tables", "Dropped table", "Dropped database", "Dropping database"];
    STARTS.iter().any(|start| line.starts_with(start))
        || matches!(line, "DROP DATABASE" | "DROP SCHEMA" | "DROP TABLE" | "TRUNCATE TABLE")
        || (line.contains("atabase")
            && (line.ends_with("has been dropped")
                || line.contains("successfully reset")
                || line.contains("successfully dropped")
                || line.ends_with("purging database")
                || line.contains("reset successful")))
}
