//! Merges the system's file, the user's file and the flags, key by key.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

use serde::Deserialize as _;
use toml::{Table, Value};

use super::{Settings, places};

const TABLES: [&str; 11] = [
    "log",
    "watch",
    "detect",
    "suppress",
    "privacy",
    "attribution",
    "triage",
    "drift",
    "destination",
    "guard",
    "policy",
];

/// In `locked`, it stands for every table.
const EVERY_TABLE: &str = "*";

/// Keys that hold paths. In a file, a relative one starts at the file's folder.
const PATH_KEYS: [&str; 10] = [
    "path",
    "paths",
    "state",
    "rules",
    "key_file",
    "token_file",
    "ca_file",
    "client_cert_file",
    "client_key_file",
    "signing_secret_file",
];

/// A settings file that cannot be used, with the file and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct SettingsError {
    place: String,
    problem: String,
}

impl SettingsError {
    fn new(path: &Path, problem: impl ToString) -> Self {
        Self { place: path.display().to_string(), problem: problem.to_string().trim_end().to_owned() }
    }
}

/// Where settings come from. The watcher keeps it to load them again.
#[derive(Clone, Debug)]
pub struct SettingsSource {
    system_file: PathBuf,
    /// A file named with `--system-config` must exist.
    system_file_required: bool,
    user_file: Option<PathBuf>,
    /// A file named with `--config` must exist.
    user_file_required: bool,
    flags: Table,
}

/// The merged settings, and what a locked table kept from taking effect.
#[derive(Debug)]
pub struct Loaded {
    pub settings: Settings,
    pub ignored: Vec<String>,
    /// Why the user's file was left out, if it was.
    pub rejected: Option<String>,
}

impl SettingsSource {
    /// `config` is the value of `--config`.
    pub fn new(config: Option<PathBuf>) -> Self {
        Self {
            system_file: places::system_file(),
            system_file_required: false,
            user_file_required: config.is_some(),
            user_file: config.or_else(places::user_file),
            flags: Table::new(),
        }
    }

    /// Looks for the user's file in `folder`, unless `--config` names one.
    pub fn with_user_folder(mut self, folder: Option<PathBuf>) -> Self {
        if !self.user_file_required {
            self.user_file = folder.map(|folder| folder.join(places::FILE_NAME));
        }
        self
    }

    /// Takes `path` for the system's file, unless this machine has one. Gives false if it has.
    pub fn try_system_file(&mut self, path: PathBuf) -> bool {
        let is_free = !self.has_system_file();
        if is_free {
            (self.system_file, self.system_file_required) = (path, true);
        }
        is_free
    }

    /// Records a flag as the setting that it stands for.
    pub fn set(&mut self, table: &str, key: &str, value: impl Into<Value>) {
        let setting = Table::from_iter([(key.to_owned(), value.into())]);
        merge(&mut self.flags, Table::from_iter([(table.to_owned(), setting.into())]));
    }

