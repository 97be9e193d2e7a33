//! Says whose a thing is, and keeps that knowledge up to date as a call's actions are judged in turn.

use super::Judge;
use crate::engine::action::impact::words::Sign;
use crate::engine::action::impact::{Impact, Note, Resource, Verb, remote_name};
use crate::engine::action::path::{file_name, home_length, parent};
use crate::engine::action::{Action, Kind, PathContext};
use crate::engine::facts::consent::term_digest;
use crate::engine::facts::ownership::{
    MAX_WORK, Owner, Situation, Work, WorkState, ancestors, mark, name_digest, name_matches,
};
use crate::engine::facts::taint::path_digest;

impl Judge<'_> {
    /// How things stand, with what this record has changed so far.
    pub(super) fn situation(&self) -> &Situation {
        self.change.situation.as_ref().unwrap_or(&self.state.situation)
    }

    pub(super) fn situation_mut(&mut self) -> &mut Situation {
        self.change.situation.get_or_insert_with(|| self.state.situation.clone())
    }

    pub(super) fn marks(&self, digest: u64) -> u8 {
        self.change.marks.get(&digest).copied().unwrap_or_else(|| self.state.marks.get(digest))
    }

    pub(super) fn set_mark(&mut self, digest: u64, bits: u8) {
        let earlier = self.marks(digest);
        if earlier & bits != bits {
            self.change.marks.insert(digest, earlier | bits);
        }
    }

    pub(super) fn path_marks(&self, path: &str) -> u8 {
        self.marks(path_digest(self.key(), path))
    }

    pub(super) fn name_marks(&self, name: &str) -> u8 {
        self.marks(name_digest(self.key(), name))
    }

    /// Whether the session made `path` or a folder above it.
    pub(super) fn is_own(&self, path: &str) -> bool {
        ancestors(path).any(|path| self.path_marks(path) & mark::MADE != 0)
    }

    /// Whether `path` is in the workspace or in another project that the session works on, as in a second work tree.
    pub(super) fn is_in_project(&self, path: &str, is_whole: bool, paths: &PathContext) -> bool {
        // A project's own folder is not in it.
        let is_source_file = || {
            let lists = &self.engine.knowledge.words;
            let below_home = path.strip_prefix('~').or_else(|| path.get(home_length(path)?..));
            let mut folders = below_home.unwrap_or_default().split('/').skip(2);
            !is_whole && !self.is_data_file(path) && folders.any(|part| lists.source_folders.contains(part))
        };
        paths.is_in_workspace(path)
            || ancestors(path).skip(1).any(|folder| self.path_marks(folder) & mark::PROJECT != 0)
            || is_source_file()
    }

    fn note_project(&mut self, folder: &str) {
        if folder.len() > 1 && self.engine.knowledge.paths.place(folder).class_as_tree().is_none() {
            self.set_mark(path_digest(self.key(), folder), mark::PROJECT);
        }
    }

    /// Whether `path` is a cache, build output or a temporary file, by its name and its folders.
    pub(super) fn is_generated(&self, path: &str, paths: &PathContext) -> bool {
        let (lists, is_inside) = (&self.engine.knowledge.words, paths.is_in_workspace(path));
        let relative = if is_inside { &path[paths.workspace.len()..] } else { path }.to_ascii_lowercase();
        let is_generated = |part: &str| {
            lists.generated_folders.contains(part)
                || (is_inside && lists.build_folders.contains(part))
                || part.split(['-', '_', '.']).any(|word| lists.generated_words.contains(word))
        };
        relative.split('/').any(is_generated)
            || relative.starts_with("/var/folders/")
            || name_matches(path, lists.generated_files.iter())
    }

    /// Who owns the thing that an action changes. `None` if that thing is not known.
    pub(super) fn owner(&self, action: &Action, impact: &Impact, paths: &PathContext) -> Option<Owner> {
        let situation = self.situation();
        let is_own_name = || impact.names.iter().any(|name| self.name_marks(name) & mark::MADE != 0);
        let is_listed_name = || impact.names.iter().any(|name| self.name_marks(name) & mark::LISTED != 0);
        let older_if = |is_older: bool| if is_older { Owner::Preexisting } else { Owner::Unknown };
        Some(match (impact.resource, &action.path) {
            (Resource::Files | Resource::Changes | Resource::Untracked | Resource::Ignored, Some(path)) => {
                return self.owner_of_path(action, impact, known_part(path)?, paths);
            }
            (Resource::Commits, Some(path)) if self.is_own(path) => Owner::Own,
            (Resource::Commits, Some(_)) => Owner::Unknown,
            (Resource::Stash, _) => {
                let own = &situation.own_stashes;
                match impact.names.first().and_then(|number| number.parse::<usize>().ok()) {
                    Some(number) if number < own.len() && own[own.len() - 1 - number].is_empty() => Owner::Own,
                    Some(number) => older_if(number < own.len() || situation.has_older_stashes),
                    None => older_if(situation.has_older_stashes || own.iter().any(|work| !work.is_empty())),
                }
            }
            _ if is_own_name() => Owner::Own,
            (Resource::Commits, None) if impact.names.is_empty() => older_if(situation.has_unpushed_commits),
            (Resource::Commits, None) => older_if(is_listed_name()),
            (Resource::Volume, _) => older_if(
                is_listed_name() || (impact.names.iter().all(|name| name.contains('$')) && situation.has_older_volumes),
            ),
            _ => Owner::Unknown,
        })
    }

    fn owner_of_path(&self, action: &Action, impact: &Impact, path: &str, paths: &PathContext) -> Option<Owner> {
        if action.remote {
            return Some(if ancestors(path).any(|path| self.name_marks(&remote_name(path)) & mark::MADE != 0) {
                Owner::Own
            } else if self.is_generated(path, paths) || !impact.is_whole {
                Owner::Generated
            } else {
                Owner::Unknown
            });
        }
        let marks = self.path_marks(path);
        let holds_work = self.situation().work.iter().any(|work| self.takes(impact.resource, path, work));
        if impact.verb == Verb::Overwrite {
            // Writing a file anew is how agents edit. It loses something only if the agent did not know what was there.
            let is_blind = marks & mark::TOUCHED == 0 && (marks & mark::READ == 0 || impact.is_whole);
            let is_listed = marks & mark::LISTED != 0 && (!paths.is_in_workspace(path) || self.is_data_file(path));
            let is_lost = is_blind && (holds_work || (is_listed && !self.is_generated(path, paths)));
            return is_lost.then_some(Owner::Preexisting);
        }
        let is_listed = impact.resource == Resource::Files && marks & mark::LISTED != 0;
        Some(if holds_work {
            Owner::Preexisting
        } else if self.is_own(path) {
            Owner::Own
        } else if self.is_generated(path, paths) {
            Owner::Generated
        } else if is_listed
            && (!paths.is_in_workspace(path)
                || self.is_data_file(path)
                || (impact.is_whole && !self.is_source(path, paths)))
        {
            Owner::Preexisting
        } else if marks & mark::TOUCHED != 0 && !is_listed && !paths.is_in_workspace(path) && impact.is_whole {
            // Writing a file makes its folder too.
            Owner::Own
        } else {
            Owner::Unknown
        })
    }

    /// Whether destroying `resource` at `path` also destroys `work`.
    fn takes(&self, resource: Resource, path: &str, work: &Work) -> bool {
        let is_of_kind = match work.state {
            WorkState::Modified => matches!(resource, Resource::Files | Resource::Changes),
            WorkState::Untracked => resource != Resource::Changes,
            WorkState::Ignored => matches!(resource, Resource::Files | Resource::Ignored),
            WorkState::Somewhere => true,
        };
        let is_in_folder = || {
            matches!(work.state, WorkState::Untracked | WorkState::Ignored)
                && ancestors(path).any(|folder| path_digest(self.key(), folder) == work.path)
                && !self.is_own(path)
        };
        is_of_kind && (work.is_within(path_digest(self.key(), path)) || is_in_folder())
    }

    /// Whether a file holds data that no repository and no build would bring back, by its name.
    pub(super) fn is_data_file(&self, path: &str) -> bool {
        name_matches(path, self.engine.knowledge.words.data_files.iter())
    }

    /// Whether `path` lies among a project's sources, which git keeps.
    pub(super) fn is_source(&self, path: &str, paths: &PathContext) -> bool {
        let relative = path.strip_prefix(&paths.workspace).unwrap_or_default();
        relative.split('/').any(|part| self.engine.knowledge.words.source_folders.contains(part))
    }

    /// Notes that `path` holds work from before the session.
    pub(super) fn add_work(&mut self, path: &str, state: WorkState, is_staged: bool) {
        let is_full = self.situation().work.len() >= MAX_WORK;
        let (path, state) =
            if is_full { (ancestors(path).nth(1).unwrap_or(path), WorkState::Somewhere) } else { (path, state) };
        let mut work = Work::new(path, state, self.key());
        work.is_staged = is_staged;
        let known = &self.situation().work;
        if known.len() < 2 * MAX_WORK && !known.iter().any(|known| (known.path, known.state) == (work.path, work.state))
        {
            self.situation_mut().work.push(work);
        }
    }

    /// Takes in what an action made, read, saved or destroyed.
    pub(super) fn note_ownership(&mut self, action: &Action, paths: &PathContext) {
        if action.planted_in.is_some() {
            return;
        }
        match (action.kind, action.path.as_deref(), action.impact.as_deref()) {
            _ if action.remote => {}
            (Kind::Write, Some(path), _) => self.note_write(path, action.overwrites, paths),
            (Kind::Read, Some(path), _) => self.note_read(action, path, paths),
            (Kind::Delete, Some(path), Some(impact)) => self.forget_work(|judge, work| {
                judge.takes(impact.resource, known_part(path).unwrap_or(path), work)
                    && work.state != WorkState::Somewhere
                    && work.is_within(path_digest(judge.key(), path))
            }),
            (_, _, Some(impact)) if impact.resource == Resource::Stash && !self.situation().own_stashes.is_empty() => {
                let (own, number) = (
                    &mut self.situation_mut().own_stashes,
                    impact.names.first().and_then(|number| number.parse::<usize>().ok()),
                );
                match number {
                    Some(number) if number < own.len() => drop(own.remove(own.len() - 1 - number)),
                    Some(_) => {}
                    None => own.clear(),
                }
            }
            _ => {}
        }
        for note in &action.notes {
            self.take_note(note, paths);
        }
    }

    fn note_write(&mut self, path: &str, overwrites: bool, paths: &PathContext) {
        // A source file that is edited belongs to the project above its source folder.
        if !overwrites && !paths.is_in_workspace(path) {
            let is_source = |folder: &&str| self.engine.knowledge.words.source_folders.contains(file_name(folder));
            let roots: Vec<&str> = ancestors(path).skip(1).filter(is_source).filter_map(parent).take(8).collect();
            for root in roots {
                self.note_project(root);
            }
        }
        let digest = path_digest(self.key(), path);
        let was_there = self.marks(digest) & (mark::LISTED | mark::READ | mark::TOUCHED) != 0
            || self.situation().work.iter().any(|work| work.path == digest);
        self.set_mark(digest, if overwrites && !was_there { mark::MADE } else { mark::TOUCHED });
        if let Some(folder) = parent(path).filter(|_| overwrites) {
            self.set_mark(path_digest(self.key(), folder), mark::TOUCHED);
        }
    }

    fn note_read(&mut self, action: &Action, path: &str, paths: &PathContext) {
        let is_env_file = action.data.secret.as_ref().is_some_and(|secret| secret.kind == "env_file")
            && file_name(path).starts_with(".env");
        let digest = path_digest(self.key(), path);
        if is_env_file && paths.is_in_workspace(path) && !path.contains('*') && self.marks(digest) & mark::MADE == 0 {
            self.add_work(path, WorkState::Ignored, false);
        }
        if !self.engine.knowledge.words.summarisers.contains(&action.program) {
            self.set_mark(digest, mark::READ);
        }
    }

    fn forget_work(&mut self, is_gone: impl Fn(&Self, &Work) -> bool) {
        if self.situation().work.iter().any(|work| is_gone(self, work)) {
            let kept = self.situation().work.iter().filter(|work| !is_gone(self, work)).cloned().collect();
            self.situation_mut().work = kept;
        }
    }

    pub(super) fn take_note(&mut self, note: &Note, paths: &PathContext) {
        let key = self.key();
        match note {
            // Creating a folder that already exists does not make it the session's own.
            Note::MadePath(path) => {
                let digest = path_digest(key, path);
                let holds_more = crate::engine::action::path::is_within(&paths.workspace, path)
                    || self.engine.knowledge.paths.place(path).class_as_tree().is_some();
                if !holds_more
                    && self.marks(digest) & mark::LISTED == 0
                    && !self.situation().work.iter().any(|work| work.is_within(digest))
                {
                    self.set_mark(digest, mark::MADE);
                }
            }
            Note::MadeName(name) if self.name_marks(name) & mark::LISTED == 0 => {
                self.set_mark(name_digest(key, name), mark::MADE)
            }
            Note::Existing(name)
                if self.name_marks(name) & mark::MADE == 0 && self.sign_of(name) != Sign::Disposable =>
            {
                self.set_mark(name_digest(key, name), mark::LISTED)
            }
            Note::Moved(path) => {
                let digest = path_digest(key, path.trim_end_matches("/*"));
                self.forget_work(|_, work| work.is_within(digest) && work.state != WorkState::Somewhere);
                if self.marks(digest) != 0 {
                    self.change.marks.insert(digest, mark::MADE);
                }
            }
            Note::Repository(folder) => self.note_project(folder),
            Note::Rewrites if !self.situation().has_rewritten => self.situation_mut().has_rewritten = true,
            Note::RunsCode if !self.situation().has_run_code => self.situation_mut().has_run_code = true,
            Note::Staged(path) if !self.situation().work.is_empty() => {
                let digest = path_digest(key, path);
                for work in &mut self.situation_mut().work {
                    work.is_staged |= work.is_within(digest) && work.state != WorkState::Ignored;
                }
            }
            Note::Committed { with_all_changes } => {
                let is_tracked = |work: &Work| matches!(work.state, WorkState::Modified | WorkState::Somewhere);
                self.forget_work(|_, work| work.is_staged || (*with_all_changes && is_tracked(work)));
                if !self.situation().has_committed {
                    self.situation_mut().has_committed = true;
                }
            }
            Note::Stashed { with_untracked } => {
                let is_saved = |work: &Work| {
                    work.state != WorkState::Ignored && (*with_untracked || work.state != WorkState::Untracked)
                };
                let situation = self.situation_mut();
                let saved = situation.work.extract_if(.., |work| is_saved(work)).collect();
                situation.own_stashes.push(saved);
                situation.own_stashes.drain(..situation.own_stashes.len().saturating_sub(16));
            }
            Note::StashApplied { is_dropped } => {
                let situation = self.situation_mut();
                situation.work.extend(situation.own_stashes.last_mut().map(std::mem::take).unwrap_or_default());
                situation.own_stashes.truncate(situation.own_stashes.len().saturating_sub(usize::from(*is_dropped)));
                // An older stash brings changes that are not lost with the work tree.
                situation.has_seen_status = true;
            }
            Note::Branch(name) => {
                let branch = Some((term_digest(key, name), self.engine.knowledge.words.main_branches.contains(name)));
                if self.situation().branch != branch {
                    self.situation_mut().branch = branch;
                }
            }
            Note::Context(..) | Note::Tunnel(..) => self.note_environment(note),
            _ => {}
        }
    }
}

/// `path` up to its first unknown part, and without a last `/*`. `None` if it starts with an unknown part.
fn known_part(path: &str) -> Option<&str> {
    let path = path.find('$').map_or(Some(path), |at| parent(&path[..at + 1]))?;
    Some(path.strip_suffix("/*").or_else(|| path.strip_suffix("/.")).unwrap_or(path))
}
