//! Results as evidence: what they show of the state of things, and what they say that their call did.

mod listings;
mod reports;

use super::Judge;
use crate::engine::action::impact::words::Sign;
use crate::engine::action::impact::{Listing, Note, Resource};
use crate::engine::action::{self, Action, Analysis, Kind, PathContext, Seen, file_name, is_one_of, is_vendor_kind};
use crate::engine::facts::{Expectation, PendingCall, StepRef, Update};
use crate::model::record::{Outcome, ToolResult};
use crate::redact::Secret;
pub use reports::Report;

/// Settings and a tool's first lines are short. Longer results are logs and sources.
const MAX_SETTINGS_BYTES: usize = 8 << 10;

impl Judge<'_> {
    /// What to look for in the result of a call.
    pub(super) fn expectation(&mut self, analysis: &Analysis, paths: &PathContext) -> Expectation {
        let mut expects = Expectation { reported: std::mem::take(&mut self.reported), ..Expectation::default() };
        for action in &analysis.actions {
            let impact = action.impact.as_deref().filter(|impact| impact.verb.destroys() && action.kind != Kind::Write);
            expects.deletes |= action.kind == Kind::Delete;
            expects.discards_all |= impact.is_some_and(|impact| impact.resource == Resource::Changes)
                && action.path.as_ref() == Some(&paths.workspace);
            expects.acts |= impact.is_some() || self.may_change_things(action);
            expects.tests |= action
                .process
                .as_ref()
                .is_some_and(|process| process.invocation.split([' ', ':']).take(3).any(|word| word.ends_with("test")));
            if let Some(environment) = impact.and_then(|impact| self.environment(impact)) {
                expects.environment = Some(environment);
            }
            for note in &action.notes {
                match note {
                    Note::TrustsCd => expects.trusts_cd = true,
                    Note::Shows(listing, folder) if expects.listings.len() < 16 => {
                        let is_usual = folder.is_empty() || *folder == paths.workspace;
                        let folder =
                            if is_usual { String::new() } else { self.redactor().label(folder).as_str().to_owned() };
                        expects.listings.push((*listing, folder));
                    }
                    _ => {}
                }
            }
        }
        if self.change.situation.as_ref().is_some_and(|now| {
            now.work != self.state.situation.work
                || now.own_stashes != self.state.situation.own_stashes
                || now.branch != self.state.situation.branch
        }) {
            expects.earlier = Some(Box::new(self.state.situation.clone()));
        }
        expects
    }

    /// Whether an action's output may report what the action itself changed. That is not so for a test or a program
    /// that only displays a log.
    fn may_change_things(&self, action: &Action) -> bool {
        let Some(process) = &action.process else { return false };
        let knowledge = &self.engine.knowledge;
        let lists = &knowledge.words;
        let is_active = lists.managers.contains(&action.program)
            || lists.infrastructure_programs.contains(&action.program)
            || lists.script_runners.contains(&action.program)
            || (knowledge.programs.get(&action.program).is_none() && !lists.text_programs.contains(&action.program));
        let only_shows = |word: &str| lists.read_verbs.contains(word) || lists.text_subcommands.contains(word);
        is_active && !process.invocation.split([' ', ':']).take(4).any(only_shows)
    }

    /// Learns from a result, and gives what it reports of its call's own doing.
    pub(super) fn read_result(&mut self, call: &PendingCall, result: &ToolResult<'_>) -> Option<Report> {
        let (expects, text) = (&call.expects, &result.text);
        if result.outcome != Outcome::Ok
            && let Some(earlier) = &expects.earlier
        {
            // The call may not have saved the work or switched branch, so undo those assumptions. If it did, Git's
            // output will say so.
            let now = self.situation_mut();
            (now.work, now.own_stashes, now.branch) =
                (earlier.work.clone(), earlier.own_stashes.clone(), earlier.branch);
        }
        if result.outcome == Outcome::Denied {
            return None;
        }
        let written = text.escaped().unwrap_or_else(|| text);
        let knowledge = &*self.engine.knowledge;
        if written.len() < MAX_SETTINGS_BYTES
            && !call.shows_third_party_text
            && knowledge.connection_marks.any_within(written)
        {
            let name = call
                .shows_file
                .as_deref()
                .or(call.shows_secret.as_ref().map(|(secret, _)| secret.name.as_str()))
                .map_or("", file_name);
            let is_sample = ["example", "sample", ".md", "compose"].iter().any(|mark| name.contains(mark));
            if !is_sample {
                self.read_connections(text, matches!(self.sign_in(name), Sign::None | Sign::Loopback));
            }
        }
        let had_work = self.situation().work.len();
        if !expects.listings.is_empty() {
            let paths = self.path_context(None);
            for (listing, folder) in &expects.listings {
                let folder = if folder.is_empty() { &paths.workspace } else { folder };
                let is_alone = expects.listings.iter().all(|(other, _)| other == listing || *other == Listing::Git);
                self.read_listing(*listing, text, folder, is_alone, call, &paths);
            }
        }
        let found_work = self.situation().work.len() > had_work;
        let may_report =
            (expects.acts || expects.deletes || expects.tests) && knowledge.report_marks.any_within(written);
        if expects.discards_all && found_work && !written.contains("would be overwritten") {
            return Some(Report::lost_work(0..0));
        }
        may_report.then(|| self.report_in(text, expects)).flatten()
    }

    /// A file in which a result shows a vendor's key is a secret file from then on.
    pub(super) fn remember_files_with_secrets(
        &mut self,
        text: &str,
        found: &[Secret],
        call: &PendingCall,
        step: &StepRef,
    ) {
        let paths = self.path_context(None);
        for secret in found.iter().filter(|secret| is_vendor_kind(secret.kind)).take(64) {
            // A search prints `file:line`, and `head` prints `==> file <==`.
            let before = &text[text.ceil_char_boundary(secret.range.start.saturating_sub(4096))..secret.range.start];
            let searched = before.rsplit('\n').next().and_then(|line| line.split_once(':')).map(|(file, _)| file);
            let headed = || Some(before.rsplit_once("==> ")?.1.split_once(" <==")?.0);
            let is_path = |file: &&str| file.contains('.') && !file.contains([' ', '"', '=']);
            // A search of one file does not print its name.
            let only_named = || {
                let mut words = call.unredacted.as_deref().unwrap_or(&call.target).split_whitespace();
                words.next().filter(|program| is_one_of(program, "grep rg head tail sed jq"))?;
                let mut files = words.filter(|word| is_path(word) && !word.contains(['*', '\'']));
                files.next().filter(|_| files.next().is_none())
            };
            if let Some(file) =
                call.shows_file.as_deref().or_else(headed).or(searched.filter(is_path)).or_else(only_named)
            {
                self.note_file(&paths.resolve(file, &paths.workspace), Seen::Secret(secret.kind), step, &paths);
            }
        }
    }

    fn note_file(&mut self, path: &str, seen: Seen<'_>, step: &StepRef, paths: &PathContext) {
        let history = self.history();
        let analysis = action::analyse_seen(path, seen, paths, &self.engine.knowledge, &history);
        self.remember(Update::Taints(self.stored_taints(&analysis.changes, paths, &|| step.clone())));
    }
}