    /// The files that [`Self::load`] reads, whether or not they exist.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        std::iter::once(self.system_file.as_path()).chain(self.user_file.as_deref())
    }

    /// The user's file, or the one named with `--config`.
    pub fn user_file(&self) -> Option<&Path> {
        self.user_file.as_deref()
    }

    /// Whether `--config` names the user's file.
    pub fn is_user_file_named(&self) -> bool {
        self.user_file_required
    }

    fn has_system_file(&self) -> bool {
        self.system_file.exists()
    }

    /// Whether the system's file locks a table.
    pub fn locks(&self, table: &str) -> Result<bool, SettingsError> {
        Ok(read(&self.system_file, self.system_file_required, &[])?.1.iter().any(|name| name == table))
    }

    /// Like [`Self::load`], but a user's file that cannot be loaded is left out if the system has a file.
    pub fn load_or_fall_back(&self) -> Result<Loaded, SettingsError> {
        self.load().or_else(|error| self.fall_back(&error).ok_or(error))
    }

    /// The settings without the user's file, for when those with it have failed with `error`. A user must not be able
    /// to stop what the system's file has set up. `None` if there are not both files, or if this fails too.
    pub fn fall_back(&self, error: &dyn Display) -> Option<Loaded> {
        let is_there = |file: &&Path| self.user_file_required || !file.try_exists().is_ok_and(|exists| !exists);
        let user_file = self.user_file().filter(is_there).filter(|_| self.has_system_file())?;
        let loaded = Self { user_file: None, ..self.clone() }.load().ok()?;
        let (user, system) = (user_file.display(), self.system_file.display());
        Some(Loaded { rejected: Some(format!("{user} is ignored, and {system} is in force: {error}")), ..loaded })
    }

    /// Reads the files as they are now, and merges them with the flags.
    pub fn load(&self) -> Result<Loaded, SettingsError> {
        let (mut merged, locked) = read(&self.system_file, self.system_file_required, &[])?;
        let mut layers = Vec::new();
        if let Some(path) = &self.user_file {
            let (table, also_locked) = read(path, self.user_file_required, &locked)?;
            if !also_locked.is_empty() {
                return Err(SettingsError::new(path, "only the system's file may list `locked` tables"));
            }
            layers.push((path.display().to_string(), table));
        }
        layers.push(("the command line".to_owned(), self.flags.clone()));

        let mut ignored = Vec::new();
        for (place, mut layer) in layers {
            for name in locked.iter().filter(|name| layer.remove(*name).is_some()) {
                ignored.push(format!("{place} sets `{name}`, which {} locks", self.system_file.display()));
            }
            merge(&mut merged, layer);
        }
        let hash = format!("blake3:{}", blake3::hash(merged.to_string().as_bytes()).to_hex());
        let settings =
            Settings::deserialize(merged).map_err(|error| SettingsError::new(Path::new("settings"), error))?;
        tracing::debug!(files = ?Vec::from_iter(self.files().filter(|file| file.exists())), hash, "loaded the settings");
        Ok(Loaded { settings: Settings { hash, ..settings }, ignored, rejected: None })
    }
}

/// One file's tables, and the names that it locks. The `unchecked` tables will be dropped, so they may hold anything.
fn read(path: &Path, required: bool, unchecked: &[String]) -> Result<(Table, Vec<String>), SettingsError> {
    let bytes = match crate::platform::read_small_file(path) {
        Ok(bytes) => bytes,
        Err(error) if !required && matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
            Vec::new()
        }
        Err(error) => return Err(SettingsError::new(path, error)),
    };
    // Windows editors add a byte-order mark, and PowerShell writes UTF-16.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let mut table: Table = text.parse().map_err(|error| SettingsError::new(path, error))?;
    let locked = table.remove("locked").map_or(Ok(Vec::new()), Vec::<String>::deserialize);
    let mut locked = locked.map_err(|error| SettingsError::new(path, format!("`locked`: {error}")))?;
    if let Some(name) = locked.iter().find(|name| *name != EVERY_TABLE && !TABLES.contains(&name.as_str())) {
        let problem = format!("`locked` names `{name}`; the tables are {}, and `*` is all of them", TABLES.join(", "));
        return Err(SettingsError::new(path, problem));
    }
    if locked.iter().any(|name| name == EVERY_TABLE) {
        locked = TABLES.map(str::to_owned).into();
    }
    let folder = std::path::absolute(path).ok().and_then(|path| Some(path.parent()?.to_owned())).unwrap_or_default();
    for (key, value) in &mut table {
        normalize(key, value, &folder);
    }
    let mut checked = table.clone();
    checked.retain(|name, _| unchecked.iter().all(|other| other != name));
    if let Err(error) = Settings::deserialize(checked) {
        // Only an error from the text itself knows its line.
        let placed = toml::from_str::<Settings>(&text).err().filter(|placed| placed.message() == error.message());
        return Err(SettingsError::new(path, placed.unwrap_or(error)));
    }
    Ok((table, locked))
}

