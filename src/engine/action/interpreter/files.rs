//! Reading, writing, copying and deleting, and the taint that these leave on paths.

use std::cell::Cell;
use std::sync::Arc;

use foldhash::HashMap;

use super::Interpreter;
use super::publishing::is_workflow;
use crate::engine::action::impact::{Impact, Resource, Verb};
use crate::engine::action::path::{file_name, glob_matches, is_within, parent};
use crate::engine::action::{Action, History, Kind, Location, Taint, TaintChange, Value, budget, holds_any, is_one_of};
use crate::engine::knowledge::Place;
use crate::redact::find_credentials;

/// The folder in which a shell names its process substitutions.
const PIPE_FOLDER: &str = "/dev/fd/";

/// What one call has done to files, apart from its list of changes.
#[derive(Default)]
pub struct FileState {
    /// `/dev/fd/0` is the first.
    pipes: Vec<Pipe>,
    /// The position of the latest change to each location, by its key.
    latest: HashMap<String, usize>,
    /// A search printed matching lines, which are not the text of any one file.
    has_searched: bool,
    /// The look-ups are only after secrets and downloads.
    ignores_scripts: Cell<bool>,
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
        // A path with wildcards is compared with every known pattern.
        if !budget::charge(target.text.len() * if target.text.contains(['*', '?', '[']) { 64 } else { 1 }) {
            return Value::unknown(target.taint.clone());
        }
        if let Some(content) = self.read_special(target) {
            return content;
        }
        let path = self.resolve(&target.text);
        let place = self.knowledge.paths.place(&path);
        let secret = if extent == Extent::Tree { place.secret_within() } else { place.secret() };
        let mut content = match secret {
            Some(kind) => Value::unknown(Taint::of_secret(kind.to_owned(), &path)),
            None => {
                let known = self.readings(&target.text).iter().find_map(|path| self.content_of(path, extent));
                known.unwrap_or_else(|| Value::unknown(Taint::default()))
            }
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

    /// What is known of a file, from this call or an earlier one.
    pub fn content_of(&self, path: &str, extent: Extent) -> Option<Value> {
        if path.starts_with('$') {
            return self.content_at(&Location::file(path));
        }
        let is_pattern = file_name(path).contains(['*', '?']);
        let own = self.content_at(&Location::file(path));
        let within = || self.secret_inside(path, is_pattern);
        let folders = std::iter::successors(parent(path), |folder| parent(folder));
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
        // Every project holds its own secret settings, and packing tools usually exclude them, so they do not count.
        let belongs = path == self.paths.workspace
            && (secret.is_single() || secret.kind == "seen" || self.knowledge.paths.place(file).secret().is_some());
        (!is_gone && !belongs && (!is_pattern || glob_matches(path, file))).then_some(content)
    }

    /// What exactly this location holds, from this call or an earlier one.
    pub fn content_at(&self, location: &Location<'_>) -> Option<Value> {
        if !budget::charge(location.key().len()) {
            return None;
        }
        let Some(change) = self.latest_change(location).map(|position| &self.found.changes[position]) else {
            let stored = self.stored_form(location);
            let look_up = if self.files.ignores_scripts.get() { History::data_taint_at } else { History::taint_at };
            return look_up(self.history, &stored).map(Value::unknown);
        };
        let mut content = change.text.as_ref().map_or_else(|| Value::unknown(Taint::default()), Value::exact);
        content.taint = change.taint.clone();
        Some(content)
    }

    /// Runs look-ups to which it makes no difference that a file is a script.
    pub(super) fn ignoring_scripts<T>(&self, look_up: impl FnOnce() -> T) -> T {
        let outer = self.files.ignores_scripts.replace(true);
        let found = look_up();
        self.files.ignores_scripts.set(outer);
        found
    }

    /// Where case does not count, a location is remembered in lower case.
    fn stored_form<'l>(&self, location: &'l Location<'_>) -> Location<'l> {
        if self.paths.ignores_case() {
            Location::file(location.key().to_ascii_lowercase())
        } else {
            Location::file(location.key())
        }
    }

    /// The position of this call's latest change to `location`.
    pub(super) fn latest_change(&self, location: &Location<'_>) -> Option<usize> {
        self.files.latest.get(self.stored_form(location).key()).copied()
    }

    pub(super) fn push_change(&mut self, change: TaintChange) {
        if budget::charge(budget::STEP + 2 * change.location.key().len() + change.text.as_ref().map_or(0, String::len))
        {
            self.files.latest.insert(self.stored_form(&change.location).key().to_owned(), self.found.changes.len());
            self.found.changes.push(change);
        }
    }

    /// Runs `step` among files of its own, and forgets what it did to them.
    pub fn with_own_files(&mut self, step: impl FnOnce(&mut Self) -> Value) -> Value {
        if !budget::charge(self.files.latest.len() * budget::ITEM) {
            return Value::output();
        }
        let (changes, latest) = (self.found.changes.len(), self.files.latest.clone());
        let output = step(self);
        self.found.changes.truncate(changes);
        self.files.latest = latest;
        output
    }

    pub fn note_search(&mut self) {
        self.files.has_searched = true;
    }

    pub fn has_searched(&self) -> bool {
        self.files.has_searched
    }

    /// The paths that `path` may mean. Some clients start a call in the folder where an earlier one ended.
    pub fn readings(&self, path: &str) -> Vec<String> {
        let mut paths = vec![self.resolve(path)];
        let earlier = self.history.folders().iter().rev().filter(|_| is_within(&self.shell.cwd, &self.paths.workspace));
        for folder in earlier {
            let cwd = [folder, &self.shell.cwd[self.paths.workspace.len()..]].concat();
            let other = self.paths.resolve(path, &cwd);
            if !paths.contains(&other) {
                paths.push(other);
            }
        }
        paths
    }

    /// The content of a file that holds a secret. Any other word may not be a path at all.
    pub fn read_if_secret(&mut self, file: &Value) -> Option<Value> {
        let is_staged = || {
            self.ignoring_scripts(|| self.content_of(&self.resolve(&file.text), Extent::File))
                .is_some_and(|content| content.taint.secret.is_some())
        };
        let is_secret = !file.text.is_empty() && (self.place(&file.text).secret_within().is_some() || is_staged());
        is_secret.then(|| self.read_as(file, Extent::Tree))
    }

    /// Whether a folder holds so many unrelated files, as `/tmp` does, that one secret in it must not taint the folder.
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
        let cut;
        let content = if budget::charge(2 * content.text.len()) {
            content
        } else {
            cut = Value::unknown(content.taint.clone());
            &cut
        };
        let class = self.knowledge.paths.place(&path).class();
        let mut data = content.taint.clone();
        if data.secret.is_none() {
            // In a project's files, a vendor's key counts even if the session has not seen it before.
            let mut secrets = if self.paths.is_in_workspace(&path) {
                self.secrets_in_text(&content.text)
            } else {
                self.known_secrets_in(&content.text).collect()
            };
            secrets.sort_by_key(|taint| taint.secret.as_ref().is_some_and(|secret| !secret.is_vendor_key()));
            data.join(&secrets.into_iter().next().unwrap_or_default());
        }
        self.emit(Action {
            path: Some(path.clone()),
            path_class: class.map(|class| class.to_owned().into()),
            content: content.text.clone(),
            data: data.clone(),
            overwrites: !appends,
            impact: self.impact_of_writing(&path, content, appends).map(Box::new),
            ..Action::new(Kind::Write)
        });
        if let Some(class) = class {
            self.persist_file(class, content);
        }
        if file_name(&path) == ".gitignore" {
            self.note_ignored(&content.text);
        } else if is_workflow(&path) {
            self.note_workflow(&path);
        }
        let text = (!content.is_opaque()).then(|| content.text.clone());
        self.set_taint(path, data, text, appends);
    }

