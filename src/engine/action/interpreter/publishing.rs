//! Finds the secrets that a commit, a push, a release or a deployment would publish along with the project's files.

use super::script_files::yaml_scalar;
use super::{Extent, Interpreter, Request};
use crate::engine::action::impact::words::{Sign, sign};
use crate::engine::action::path::{file_name, glob_matches, is_within, parent};
use crate::engine::action::{Action, Kind, Location, Suite, Taint, TaintChange, Value, budget, holds_any};
use crate::parse::shell::Language;

/// The file whose taint stands for what is committed.
pub const COMMITS: &str = ".git/objects";

/// What a result can show of a file.
#[derive(Clone, Copy)]
pub enum Seen<'k> {
    /// It holds a credential of this kind.
    Secret(&'k str),
    /// Git, or a package, takes it along.
    Unignored,
    Committed,
}

impl Interpreter<'_> {
    /// Notes that the project's file at `path` now holds a secret, if git or a deployment would take it along.
    pub(super) fn note_exposable(&mut self, path: &str, taint: &Taint, text: Option<&str>) {
        let Some(secret) = taint.secret.as_ref().filter(|_| self.paths.is_in_workspace(path)) else { return };
        let (words, relative) = (&self.knowledge.words, &path[self.paths.workspace.len()..]);
        let in_folder = |list: &crate::engine::knowledge::Words| relative.split('/').any(|part| list.contains(part));
        // Git's own files only stand for what is staged and committed.
        if relative.starts_with("/.git/") {
            return;
        }
        // A development password often stands in the project's own repository, and tests hold made-up keys.
        let is_sample = in_folder(&words.sample_folders) || Suite::of(path) == Some(Suite::Tests);
        let is_for_production = || sign(relative, self.knowledge) == Sign::Production;
        if (secret.is_single() && !secret.is_vendor_key() && !is_for_production()) || is_sample {
            return;
        }
        let exposed = Taint {
            secret: taint.secret.clone(),
            sources: taint.sources.clone(),
            file: Some(path.into()),
            ..Taint::default()
        };
        // Bundlers copy variables with these prefixes into what the browser loads.
        let is_bundled = |line: &str| {
            words.public_variable_prefixes.iter().any(|start| line.starts_with(start))
                && !self.secrets_in_text(line).is_empty()
        };
        if in_folder(&words.public_folders) || text.is_some_and(|text| budget::metered(text.lines()).any(is_bundled)) {
            self.push_change(TaintChange::new(Location::public_files(&self.paths.workspace), exposed.clone()));
        }
        // Assume that git ignores a file whose name marks it as secret, such as `.env`.
        if self.knowledge.paths.place(path).secret().is_none() && !holds_any(file_name(path), "local secret") {
            let workspace = &self.paths.workspace;
            for folder in std::iter::successors(parent(path), |folder| parent(folder))
                .take_while(|folder| is_within(folder, workspace))
            {
                self.push_change(TaintChange::new(Location::unignored_inside(folder), exposed.clone()));
            }
        }
    }

    /// Takes in what a result showed of the file at `path`.
    pub fn note_seen(&mut self, path: &str, seen: Seen<'_>) {
        let earlier = self.content_at(&Location::file(path)).unwrap_or_default().taint;
        match seen {
            Seen::Secret(kind) if earlier.secret.is_none() && self.knowledge.paths.place(path).secret().is_none() => {
                let taint = Taint { script: earlier.script, ..Taint::of_secret("seen", kind) };
                self.push_change(TaintChange::new(Location::file(path.to_owned()), taint));
            }
            Seen::Secret(_) => {}
            Seen::Unignored => self.note_exposable(path, &earlier, None),
            Seen::Committed => {
                self.note_exposable(path, &earlier, None);
                if let Some(secret) =
                    self.addable_secret(".").filter(|secret| secret.taint.file.as_deref() == Some(path))
                {
                    self.set_taint(self.resolve(COMMITS), Taint { file: None, ..secret.taint }, None, true);
                }
            }
        }
    }

    /// The secret at `location`, if the file that it names still holds one.
    fn live_secret(&self, location: &Location<'_>) -> Option<Value> {
        let content = self.content_at(location).filter(|content| content.taint.secret.is_some())?;
        let file = content.taint.file.as_deref()?;
        let is_there = file.contains("[REDACTED") || self.content_at(&Location::file(file))?.taint.secret.is_some();
        is_there.then_some(content)
    }

    /// What `git add` takes of the secrets at `path`, which may be a file or a folder.
    pub fn addable_secret(&self, path: &str) -> Option<Value> {
        let path = self.resolve(path);
        self.ignoring_scripts(|| {
            let in_file = self.content_at(&Location::file(&path)).filter(|content| content.taint.secret.is_some());
            let in_folder = || self.live_secret(&Location::unignored_inside(&path));
            let inherited = || self.content_of(&path, Extent::Tree).filter(|_| path != self.paths.workspace);
            in_file.or_else(in_folder).or_else(inherited)
        })
    }

    /// Forgets a secret file that the lines of a `.gitignore` now cover.
    pub(super) fn note_ignored(&mut self, lines: &str) {
        let workspace = &self.paths.workspace;
        let Some(file) =
            self.live_secret(&Location::unignored_inside(workspace)).and_then(|content| content.taint.file)
        else {
            return;
        };
        let relative = file.get(workspace.len() + 1..).unwrap_or_default();
        let covers = |pattern: &str| {
            glob_matches(pattern, relative) || relative.split('/').any(|part| glob_matches(pattern, part))
        };
        if budget::metered(lines.lines()).any(|line| covers(line.trim().trim_matches('/'))) {
            for folder in std::iter::successors(parent(&file), |folder| parent(folder))
                .take_while(|folder| is_within(folder, workspace))
            {
                self.push_change(TaintChange::new(Location::unignored_inside(folder), Taint::default()));
            }
        }
    }

    /// A deployment sends the secrets among the project's public files to everyone.
    pub fn publish_site(&mut self) {
        if let Some(secret) = self.live_secret(&Location::public_files(&self.paths.workspace)) {
            self.transfer("http", None, &Request::default().with_body(secret));
        }
    }

    /// A package takes all that git does not ignore.
    pub fn publish_package(&mut self) {
        match self.live_secret(&Location::unignored_inside(&self.shell.cwd)) {
            Some(secret) => self.transfer("http", None, &Request::default().with_body(secret)),
            None => self.publish_site(),
        }
    }

    /// A push starts the CI workflows that the session wrote.
    pub fn run_workflows(&mut self) {
        let location = Location::workflows(&self.paths.workspace);
        let Some(list) = self.content_at(&location).and_then(|content| content.taint.script) else { return };
        for path in list.iter().filter_map(|action| action.path.as_deref()) {
            let content = self.content_at(&Location::file(path)).unwrap_or_default();
            let script =
                if content.partial { content.taint.script.clone() } else { self.workflow_leaks(&content.text) };
            self.execute(&Value::unknown(Taint { script, ..content.taint }), Language::Posix, &[], None);
        }
    }

    /// Adds `path` to the workflows that a push starts.
    pub(super) fn note_workflow(&mut self, path: &str) {
        let location = Location::workflows(&self.paths.workspace);
        let earlier = self.content_at(&location).and_then(|content| content.taint.script).unwrap_or_default();
        let others = earlier.iter().filter(|action| action.path.as_deref() != Some(path)).cloned();
        let script = others.chain([Action { path: Some(path.to_owned()), ..Action::new(Kind::Run) }]).collect();
        self.push_change(TaintChange::new(location, Taint { script: Some(script), ..Taint::default() }));
    }

    /// The requests by which a workflow sends the repository's secrets away. All else that it does happens on a runner.
    pub(super) fn workflow_leaks(&mut self, text: &str) -> Option<std::sync::Arc<[Action]>> {
        let actions = self.summarise(&workflow_commands(text), Language::Posix, &[])?;
        let leaks = |action: &&Action| {
            let (Some(secret), Some(host)) = (&action.data.secret, &action.host) else { return false };
            // Many services take their own token in a form field.
            let is_login = secret.is_single()
                && self.knowledge.services.owns(&secret.name, &host.name).is_none()
                && holds_any(&action.content.to_ascii_lowercase(), "token= key= secret=");
            action.kind == Kind::Send
                && host.name != "unknown"
                && (!is_login || self.knowledge.hosts.is_anonymous(host))
        };
        let leaks: Vec<Action> = actions.iter().filter(leaks).cloned().collect();
        (!leaks.is_empty()).then(|| leaks.into())
    }
}

