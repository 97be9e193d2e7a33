//! Counts of what was read.

use std::collections::BTreeMap;

use serde::Serialize;

/// What was read, by client.
#[derive(Clone, Debug, Default)]
pub struct Stats {
    pub clients: BTreeMap<&'static str, Counts>,
    /// Matches that a suppression kept quiet.
    pub suppressed: u64,
}

/// What was read of one client, or of all.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    pub sessions: u64,
    pub calls: u64,
    /// Lines and rows, of which `unknown_records` had a type that is new to the parser.
    pub records: u64,
    pub unknown_records: u64,
}

impl Counts {
    pub fn add(&mut self, more: &Self) {
        self.sessions += more.sessions;
        self.calls += more.calls;
        self.records += more.records;
        self.unknown_records += more.unknown_records;
    }
}

impl Stats {
    pub fn of(&mut self, client: &'static str) -> &mut Counts {
        self.clients.entry(client).or_default()
    }

    pub fn add(&mut self, more: &Self) {
        for (client, counts) in &more.clients {
            self.of(client).add(counts);
        }
        self.suppressed += more.suppressed;
    }

    pub fn total(&self) -> Counts {
        let mut total = Counts::default();
        for counts in self.clients.values() {
            total.add(counts);
        }
        total
    }
}
