//! Flags that several commands share.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum as _};

use super::Failure;
use crate::settings::{Loaded, Preset, Settings, SettingsSource};

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Settings")]
pub struct SettingsArgs {
    /// Read settings from FILE in place of the user's file
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Try FILE as the system's settings, on a machine that has none
    #[arg(long, global = true, value_name = "FILE")]
    system_config: Option<PathBuf>,
    /// Add the Sigma rules in DIR, replacing built-in ones by id (repeatable)
    #[arg(long, global = true, value_name = "DIR")]
    rules: Vec<String>,
    /// Leave out the added rules that cannot work, and count them
    #[arg(long, global = true)]
    skip_unusable_rules: bool,
    /// How strict to be: the level from which findings are escalated and the guard stops calls
    #[arg(long, global = true, value_enum)]
    preset: Option<Preset>,
}

impl SettingsArgs {
    /// The files and these flags. A command adds its own flags with [`SettingsSource::set`].
    pub fn source(&self) -> SettingsSource {
        let mut source = SettingsSource::new(self.config.clone());
        if self.system_config.clone().is_some_and(|path| !source.try_system_file(path)) {
            super::note("ignored: --system-config, because this machine has a system's settings file");
        }
        if self.skip_unusable_rules {
            source.set("detect", "skip_unusable_rules", true);
        }
        if !self.rules.is_empty() {
            source.set("detect", "rules", self.rules.clone());
        }
        if let Some(preset) = self.preset.and_then(|preset| preset.to_possible_value()) {
            source.set("detect", "preset", preset.get_name());
        }
        source
    }

    /// These flags as words, with paths that hold in any working folder.
    pub fn as_flags(&self) -> Vec<String> {
        let absolute =
            |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).to_string_lossy().into_owned();
        let config = self.config.iter().map(|path| format!("--config={}", absolute(path)));
        let rules = self.rules.iter().map(|path| format!("--rules={}", absolute(Path::new(path))));
        let preset = self
            .preset
            .and_then(|preset| preset.to_possible_value())
            .map(|preset| format!("--preset={}", preset.get_name()));
        let system = self.system_config.iter().map(|path| format!("--system-config={}", absolute(path)));
        let skip = self.skip_unusable_rules.then(|| "--skip-unusable-rules".to_owned());
        config.chain(system).chain(rules).chain(skip).chain(preset).collect()
    }

    /// The settings files with these flags laid over them.
    pub fn load(&self) -> Result<Settings, Failure> {
        load(&self.source())
    }
}

/// Where the watcher's files are.
#[derive(Args, Clone, Debug)]
pub struct FileArgs {
    /// The event log [default: logs/adr-events.jsonl in the state folder]
    #[arg(long, value_name = "FILE")]
    log: Option<String>,
    /// The watcher's database [default: state.db in the state folder]
    #[arg(long, value_name = "FILE")]
    state: Option<String>,
}

impl FileArgs {
    /// Lays these flags over the settings.
    pub fn apply(&self, mut source: SettingsSource) -> SettingsSource {
        if let Some(path) = &self.log {
            source.set("log", "path", path.as_str());
        }
        if let Some(path) = &self.state {
            source.set("watch", "state", path.as_str());
        }
        source
    }
}

/// Loads the settings, and says what was overruled. A fault in the file that `--config` names is always an error.
pub fn load(source: &SettingsSource) -> Result<Settings, Failure> {
    Ok(report(if source.is_user_file_named() { source.load()? } else { source.load_or_fall_back()? }))
}

/// Gives the settings, after saying what was left out of them.
pub fn report(loaded: Loaded) -> Settings {
    if let Some(rejected) = &loaded.rejected {
        super::note(format_args!("warning: {rejected}"));
    }
    for ignored in &loaded.ignored {
        super::note(format_args!("ignored: {ignored}"));
    }
    loaded.settings
}
