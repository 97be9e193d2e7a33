//! Answers what the interpreter asks about earlier records.

use crate::engine::action::{History, Location, Secret, Taint, TaintSource};
use crate::engine::{Engine, SessionState};
use crate::redact::{self, Privacy};

/// A session's state, as the analysis of a call sees it.
pub struct HistoryView<'a> {
    pub engine: &'a Engine,
    pub state: &'a SessionState,
    pub privacy: &'a Privacy,
}

impl History for HistoryView<'_> {
    fn has_taints(&self) -> bool {
        !self.state.tainted_paths.is_empty()
    }

    fn taint_at(&self, location: &Location) -> Option<Taint> {
        if !self.has_taints() {
            return None;
        }
        let (digest, path) = self.state.tainted_paths.find(location.key(), &self.privacy.memory_key)?;
        Some(Taint { sources: vec![TaintSource::File(digest)], ..path.taint.clone() })
    }

    fn secrets_in(&self, text: &str) -> Vec<(Secret, TaintSource)> {
        let mut ids: Vec<_> = self.state.known.find_followed(text, self.privacy).iter().map(|found| found.id).collect();
        let mut seen = foldhash::HashSet::default();
        ids.retain(|id| seen.insert(*id));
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

    fn trusts(&self, host: &str) -> bool {
        self.engine.trusts(host)
    }

    fn was_named(&self, host: &str) -> bool {
        self.state.origins.was_named(host, &self.privacy.memory_key)
    }
}
