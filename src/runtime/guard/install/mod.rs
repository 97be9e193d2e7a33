//! Adds the guard's hooks to the clients' settings, takes them out again, and checks them.
//!
//! All of a client's files are worked out before any is written, so one that cannot be parsed leaves all as they were.

mod codex;
mod json_edit;
mod settings_file;
mod status;
mod targets;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::ledger::Installer;
use super::{Client, Folder, ledger};
use crate::settings::FailMode;
use settings_file::SettingsFile;
pub use status::{Status, status};
pub use targets::is_present;
use targets::{Content, Target, targets};

/// What a new JSON file holds before its hooks.
const EMPTY_JSON: &str = "{}\n";

/// Why a client's settings were left as they were.
#[derive(Debug, thiserror::Error)]
pub enum InstallError {
    #[error("there is no home folder")]
    NoHome,
    #[error("it has no managed settings; install without --system")]
    NoManagedSettings,
    #[error("{} was left alone: {why}", path.display())]
    Unusable { path: PathBuf, why: String },
    #[error("cannot write {}: {source}", path.display())]
    Unwritable { path: PathBuf, source: std::io::Error },
}

/// Whose settings hold the hooks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    User,
    /// The managed settings, which neither the user nor a project can change.
    System,
}

/// How the hooks are to be installed.
#[derive(Clone)]
pub struct Setup {
    pub scope: Scope,
    /// Telltale's own program, and the flags that each hook passes to it.
    pub program: PathBuf,
    pub flags: Vec<String>,
    pub fail: FailMode,
    /// Record in Codex's settings that the hooks are trusted.
    pub trusts: bool,
    /// `None` for the managed settings. Under `sudo`, files in a home would end up belonging to root.
    pub folder: Option<Folder>,
}

/// What an install did.
pub struct Installed {
    /// The file that holds the hooks.
    pub path: PathBuf,
    pub has_changed: bool,
    /// Codex will skip the hooks until the user trusts them.
    pub needs_trust: bool,
}

impl InstallError {
    fn unusable(path: &Path, why: impl Display) -> Self {
        Self::Unusable { path: path.to_owned(), why: why.to_string() }
    }

    fn unwritable(path: &Path, source: std::io::Error) -> Self {
        Self::Unwritable { path: path.to_owned(), source }
    }
}

impl Setup {
    /// The program and arguments that a client's hooks run.
    fn command(&self, client: Client) -> Vec<String> {
        let words = [&*self.program.to_string_lossy(), "guard", "hook", "--client", client.id()].map(str::to_owned);
        words.into_iter().chain(self.flags.iter().cloned()).collect()
    }

    fn read(&self, path: &Path) -> Result<SettingsFile, InstallError> {
        SettingsFile::read(path, self.folder.as_ref())
    }
}

/// Whether a command, a plugin's address or a whole file is the guard's.
fn is_ours(text: &str) -> bool {
    text.contains(" guard hook --client ") || text.ends_with("plugins/telltale.js")
}

/// Whether the managed settings of a client hold the guard's hooks.
pub fn is_managed(client: Client) -> bool {
    let (program, flags, trusts, folder) = Default::default();
    let setup = Setup { scope: Scope::System, program, flags, fail: FailMode::Open, trusts, folder };
    let hooks = targets(client, &setup).ok().and_then(|targets| setup.read(&targets[0].path).ok()?.text);
    hooks.is_some_and(|text| is_ours(&text))
}

/// Codex keeps its trust in a user's hooks in a file beside them.
fn trust_file(client: Client, scope: Scope, hooks: &Path) -> Option<PathBuf> {
    (client == Client::Codex && scope == Scope::User).then(|| hooks.with_file_name("config.toml"))
}

