//! The `destination` tables: where the log is delivered.

use std::collections::BTreeMap;
use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::model::severity::Severity;

/// One `[[destination]]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Destination {
    pub kind: DestinationKind,
    name: Option<String>,
    pub url: String,
    /// Splunk's index, or Elasticsearch's index or data stream.
    pub index: Option<String>,
    /// ClickHouse's table.
    pub table: Option<String>,
    pub format: Option<Format>,
    /// When set, only findings from this level up are sent, and their outcomes.
    pub min_severity: Option<Severity>,
    /// Of an incident's findings, sends only the first and those that make it worse.
    #[serde(default)]
    pub per_incident: bool,
    pub token_env: Option<String>,
    pub token_file: Option<PathBuf>,
    /// Makes the token this user's password, in basic authentication.
    pub user: Option<String>,
    /// A header that carries the bare token, in place of `Authorization`.
    pub token_header: Option<String>,
    #[serde(default)]
    pub headers: BTreeMap<String, String>,
    pub ca_file: Option<PathBuf>,
    /// SHA-256 fingerprints. When there are any, the server must show one of these certificates.
    #[serde(default)]
    pub server_fingerprints: Vec<String>,
    pub client_cert_file: Option<PathBuf>,
    pub client_key_file: Option<PathBuf>,
    /// Where the secret is that signs a webhook's requests.
    pub signing_secret_env: Option<String>,
    pub signing_secret_file: Option<PathBuf>,
    #[serde(default)]
    pub compression: Compression,
    pub proxy: Option<String>,
    #[serde(default)]
    pub allow_plain_http: bool,
    /// The most events in one request.
    pub batch_size: Option<NonZeroU16>,
    pub timeout_seconds: Option<NonZeroU32>,
    /// How long Splunk may take to confirm that it indexed a request.
    pub ack_timeout_seconds: Option<NonZeroU32>,
    pub mssp: Option<Mssp>,
}

/// How the bodies of requests are compressed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Compression {
    #[default]
    None,
    Gzip,
}

/// `[destination.mssp]`: what RAXE scans tell a managed security service provider about its customer.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mssp {
    pub mssp_id: String,
    pub customer_id: Option<String>,
    pub customer_name: Option<String>,
    pub agent_id: Option<String>,
    #[serde(default)]
    pub data_mode: MsspDataMode,
    /// The texts that the `full` mode sends. An empty list means all.
    #[serde(default)]
    pub data_fields: Vec<MsspDataField>,
}

/// Whether a provider is sent any text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MsspDataMode {
    #[default]
    PrivacySafe,
    Full,
}

/// A redacted text that a provider can be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MsspDataField {
    Prompt,
    MatchedText,
}

impl Destination {
    /// What its cursor and its alerts go by.
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(match self.kind {
            DestinationKind::Splunk => "splunk",
            DestinationKind::Elasticsearch => "elasticsearch",
            DestinationKind::Opensearch => "opensearch",
            DestinationKind::Otlp => "otlp",
            DestinationKind::Clickhouse => "clickhouse",
            DestinationKind::Webhook => "webhook",
        })
    }
}

/// The protocol of a destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DestinationKind {
    Splunk,
    Elasticsearch,
    Opensearch,
    Otlp,
    Clickhouse,
    Webhook,
}

/// A shape in which events are exported or delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// Telltale's own events
    Telltale,
    /// Elastic Common Schema
    Ecs,
    /// OCSF Detection Findings
    Ocsf,
    /// ACR telemetry
    Acr,
    /// RAXE scan telemetry
    Raxe,
    /// SurePath V2 user events
    Surepath,
    /// Pi governance audit records
    PiAudit,
}
