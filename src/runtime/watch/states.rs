//! The states of the trees that are being read, kept at hand between appends.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::jobs::TreeKey;
use crate::runtime::pipeline::{States, TreeState};
use crate::runtime::store::{self, Store, StoreError};

/// A live session's state is let go after this long without a record.
const KEPT_FOR: Duration = Duration::from_secs(300);
const MOST_KEPT: usize = 32;

#[derive(Default)]
pub struct Cache {
    states: HashMap<TreeKey, (TreeState, Instant)>,
}

/// The cache, for one stretch of reading.
pub struct Lease<'a> {
    cache: &'a mut Cache,
    store: &'a Store,
    used: Vec<TreeKey>,
    /// A state could not be loaded. Nothing that was read since may be committed.
    failure: Option<StoreError>,
}

impl Cache {
    pub fn lease<'a>(&'a mut self, store: &'a Store) -> Lease<'a> {
        Lease { cache: self, store, used: Vec::new(), failure: None }
    }

    pub fn get(&mut self, key: &TreeKey) -> Option<&mut TreeState> {
        self.states.get_mut(key).map(|(state, _)| state)
    }

    /// Lets go of states that were not used lately. Only what is committed may be let go.
    pub fn trim(&mut self) {
        let mut times: Vec<Instant> = self.states.values().map(|(_, used)| *used).collect();
        times.sort_unstable();
        let oldest_kept = times.get(times.len().saturating_sub(MOST_KEPT)).copied();
        self.states.retain(|_, (_, used)| Some(*used) >= oldest_kept && used.elapsed() < KEPT_FOR);
    }

    pub fn clear(&mut self) {
        self.states.clear();
    }
}

impl Lease<'_> {
    /// The trees whose states were used.
    pub fn end(self) -> store::Result<Vec<TreeKey>> {
        self.failure.map_or(Ok(self.used), Err)
    }
}

impl States for Lease<'_> {
    fn get(&mut self, client: &'static str, root: &str) -> &mut TreeState {
        let key = (client, root.to_owned());
        let is_first_use = !self.used.iter().rev().any(|used| *used == key);
        self.used.extend(is_first_use.then(|| key.clone()));
        let (state, used) = self.cache.states.entry(key).or_insert_with(|| {
            let loaded = self.store.tree(client, root).map_err(|error| self.failure = Some(error));
            (loaded.unwrap_or_default(), Instant::now())
        });
        if is_first_use {
            *used = Instant::now();
        }
        state
    }
}