fn add(file: &mut SettingsFile, content: &Content) -> Result<(), InstallError> {
    match content {
        Content::Own(own) => file.edit("", |text, _| {
            if !text.is_empty() && !is_ours(text) {
                return Err("it is not the guard's file, or is damaged; move it away".to_owned());
            }
            own.clone_into(text);
            Ok(())
        }),
        Content::Json { entries, needs_version } => file.edit(EMPTY_JSON, |text, receipt| {
            if *needs_version {
                receipt.added_version |= json_edit::add_key(text, "version", &1.into(), &mut receipt.emptied)?;
            }
            entries.iter().try_for_each(|entry| json_edit::add(text, entry, &mut receipt.emptied))
        }),
        Content::Toml(entries) => file.edit("", |text, _| codex::add_managed(text, entries)),
    }
}

fn remove(file: &mut SettingsFile, content: &Content) -> Result<(), InstallError> {
    match content {
        Content::Own(_) => {
            file.text.take_if(|text| is_ours(text));
            Ok(())
        }
        Content::Json { entries, .. } => file.restore(EMPTY_JSON, |text, receipt| {
            entries.iter().rev().try_for_each(|entry| json_edit::remove(text, &entry.keys, &receipt.emptied))?;
            if receipt.added_version { json_edit::remove_lone_key(text, "version", &receipt.emptied) } else { Ok(()) }
        }),
        Content::Toml(_) => file.restore("", |text, _| codex::remove(text)),
    }
}

/// Adds the hooks to one client, or brings them up to date.
pub fn install(client: Client, setup: &Setup) -> Result<Installed, InstallError> {
    let (targets, mut files, mut needs_trust) = (targets(client, setup)?, Vec::new(), false);
    for Target { path, content } in &targets {
        let mut file = setup.read(path)?;
        add(&mut file, content)?;
        files.push(file);
    }
    let Target { path, content } = &targets[0];
    if let (Some(config), Content::Json { entries, .. }) = (trust_file(client, setup.scope, path), content) {
        let hooks = files[0].text.as_deref().unwrap_or_default();
        let trusts = codex::Trust::of_hooks(path, hooks, entries).map_err(|why| InstallError::unusable(path, why))?;
        let mut config = setup.read(&config)?;
        if setup.trusts {
            config.edit("", |text, _| codex::trust(text, &trusts))?;
        }
        let recorded = codex::read(config.text.as_deref().unwrap_or_default()).unwrap_or_default();
        needs_trust = !trusts.iter().all(|trust| trust.is_recorded(&recorded));
        files.push(config);
    }
    files.retain(SettingsFile::has_changed);
    files.iter_mut().try_for_each(|file| file.save_installed(setup.scope))?;
    if let Some(folder) = &setup.folder {
        ledger::enrol(folder, client.id(), Installer::User(setup.program.clone()))
            .map_err(|error| InstallError::unwritable(path, error))?;
    }
    Ok(Installed { path: path.clone(), has_changed: !files.is_empty(), needs_trust })
}

/// Takes the hooks out of one client. Gives the file that held them, or `None` if there were none.
pub fn uninstall(client: Client, setup: &Setup) -> Result<Option<PathBuf>, InstallError> {
    let (targets, mut files) = (targets(client, setup)?, Vec::new());
    for Target { path, content } in &targets {
        let mut file = setup.read(path)?;
        remove(&mut file, content)?;
        files.push(file);
    }
    let path = &targets[0].path;
    if let Some(config) = trust_file(client, setup.scope, path) {
        let mut config = setup.read(&config)?;
        if config.text.as_deref().is_some_and(codex::has_own_lines) {
            config.restore("", |text, _| codex::remove(text))?;
        }
        files.push(config);
    }
    files.retain(SettingsFile::has_changed);
    // The first file's receipt names the folders that hold the others too.
    files.iter().rev().try_for_each(|file| file.save_restored(setup.scope))?;
    if let Some(folder) = &setup.folder {
        ledger::withdraw(folder, client.id()).map_err(|error| InstallError::unwritable(path, error))?;
    }
    Ok((!files.is_empty()).then(|| path.clone()))
}
