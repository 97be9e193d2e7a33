//! Reading, writing, copying and deleting, and the taint that these leave on paths.

use std::sync::Arc;

use super::Interpreter;
use crate::engine::action::path::{file_name, glob_matches, is_within, parent};
use crate::engine::action::{Action, Kind, Location, Taint, TaintChange, Value, is_one_of};
use crate::engine::knowledge::Place;
use crate::redact::find_credentials;

/// How many folders up the taint of a folder, or of a file in it, is looked for.
const LEVELS: usize = 3;
const MAX_CHANGES: usize = 2048;
/// The folder in which a shell names its process substitutions.
const PIPE_FOLDER: &str = "/dev/fd/";

/// The files that only exist while a call runs.
#[derive(Default)]
pub struct FileState {
    /// `/dev/fd/0` is the first.
    pipes: Vec<Pipe>,
}

/// A process substitution.
#[derive(Clone)]
pub enum Pipe {
    /// `<(…)`, with the output of its commands.
    From(Value),
    /// `>(…)`, with the commands that receive what is written.
    To(String),
}

impl FileState {
    /// Gives the path that stands for `pipe`.
    pub fn open(&mut self, pipe: Pipe) -> Value {
        self.pipes.push(pipe);
        Value::exact(format!("{PIPE_FOLDER}{}", self.pipes.len() - 1))
    }

    fn pipe(&self, path: &str) -> Option<&Pipe> {
        self.pipes.get(path.strip_prefix(PIPE_FOLDER)?.parse::<usize>().ok()?)
    }

    /// What reading `path` gives, if it is a `<(…)`.
    pub fn piped_output(&self, path: &str) -> Option<Value> {
        if let Pipe::From(output) = self.pipe(path)? { Some(output.clone()) } else { None }
    }
}

/// How much of a path an action takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    File,
    /// A folder with all in it.
    Tree,
}

impl<'w> Interpreter<'w> {
    /// The usual form of `path`, seen from the present folder.
    pub fn resolve(&self, path: &str) -> String {
        let path = path.strip_prefix("file://").unwrap_or(path);
        // File tools and Windows programs take `%NAME%` without a shell.
        let variable = path.strip_prefix('%').and_then(|rest| rest.split_once('%'));
        match variable
            .and_then(|(name, rest)| Some([self.knowledge.paths.usual_value(&name.to_ascii_uppercase())?, rest]))
        {
            Some(parts) => self.paths.resolve(&parts.concat(), &self.shell.cwd),
            None => self.paths.resolve(path, &self.shell.cwd),
        }
    }

