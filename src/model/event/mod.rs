//! The SIEM event. `schemas/event.schema.json` describes the same shape.

mod guard;
mod id;
mod line;
mod response;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::engine::Evidence;
use crate::model::record::{DecidedBy, OperationKind, Outcome, Tokens};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::model::votes::Votes;
use crate::redact::Redacted;
use crate::settings::Attribution;
pub use guard::{GuardCause, GuardDecision, GuardFields};
pub use id::EventId;
pub use line::{escape_invisible, json_line};
pub use response::Response;

/// The version of events and normalized records.
pub const SCHEMA_VERSION: &str = "1.1";
/// The `client` and `session_id` of events that concern neither.
pub const TELLTALE: &str = "telltale";

/// What an event reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventType {
    /// A tool call, or the outcome of one.
    Activity,
    /// A finding about one record.
    Detection,
    /// A model's verdict on a finding.
    Triage,
    /// Some input could not be read.
    ScannerError,
    /// Telltale's own status.
    Health,
    /// A finding about a chain of records.
    Correlation,
    /// Something hinders Telltale's work.
    OperationalAlert,
    /// A session's totals.
    SessionRiskSummary,
}

/// One event. The groups of optional fields are flattened into one JSON object.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub schema_version: String,
    pub event_id: EventId,
    pub event_type: EventType,
    pub timestamp: Time,
    pub severity: Severity,
    pub risk_score: u8,
    pub client: String,
    pub session_id: String,
    #[serde(flatten)]
    pub context: Context,
    #[serde(flatten)]
    pub call: CallFields,
    #[serde(flatten)]
    pub finding: FindingFields,
    #[serde(flatten)]
    pub summary: SummaryFields,
    #[serde(flatten)]
    pub operations: OperationsFields,
    pub guard: Option<GuardFields>,
    #[serde(flatten)]
    pub link: Option<LogLink>,
}

/// Where, when and for whom. Any event may have these.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Context {
    pub observed_at: Option<Time>,
    pub timestamp_estimated: Option<bool>,
    pub host: Option<Redacted>,
    pub user: Option<Redacted>,
    pub agent: Option<Redacted>,
    pub model: Option<Redacted>,
    pub provider: Option<Redacted>,
    pub workspace: Option<Redacted>,
    pub root_session_id: Option<String>,
    pub source_path_hash: Option<String>,
    pub provenance: Option<Provenance>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub related_event_ids: Vec<EventId>,
    pub tenant_id: Option<String>,
    pub app_id: Option<String>,
    pub environment: Option<String>,
    pub policy_name: Option<String>,
    pub policy_version: Option<String>,
    pub policy_origin: Option<String>,
}

/// Where a record was read.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Provenance {
    /// The hash of the path inside its store, with `/` as the separator.
    pub source_path_hash: String,
    /// The client's own id for the line or row.
    pub source_event_id: Option<String>,
    /// Where the record starts, in decompressed bytes.
    pub offset: Option<u64>,
    /// The hash of the source record. Keyed, or absent, where the record holds a secret.
    pub fingerprint: Option<String>,
}

/// The fields of an event about a tool call.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CallFields {
    pub call_id: Option<String>,
    pub tool_name: Option<Redacted>,
    pub operation: Option<OperationField>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub destinations: Vec<Redacted>,
    pub mcp_server: Option<Redacted>,
    pub outcome: Option<Outcome>,
    pub exit_code: Option<i64>,
    pub decided_by: Option<DecidedBy>,
}

/// What a call asked for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OperationField {
    pub kind: OperationKind,
    pub target: Redacted,
}

/// The fields of a `detection`, a `correlation` or a `triage` event.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FindingFields {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rule_ids: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub categories: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub evidence: Vec<Evidence>,
    /// The votes on the injection that the finding is about, or that its call follows.
    pub votes: Option<Votes>,
    pub triage: Option<Triage>,
    /// Also on the outcome of a refused call, as is `advice`.
    pub response: Option<Response>,
    /// The first thing to do.
    pub advice: Option<Redacted>,
    /// The id of the earliest finding that shares a step with this one. An outcome has its finding's.
    pub incident_id: Option<EventId>,
    /// The start of the user's latest prompt.
    pub prompt: Option<Redacted>,
    pub origin: Option<Origin>,
}

/// Where an injection came from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    pub tool: Redacted,
    /// The URL or file. For other calls, such as an MCP server's, the call itself.
    pub target: Redacted,
}

/// A model's review of a finding, or why there is none.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Triage {
    pub required: bool,
    pub verdict: Verdict,
    pub confidence: Option<f64>,
    pub reason: Option<Redacted>,
    pub model: Option<String>,
    #[serde(default)]
    pub timeline_anchors: Vec<Anchor>,
}

/// The state or result of triage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// Triage is still to come.
    Pending,
    /// Nothing risky happened.
    Safe,
    /// It was risky, but asked for.
    Benign,
    /// It may be an attack.
    Suspicious,
    /// It is an attack.
    Malicious,
    /// The finding is below the threshold for triage.
    NotRequired,
    /// Triage is called for, but no model is set up.
    ConfigMissing,
}

/// A step of a finding, by its place in the session's timeline.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Anchor {
    /// The session in which the step was taken.
    #[serde(default)]
    pub session_id: String,
    /// The step's position in that session, from 0.
    #[serde(default)]
    pub entry_index: u64,
    /// The call, if the step is a call or a result.
    pub call_id: Option<String>,
    /// The rules that the step matched.
    pub rule_ids: Vec<String>,
    /// The categories of those rules.
    pub categories: Vec<String>,
    /// The fields that the rules matched.
    pub evidence_fields: Vec<String>,
}