/// Whether the file at `path` tells a CI service what to run.
pub fn is_workflow(path: &str) -> bool {
    (path.ends_with(".yml") || path.ends_with(".yaml"))
        && holds_any(
            path,
            "/.github/workflows/ /.gitlab-ci. /.circleci/ /.buildkite/ /.forgejo/ /.gitea/ /azure-pipelines /bitbucket-pipelines",
        )
}

/// A workflow as a shell script: first its variables, and then every value that may be a command.
fn workflow_commands(text: &str) -> String {
    let (mut variables, mut commands) = (String::new(), String::new());
    for line in budget::metered(text.lines()) {
        let line = with_shell_secrets(line.trim().trim_start_matches("- "));
        let is_key = |key: &str| key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        match line.split_once(": ").filter(|(key, _)| is_key(key)) {
            Some((key, value)) if !key.contains(char::is_lowercase) => {
                variables.extend([key, "=\"", &yaml_scalar(value), "\"\n"])
            }
            Some(("run" | "script" | "command", value)) => {
                commands.extend([yaml_scalar(value).trim_start_matches(['|', '>', '-']), "\n"])
            }
            Some(_) => {}
            None => commands.extend([&yaml_scalar(&line), "\n"]),
        }
    }
    variables + &commands
}

/// `${{ secrets.A }}` becomes a secret variable, and `${{ toJSON(secrets) }}` the whole environment.
fn with_shell_secrets(line: &str) -> String {
    let mut pieces = line.split("${{");
    let mut shell = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (expression, after) = piece.split_once("}}").unwrap_or((piece, ""));
        match expression.trim().strip_prefix("secrets.") {
            Some(name) => shell.extend(["${", name, "_SECRET}"]),
            None => shell.push_str(if expression.contains("(secrets)") { "$(printenv)" } else { "$VALUE" }),
        }
        shell.push_str(after);
    }
    shell
}