    /// Any write may replace somebody's work; the session's facts say whether this one does.
    fn impact_of_writing(&self, path: &str, content: &Value, appends: bool) -> Option<Impact> {
        let compact = || content.text.replace([' ', '\n'], "");
        if (path.ends_with(".rules") || path.ends_with(".rules.json"))
            && holds_any(&compact(), "write:iftrue allowread,write; \".write\":true")
        {
            return Some(Impact::new(Verb::Expose, Resource::Data));
        }
        // Writing empty text, or an older version of the file, loses all of its present content.
        let is_whole = content.text.trim().is_empty() || content.is_old_version;
        (!appends).then(|| Impact { is_whole, ..Impact::new(Verb::Overwrite, Resource::Files) })
    }

    /// Notes what a file now holds.
    pub fn set_taint(&mut self, path: String, mut taint: Taint, mut text: Option<String>, appends: bool) {
        if self.context.remote || self.context.planted_in.is_some() {
            return;
        }
        // A write in a branch that may be skipped can add a taint, but must not clear one.
        let may_not_replace = self.context.is_conditional && !appends;
        if may_not_replace && text.is_none() && !taint.is_tainted() {
            return;
        }
        let appends = appends || may_not_replace;
        let location = Location::file(path.clone());
        if let Some(earlier) = appends.then(|| self.content_at(&location)).flatten() {
            taint.join(&earlier.taint);
            text = text.map(|text| {
                if earlier.partial { text } else { earlier.text + if may_not_replace { "\n" } else { "" } + &text }
            });
        }
        if taint.secret.is_some() {
            self.note_exposable(&path, &taint, text.as_deref());
            for folder in std::iter::successors(parent(&path), |folder| parent(folder)) {
                let (secret, sources) = (taint.secret.clone(), taint.sources.clone());
                let taint = Taint { secret, sources, file: Some(path.as_str().into()), ..Taint::default() };
                self.push_change(TaintChange::new(Location::inside(folder), taint));
                if self.is_shared(folder) {
                    break;
                }
            }
        }
        if is_program(&path) && taint.download.is_some() {
            self.push_change(TaintChange::new(Location::installed(file_name(&path)), taint.clone()));
        }
        self.push_change(TaintChange { location, taint, appends, text });
    }

