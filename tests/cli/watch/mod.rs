//! The watcher.

#[cfg(target_os = "linux")]
mod desktop;
mod exactly_once;
#[cfg(target_os = "linux")]
mod faults;
mod growth;
mod live;
mod operations;
mod secrets;
mod tampering;

use serde_json::Value;

use crate::laptop::{LOG, Laptop, Running};
use crate::transcripts::*;

pub const WATCH: [&str; 6] = ["watch", "--log", LOG, "--state", "state.db", "dev"];

impl Laptop {
    pub fn catch_up(&self) {
        self.run(&WATCH).arg("--once").assert().success();
    }

    /// Starts a watcher that follows, and waits for its first event.
    pub fn start_watcher(&self) -> Running {
        let starts = || checks(&self.logged(), "health").iter().filter(|check| **check == "started").count();
        let (before, watcher) = (starts(), self.spawn(&WATCH));
        eventually(|| starts() > before);
        watcher
    }

    /// The `check_name` of each logged `operational_alert`.
    pub fn operational_alerts(&self) -> Vec<String> {
        checks(&self.logged(), "operational_alert").into_iter().map(str::to_owned).collect()
    }

    /// The whole lines of the log and its rotated files.
    pub fn logged(&self) -> Vec<Value> {
        let files = std::fs::read_dir(self.path(""))
            .unwrap()
            .flatten()
            .filter(|file| file.file_name().to_string_lossy().starts_with(LOG));
        let whole =
            |bytes: Vec<u8>| valid(&bytes[..bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1)]);
        let mut events: Vec<Value> =
            files.flat_map(|file| whole(std::fs::read(file.path()).unwrap_or_default())).collect();
        events.sort_by_key(|event| event["sequence"].as_u64());
        events
    }

    pub fn assert_log_matches_scan(&self) {
        assert_eq!(sorted_ids(findings(&self.logged())), sorted_ids(findings(&self.scanned())));
        self.run(&["verify", LOG, "--state", "state.db"]).assert().success();
    }
}
