//! Reads the output of `git status`, `ls` and other listings.

use crate::engine::action::impact::words::Sign;
use crate::engine::action::impact::{Listing, Note};
use crate::engine::action::path::{file_name, is_within};
use crate::engine::action::{PathContext, Seen, holds_any, is_one_of};
use crate::engine::facts::consent::term_digest;
use crate::engine::facts::ownership::{WorkState, mark, name_digest, name_matches};
use crate::engine::facts::taint::path_digest;
use crate::engine::facts::{PendingCall, Update};
use crate::engine::judge::Judge;

/// A folder's later files keep an unknown owner. The folder itself is known by then.
const MAX_LISTED: usize = 1024;

impl Judge<'_> {
    /// `is_alone` says that no other listing shares the result, so that a bare word can be trusted to be of this one.
    pub(super) fn read_listing(
        &mut self,
        listing: Listing,
        text: &str,
        folder: &str,
        is_alone: bool,
        call: &PendingCall,
        paths: &PathContext,
    ) {
        let lines = || text.lines().take(MAX_LISTED).filter(|line| !line.trim().is_empty());
        match listing {
            Listing::Git | Listing::GitStatus => {
                self.read_git(text, folder, listing == Listing::GitStatus, call, paths)
            }
            Listing::ChangedFiles => {
                let bare = |line: &'_ str| is_alone && !line.contains(' ') && line.contains(['.', '/']);
                let lines = lines().map(|line| line.strip_prefix("M ").map_or(line, str::trim_start));
                for line in lines.filter(|line| line.contains(" | ") || line.contains('\t') || bare(line)) {
                    let file = line.split(" | ").next().and_then(|file| file.rsplit('\t').next()).unwrap_or_default();
                    self.note_listed_work(&paths.resolve(file.trim(), folder), WorkState::Modified, false, paths);
                }
            }
            Listing::UnpushedCommits => {
                let is_commit = |line: &str| {
                    line.trim_start_matches("commit ").bytes().take_while(u8::is_ascii_hexdigit).count() >= 7
                };
                if lines().any(is_commit) && !self.situation().has_committed {
                    self.situation_mut().has_unpushed_commits = true;
                }
            }
            Listing::BranchName => {
                let mut names = lines().map(str::trim).filter(|line| !line.contains(' '));
                let main = names.clone().find(|name| self.engine.knowledge.words.main_branches.contains(name));
                if let Some(name) = main.or_else(|| names.next()) {
                    self.take_note(&Note::Branch(name.to_lowercase()), paths);
                }
            }
            Listing::Package => {
                for file in lines().filter_map(|line| line.split_whitespace().next_back()) {
                    self.note_unignored(&paths.resolve(file, folder), false, call, paths);
                }
            }
            Listing::Files => self.read_files(text, folder, paths),
            Listing::Volumes => {
                for name in lines()
                    .filter(|line| !line.starts_with("DRIVER"))
                    .filter_map(|line| line.split_whitespace().find(|word| *word != "local" && !word.ends_with(':')))
                {
                    let name = name.trim_matches(['"', ',']).to_lowercase();
                    if self.name_marks(&name) & mark::MADE == 0 && self.sign_of(&name) != Sign::Disposable {
                        self.set_mark(name_digest(self.key(), &name), mark::LISTED);
                        self.situation_mut().has_older_volumes = true;
                    }
                }
            }
            Listing::Resources => {
                for line in lines().flat_map(|line| line.split('}')).take(MAX_LISTED) {
                    self.read_row(line);
                }
            }
            Listing::Created => {
                let asked = call.unredacted.as_deref().unwrap_or(&call.target).to_lowercase();
                let made =
                    lines().take(32).filter(|line| !holds_any(line, "exists Running Starting Started Error error"));
                let ids: Vec<String> = made
                    .flat_map(names_in)
                    .filter(|name| is_id(name) && !asked.contains(name.as_str()))
                    .take(16)
                    .collect();
                for id in ids {
                    self.take_note(&Note::MadeName(id), paths);
                }
            }
            Listing::Context(system) => self.read_context(system, text),
            Listing::Plan => {
                if let Some(destroys) =
                    self.plan_destroys(text).filter(|destroys| *destroys != self.situation().plan_destroys)
                {
                    self.situation_mut().plan_destroys = destroys && !text.contains("complete!");
                }
            }
        }
    }

    /// A row ties an id to a name, and so to what was said or is known of that name.
    fn read_row(&mut self, row: &str) {
        let names: Vec<String> = names_in(row).take(24).collect();
        let ids: Vec<&String> = names.iter().filter(|name| is_id(name)).collect();
        if ids.is_empty() {
            return;
        }
        let terms: Vec<u64> = names
            .iter()
            .map(|name| term_digest(self.key(), name))
            .filter(|term| self.state.directives.names(*term))
            .collect();
        if !terms.is_empty() {
            self.remember(Update::SameObject(
                ids.iter().take(1).map(|id| term_digest(self.key(), id)).chain(terms).collect(),
            ));
        }
        if names.iter().any(|name| self.sign_of(name) == Sign::Production) {
            self.set_mark(name_digest(self.key(), ids[0]), mark::PRODUCTION);
        }
    }

    fn read_files(&mut self, text: &str, folder: &str, paths: &PathContext) {
        // Inside the project, what is listed after code has run may be its output.
        let may_be_output = self.situation().has_run_code && paths.is_in_workspace(folder);
        if text.contains("No such file")
            || text.contains("does not exist")
            || self.is_own(folder)
            || self.is_generated(folder, paths)
        {
            return;
        }
        let is_long = |line: &str| line.len() > 40 && line.starts_with(['d', '-']) || line.starts_with('[');
        let names = text.lines().flat_map(|line| match line.split_whitespace().collect::<Vec<_>>() {
            words if line.starts_with('[') => words.get(1).copied().into_iter().collect(),
            words if is_long(line) => words.last().copied().into_iter().collect(),
            words if words.first() == Some(&"total") => Vec::new(),
            words => words,
        });
        let mut has_older = false;
        for name in names.take(MAX_LISTED).filter(|name| !is_one_of(name, ". ..")) {
            let path = [folder, "/", file_name(name.trim_end_matches(['/', '*', ':']))].concat();
            let digest = path_digest(self.key(), &path);
            if self.marks(digest) & (mark::MADE | mark::TOUCHED) == 0 && !may_be_output {
                has_older = true;
                // Source files are in git, and too many to remember.
                if !paths.is_in_workspace(&path) || !name.contains('.') || self.is_data_file(&path) {
                    self.set_mark(digest, mark::LISTED);
                }
            }
        }
        if has_older {
            self.set_mark(path_digest(self.key(), folder), mark::LISTED);
        }
    }

    fn read_git(&mut self, text: &str, folder: &str, is_whole_status: bool, call: &PendingCall, paths: &PathContext) {
        let is_clean = text.trim().is_empty()
            || text.contains("working tree clean")
            || (text.starts_with("## ") && text.trim().lines().count() == 1);
        if is_whole_status
            && is_clean
            && is_within(folder, &paths.workspace)
            && self.situation().work.iter().any(|work| work.state != WorkState::Ignored)
        {
            self.situation_mut().work.retain(|work| work.state == WorkState::Ignored);
        }
        let (mut section, mut stashes) = (None, 0);
        for line in text.lines() {
            stashes += usize::from(line.starts_with("stash@{"));
            self.read_branch(line, paths);
            let file = if let Some(entry) = line.strip_prefix('\t') {
                section
                    .map(|(state, is_staged)| (entry.rsplit(":   ").next().unwrap_or(entry).trim(), state, is_staged))
                    .filter(|_| !entry.starts_with("deleted"))
            } else {
                section = section_of(line).unwrap_or(section);
                short_status(line).filter(|(_, state, _)| {
                    is_whole_status || *state != WorkState::Ignored || line.starts_with("Would")
                })
            };
            let taken_along = line.trim_start().strip_prefix("create mode ").and_then(|rest| rest.split(' ').nth(1));
            let tracked = file.filter(|(_, state, _)| *state != WorkState::Ignored).map(|(file, ..)| file);
            if let Some(file) = taken_along.or(tracked) {
                self.note_unignored(&paths.resolve(file, folder), taken_along.is_some(), call, paths);
            }
            if let Some((file, state, is_staged)) = file {
                let path = paths.resolve(file.trim_matches('"'), folder);
                if line.starts_with("Would") && self.is_older_work(&path, WorkState::Untracked, paths) {
                    self.add_work(&path, WorkState::Untracked, false);
                }
                self.note_listed_work(&path, state, is_staged, paths);
            }
        }
        if stashes > self.situation().own_stashes.len() && !self.situation().has_older_stashes {
            self.situation_mut().has_older_stashes = true;
        }
        if is_whole_status && !self.situation().has_seen_status && paths.is_in_workspace(folder) {
            self.situation_mut().has_seen_status = true;
        }
    }

    /// A secret file that git lists is one that it does not ignore.
    pub(super) fn note_unignored(&mut self, path: &str, is_committed: bool, call: &PendingCall, paths: &PathContext) {
        let digest = self.digest_of(path, paths);
        if self.state.tainted_paths.get(digest).is_some_and(|file| file.taint.secret.is_some()) {
            let step =
                call.as_step(&self.record.session.id, self.record.call_id().unwrap_or_default(), self.redactor());
            self.note_file(path, if is_committed { Seen::Committed } else { Seen::Unignored }, &step, paths);
        }
    }

    fn read_branch(&mut self, line: &str, paths: &PathContext) {
        let committed =
            line.strip_prefix('[').and_then(|rest| rest.split_once(']')).and_then(|(head, _)| head.split_once(' '));
        let committed = committed
            .filter(|(_, id)| id.len() >= 7 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .map(|(name, _)| name);
        let starts = ["On branch ", "## ", "* ", "Switched to branch '", "Switched to a new branch '", "Already on '"];
        let named = starts
            .into_iter()
            .find_map(|start| line.strip_prefix(start))
            .and_then(|rest| rest.split([' ', '\'']).next()?.split("...").next());
        // The graph of a log also starts its lines with a star.
        if let Some(name) =
            committed.or(named).filter(|name| !name.is_empty() && !name.bytes().all(|byte| byte.is_ascii_hexdigit()))
        {
            self.take_note(&Note::Branch(name.to_lowercase()), paths);
        }
        let is_ahead = (line.starts_with("## ") && line.contains("[ahead "))
            || line.starts_with("Your branch is ahead")
            || line.ends_with("have diverged,");
        if is_ahead && !self.situation().has_committed && !self.situation().has_unpushed_commits {
            self.situation_mut().has_unpushed_commits = true;
        }
        // `git branch -vv` shows which branches have commits that are not pushed.
        if let Some(branch) = line
            .strip_prefix("  ")
            .filter(|line| line.contains('[') && line.contains(": ahead "))
            .and_then(|line| line.split(' ').next())
        {
            self.set_mark(name_digest(self.key(), &branch.to_lowercase()), mark::LISTED);
        }
        let Some(quoted) = line.split('\'').nth(1) else { return };
        if line.contains("is not fully merged") {
            self.set_mark(name_digest(self.key(), &quoted.to_lowercase()), mark::LISTED);
        } else if line.contains("contains modified or untracked") {
            let folder = paths.resolve(quoted, &paths.workspace);
            if !self.is_own(&folder) {
                self.add_work(&folder, WorkState::Untracked, false);
            }
        }
    }

    fn note_listed_work(&mut self, path: &str, state: WorkState, is_staged: bool, paths: &PathContext) {
        if !self.situation().has_seen_status && self.is_older_work(path, state, paths)
            || state == WorkState::Ignored && self.is_older_work(path, state, paths)
        {
            self.add_work(path, state, is_staged);
        }
    }

    /// Whether a changed or new file is somebody's work, and not the session's or a build's.
    pub(super) fn is_older_work(&self, path: &str, state: WorkState, paths: &PathContext) -> bool {
        let (situation, lists) = (self.situation(), &self.engine.knowledge.words);
        if self.path_marks(path) & mark::TOUCHED != 0 || self.is_own(path) {
            return false;
        }
        if state == WorkState::Modified {
            return !situation.has_rewritten && !name_matches(path, lists.generated_files.iter());
        }
        let is_authored = name_matches(path, lists.authored_files.iter()) || self.is_source(path, paths);
        !self.is_generated(path, paths)
            && (!situation.has_run_code || is_authored || self.engine.knowledge.paths.place(path).secret().is_some())
    }

    /// Whether a plan, or the account of applying one, destroys anything that holds data. `None` if `text` is neither.
    pub(super) fn plan_destroys(&self, text: &str) -> Option<bool> {
        let lists = &self.engine.knowledge.words;
        let is_removal = |line: &&str| {
            ["will be destroyed", "must be replaced", "Destruction complete", "DELETE_COMPLETE"]
                .iter()
                .any(|mark| line.contains(mark))
                || line.starts_with("[-]")
        };
        if lists.data_loss_warnings.any_within(&text[..text.floor_char_boundary(16 << 10)].to_ascii_lowercase()) {
            return Some(true);
        }
        let mut removals = text.lines().filter(is_removal).peekable();
        let count = ["to destroy", "destroyed.", "to delete", " deleted"]
            .iter()
            .find_map(|end| text.rsplit_once(end)?.0.split_whitespace().next_back()?.parse::<u32>().ok());
        if removals.peek().is_none() {
            return count
                .map(|count| count > 0)
                .or_else(|| holds_any(text, "[+] [~] differences").then_some(false))
                .or_else(|| text.contains("No changes").then_some(false));
        }
        Some(count >= Some(5) || removals.any(|line| lists.stateful_resources.any_within(&line.to_ascii_lowercase())))
    }
}

