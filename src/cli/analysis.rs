//! The flags that turn on triage and drift.

use clap::ValueEnum as _;

use super::{Failure, note};
use crate::investigate::triage::Reviewer;
use crate::settings::{Settings, SettingsSource, TriageApi};

// The flags that turn on triage. Clap would show a doc comment here as help.
#[derive(clap::Args, Clone, Debug)]
pub struct TriageArgs {
    /// Have the model at this URL review findings. Redacted parts of their sessions are sent to it
    #[arg(long, value_name = "BASE_URL", help_heading = "Triage")]
    triage_url: Option<String>,
    /// The name of the model that reviews findings
    #[arg(long, value_name = "NAME", help_heading = "Triage")]
    triage_model: Option<String>,
    /// The API that the model's server offers [default: openai]
    #[arg(long, value_enum, value_name = "API", help_heading = "Triage")]
    triage_api: Option<TriageApi>,
    /// Read the API key from FILE [default: the variable TELLTALE_TRIAGE_KEY, if it is set]
    #[arg(long, value_name = "FILE", help_heading = "Triage")]
    triage_key_file: Option<String>,
}

impl TriageArgs {
    /// Lays these flags over the settings.
    pub fn apply(&self, mut source: SettingsSource) -> SettingsSource {
        let api = self.triage_api.and_then(|api| api.to_possible_value()).map(|api| api.get_name().to_owned());
        let flags = [
            ("url", &self.triage_url),
            ("model", &self.triage_model),
            ("api", &api),
            ("key_file", &self.triage_key_file),
        ];
        for (key, value) in flags {
            if let Some(value) = value {
                source.set("triage", key, value.as_str());
            }
        }
        source
    }
}

#[derive(clap::Args, Clone, Debug)]
pub struct DriftArgs {
    /// Score how much each session differs from the user's earlier ones
    #[arg(long)]
    drift: bool,
}

impl DriftArgs {
    /// Lays these flags over the settings.
    pub fn apply(&self, mut source: SettingsSource) -> SettingsSource {
        if self.drift {
            source.set("drift", "enabled", true);
        }
        source
    }
}

/// Says on stderr why triage cannot run, if it was asked for.
pub fn note_triage_obstacle(settings: &Settings) {
    if let Some(why) = settings.triage_obstacle() {
        note(format_args!("triage is off: {why}"));
    }
}

/// `None` with triage off.
pub fn reviewer(settings: &Settings) -> Result<Option<Reviewer>, Failure> {
    note_triage_obstacle(settings);
    let reviewer = settings.triages().then(|| Reviewer::new(&settings.triage)).transpose();
    reviewer.map_err(|error| Failure::usage(format_args!("triage: {error}")))
}
