//! Flags that several commands share.

use std::path::PathBuf;

use clap::{Args, ValueEnum as _};

use super::Failure;
use crate::settings::{Preset, Settings, SettingsSource};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Settings")]
pub struct SettingsArgs {
    /// Read settings from FILE in place of the user's file
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Add the Sigma rules in DIR, replacing built-in ones by id (repeatable)
    #[arg(long, global = true, value_name = "DIR")]
    rules: Vec<String>,
    /// From which level a finding asks for a security review
    #[arg(long, global = true, value_enum)]
    preset: Option<Preset>,
}

impl SettingsArgs {
    /// The files and these flags. A command adds its own flags with [`SettingsSource::set`].
    pub fn source(&self) -> SettingsSource {
        let mut source = SettingsSource::new(self.config.clone());
        if !self.rules.is_empty() {
            source.set("detect", "rules", self.rules.clone());
        }
        if let Some(preset) = self.preset.and_then(|preset| preset.to_possible_value()) {
            source.set("detect", "preset", preset.get_name());
        }
        source
    }

    pub fn load(&self) -> Result<Settings, Failure> {
        load(&self.source())
    }
}

/// Loads the settings, and says what a locked table overruled.
pub fn load(source: &SettingsSource) -> Result<Settings, Failure> {
    let loaded = source.load()?;
    loaded.ignored.iter().for_each(|ignored| super::note(format_args!("ignored: {ignored}")));
    Ok(loaded.settings)
}
