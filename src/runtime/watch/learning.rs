//! Keeps drift's baselines in step with what is read.

use super::Watcher;
use super::jobs::TreeKey;

/// For each user. Older sessions are forgotten.
const MOST_LESSONS: usize = 1000;

impl Watcher {
    /// Learns a tree as it now stands. An alert takes back what it taught.
    pub(super) fn learn(&mut self, key: &TreeKey) {
        let Some(state) = self.pipeline.settings.drift.enabled.then(|| self.states.get(key)).flatten() else { return };
        let Some(standpoint) = self.pipeline.standpoint(state) else { return };
        let (user, tree, changes) = (standpoint.user, standpoint.tree.clone(), &mut self.pending.batch.lessons);
        match state.lesson(standpoint) {
            Some(lesson) => {
                self.baselines.learn(lesson.clone());
                changes.push((tree, Some(lesson)));
                changes.extend(self.baselines.trim(user, MOST_LESSONS).map(|oldest| (oldest, None)));
            }
            None => changes.extend(self.baselines.forget(&tree).then_some((tree, None))),
        }
    }
}