/// Resolves paths, and turns TOML dates into the text that the settings' types read.
fn normalize(key: &str, value: &mut Value, folder: &Path) {
    match value {
        Value::Datetime(date) => *value = date.to_string().into(),
        Value::String(text) if PATH_KEYS.contains(&key) => {
            let in_home = text.strip_prefix("~/").and_then(|rest| Some(places::home_folder()?.join(rest)));
            *text = in_home.unwrap_or_else(|| folder.join(&*text)).to_string_lossy().into_owned();
        }
        Value::Array(items) => {
            for item in items {
                normalize(key, item, folder);
            }
        }
        Value::Table(table) => {
            for (key, value) in table {
                normalize(key, value, folder);
            }
        }
        _ => {}
    }
}

/// Tables merge, lists of tables add up, and any other value replaces the one below it.
fn merge(below: &mut Table, above: Table) {
    for (key, value) in above {
        match (below.get_mut(&key), value) {
            (Some(Value::Table(below)), Value::Table(above)) => merge(below, above),
            (Some(Value::Array(below)), Value::Array(above)) if above.iter().any(Value::is_table) => {
                below.extend(above)
            }
            (_, value) => drop(below.insert(key, value)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::settings::Preset;

    fn source(system: &str, user: &str) -> (tempfile::TempDir, SettingsSource) {
        let folder = tempfile::tempdir().unwrap();
        let (system_file, user_file) = (folder.path().join("system.toml"), folder.path().join("user.toml"));
        fs::write(&system_file, system).unwrap();
        fs::write(&user_file, user).unwrap();
        (folder, SettingsSource { system_file, ..SettingsSource::new(Some(user_file)) })
    }

    #[test]
    fn flags_beat_the_user_and_the_user_beats_the_system_key_by_key() {
        let (folder, mut source) = source(
            "[log]\nkeep = 1\nmax_bytes = 5000\ngroup = 'adm'",
            "[log]\nkeep = 2\nmax_bytes = 6000\npath = 'a.jsonl'",
        );
        source.set("log", "keep", 3);
        let log = source.load().unwrap().settings.log;
        assert_eq!((log.keep, log.max_bytes, log.group.as_deref()), (3, 6000, Some("adm")));
        assert_eq!(log.path, Some(folder.path().join("a.jsonl")));
    }

    #[test]
    fn nothing_overrides_a_locked_table() {
        let user = "[detect]\npreset = 'monitor'\n[[suppress]]\nrule = 'a.b'\nreason = 'no'\nexpires = 2030-01-01";
        let (_folder, mut source) = source("locked = ['detect', 'suppress']\n[detect]\npreset = 'strict'", user);
        source.set("detect", "preset", "monitor");
        let loaded = source.load().unwrap();
        assert_eq!(
            (loaded.settings.detect.preset, loaded.settings.suppress.len(), loaded.ignored.len()),
            (Preset::Strict, 0, 3)
        );
    }

    #[test]
    fn a_star_locks_every_table_that_the_settings_have() {
        let unknown = source("", "nothing = 1").1.load().unwrap_err().to_string();
        let tables: Vec<&str> =
            unknown.split_once("expected one of").unwrap().1.split('`').skip(1).step_by(2).collect();
        let user: String = tables.iter().map(|table| format!("{table} = 'anything'\n")).collect();
        let loaded = source("locked = ['*']", &user).1.load().unwrap();
        assert!(tables.len() >= 10 && loaded.ignored.len() == tables.len(), "{tables:?}");
    }

    #[test]
    fn no_other_file_can_take_the_place_of_the_systems() {
        let (folder, mut source) = source("[log]\nkeep = 1", "");
        assert!(!source.try_system_file(folder.path().join("user.toml")));
        assert_eq!(source.load().unwrap().settings.log.keep, 1);
    }

    #[test]
    fn a_misspelt_key_is_an_error_with_its_file_and_line() {
        let error = source("", "[detect]\ntrusted_host = []").1.load().unwrap_err().to_string();
        assert!(error.contains("user.toml") && error.contains("line 2") && error.contains("trusted_hosts"), "{error}");
    }
}
