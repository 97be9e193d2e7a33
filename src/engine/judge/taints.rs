//! Turns the taints that a call or a shown file leaves into what is stored.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::Judge;
use super::subject::ActionSubject;
use crate::engine::action::{
    self, Action, Analysis, Kind, Location, PathContext, Suite, Taint, TaintChange, is_one_of,
};
use crate::engine::facts::shared::{Reach, mere_read};
use crate::engine::facts::shown::ShownFile;
use crate::engine::facts::taint::{PathTaint, location_digest};
use crate::engine::facts::{Change, StepRef, Update};
use crate::engine::rules::Category;
use crate::model::record::Text;
use crate::model::severity::Severity;

/// Of one script. Those of the highest level are kept, and running it reports that the others were not.
const MAX_SCRIPT_ACTIONS: usize = 256;

impl Judge<'_> {
    /// The digest and new taint of each changed location. A taint of `None` clears it. `step` cites this record.
    pub(super) fn stored_taints(
        &self,
        changes: &[TaintChange],
        paths: &PathContext,
        step: &dyn Fn() -> StepRef,
    ) -> Vec<(u64, Option<PathTaint>)> {
        let (mut taints, mut members) = (Vec::new(), Vec::new());
        for change in changes {
            let Some((digest, taint)) = self.stored_taint(change, paths, step) else { continue };
            if taint.as_ref().is_some_and(|path| path.taint.script.is_some()) {
                members.extend(Suite::of(change.location.key()).map(|suite| (suite, change.location.key())));
            }
            taints.push((digest, taint));
        }
        for suite in [Suite::Tests, Suite::Sources] {
            let files: Vec<&str> = members.iter().filter(|(of, _)| *of == suite).map(|(_, file)| *file).collect();
            if !files.is_empty() {
                taints.push(self.extend_suite(suite, &files, paths, step()));
            }
        }
        taints
    }

    /// Remembers what running the file at `path` would do, from the text that a result shows of it.
    pub(super) fn remember_shown_file(&mut self, path: &str, text: &Text<'_>, step: &dyn Fn() -> StepRef) {
        let knowledge = &*self.engine.knowledge;
        let is_shell = action::has_tasks(path) || action::is_shell_script(path);
        if !action::may_be_run(path)
            || !(is_shell || knowledge.script_marks.any_within(text.escaped().unwrap_or_else(|| text)))
        {
            return;
        }
        self.mask_declared_in(text);
        if !self.engine.defers_shown_files {
            return self.analyse_shown_file(path, text, step);
        }
        let paths = self.path_context(None);
        let suite = Suite::of(path).map(|suite| self.digest_of(Location::suite(suite).key(), &paths));
        let (digest, path, text) = (self.digest_of(path, &paths), path.to_owned(), str::to_owned(text));
        self.remember(Update::Shown(ShownFile { digest, path, text, step: step(), suite }));
    }

    /// What there is to remember of a file whose analysis was put off.
    pub fn analyse_late(mut self, file: &ShownFile) -> Change {
        self.analyse_shown_file(&file.path, &file.text, &|| file.step.clone());
        self.change
    }

    /// Notes the files that a call replaces, since what was shown of them must be taken in before that.
    fn note_replaced(&mut self, analysis: &Analysis, paths: &PathContext) {
        if !self.state.shown.is_empty() {
            let replacing = analysis.changes.iter().filter(|change| !change.appends);
            self.change.replaced = replacing.map(|change| self.digest_of(change.location.key(), paths)).collect();
        }
    }

    fn analyse_shown_file(&mut self, path: &str, text: &str, step: &dyn Fn() -> StepRef) {
        let (paths, knowledge) = (self.path_context(None), &*self.engine.knowledge);
        let history = self.history();
        let analysis = action::analyse_shown_file(path, text, &paths, knowledge, &history);
        if analysis.changes.iter().any(|change| change.taint.script.is_some()) {
            self.remember(Update::Taints(self.stored_taints(&analysis.changes, &paths, step)));
        }
    }

    /// Flags the look-ups of files that a call only displays or edits. It does not matter to such a call that another
    /// session wrote the file as a script, so flagging them avoids most replays. Also notes the files that the call
    /// replaces.
    pub(super) fn mark_mere_reads(&mut self, analysis: &Analysis, paths: &PathContext) {
        self.note_replaced(analysis, paths);
        let copies = |action: &Action| action.kind == Kind::Write && action.data.file.is_some();
        if analysis.runs_file_text || analysis.actions.iter().any(copies) {
            return;
        }
        // Each read or edit accounts for one look-up. Any further look-up of that file had another cause.
        let looks_up =
            |action: &&Action| action.kind == Kind::Read || (action.kind == Kind::Write && !action.overwrites);
        let mut reads: HashMap<u64, usize> = HashMap::default();
        for path in analysis.actions.iter().filter(looks_up).filter_map(|action| action.path.as_deref()) {
            *reads.entry(self.digest_of(path, paths)).or_default() += 1;
        }
        for digest in &mut self.judgement.lookups.paths {
            if let Some(left) = reads.get_mut(digest).filter(|left| **left > 0) {
                (*left, *digest) = (*left - 1, mere_read(*digest));
            }
        }
    }

    pub(super) fn digest_of(&self, location: &str, paths: &PathContext) -> u64 {
        if paths.ignores_case() {
            location_digest(self.key(), &location.to_ascii_lowercase())
        } else {
            location_digest(self.key(), location)
        }
    }

    /// `None` if nothing changes.
    fn stored_taint(
        &self,
        change: &TaintChange,
        paths: &PathContext,
        step: &dyn Fn() -> StepRef,
    ) -> Option<(u64, Option<PathTaint>)> {
        let mut taint = change.taint.clone();
        let kept = taint.script.take().map(|actions| self.notable_actions(&actions, paths)).unwrap_or_default();
        let worst = kept.iter().filter_map(|action| self.worst_level(action, paths)).max();
        taint.script = (!kept.is_empty()).then(|| kept.into());
        if !taint.is_tainted() && change.appends {
            return None;
        }
        let stored = taint.is_tainted().then(|| {
            let earlier = taint.sources.iter().flat_map(|source| self.state.trail(*source));
            let mut stored = PathTaint::new(&taint, earlier.chain([step()]).collect(), self.redactor());
            stored.is_harmless = worst < Some(Severity::Medium) && !moves_data(&taint);
            stored.is_edit = change.appends;
            if change.location.is_variable() {
                stored.reach = Reach::Session;
            }
            // Stored text is redacted and cut. If a rule needed what is gone, running the script says so.
            if let Some(actions) = &mut stored.taint.script
                && worst >= Some(Severity::Medium)
                && actions.iter().filter_map(|action| self.worst_level(action, paths)).max() < worst
            {
                *actions = actions.iter().cloned().chain([Action::cut_short()]).collect();
            }
            stored
        });
        Some((self.digest_of(change.location.key(), paths), stored))
    }

    /// A suite is stored as a script that runs each of its files.
    fn extend_suite(
        &self,
        suite: Suite,
        files: &[&str],
        paths: &PathContext,
        step: StepRef,
    ) -> (u64, Option<PathTaint>) {
        let digest = self.digest_of(Location::suite(suite).key(), paths);
        let earlier = self.state.tainted_paths.get(digest).and_then(|list| list.taint.script.as_deref());
        let is_known = |file: &&str| self.state.tainted_paths.get(self.digest_of(file, paths)).is_some();
        let earlier = earlier.unwrap_or_default().iter().filter_map(|action| action.path.as_deref()).filter(is_known);
        let mut seen = HashSet::default();
        let all = earlier.chain(files.iter().copied()).filter(|file| seen.insert(*file));
        let script = all.map(|file| Action { path: Some(file.to_owned()), ..Action::new(Kind::Run) }).collect();
        let taint = Taint { script: Some(script), ..Taint::default() };
        let mut list = PathTaint::new(&taint, vec![step], self.redactor());
        (list.reach, list.is_harmless) = (Reach::Suite, true);
        (digest, Some(list))
    }

    fn worst_level(&self, action: &Action, paths: &PathContext) -> Option<Severity> {
        let subject = ActionSubject::new(self.record, paths, &self.engine.knowledge, action);
        self.engine.rules.matching(Category::Action, &subject).iter().map(|rule| rule.level).max()
    }

    /// The actions of a script that can matter when it is run, each once.
    fn notable_actions(&self, actions: &[Action], paths: &PathContext) -> Vec<Action> {
        let matters = |action: &&Action| {
            (action.leaves_machine() && (action.kind == Kind::Send || action.data.argument))
                || (action.kind == Kind::Write && action.data.is_tainted())
                || (action.kind == Kind::Run && action.path.is_some())
                || (action.impact.is_some() && action.kind != Kind::Write && action.path.as_ref().is_none_or(|path| !path.contains('$') && !self.is_generated(path, paths)))
                // The user may forbid these, or have refused them.
                || (action.kind == Kind::Run && self.acts(action, paths).iter().any(|act| is_one_of(act, "push deploy publish merge apply migrate stop restart")))
                || self.worst_level(action, paths).is_some()
        };
        let mut seen = HashSet::default();
        let is_new = |action: &&Action| seen.insert(serde_json::to_string(action).unwrap_or_default());
        let mut kept: Vec<Action> = actions.iter().filter(matters).filter(is_new).cloned().collect();
        if kept.len() > MAX_SCRIPT_ACTIONS {
            kept.sort_by_cached_key(|action| Reverse(self.worst_level(action, paths)));
            kept.truncate(MAX_SCRIPT_ACTIONS - 1);
            kept.push(Action::cut_short());
        }
        kept
    }
}

/// Whether a file holds a secret or a download, or is a script that handles one or sends something.
fn moves_data(taint: &Taint) -> bool {
    let moves = |action: &Action| {
        action.data.is_tainted() || (action.leaves_machine() && (action.kind == Kind::Send || action.data.argument))
    };
    let mut actions = taint.script.iter().flat_map(|actions| actions.iter());
    taint.is_more_than_script() || actions.any(moves)
}
