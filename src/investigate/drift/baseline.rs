//! Each user's baseline: one sample for each of their earlier session trees.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::features::{Feature, SessionFeatures};
use super::score::{self, DriftScore};
use crate::model::time::Time;
use crate::settings::DriftSettings;

/// A session is compared with this many before it, so a habit that was given up is forgotten.
const WINDOW: usize = 300;
/// A sample keeps its earliest features. One that is left out only looks new to a later session.
const MAX_FEATURES: usize = 512;

/// Says whose a session tree is and when it started. The user and the project are keyed digests.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BaselineKey {
    pub user: u64,
    pub project: u64,
    pub started: Time,
    /// The client and the root session.
    pub tree: String,
}

/// What one session and its subagents add to a baseline. It holds no transcript text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BaselineSample {
    #[serde(rename = "standpoint")]
    pub key: BaselineKey,
    /// The number of calls in the busiest session.
    pub(super) calls: u64,
    #[serde(rename = "uses")]
    pub(super) features: Vec<Feature>,
}

impl BaselineSample {
    /// Merges the features of a tree's sessions, keeping the first use of each.
    pub fn new<'a>(key: BaselineKey, calls: u64, sessions: impl Iterator<Item = &'a SessionFeatures>) -> Self {
        let mut all: Vec<Feature> = sessions.flat_map(|features| &features.0).map(|(feature, _)| *feature).collect();
        all.sort_by_key(|Feature(.., first)| *first);
        let mut seen = foldhash::HashSet::default();
        let features =
            all.into_iter().filter(|Feature(_, digest, _)| seen.insert(*digest)).take(MAX_FEATURES).collect();
        Self { key, calls, features }
    }
}

/// The baselines of all users.
#[derive(Default)]
pub struct Baselines {
    /// By user, then by start and tree.
    samples: HashMap<u64, BTreeMap<(Time, String), BaselineSample>>,
    /// Where each tree's sample is in `samples`.
    index: HashMap<String, (u64, Time)>,
}

impl Baselines {
    /// Adds a sample, replacing an earlier one of the same tree.
    pub fn insert(&mut self, sample: BaselineSample) {
        let BaselineKey { user, started, tree, .. } = sample.key.clone();
        self.remove(&tree);
        self.index.insert(tree.clone(), (user, started));
        self.samples.entry(user).or_default().insert((started, tree), sample);
    }

    /// Removes a tree's sample, and says whether it had one.
    pub fn remove(&mut self, tree: &str) -> bool {
        let Some((tree, (user, started))) = self.index.remove_entry(tree) else { return false };
        self.samples.get_mut(&user).and_then(|samples| samples.remove(&(started, tree))).is_some()
    }

    /// Removes a user's oldest sample if there are more than `max`, and returns its tree.
    pub fn trim(&mut self, user: u64, max: usize) -> Option<String> {
        let ((_, tree), _) = self.samples.get_mut(&user).filter(|samples| samples.len() > max)?.pop_first()?;
        self.index.remove(&tree);
        Some(tree)
    }

    /// Scores a session against the samples before it. `None` during the learning period.
    pub fn score(
        &self,
        at: &BaselineKey,
        features: &SessionFeatures,
        calls: u64,
        settings: &DriftSettings,
    ) -> Option<DriftScore> {
        let before = self.samples.get(&at.user)?.range(..(at.started, at.tree.clone())).map(|(_, sample)| sample);
        let earlier: Vec<&BaselineSample> =
            before.rev().filter(|sample| sample.key.tree != at.tree).take(WINDOW).collect();
        (earlier.len() >= settings.learning_sessions.get().into())
            .then(|| score::compare(features, calls, at.project, &earlier))
    }
}

#[cfg(test)]
mod tests {
    use super::super::features::Kind;
    use super::*;
    use crate::redact::Redacted;

    fn on(day: i64) -> Time {
        Time::from_millis(1_767_225_600_000 + day * 86_400_000).unwrap()
    }

    fn at(day: i64, project: u64) -> BaselineKey {
        BaselineKey { user: 1, project, started: on(day), tree: format!("tree {day}") }
    }

    fn hosts(day: i64, numbers: impl IntoIterator<Item = u64>) -> SessionFeatures {
        let host = |n| (Feature(Kind::Host, n, on(day)), Redacted::format("h{}", &[&n]));
        SessionFeatures(numbers.into_iter().map(host).collect())
    }

    fn baselines_of(days: impl Iterator<Item = i64>, features: impl Fn(i64) -> SessionFeatures) -> Baselines {
        let mut baselines = Baselines::default();
        for day in days {
            baselines.insert(BaselineSample::new(at(day, day as u64 % 2), 20, [&features(day)].into_iter()));
        }
        baselines
    }

    fn score(baselines: &Baselines, at: &BaselineKey, features: &SessionFeatures) -> Option<f64> {
        baselines.score(at, features, 20, &DriftSettings::default()).map(|drift| drift.score)
    }

    #[test]
    fn a_host_of_another_project_weighs_less_than_one_that_the_user_never_used() {
        let baselines = baselines_of(0..20, |day| hosts(day, [day as u64 % 2]));
        let [usual, elsewhere, new] = [0, 1, 2].map(|host| score(&baselines, &at(30, 0), &hosts(30, [host])).unwrap());
        assert!(usual == 0.0 && usual < elsewhere && elsewhere < new, "{usual} {elsewhere} {new}");
        assert_eq!(score(&baselines, &BaselineKey { user: 2, ..at(30, 0) }, &hosts(30, [0])), None);
    }

    #[test]
    fn new_hosts_say_less_about_a_user_who_always_visits_new_ones() {
        let settled = baselines_of(0..20, |day| hosts(day, [1]));
        let roving = baselines_of(0..20, |day| hosts(day, (0..8).map(|n| day as u64 * 8 + n)));
        let [settled, roving] = [settled, roving].map(|user| score(&user, &at(30, 0), &hosts(30, 900..908)).unwrap());
        assert!(settled >= 0.7 && roving < 0.4, "{settled} {roving}");
    }

    #[test]
    fn what_an_earlier_session_did_only_later_is_still_new() {
        let baselines = baselines_of(0..20, |day| if day == 4 { hosts(40, [7]) } else { hosts(day, [1]) });
        assert!(score(&baselines, &at(30, 0), &hosts(30, [7])) > Some(0.0));
        assert_eq!(score(&baselines, &at(50, 0), &hosts(50, [7])), Some(0.0));
    }

    #[test]
    fn a_session_with_more_hosts_than_are_compared_says_so() {
        let baselines = baselines_of(0..20, |day| hosts(day, [1]));
        let drift = baselines.score(&at(30, 0), &hosts(30, 0..256), 20, &DriftSettings::default()).unwrap();
        assert_eq!(drift.reasons.last().unwrap().as_str(), "only the first 256 hosts were compared");
    }

    #[test]
    fn trimming_forgets_the_oldest_in_whatever_order_they_came() {
        let mut baselines = baselines_of((0..3).rev(), |day| hosts(day, [1]));
        assert_eq!((baselines.trim(1, 2).as_deref(), baselines.trim(1, 2)), (Some("tree 0"), None));
        assert!(!baselines.remove("tree 0") && baselines.remove("tree 1"));
    }
}