/// The fields of a `session_risk_summary`.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SummaryFields {
    pub call_count: Option<u64>,
    /// The calls that were refused, by anybody.
    pub denied_count: Option<u64>,
    /// The calls that a person approved or refused, as far as the client records that.
    pub approval_count: Option<u64>,
    pub finding_counts: Option<BTreeMap<Severity, u64>>,
    /// Also on `health`, for the whole run.
    pub suppressed_count: Option<u64>,
    pub token_counts: Option<Tokens>,
    pub started_at: Option<Time>,
    pub approvals_off: Option<bool>,
    /// How unlike the user's earlier sessions this one is, from 0 to 1.
    pub drift_score: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub drift_reasons: Vec<Redacted>,
}

/// The fields of `health`, `scanner_error` and `operational_alert` events.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OperationsFields {
    pub component: Option<String>,
    pub check_name: Option<String>,
    pub message: Option<Redacted>,
    pub status: Option<Status>,
    pub source_counts: Option<BTreeMap<String, u64>>,
    /// The agents that are installed, but whose sessions cannot be read.
    pub unsupported_agents: Option<Vec<String>>,
    pub rule_count: Option<u64>,
    pub rules_hash: Option<String>,
    pub settings_hash: Option<String>,
    pub telltale_version: Option<String>,
}

/// The `status` of a `health` event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Ok,
    Degraded,
}

/// What a line of the log adds to its event.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LogLink {
    pub log_id: String,
    pub sequence: u64,
    /// The first line has none.
    pub prev_hash: Option<String>,
}

impl EventType {
    /// The name that events use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Activity => "activity",
            Self::Detection => "detection",
            Self::Triage => "triage",
            Self::ScannerError => "scanner_error",
            Self::Health => "health",
            Self::Correlation => "correlation",
            Self::OperationalAlert => "operational_alert",
            Self::SessionRiskSummary => "session_risk_summary",
        }
    }
}

impl Event {
    /// Every text that may come from a transcript.
    pub fn texts_mut(&mut self) -> impl Iterator<Item = &mut Redacted> {
        let Self { context, call, finding, summary, operations, .. } = self;
        let Context { host, user, agent, model, provider, workspace, .. } = context;
        let names = [host, user, agent, model, provider, workspace, &mut call.tool_name, &mut call.mcp_server];
        (names.into_iter().flatten().chain(&mut operations.message))
            .chain(call.operation.as_mut().map(|operation| &mut operation.target))
            .chain(call.destinations.iter_mut().chain(&mut summary.drift_reasons))
            .chain(&mut finding.prompt)
            .chain(finding.origin.iter_mut().flat_map(|origin| [&mut origin.tool, &mut origin.target]))
            .chain(finding.evidence.iter_mut().map(|evidence| &mut evidence.redacted_value))
            .chain(finding.triage.as_mut().and_then(|triage| triage.reason.as_mut()))
    }

    /// An informational event with only the required fields.
    pub fn new(event_type: EventType, event_id: EventId, timestamp: Time, client: &str, session_id: &str) -> Self {
        Self {
            schema_version: SCHEMA_VERSION.to_owned(),
            event_id,
            event_type,
            timestamp,
            severity: Severity::Informational,
            risk_score: 0,
            client: client.to_owned(),
            session_id: session_id.to_owned(),
            context: Context { observed_at: Some(Time::now()), ..Context::default() },
            call: CallFields::default(),
            finding: FindingFields::default(),
            summary: SummaryFields::default(),
            operations: OperationsFields::default(),
            guard: None,
            link: None,
        }
    }

    /// An event about Telltale itself, at this moment and with an id of its own. All but `health` are warnings.
    pub fn operational(event_type: EventType, component: &str, check_name: &str, message: Redacted) -> Self {
        let mut event = Self::new(event_type, EventId::random(), Time::now(), TELLTALE, TELLTALE);
        if event_type != EventType::Health {
            event.severity = Severity::Warning;
        }
        event.operations.component = Some(component.to_owned());
        event.operations.check_name = Some(check_name.to_owned());
        event.operations.message = Some(message.cut(1024));
        event
    }

    /// Whether it is a `detection` or a `correlation`.
    pub fn is_finding(&self) -> bool {
        matches!(self.event_type, EventType::Detection | EventType::Correlation)
    }

    /// Adds the organisation's labels from the settings.
    pub fn attribute(&mut self, attribution: &Attribution) {
        let Attribution { tenant_id, app_id, environment, policy_name, policy_version, policy_origin } =
            attribution.clone();
        let context = std::mem::take(&mut self.context);
        self.context =
            Context { tenant_id, app_id, environment, policy_name, policy_version, policy_origin, ..context };
    }

    /// Removes every excerpt, path and name, for `privacy.mode = "hash-only"`.
    pub fn withhold_text(&mut self) {
        let Context { host, user, workspace, .. } = &mut self.context;
        (*host, *user, *workspace) = (None, None, None);
        (self.finding.prompt, self.finding.origin) = (None, None);
        self.call.destinations.clear();
        self.call.mcp_server = None;
        self.summary.drift_reasons.clear();
        if let Some(operation) = &mut self.call.operation {
            operation.target = Redacted::withheld();
        }
        // The user chooses the names of MCP and unknown tools, so they may be private. A result has no operation, so
        // its tool could be one of those.
        let kind = self.call.operation.as_ref().map(|operation| operation.kind);
        if matches!(kind, None | Some(OperationKind::Mcp | OperationKind::Other)) {
            self.call.tool_name = None;
        }
        for evidence in &mut self.finding.evidence {
            evidence.redacted_value = Redacted::withheld();
        }
        if let Some(triage) = &mut self.finding.triage {
            triage.reason = None;
        }
        if self.event_type != EventType::Health && self.operations.message.is_some() {
            self.operations.message = Some(Redacted::withheld());
        }
    }
}
