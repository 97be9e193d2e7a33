//! Keeps the states of active session trees in memory between appends.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use super::jobs::TreeKey;
use crate::runtime::pipeline::{States, TreeState};
use crate::runtime::store::{self, Store, StoreError};

/// A state is evicted after this long without a record.
const KEPT_FOR: Duration = Duration::from_secs(300);
const MAX_KEPT: usize = 32;

/// Each state, and when it was last used.
#[derive(Default)]
pub struct StateCache {
    states: HashMap<TreeKey, (TreeState, Instant)>,
}

/// The cache as the pipeline sees it during one slice of reading. It loads what is missing from the store.
pub struct Lease<'a> {
    cache: &'a mut StateCache,
    store: &'a Store,
    /// Ordered, so that a run gives its events in a fixed order.
    used: BTreeSet<TreeKey>,
    /// A state could not be loaded. Nothing that was read since may be committed.
    failure: Option<StoreError>,
}

impl StateCache {
    pub fn lease<'a>(&'a mut self, store: &'a Store) -> Lease<'a> {
        Lease { cache: self, store, used: BTreeSet::new(), failure: None }
    }

    pub fn get(&mut self, key: &TreeKey) -> Option<&mut TreeState> {
        self.states.get_mut(key).map(|(state, _)| state)
    }

    /// A state to look at, from the store if need be.
    pub fn load(&mut self, store: &Store, key: TreeKey) -> store::Result<&TreeState> {
        Ok(match self.states.entry(key) {
            Entry::Occupied(entry) => &entry.into_mut().0,
            Entry::Vacant(entry) => {
                let state = store.tree(entry.key().0, &entry.key().1)?;
                &entry.insert((state, Instant::now())).0
            }
        })
    }

    /// Evicts the states that were not used lately. Call it only after a commit.
    pub fn trim(&mut self) {
        let mut times: Vec<Instant> = self.states.values().map(|(_, used)| *used).collect();
        times.sort_unstable();
        let oldest_kept = times.get(times.len().saturating_sub(MAX_KEPT)).copied();
        self.states.retain(|_, (_, used)| Some(*used) >= oldest_kept && used.elapsed() < KEPT_FOR);
    }

    pub fn clear(&mut self) {
        self.states.clear();
    }
}

impl Lease<'_> {
    /// Gives the trees whose states were used, or the error of one that could not be loaded.
    pub fn end(self) -> store::Result<BTreeSet<TreeKey>> {
        self.failure.map_or(Ok(self.used), Err)
    }
}

impl States for Lease<'_> {
    fn get(&mut self, client: &'static str, root: &str) -> &mut TreeState {
        let key = (client, root.to_owned());
        let is_first_use = !self.used.contains(&key);
        if is_first_use {
            self.used.insert(key.clone());
        }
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
