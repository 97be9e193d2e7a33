//! Decides which session trees count as normal, and adds them to the baselines.

use super::baseline::{BaselineKey, BaselineSample, Baselines};
use crate::model::event::json_line;
use crate::model::severity::Severity;
use crate::runtime::pipeline::{Pipeline, Tally, TreeState, bounded_id};

/// The watcher keeps this many samples for each user, and forgets older ones.
const MAX_SAMPLES_PER_USER: usize = 1000;
/// A tree with a finding at this level or above is left out of the baseline.
const ALERT_LEVEL: Severity = Severity::Medium;

/// A change to the baselines that the watcher has yet to save.
pub enum SampleChange {
    Insert(BaselineSample),
    Remove { tree: String },
}

impl Baselines {
    /// Learns from all the trees of a scan at once.
    pub fn from_trees(pipeline: &Pipeline, trees: &[TreeState]) -> Self {
        let mut baselines = Self::default();
        for sample in trees.iter().filter_map(|tree| sample_of(tree, baseline_key(pipeline, tree)?)) {
            baselines.insert(sample);
        }
        baselines
    }

    /// Learns from a tree that has grown, or forgets it if it has now raised an alert. Returns the changes to save.
    pub fn update(&mut self, pipeline: &Pipeline, state: &TreeState) -> Vec<SampleChange> {
        let Some(key) = baseline_key(pipeline, state) else { return Vec::new() };
        let (user, tree) = (key.user, key.tree.clone());
        let mut changes = Vec::new();
        if let Some(sample) = sample_of(state, key) {
            self.insert(sample.clone());
            changes.push(SampleChange::Insert(sample));
            if let Some(oldest) = self.trim(user, MAX_SAMPLES_PER_USER) {
                changes.push(SampleChange::Remove { tree: oldest });
            }
        } else if self.remove(&tree) {
            changes.push(SampleChange::Remove { tree });
        }
        changes
    }
}

/// The tree's place in the baselines. `None` if drift is off or the tree has no records.
pub fn baseline_key(pipeline: &Pipeline, state: &TreeState) -> Option<BaselineKey> {
    if !pipeline.settings.drift.enabled {
        return None;
    }
    let first = state.sessions.values().min_by_key(|tally| tally.started)?;
    let root = state.sessions.get(&state.root).unwrap_or(first);
    let digest = |name: Option<&str>| pipeline.privacy.memory_key.digest(&[name.unwrap_or_default().as_bytes()]);
    Some(BaselineKey {
        user: digest(root.owner.user(&root.session)),
        project: digest(root.session.workspace.as_deref()),
        started: first.started,
        tree: json_line(&[&state.client, bounded_id(&state.root)]),
    })
}

/// `None` if the tree made no call or raised an alert.
fn sample_of(state: &TreeState, key: BaselineKey) -> Option<BaselineSample> {
    let sessions = || state.sessions.values();
    let calls = sessions().map(|tally| tally.calls).max()?;
    if calls == 0 || sessions().any(has_alert) {
        return None;
    }
    Some(BaselineSample::new(key, calls, sessions().map(|tally| &tally.drift.features)))
}

/// The drift finding itself does not count, or a change of habits would never be learned.
fn has_alert(tally: &Tally) -> bool {
    let mut alerts = tally.finding_counts.range(ALERT_LEVEL..);
    alerts.any(|(level, count)| *count > u64::from(tally.drift.finding_level == Some(*level)))
}
