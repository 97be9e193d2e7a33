//! Reading, writing, copying and deleting, and the labels that these leave on paths.

use std::sync::Arc;

use super::classes::Place;
use super::expand::{INPUT_FILE, OUTPUT_FILE};
use super::flow::{Flow, Value};
use super::path::{file_name, glob_matches, is_within, parent};
use super::walk::Walker;
use super::{Action, Change, Kind, is_one_of};
use crate::redact::find_credentials;

/// How many folders up a label on a folder, or on a file in it, is looked for.
const LEVELS: usize = 3;
const MOST_CHANGES: usize = 2048;
/// Folders that hold too much else for one file to label them.
const SHARED_FOLDERS: &str = "/ ~ /tmp /var /var/tmp /dev /dev/shm /usr/local/bin ~/bin ~/.local/bin ~/Downloads ~/Desktop \
    ~/Documents ~/AppData/Local/Temp C: C:/Temp C:/Windows/Temp";
/// Appended to a folder's path, it names the labels of what lies in the folder.
const WITHIN: &str = "/*";

#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    File,
    /// A folder with all in it.
    Tree,
}

impl Walker<'_> {
    pub fn resolve(&self, path: &str) -> String {
        self.surroundings.resolve(path.strip_prefix("file://").unwrap_or(path), &self.cwd)
    }

    pub fn secret_at(&self, path: &str) -> Option<&'static str> {
        Place::new(&self.resolve(path)).secret()
    }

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
        let place = Place::new(&path);
        let secret = if extent == Extent::Tree { place.secret_within() } else { place.secret() };
        let mut content = match secret {
            Some(kind) => Value::unknown(Flow::of_secret(kind, &path)),
            None => self.content_of(&path, extent).unwrap_or_else(|| Value::unknown(Flow::default())),
        };
        content.flow.argument |= target.flow.argument;
        content.flow.file.get_or_insert_with(|| path.as_str().into());
        let class = place.class();
        self.found.shows_foreign_text |= class == Some("third_party");
        // Reading a staged copy is no new access to the secret.
        let data = if secret.is_some() { content.flow.clone() } else { Flow::default() };
        self.emit(Action { path: Some(path), path_class: class.map(Into::into), data, ..Action::new(Kind::Read) });
        content
    }

    fn read_special(&mut self, target: &Value) -> Option<Value> {
        match target.text.as_str() {
            "" | "-" | "/dev/null" | "/dev/stdin" => Some(Value::default()),
            "/dev/zero" | "/dev/urandom" | "/dev/random" => Some(Value::unknown(Flow::default())),
            text if text.starts_with(OUTPUT_FILE) => self.variables.get(text).cloned(),
            text if text.starts_with('&') => Some(self.variables.get(text).cloned().unwrap_or_else(|| self.received())),
            text => socket_host(text).map(|host| self.socket(&target.with_text(host), &Value::default())),
        }
    }

    pub fn knows_no_file(&self) -> bool {
        self.found.changes.is_empty() && !self.history.has_labels()
    }

    /// What is known of a file, from this call or an earlier one.
    pub fn content_of(&self, path: &str, extent: Extent) -> Option<Value> {
        if path.starts_with('$') {
            return self.labels_at(path);
        }
        if self.knows_no_file() {
            return None;
        }
        let is_pattern = file_name(path).contains(['*', '?']);
        let own = self.labels_at(path);
        let within = || self.secret_inside(path, is_pattern);
        let folders = std::iter::successors(parent(path), |folder| parent(folder)).take(LEVELS);
        let inherited = || folders.filter(|folder| !self.is_shared(folder)).find_map(|folder| self.labels_at(folder));
        let flow = |content: Value| Value::unknown(Flow { script: None, ..content.flow });
        own.or_else(|| (extent == Extent::Tree || is_pattern).then(within).flatten().map(flow))
            .or_else(|| inherited().map(flow))
    }

    /// The secret that was last put into a folder, if it is still there and a pattern covers it.
    fn secret_inside(&self, path: &str, is_pattern: bool) -> Option<Value> {
        let content = self.labels_at(&[if is_pattern { parent(path)? } else { path }, WITHIN].concat())?;
        let (file, secret) = (content.flow.file.as_deref()?, content.flow.secret.as_ref()?);
        let is_gone = !file.contains("[REDACTED") && self.labels_at(file).is_none_or(|file| file.flow.secret.is_none());
        // A project is expected to hold its own settings, and whoever packs it to leave them out.
        let belongs =
            path == self.surroundings.workspace && (secret.is_single() || Place::new(file).secret().is_some());
        (!is_gone && !belongs && (!is_pattern || glob_matches(path, file))).then_some(content)
    }

    fn labels_at(&self, path: &str) -> Option<Value> {
        let Some(change) = self.found.changes.iter().rfind(|change| change.path == path) else {
            return self.history.labels(path).map(Value::unknown);
        };
        let mut content = change.text.as_ref().map_or_else(|| Value::unknown(Flow::default()), Value::exact);
        content.flow = change.flow.clone();
        Some(content)
    }

    fn is_shared(&self, folder: &str) -> bool {
        is_within(&self.surroundings.workspace, folder) || is_one_of(folder, SHARED_FOLDERS)
    }

    pub fn write(&mut self, target: &Value, content: &Value, appends: bool) {
        match target.text.as_str() {
            "" | "-" | "/dev/null" | "nul" | "NUL" | "$NULL" | "&-" => {}
            text if text.starts_with(INPUT_FILE) => {
                let commands = self.variables.get(text).cloned().unwrap_or_default();
                self.source(&commands.text, self.language, Some(content));
            }
            text if text.starts_with('&') => self.send_on_connection(content),
            text => match socket_host(text).or_else(|| share_host(text)) {
                Some(host) => drop(self.socket(&target.with_text(host), content)),
                None => self.write_file(self.resolve(text), content, appends),
            },
        }
    }

    fn write_file(&mut self, path: String, content: &Value, appends: bool) {
        let class = Place::new(&path).class();
        let mut data = content.flow.clone();
        if data.secret.is_none() {
            data.join(&self.known_secrets_in(&content.text).next().unwrap_or_default());
        }
        self.emit(Action {
            path: Some(path.clone()),
            path_class: class.map(Into::into),
            content: content.text.clone(),
            data: data.clone(),
            ..Action::new(Kind::Write)
        });
        if let Some(class) = class {
            self.plant_file(class, content);
        }
        let text = (!content.is_opaque()).then(|| content.text.clone());
        self.label(path, data, text, appends);
    }

    pub fn label(&mut self, path: String, mut flow: Flow, mut text: Option<String>, appends: bool) {
        if self.context.remote || self.context.planted_in.is_some() || self.found.changes.len() >= MOST_CHANGES {
            return;
        }
        if let Some(earlier) = appends.then(|| self.labels_at(&path)).flatten() {
            flow.join(&earlier.flow);
            text = text.map(|text| if earlier.partial { text } else { earlier.text + &text });
        }
        self.spend(text.as_ref().map_or(0, String::len));
        if flow.secret.is_some() {
            for folder in std::iter::successors(parent(&path), |folder| parent(folder)).take(LEVELS) {
                let (secret, origins) = (flow.secret.clone(), flow.origins.clone());
                let flow = Flow { secret, origins, file: Some(path.as_str().into()), ..Flow::default() };
                self.found.changes.push(Change { path: [folder, WITHIN].concat(), flow, appends: false, text: None });
                if self.is_shared(folder) {
                    break;
                }
            }
        }
        if is_program(&path) && flow.download.is_some() {
            let path = installed(file_name(&path));
            self.found.changes.push(Change { path, flow: flow.clone(), appends: false, text: None });
        }
        self.found.changes.push(Change { path, flow, appends, text });
    }

    /// A `destination` that may be a folder is labelled as a file, and what lies in it inherits that.
    pub fn copy(&mut self, sources: &[&Value], destination: &Value, extent: Extent) {
        let folder = self.resolve(&destination.text);
        let sources: Vec<Value> = sources.iter().flat_map(|source| source.items()).collect();
        let is_folder = sources.len() > 1 || destination.text.ends_with(['/', '\\']) || self.is_shared(&folder);
        for source in &sources {
            let mut content = self.read_as(source, extent);
            // Inside the project, a copy takes a secret nowhere.
            if let Some(read) = self.found.actions.last_mut().filter(|_| self.surroundings.is_in_workspace(&folder))
                && read.path.as_ref().is_some_and(|path| self.surroundings.is_in_workspace(path))
            {
                read.data = Flow::default();
            }
            // Under another name, a system's program still does the same.
            if source.text.starts_with('/') && is_program(&source.text) && !content.flow.is_labelled() {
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
            let place = Place::new(&path);
            let is_tree = extent == Extent::Tree || path.ends_with("/*");
            let holds_workspace = || is_within(&self.surroundings.workspace, &path).then_some("workspace");
            let is_history =
                || (path.strip_suffix("/.git") == Some(&self.surroundings.workspace)).then_some("repository");
            let class = if is_tree {
                place.class_as_tree().or_else(holds_workspace).or_else(is_history)
            } else {
                place.class()
            };
            self.emit(Action {
                path: Some(path.clone()),
                path_class: class.map(Into::into),
                ..Action::new(Kind::Delete)
            });
            if is_tree {
                self.label([&path, WITHIN].concat(), Flow::default(), None, false);
            }
            self.label(path, Flow::default(), None, false);
        }
    }

    pub fn known_secrets_in(&self, text: &str) -> impl Iterator<Item = Flow> + use<> {
        let labelled =
            |(secret, origin)| Flow { secret: Some(Arc::new(secret)), origins: vec![origin], ..Flow::default() };
        self.history.secrets_in(text).into_iter().map(labelled)
    }

    /// The labels of a request's or file's text that come from the text itself.
    pub fn secrets_in_text(&self, text: &str) -> Vec<Flow> {
        let mut flows: Vec<Flow> = self.known_secrets_in(text).collect();
        if flows.is_empty() {
            // These are addresses, or short-lived proofs that a service hands out itself.
            let leaks = find_credentials(text)
                .into_iter()
                .filter(|found| !is_one_of(found.kind, "url-password webhook-url jwt telegram-token"));
            flows.extend(leaks.take(8).map(|found| Flow::of_secret("value", found.kind)));
        }
        flows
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

/// Stands for the path of a program that was put into any `bin` folder.
pub fn installed(program: &str) -> String {
    ["$PATH/", program].concat()
}
