//! Events in other products' formats. A mapping leaves out what Telltale does not know.

mod acr;
mod ecs;
mod guard;
mod hourly;
mod ocsf;
mod pi_audit;
mod pi_sessions;
mod raxe;
mod surepath;

use serde_json::Value;

use crate::model::event::{Event, json_line};
use crate::model::record::{OperationKind, Outcome};
use crate::redact::Redacted;
use crate::settings::{Attribution, Format, Mssp, PrivacyMode, Settings};
pub use hourly::HourlyParts;

/// For a field that a format requires and Telltale does not know.
const UNKNOWN: &str = "unknown";
const PRODUCT: &str = "Telltale";

/// Turns events into the lines of one format.
pub struct Formatter {
    format: Format,
    attribution: Attribution,
    hash_only: bool,
    mssp: Option<Mssp>,
    pi_sessions: pi_sessions::Sessions,
    recent: raxe::RecentFindings,
    held: Option<raxe::HeldScans>,
}

impl Formatter {
    /// A formatter that applies the privacy and attribution settings.
    pub fn new(format: Format, settings: &Settings) -> Self {
        let hash_only = settings.privacy.mode == PrivacyMode::HashOnly;
        Self {
            format,
            attribution: settings.attribution.clone(),
            hash_only,
            mssp: None,
            pi_sessions: Default::default(),
            recent: Default::default(),
            held: None,
        }
    }

    /// For an export, whose lines may wait for later events. [`Self::finish`] gives those that still wait at the end.
    pub fn with_lookahead(self) -> Self {
        Self { held: (self.format == Format::Raxe).then(Default::default), ..self }
    }

    /// For a provider's webhook, which gets RAXE's MSSP fields.
    pub fn for_mssp(self, mssp: Option<&Mssp>) -> Result<Self, String> {
        mssp.map_or(Ok(()), raxe::mssp::check)?;
        Ok(Self { mssp: mssp.cloned(), ..self })
    }

    /// Whether an event's lines depend on the events that were formatted before it.
    pub fn refers_to_earlier_events(&self) -> bool {
        matches!(self.format, Format::Raxe | Format::PiAudit)
    }

    /// The lines that were held back.
    pub fn finish(&mut self) -> Vec<String> {
        self.held.take().into_iter().flat_map(raxe::HeldScans::into_rest).map(to_line).collect()
    }

    /// The lines for `event`, which was read from `line`: none if the format has no place for it. The event is left
    /// as the settings allow it to be shown.
    pub fn lines(&mut self, event: &mut Event, line: &[u8]) -> Vec<String> {
        if self.hash_only {
            event.withhold_text();
        }
        if self.format != Format::Telltale {
            fill_attribution(event, &self.attribution);
        }
        let mut documents = match self.format {
            Format::Telltale if self.hash_only => return vec![json_line(event)],
            // Byte for byte, so that the receiver can check the hash chain.
            Format::Telltale => return vec![String::from_utf8_lossy(line).into_owned()],
            Format::Ecs => vec![ecs::map(event)],
            Format::Ocsf => Vec::from_iter(ocsf::map(event)),
            Format::Acr => Vec::from_iter(acr::map(event)),
            Format::Raxe => {
                let blocked = self.recent.as_blocked(event);
                Vec::from_iter(raxe::map(blocked.as_ref().unwrap_or(event), self.mssp.as_ref()))
            }
            Format::Surepath => Vec::from_iter(surepath::map(event)),
            Format::PiAudit => Vec::from_iter(pi_audit::map(event)),
        };
        guard::adjust(self.format, event, &mut documents);
        if self.format == Format::PiAudit {
            self.pi_sessions.add(event, &mut documents);
        }
        if let Some(held) = &mut self.held {
            documents = held.pass(event, documents);
        }
        documents.into_iter().map(to_line).collect()
    }
}

fn to_line(document: Value) -> String {
    json_line(&without_blanks(document))
}

