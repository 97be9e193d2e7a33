//! Settings: plain data, one type per table. A misspelt key is an error.

mod destination;
mod detect;
mod drift;
mod guard;
mod load;
mod places;
mod policy;
mod triage;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::model::severity::Severity;
pub use destination::{Compression, Destination, DestinationKind, Format, Mssp, MsspDataField, MsspDataMode};
pub use detect::{DetectSettings, Preset, Suppression};
pub use drift::DriftSettings;
pub use guard::{FailMode, GuardSettings};
pub use load::{Loaded, SettingsError, SettingsSource};
pub use places::{config_folder, home_folder, standard_folders, state_folder};
pub use policy::PolicySettings;
pub use triage::{TriageApi, TriageSettings};

/// Every table, merged from the files and the flags.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub log: LogSettings,
    pub watch: WatchSettings,
    pub detect: DetectSettings,
    pub suppress: Vec<Suppression>,
    pub privacy: PrivacySettings,
    pub attribution: Attribution,
    pub triage: TriageSettings,
    pub drift: DriftSettings,
    pub destination: Vec<Destination>,
    pub guard: GuardSettings,
    pub policy: PolicySettings,
    /// The hash of the merged settings.
    #[serde(skip)]
    pub hash: String,
}

/// The `log` table.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    pub path: Option<PathBuf>,
    /// The size at which the log is rotated.
    pub max_bytes: u64,
    /// How many rotated files are kept.
    pub keep: usize,
    /// A group that may read the log.
    pub group: Option<String>,
}

impl Default for LogSettings {
    fn default() -> Self {
        Self { path: None, max_bytes: 100_000_000, keep: 10, group: None }
    }
}

/// The `watch` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WatchSettings {
    /// What to follow in place of the user's own stores.
    pub paths: Vec<PathBuf>,
    pub state: Option<PathBuf>,
    /// An event for every call.
    pub activity: bool,
    pub heartbeat_seconds: u64,
    /// How long a session must be still to get its summary.
    pub idle_seconds: u64,
    /// How often recently active transcripts are checked without a notification.
    pub poll_seconds: u64,
    /// How often every store is walked, for what notifications missed.
    pub rescan_seconds: u64,
    /// How long a session's state is kept after its last record.
    pub memory_days: u64,
    /// Shows a desktop notification for a new finding.
    pub notify: bool,
    /// The lowest level that is shown.
    pub notify_min_severity: Severity,
}

impl Default for WatchSettings {
    fn default() -> Self {
        Self {
            paths: Vec::new(),
            state: None,
            activity: false,
            heartbeat_seconds: 3600,
            idle_seconds: 600,
            poll_seconds: 1,
            rescan_seconds: 300,
            memory_days: 30,
            notify: false,
            notify_min_severity: Severity::High,
        }
    }
}

/// The `privacy` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PrivacySettings {
    pub mode: PrivacyMode,
    pub mask: Mask,
    pub mask_personal_data: bool,
    /// An organisation's fingerprint key.
    pub key_file: Option<PathBuf>,
}

impl Default for PrivacySettings {
    fn default() -> Self {
        Self { mode: PrivacyMode::Redacted, mask: Mask::Full, mask_personal_data: true, key_file: None }
    }
}

/// Whether events hold redacted text, or none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PrivacyMode {
    Redacted,
    HashOnly,
}

/// What stands in for a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mask {
    Full,
    Partial,
    Fingerprint,
}

/// What goes on every event to say whose it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Attribution {
    pub tenant_id: Option<String>,
    pub app_id: Option<String>,
    pub environment: Option<String>,
    pub policy_name: Option<String>,
    pub policy_version: Option<String>,
    pub policy_origin: Option<String>,
}