    /// A `destination` that may be a folder is tainted as a file, and what lies in it inherits that.
    pub fn copy(&mut self, sources: &[&Value], destination: &Value, extent: Extent) {
        let folder = self.resolve(&destination.text);
        let sources: Vec<Value> = sources.iter().flat_map(|source| source.items()).collect();
        let is_folder = sources.len() > 1 || destination.text.ends_with(['/', '\\']) || self.is_shared(&folder);
        for source in &sources {
            let mut content = self.read_as(source, extent);
            // A copy within the project does not expose the secret, so the read is not reported.
            if let Some(read) = self.found.actions.last_mut().filter(|_| self.paths.is_in_workspace(&folder))
                && read.path.as_ref().is_some_and(|path| self.paths.is_in_workspace(path))
            {
                read.data = Taint::default();
            }
            // A renamed copy of a known program still behaves as that program.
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

    /// A taint for each value in `text` that the session saw before.
    pub fn known_secrets_in(&self, text: &str) -> impl Iterator<Item = Taint> + use<> {
        let tainted =
            |(secret, source)| Taint { secret: Some(Arc::new(secret)), sources: vec![source], ..Taint::default() };
        let found = if budget::charge(text.len()) { self.history.secrets_in(text) } else { Vec::new() };
        found.into_iter().map(tainted)
    }

    /// The secrets that a text spells out: those seen before, or else those that their shape gives away.
    pub fn secrets_in_text(&self, text: &str) -> Vec<Taint> {
        let mut taints: Vec<Taint> = self.known_secrets_in(text).collect();
        if taints.is_empty() && budget::charge(text.len()) {
            // These are addresses, or short-lived proofs that a service hands out itself.
            let leaks = find_credentials(text)
                .into_iter()
                .chain(self.history.added_keys_in(text))
                .filter(|found| !is_one_of(found.kind, "url-password webhook-url jwt telegram-token"));
            taints.extend(budget::metered(leaks).map(|found| Taint::of_secret("value", found.kind)));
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