/// Fills in only what the event lacks, because it may come from another tenant's laptop.
fn fill_attribution(event: &mut Event, settings: &Attribution) {
    let context = &mut event.context;
    if context.tenant_id.as_ref().zip(settings.tenant_id.as_ref()).is_some_and(|(own, configured)| own != configured) {
        return;
    }
    for (own, configured) in [
        (&mut context.tenant_id, &settings.tenant_id),
        (&mut context.app_id, &settings.app_id),
        (&mut context.environment, &settings.environment),
        (&mut context.policy_name, &settings.policy_name),
        (&mut context.policy_version, &settings.policy_version),
        (&mut context.policy_origin, &settings.policy_origin),
    ] {
        *own = own.take().or_else(|| configured.clone());
    }
}

/// Drops each null, and each object left empty, so that a mapping can name a field whether or not it is known.
/// An empty list stays: it says that there were none.
pub(super) fn without_blanks(value: Value) -> Value {
    let is_known = |value: &Value| !value.is_null() && value.as_object().is_none_or(|fields| !fields.is_empty());
    match value {
        Value::Object(fields) => fields
            .into_iter()
            .map(|(key, field)| (key, without_blanks(field)))
            .filter(|pair| is_known(&pair.1))
            .collect(),
        Value::Array(items) => items.into_iter().map(without_blanks).filter(is_known).collect(),
        other => other,
    }
}

fn non_empty<T>(items: impl IntoIterator<Item = T>) -> Option<Vec<T>> {
    Some(Vec::from_iter(items)).filter(|items| !items.is_empty())
}

/// `None` for the text that stands in for a withheld one.
fn shown(text: &Redacted) -> Option<&str> {
    (*text != Redacted::withheld()).then_some(text.as_str())
}

/// A rule's category: the start of its id, as in built-in rules, or else the event's only one.
fn category_of<'a>(event: &'a Event, rule_id: &str) -> Option<&'a str> {
    let categories = &event.finding.categories;
    let named = categories.iter().find(|category| rule_id.split('.').next() == Some(category.as_str()));
    named.or(categories.first().filter(|_| categories.len() == 1)).map(String::as_str)
}

fn has_category(event: &Event, category: &str) -> bool {
    event.finding.categories.iter().any(|own| own == category)
}

/// Whether a finding is about a credential.
fn concerns_secret(event: &Event) -> bool {
    has_category(event, "secrets") || event.finding.evidence.iter().any(|evidence| evidence.hash.is_some())
}

/// The command, path, URL or tool that a call was aimed at.
fn target(event: &Event) -> Option<&str> {
    shown(&event.call.operation.as_ref()?.target)
}

fn kind(event: &Event) -> Option<OperationKind> {
    event.call.operation.as_ref().map(|operation| operation.kind)
}

fn command(event: &Event) -> Option<&str> {
    target(event).filter(|_| kind(event) == Some(OperationKind::Shell))
}

fn path(event: &Event) -> Option<&str> {
    use OperationKind::{Delete, Edit, Read, Write};
    target(event).filter(|_| matches!(kind(event), Some(Read | Write | Edit | Delete)))
}

fn url(event: &Event) -> Option<&str> {
    target(event).filter(|target| kind(event) == Some(OperationKind::Fetch) && target.contains("://"))
}

/// Whether the client, its user or the guard refused the call.
fn was_denied(event: &Event) -> bool {
    event.call.outcome == Some(Outcome::Denied)
}

/// The title of a finding's leading rule.
fn title(event: &Event) -> Option<&str> {
    event.finding.response.as_ref().map(|response| response.investigation_summary.as_str())
}

/// The ATT&CK techniques among the tags, each with its sub-technique: `attack.t1552.001` is `T1552` and `T1552.001`.
fn techniques(event: &Event) -> impl Iterator<Item = (String, Option<String>)> {
    let numbers = event.finding.tags.iter().filter_map(|tag| tag.strip_prefix("attack.t"));
    numbers.filter(|number| number.starts_with(|c: char| c.is_ascii_digit())).map(|number| {
        match number.split_once('.') {
            Some((parent, _)) => (format!("T{parent}"), Some(format!("T{number}"))),
            None => (format!("T{number}"), None),
        }
    })
}
