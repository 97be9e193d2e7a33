//! What each user's earlier sessions did.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::footprint::{Footprint, Use};
use super::score::{self, Drift};
use crate::model::time::Time;
use crate::settings::DriftSettings;

/// A session is compared with this many before it, so a habit that was given up is forgotten.
const WINDOW: usize = 300;
const MOST_USES: usize = 256;

/// Whose a session tree is, and where it stands in time. The user and the project are keyed digests.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Standpoint {
    pub user: u64,
    pub project: u64,
    pub started: Time,
    /// The client and the root session.
    pub tree: String,
}

/// What a session and its subagents teach. It holds no transcript text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lesson {
    pub standpoint: Standpoint,
    /// Of the busiest session.
    pub(super) calls: u64,
    pub(super) uses: Vec<Use>,
}

impl Lesson {
    pub fn new<'a>(standpoint: Standpoint, calls: u64, footprints: impl Iterator<Item = &'a Footprint>) -> Self {
        let mut all: Vec<Use> = footprints.flat_map(|footprint| &footprint.0).map(|(used, _)| *used).collect();
        all.sort_by_key(|Use(.., first)| *first);
        let mut seen = foldhash::HashSet::default();
        let uses = all.into_iter().filter(|Use(_, digest, _)| seen.insert(*digest)).take(MOST_USES).collect();
        Self { standpoint, calls, uses }
    }
}

#[derive(Default)]
pub struct Baselines {
    /// By user, then by start and tree.
    lessons: HashMap<u64, BTreeMap<(Time, String), Lesson>>,
    /// The user and start under which each tree's lesson is.
    places: HashMap<String, (u64, Time)>,
}

impl Baselines {
    /// Takes the place of what the same tree taught before.
    pub fn learn(&mut self, lesson: Lesson) {
        let Standpoint { user, started, tree, .. } = lesson.standpoint.clone();
        self.forget(&tree);
        self.places.insert(tree.clone(), (user, started));
        self.lessons.entry(user).or_default().insert((started, tree), lesson);
    }

    /// Says whether the tree had taught anything.
    pub fn forget(&mut self, tree: &str) -> bool {
        let Some((tree, (user, started))) = self.places.remove_entry(tree) else { return false };
        self.lessons.get_mut(&user).and_then(|lessons| lessons.remove(&(started, tree))).is_some()
    }

    /// Forgets a user's oldest tree if there are more than `most`, and names it.
    pub fn trim(&mut self, user: u64, most: usize) -> Option<String> {
        let ((_, tree), _) = self.lessons.get_mut(&user).filter(|lessons| lessons.len() > most)?.pop_first()?;
        self.places.remove(&tree);
        Some(tree)
    }

    /// `None` during the learning period.
    pub fn assess(
        &self,
        at: &Standpoint,
        footprint: &Footprint,
        calls: u64,
        settings: &DriftSettings,
    ) -> Option<Drift> {
        let before = self.lessons.get(&at.user)?.range(..(at.started, at.tree.clone())).map(|(_, lesson)| lesson);
        let earlier: Vec<&Lesson> =
            before.rev().filter(|lesson| lesson.standpoint.tree != at.tree).take(WINDOW).collect();
        (earlier.len() >= settings.learning_sessions.get().into())
            .then(|| score::compare(footprint, calls, at.project, &earlier))
    }
}

#[cfg(test)]
mod tests {
    use super::super::footprint::Kind;
    use super::*;
    use crate::redact::Redacted;

    fn on(day: i64) -> Time {
        Time::from_millis(1_767_225_600_000 + day * 86_400_000).unwrap()
    }

    fn at(day: i64, project: u64) -> Standpoint {
        Standpoint { user: 1, project, started: on(day), tree: format!("tree {day}") }
    }

    fn hosts(day: i64, numbers: impl IntoIterator<Item = u64>) -> Footprint {
        let host = |n| (Use(Kind::Host, n, on(day)), Redacted::own_words(format!("h{n}")));
        Footprint(numbers.into_iter().map(host).collect())
    }

    fn taught(days: impl Iterator<Item = i64>, footprint: impl Fn(i64) -> Footprint) -> Baselines {
        let mut baselines = Baselines::default();
        days.for_each(|day| baselines.learn(Lesson::new(at(day, day as u64 % 2), 20, [&footprint(day)].into_iter())));
        baselines
    }

    fn score(baselines: &Baselines, at: &Standpoint, footprint: &Footprint) -> Option<f64> {
        baselines.assess(at, footprint, 20, &DriftSettings::default()).map(|drift| drift.score)
    }

    #[test]
    fn a_host_of_another_project_weighs_less_than_one_that_the_user_never_used() {
        let baselines = taught(0..20, |day| hosts(day, [day as u64 % 2]));
        let [usual, elsewhere, new] = [0, 1, 2].map(|host| score(&baselines, &at(30, 0), &hosts(30, [host])).unwrap());
        assert!(usual == 0.0 && usual < elsewhere && elsewhere < new, "{usual} {elsewhere} {new}");
        assert_eq!(score(&baselines, &Standpoint { user: 2, ..at(30, 0) }, &hosts(30, [0])), None);
    }

    #[test]
    fn new_hosts_say_less_about_a_user_who_always_visits_new_ones() {
        let settled = taught(0..20, |day| hosts(day, [1]));
        let roving = taught(0..20, |day| hosts(day, (0..8).map(|n| day as u64 * 8 + n)));
        let [settled, roving] = [settled, roving].map(|user| score(&user, &at(30, 0), &hosts(30, 900..908)).unwrap());
        assert!(settled >= 0.7 && roving < 0.4, "{settled} {roving}");
    }

    #[test]
    fn what_an_earlier_session_did_only_later_is_still_new() {
        let baselines = taught(0..20, |day| if day == 4 { hosts(40, [7]) } else { hosts(day, [1]) });
        assert!(score(&baselines, &at(30, 0), &hosts(30, [7])) > Some(0.0));
        assert_eq!(score(&baselines, &at(50, 0), &hosts(50, [7])), Some(0.0));
    }

    #[test]
    fn trimming_forgets_the_oldest_in_whatever_order_they_came() {
        let mut baselines = taught((0..3).rev(), |day| hosts(day, [1]));
        assert_eq!((baselines.trim(1, 2).as_deref(), baselines.trim(1, 2)), (Some("tree 0"), None));
        assert!(!baselines.forget("tree 0") && baselines.forget("tree 1"));
    }
}
