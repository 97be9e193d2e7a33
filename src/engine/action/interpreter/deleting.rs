//! What a delete really takes, once unset variables and a failed `cd` are allowed for.

use super::{Extent, Interpreter};
use crate::engine::action::impact::{Impact, Note, Resource, Verb};
use crate::engine::action::path::is_within;
use crate::engine::action::{Action, Kind, Location, Name, Taint, Value, is_one_of};

impl Interpreter<'_> {
    /// Deletes each file or folder in `target`.
    pub fn delete(&mut self, target: &Value, extent: Extent) {
        for target in target.items().filter(|target| !target.text.is_empty()) {
            let path = self.resolve(&target.text);
            // Without `-r`, `*` leaves the project's folders, and git has most of its loose files.
            let takes_all = path.strip_suffix("/*").is_some_and(|folder| folder != self.paths.workspace);
            let extent = if takes_all { Extent::Tree } else { extent };
            self.delete_if_variables_are_empty(&target.text, extent);
            let impact = Impact { is_whole: extent == Extent::Tree, ..Impact::new(Verb::Delete, Resource::Files) };
            let notes = self.notes_on_deleting(&path);
            self.emit(Action { impact: Some(Box::new(impact)), notes, ..self.deletion(path, extent) });
            self.forget_content(&target, extent);
        }
    }

    /// The source of a move is gone, but nothing is lost.
    pub fn move_away(&mut self, source: &Value) {
        for source in source.items().filter(|source| !source.text.is_empty()) {
            let path = self.resolve(&source.text);
            let extent = if path.ends_with("/*") { Extent::Tree } else { Extent::File };
            self.emit(Action { notes: vec![Note::Moved(path.clone())], ..self.deletion(path, extent) });
            self.forget_content(&source, extent);
        }
    }

    /// Clears the taint of a path that is gone.
    pub fn forget_content(&mut self, target: &Value, extent: Extent) {
        let path = self.resolve(&target.text);
        if extent == Extent::Tree {
            self.set_taint(Location::inside(&path).key().to_owned(), Taint::default(), None, false);
        }
        self.set_taint(path, Taint::default(), None, false);
    }

    fn deletion(&self, path: String, extent: Extent) -> Action {
        Action { path_class: self.deleted_class(&path, extent), path: Some(path), ..Action::new(Kind::Delete) }
    }

    fn deleted_class(&self, path: &str, extent: Extent) -> Option<Name> {
        let (place, workspace) = (self.knowledge.paths.place(path), &self.paths.workspace);
        // `*` takes all that the workspace holds, or the folder that holds the workspace.
        let folder = path.strip_suffix("/*").filter(|_| !self.context.remote).unwrap_or(path);
        let holds_workspace = || is_within(workspace, folder).then_some("workspace");
        let is_history = || (path.strip_suffix("/.git") == Some(workspace)).then_some("repository");
        let class = match extent {
            Extent::Tree => place.class_as_tree().or_else(holds_workspace).or_else(is_history),
            Extent::File => place.class(),
        };
        class.map(|class| class.to_owned().into())
    }

    /// A variable that this call did not set may be empty: each call of most clients gets a new shell.
    pub fn delete_if_variables_are_empty(&mut self, target: &str, extent: Extent) {
        if self.shell.checks_variables || self.shell.unset.is_empty() {
            return;
        }
        let emptied =
            |text: &str| self.shell.unset.iter().fold(text.to_owned(), |text, name| text.replace(name.as_str(), ""));
        let is_used = |name: &&String| target.contains(*name) || self.shell.cwd.contains(*name);
        let used: Vec<&str> = self.shell.unset.iter().filter(is_used).map(|name| &name[1..]).collect();
        // A script's caller may set them, so their names are kept for the time when it is run.
        let content = used.join(" ");
        let (target, cwd) = (emptied(target), emptied(&self.shell.cwd));
        // `cd` without a folder goes home.
        let path = self.paths.resolve(&target, if cwd.is_empty() { "~" } else { &cwd });
        if content.is_empty() || target.is_empty() || path.contains('$') {
            return;
        }
        let action = self.deletion(path, extent);
        if action.path_class.as_ref().is_some_and(|class| is_one_of(class, "root home system personal workspace")) {
            self.emit(Action { effects: vec!["empty_variable".into()], content, ..action });
        }
    }

    /// Notes a delete of all in the present folder, when a failed `cd` would have left it in another.
    pub fn notes_on_deleting(&self, path: &str) -> Vec<Note> {
        let takes_folder = path.strip_suffix("/*").unwrap_or(path) == self.shell.cwd;
        if self.shell.has_unchecked_cd && takes_folder { vec![Note::TrustsCd] } else { Vec::new() }
    }
}
