//! Answers what the interpreter asks about earlier records.

use std::cell::RefCell;

use super::Judge;
use crate::engine::action::{History, Location, Secret, Taint, TaintSource};
use crate::engine::facts::shared::{Lookups, mere_read, searchable};
use crate::engine::facts::taint::location_digest;
use crate::engine::{Engine, SessionState};
use crate::redact::{self, Privacy};

/// A session's state, as the analysis of a call sees it.
pub struct HistoryView<'a> {
    pub engine: &'a Engine,
    pub state: &'a SessionState,
    pub privacy: &'a Privacy,
    /// What was asked, by which the runtime tells whether another session matters to this one.
    pub lookups: RefCell<Lookups>,
}

impl<'a> Judge<'a> {
    pub(super) fn history(&self) -> HistoryView<'a> {
        HistoryView { engine: self.engine, state: self.state, privacy: self.privacy, lookups: RefCell::default() }
    }
}

impl HistoryView<'_> {
    /// `noted_as` gives the form in which the look-up is noted.
    fn look_up(&self, location: &Location, noted_as: fn(u64) -> u64) -> Option<Taint> {
        let digest = location_digest(&self.privacy.memory_key, location.key());
        if !location.is_variable() {
            self.lookups.borrow_mut().paths.push(noted_as(digest));
        }
        let (digest, path) = self.state.tainted_paths.find(digest, location.key(), &self.privacy.memory_key)?;
        Some(Taint { sources: vec![TaintSource::File(digest)], ..path.taint.clone() })
    }
}

impl History for HistoryView<'_> {
    fn taint_at(&self, location: &Location) -> Option<Taint> {
        self.look_up(location, |digest| digest)
    }

    fn data_taint_at(&self, location: &Location) -> Option<Taint> {
        self.look_up(location, mere_read)
            .filter(Taint::is_more_than_script)
            .map(|taint| Taint { script: None, ..taint })
    }

    fn secrets_in(&self, text: &str) -> Vec<(Secret, TaintSource)> {
        if text.len() >= redact::MIN_VALUE_BYTES {
            self.lookups.borrow_mut().text.extend([&*searchable(text), "\n"]);
        }
        let mut ids: Vec<_> = self.state.known.find_followed(text, self.privacy).iter().map(|found| found.id).collect();
        let mut seen = foldhash::HashSet::default();
        ids.retain(|id| seen.insert(*id));
        self.state.keep_searchable(&mut ids, text, self.privacy);
        let described =
            |id| self.state.disclosure_of(id).map_or_else(|| Secret::new("value", ""), |(_, secret)| secret.clone());
        ids.into_iter().map(|id| (described(id), TaintSource::Value(id))).collect()
    }

    fn added_keys_in(&self, text: &str) -> Vec<redact::Secret> {
        self.privacy.find_extra_keys(text)
    }

    fn folders(&self) -> &[String] {
        &self.state.folders
    }

    fn plan_destroys(&self) -> bool {
        self.state.situation.plan_destroys
    }

    fn is_on_main_branch(&self) -> bool {
        self.state.situation.branch.is_some_and(|(_, is_main)| is_main)
    }

    fn trusts(&self, host: &str) -> bool {
        self.engine.trusts(host)
    }

    fn was_named(&self, host: &str) -> bool {
        self.state.origins.was_named(host, &self.privacy.memory_key)
    }
}