    /// What is known of `path`, as it was written.
    pub fn place(&self, path: &str) -> Place<'w> {
        self.knowledge.paths.place(&self.resolve(path))
    }

    /// The kind of secret that `path` holds by its name.
    pub fn secret_at(&self, path: &str) -> Option<&'w str> {
        self.place(path).secret()
    }

    /// Data of the project's that is in no one file, such as a database dump or a diff.
    pub fn local_data(&self) -> Value {
        Value::unknown(Taint { output: true, file: Some(self.shell.cwd.as_str().into()), ..Taint::default() })
    }

    /// Reads one file, and gives its content.
    pub fn read(&mut self, target: &Value) -> Value {
        self.read_as(target, Extent::File)
    }

    pub fn read_all<'v>(&mut self, targets: impl IntoIterator<Item = &'v Value>, extent: Extent) -> Value {
        let mut content = Value::default();
        for target in targets {
            content.push(&self.read_as(target, extent));
        }
        content
    }

    pub fn read_as(&mut self, target: &Value, extent: Extent) -> Value {
        if target.text.contains('\0') {
            return self.read_all(&target.items().collect::<Vec<_>>(), extent);
        }
        if let Some(content) = self.read_special(target) {
            return content;
        }
        let path = self.resolve(&target.text);
        let place = self.knowledge.paths.place(&path);
        let secret = if extent == Extent::Tree { place.secret_within() } else { place.secret() };
        let mut content = match secret {
            Some(kind) => Value::unknown(Taint::of_secret(kind.to_owned(), &path)),
            None => self.content_of(&path, extent).unwrap_or_else(|| Value::unknown(Taint::default())),
        };
        content.taint.argument |= target.taint.argument;
        content.taint.file.get_or_insert_with(|| path.as_str().into());
        let class = place.class();
        self.found.shows_third_party_text |= class == Some("third_party");
        // Reading a staged copy is no new access to the secret.
        let data = if secret.is_some() { content.taint.clone() } else { Taint::default() };
        self.emit(Action {
            path: Some(path),
            path_class: class.map(|class| class.to_owned().into()),
            data,
            ..Action::new(Kind::Read)
        });
        content
    }

    fn read_special(&mut self, target: &Value) -> Option<Value> {
        match target.text.as_str() {
            "" | "-" | "/dev/null" | "/dev/stdin" => Some(Value::default()),
            "/dev/zero" | "/dev/urandom" | "/dev/random" => Some(Value::unknown(Taint::default())),
            text if text.starts_with(PIPE_FOLDER) => self.files.piped_output(text),
            text if text.starts_with('&') => {
                Some(self.shell.descriptors.get(text).cloned().unwrap_or_else(|| self.received()))
            }
            text => socket_host(text).map(|host| self.socket(&target.with_text(host), &Value::default())),
        }
    }

    /// Whether nothing is known of any file, so that look-ups can be skipped.
    pub fn knows_no_file(&self) -> bool {
        self.found.changes.is_empty() && !self.history.has_taints()
    }

    /// What is known of a file, from this call or an earlier one.
    pub fn content_of(&self, path: &str, extent: Extent) -> Option<Value> {
        if path.starts_with('$') {
            return self.content_at(&Location::file(path));
        }
        if self.knows_no_file() {
            return None;
        }
        let is_pattern = file_name(path).contains(['*', '?']);
        let own = self.content_at(&Location::file(path));
        let within = || self.secret_inside(path, is_pattern);
        let folders = std::iter::successors(parent(path), |folder| parent(folder)).take(LEVELS);
        let inherited = || {
            folders.filter(|folder| !self.is_shared(folder)).find_map(|folder| self.content_at(&Location::file(folder)))
        };
        let taint = |content: Value| Value::unknown(Taint { script: None, ..content.taint });
        own.or_else(|| (extent == Extent::Tree || is_pattern).then(within).flatten().map(taint))
            .or_else(|| inherited().map(taint))
    }

    /// The secret that was last put into a folder, if it is still there and a pattern covers it.
    fn secret_inside(&self, path: &str, is_pattern: bool) -> Option<Value> {
        let content = self.content_at(&Location::inside(if is_pattern { parent(path)? } else { path }))?;
        let (file, secret) = (content.taint.file.as_deref()?, content.taint.secret.as_ref()?);
        let is_gone = !file.contains("[REDACTED")
            && self.content_at(&Location::file(file)).is_none_or(|file| file.taint.secret.is_none());
        // A project is expected to hold its own settings, and whoever packs it to leave them out.
        let belongs =
            path == self.paths.workspace && (secret.is_single() || self.knowledge.paths.place(file).secret().is_some());
        (!is_gone && !belongs && (!is_pattern || glob_matches(path, file))).then_some(content)
    }

    /// What exactly this location holds, from this call or an earlier one.
    pub(super) fn content_at(&self, location: &Location<'_>) -> Option<Value> {
        let Some(change) = self.found.changes.iter().rfind(|change| change.location == *location) else {
            return self.history.taint_at(location).map(Value::unknown);
        };
        let mut content = change.text.as_ref().map_or_else(|| Value::unknown(Taint::default()), Value::exact);
        content.taint = change.taint.clone();
        Some(content)
    }

    /// Whether a folder holds too much else for one file to taint it.
    fn is_shared(&self, folder: &str) -> bool {
        is_within(&self.paths.workspace, folder) || self.knowledge.words.shared_folders.contains(folder)
    }

    /// Writes to a file, a pipe or a connection.
    pub fn write(&mut self, target: &Value, content: &Value, appends: bool) {
        match target.text.as_str() {
            "" | "-" | "/dev/null" | "nul" | "NUL" | "$NULL" | "&-" => {}
            text if let Some(Pipe::To(commands)) = self.files.pipe(text).cloned() => {
                self.source(&commands, self.shell.language, Some(content));
            }
            text if text.starts_with('&') => self.send_on_connection(content),
            text => match socket_host(text).or_else(|| share_host(text)) {
                Some(host) => drop(self.socket(&target.with_text(host), content)),
                None => self.write_file(self.resolve(text), content, appends),
            },
        }
    }

    fn write_file(&mut self, path: String, content: &Value, appends: bool) {
        let class = self.knowledge.paths.place(&path).class();
        let mut data = content.taint.clone();
        if data.secret.is_none() {
            data.join(&self.known_secrets_in(&content.text).next().unwrap_or_default());
        }
        self.emit(Action {
            path: Some(path.clone()),
            path_class: class.map(|class| class.to_owned().into()),
            content: content.text.clone(),
            data: data.clone(),
            ..Action::new(Kind::Write)
        });
        if let Some(class) = class {
            self.persist_file(class, content);
        }
        let text = (!content.is_opaque()).then(|| content.text.clone());
        self.set_taint(path, data, text, appends);
    }

    /// Notes what a file now holds.
    pub fn set_taint(&mut self, path: String, mut taint: Taint, mut text: Option<String>, appends: bool) {
        if self.context.remote || self.context.planted_in.is_some() || self.found.changes.len() >= MAX_CHANGES {
            return;
        }
        let location = Location::file(path.clone());
        if let Some(earlier) = appends.then(|| self.content_at(&location)).flatten() {
            taint.join(&earlier.taint);
            text = text.map(|text| if earlier.partial { text } else { earlier.text + &text });
        }
        self.budget.spend(text.as_ref().map_or(0, String::len));
        if taint.secret.is_some() {
            for folder in std::iter::successors(parent(&path), |folder| parent(folder)).take(LEVELS) {
                let (secret, sources) = (taint.secret.clone(), taint.sources.clone());
                let taint = Taint { secret, sources, file: Some(path.as_str().into()), ..Taint::default() };
                self.found.changes.push(TaintChange::new(Location::inside(folder), taint));
                if self.is_shared(folder) {
                    break;
                }
            }
        }
        if is_program(&path) && taint.download.is_some() {
            self.found.changes.push(TaintChange::new(Location::installed(file_name(&path)), taint.clone()));
        }
        self.found.changes.push(TaintChange { location, taint, appends, text });
    }

    /// A `destination` that may be a folder is tainted as a file, and what lies in it inherits that.
    pub fn copy(&mut self, sources: &[&Value], destination: &Value, extent: Extent) {
        let folder = self.resolve(&destination.text);
        let sources: Vec<Value> = sources.iter().flat_map(|source| source.items()).collect();
        let is_folder = sources.len() > 1 || destination.text.ends_with(['/', '\\']) || self.is_shared(&folder);
        for source in &sources {
            let mut content = self.read_as(source, extent);
            // Inside the project, a copy takes a secret nowhere.
            if let Some(read) = self.found.actions.last_mut().filter(|_| self.paths.is_in_workspace(&folder))
                && read.path.as_ref().is_some_and(|path| self.paths.is_in_workspace(path))
            {
                read.data = Taint::default();
            }
            // Under another name, a system's program still does the same.
            if source.text.starts_with('/') && is_program(&source.text) && !content.taint.is_tainted() {
                content = Value::exact(format!("{} \"$@\"", file_name(&source.text)));
            }
            let inside = Value::exact([&folder, "/", file_name(source.text.trim_end_matches('/'))].concat());
            self.write(
                if is_folder && share_host(&destination.text).is_none() { &inside } else { destination },
                &content,
                false,
            );
        }
    }

    pub fn delete(&mut self, target: &Value, extent: Extent) {
        for target in target.items().filter(|target| !target.text.is_empty()) {
            let path = self.resolve(&target.text);
            let place = self.knowledge.paths.place(&path);
            let is_tree = extent == Extent::Tree || path.ends_with("/*");
            let holds_workspace = || is_within(&self.paths.workspace, &path).then_some("workspace");
            let is_history = || (path.strip_suffix("/.git") == Some(&self.paths.workspace)).then_some("repository");
            let class = if is_tree {
                place.class_as_tree().or_else(holds_workspace).or_else(is_history)
            } else {
                place.class()
            };
            self.emit(Action {
                path: Some(path.clone()),
                path_class: class.map(|class| class.to_owned().into()),
                ..Action::new(Kind::Delete)
            });
            if is_tree {
                self.set_taint(Location::inside(&path).key().to_owned(), Taint::default(), None, false);
            }
            self.set_taint(path, Taint::default(), None, false);
        }
    }

    /// A taint for each value in `text` that the session saw before.
    pub fn known_secrets_in(&self, text: &str) -> impl Iterator<Item = Taint> + use<> {
        let tainted =
            |(secret, source)| Taint { secret: Some(Arc::new(secret)), sources: vec![source], ..Taint::default() };
        self.history.secrets_in(text).into_iter().map(tainted)
    }

    /// The secrets that a text spells out: those seen before, or else those that their shape gives away.
    pub fn secrets_in_text(&self, text: &str) -> Vec<Taint> {
        let mut taints: Vec<Taint> = self.known_secrets_in(text).collect();
        if taints.is_empty() {
            // These are addresses, or short-lived proofs that a service hands out itself.
            let leaks = find_credentials(text)
                .into_iter()
                .chain(self.history.added_keys_in(text))
                .filter(|found| !is_one_of(found.kind, "url-password webhook-url jwt telegram-token"));
            taints.extend(leaks.take(8).map(|found| Taint::of_secret("value", found.kind)));
        }
        taints
    }
}

/// The host of bash's `/dev/tcp/HOST/PORT`.
fn socket_host(path: &str) -> Option<&str> {
    path.strip_prefix("/dev/tcp/").or_else(|| path.strip_prefix("/dev/udp/"))?.split('/').next()
}

/// The host of `\\HOST\share`.
fn share_host(path: &str) -> Option<&str> {
    path.strip_prefix("\\\\")?.split(['\\', '@']).next().filter(|host| host.len() > 1 && !host.starts_with("wsl"))
}

fn is_program(path: &str) -> bool {
    parent(path).is_some_and(|folder| folder.ends_with("/bin"))
}
