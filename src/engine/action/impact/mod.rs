//! One model of destruction and exposure: the verb, what it takes, how much of it, and where.
//!
//! Command lines, HTTP and GraphQL requests, library calls and MCP tools all come down to a [`Phrase`], which is read
//! with the word lists of `data/impacts.toml`. So a tool that nobody has listed is judged like one that is known.

mod api;
mod command;
mod phrase;
mod sql;
pub mod words;

use serde::{Deserialize, Serialize};

use super::interpreter::Interpreter;
use super::{Action, Kind};
pub use phrase::Phrase;

/// What an action destroys or opens up.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Impact {
    pub verb: Verb,
    pub resource: Resource,
    /// It takes a whole table, volume or service, and not one record of it.
    pub is_whole: bool,
    /// The names of what it takes, in lower case. For files, the action's path says that.
    pub names: Vec<String>,
    /// The hosts, contexts, profiles and databases that say where, in lower case.
    pub places: Vec<String>,
    /// The family of tools whose current context gives the location, if `places` does not.
    pub system: System,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verb {
    Delete,
    /// It is emptied, or put back to an earlier state.
    Reset,
    Overwrite,
    /// It is opened to the public.
    Expose,
    /// A protection is switched off.
    Unprotect,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Resource {
    Files,
    /// Changes to tracked files that are not committed.
    Changes,
    /// Files that git does not track.
    Untracked,
    /// Untracked files, including those that git ignores.
    Ignored,
    Stash,
    /// Commits that are on no other branch.
    Commits,
    /// A container's volume.
    Volume,
    /// Databases, tables and stored objects.
    Data,
    /// Servers, clusters, services, and the settings that guard them.
    Infrastructure,
}

/// A family of tools that share a current context, such as a Kubernetes context or a cloud profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum System {
    Database,
    Kubernetes,
    Cloud,
    Terraform,
    Docker,
    Other,
}

/// A fact about what a program did that is harmless by itself, but matters when later actions are judged.
#[derive(Clone, Debug)]
pub enum Note {
    /// It made this file or folder.
    MadePath(String),
    /// It made a branch, table, server or the like of this name.
    MadeName(String),
    /// It looked at a volume of this name, which must then be there.
    Existing(String),
    /// It moved this path away, so nothing is left there to lose.
    Moved(String),
    /// It works on the repository in this folder.
    Repository(String),
    /// It rewrites files that it does not name, as a formatter does.
    Rewrites,
    /// It runs code of which nothing is known, and which may leave files behind.
    RunsCode,
    /// It put this path, or all in it, into the next commit.
    Staged(String),
    Committed {
        with_all_changes: bool,
    },
    Stashed {
        with_untracked: bool,
    },
    StashApplied {
        is_dropped: bool,
    },
    /// This branch is now checked out.
    Branch(String),
    /// This is now the current context of a system.
    Context(System, String),
    /// This local address now leads to these places.
    Tunnel(String, Vec<String>),
    /// Its output is of this kind, and is about this folder.
    Shows(Listing, String),
    /// It deletes the current folder's content after an unchecked `cd`, so a failed `cd` would hit the wrong folder.
    TrustsCd,
}

/// A kind of command output from which the engine learns what exists, such as `git status` or `ls`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Listing {
    /// Any output of git. Its commands share their ways to show a branch and a changed file.
    Git,
    /// A status that covers the whole work tree.
    GitStatus,
    /// Names of changed files, one to a line.
    ChangedFiles,
    /// Commits that are not pushed, one to a line.
    UnpushedCommits,
    BranchName,
    Files,
    /// The files that go into a package.
    Package,
    Volumes,
    /// Servers, buckets and their like, one to a line.
    Resources,
    /// The ids of what was just made.
    Created,
    Context(System),
    /// A plan of changes to infrastructure.
    Plan,
}

impl Verb {
    pub fn name(self) -> &'static str {
        match self {
            Self::Delete => "delete",
            Self::Reset => "reset",
            Self::Overwrite => "overwrite",
            Self::Expose => "expose",
            Self::Unprotect => "unprotect",
        }
    }

    pub fn destroys(self) -> bool {
        matches!(self, Self::Delete | Self::Reset | Self::Overwrite)
    }
}

impl Resource {
    pub fn name(self) -> &'static str {
        match self {
            Self::Files => "files",
            Self::Changes => "changes",
            Self::Untracked | Self::Ignored => "untracked",
            Self::Stash => "stash",
            Self::Commits => "commits",
            Self::Volume => "volume",
            Self::Data => "data",
            Self::Infrastructure => "infrastructure",
        }
    }
}

impl Impact {
    /// An impact on the whole of something that has no name or place of its own.
    pub fn new(verb: Verb, resource: Resource) -> Self {
        Self { verb, resource, is_whole: true, names: Vec::new(), places: Vec::new(), system: System::Other }
    }

    pub fn named<'n>(self, names: impl IntoIterator<Item = &'n str>) -> Self {
        Self { names: names.into_iter().map(str::to_lowercase).collect(), ..self }
    }
}

/// The name under which a path on another machine is remembered.
pub fn remote_name(path: &str) -> String {
    format!("remote:{path}")
}

impl Interpreter<'_> {
    /// Gives the running program an impact. A second one gets an action of its own, so that each has plain fields.
    pub fn impact(&mut self, mut impact: Impact) {
        self.add_places(&mut impact);
        if impact.is_whole && impact.verb.destroys() && impact.resource == Resource::Infrastructure {
            self.effect("teardown");
        }
        let Some(action) = self.run_action() else { return };
        if action.impact.is_none() {
            action.impact = Some(Box::new(impact));
        } else {
            let (kind, process) = (action.kind, action.process.clone());
            self.emit(Action { process, impact: Some(Box::new(impact)), ..Action::new(kind) });
        }
    }

    /// Adds the places that surround the running program: the remote host, the container, and the variables in force.
    pub fn add_places(&self, impact: &mut Impact) {
        if matches!(impact.resource, Resource::Data | Resource::Infrastructure | Resource::Volume) {
            let names_place =
                |name: &str| words::split(name).iter().any(|word| self.knowledge.words.place_options.contains(word));
            let variables = super::budget::metered(&self.shell.variables).filter(|(name, _)| names_place(name));
            let mut places: Vec<String> = variables.filter_map(|(_, value)| words::place(&value.text)).collect();
            places.sort_unstable();
            impact.places.extend(places.into_iter().chain(self.shell.places.iter().cloned()));
        }
    }

    /// Destroys `resource` at `path`, as a discard or a mirror does.
    pub fn discard(&mut self, path: &str, verb: Verb, resource: Resource) {
        let path = self.resolve(path);
        let notes = self.notes_on_deleting(&path);
        let impact = Some(Box::new(Impact::new(verb, resource)));
        self.emit(Action { path: Some(path), impact, notes, ..Action::new(Kind::Delete) });
    }

    /// Attaches `note` to the running program.
    pub fn note(&mut self, note: Note) {
        // Of another machine, only what the session made there is remembered.
        let note = match note {
            Note::MadePath(path) if self.context.remote => Note::MadeName(remote_name(&path)),
            Note::MadeName(_) => note,
            _ if self.context.remote => return,
            _ => note,
        };
        if super::budget::charge(super::budget::ITEM)
            && let Some(action) = self.run_action()
        {
            action.notes.push(note);
        }
    }
}