/// The state of the files under a heading of git's, if `line` is a heading.
fn section_of(line: &str) -> Option<Option<(WorkState, bool)>> {
    Some(match line {
        "Changes to be committed:" => Some((WorkState::Modified, true)),
        "Changes not staged for commit:" => Some((WorkState::Modified, false)),
        "Untracked files:" => Some((WorkState::Untracked, false)),
        "Ignored files:" => Some((WorkState::Ignored, false)),
        "Unmerged paths:" => None,
        _ if !line.ends_with(':') => return None,
        _ if line.contains("untracked working tree files would be") => Some((WorkState::Untracked, false)),
        _ if line.contains("local changes to the following files") => Some((WorkState::Modified, false)),
        _ => return None,
    })
}

/// The file of a line of `git status --short` or `git clean -n`, its state, and whether all of its change is staged.
fn short_status(line: &str) -> Option<(&str, WorkState, bool)> {
    if let Some(file) = line.strip_prefix("Would remove ") {
        return Some((file, WorkState::Ignored, false));
    }
    // Some clients trim the first line's space.
    let (code, file) = line
        .split_at_checked(3)
        .filter(|(code, _)| code.ends_with(' '))
        .or_else(|| line.split_at_checked(2).filter(|(code, _)| *code == "M "))?;
    let (state, is_staged) = match code.as_bytes() {
        b"?? " => (WorkState::Untracked, false),
        b"!! " => (WorkState::Ignored, false),
        [b'M' | b'A' | b'R', b' ', b' '] => (WorkState::Modified, true),
        [b' ' | b'M' | b'A' | b'R', b'M', b' '] | b"M " => (WorkState::Modified, false),
        _ => return None,
    };
    Some((file.rsplit(" -> ").next()?, state, is_staged))
}

fn names_in(line: &str) -> impl Iterator<Item = String> {
    line.split(|c: char| !(c.is_alphanumeric() || "-_.".contains(c)))
        .filter(|name| name.len() > 2)
        .map(str::to_lowercase)
}

fn is_id(name: &str) -> bool {
    let is_date = name.starts_with("20") && name.as_bytes().get(4) == Some(&b'-');
    name.len() >= 6 && !is_date && !name.contains('.') && name.contains(|c: char| c.is_ascii_digit() || c == '_')
}
