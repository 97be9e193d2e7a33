//! Turns the findings on a call into a decision.

use serde::{Deserialize, Serialize};

use crate::engine::{Hit, Judgement, Step};
use crate::model::event::GuardCause;
use crate::model::record::{Call, ChangeKind, Operation};
use crate::model::severity::Severity;
use crate::settings::Preset;

/// The tag of a rule about something that cannot be undone.
const IRREVERSIBLE: &str = "telltale.irreversible";
/// The tag of a rule about an attack on Telltale itself.
const TAMPERING: &str = "telltale.tampering";
/// The tag of a rule about a settings file that may hold the guard's hooks.
const HOOK_SETTINGS: &str = "telltale.hook_settings";
/// The tag of a rule about something that an allow list lacks.
const ALLOW_LIST: &str = "telltale.allow_list";

/// Words in an edit that show it to be about hooks.
const HOOK_WORDS: [&str; 7] = ["hook", "telltale", "tooluse", "tool_use", "promptsubmit", "trusted_hash", "timeout"];

/// What the findings on one record mean for the guard. It is safe to store.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Risk {
    pub level: Severity,
    /// The title and category of the leading rule.
    pub title: String,
    pub category: String,
    /// The leading rule comes first.
    pub rule_ids: Vec<String>,
    pub categories: Vec<String>,
    is_irreversible: bool,
    is_tampering: bool,
    pub changes_hook_settings: bool,
    /// The ids of the allow lists' rules that matched. The guard only has those lists under `policy.enforce`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub broken_policies: Vec<String>,
    /// The steps of the leading rule's finding, ending with the record itself.
    pub steps: Vec<Step>,
}

/// How firmly a call is stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stop {
    Ask,
    Deny,
}

/// What is known of a call besides its findings.
#[derive(Clone, Copy, Default)]
pub struct Circumstances {
    pub is_over_budget: bool,
    pub is_restricted: bool,
    /// It sends data off the machine. This is only worked out in a restricted session.
    pub sends: bool,
    /// It may take the guard's hooks out of a client's settings.
    pub endangers_hooks: bool,
}

impl Risk {
    /// `None` if nothing was found that the guard could act on.
    pub fn of(judgement: &Judgement) -> Option<Self> {
        let findings = || judgement.detection.iter().chain(&judgement.correlation);
        let hits = || findings().flat_map(|finding| &finding.hits);
        let has = |tag: &str, level: Severity| hits().any(|hit| hit.level >= level && has_tag(hit, tag));
        // Of two equal findings the chain wins, because it can name the earlier step.
        let finding = findings().max_by_key(|finding| finding.hits[0].level)?;
        let (leading, changes_hook_settings) = (&finding.hits[0], has(HOOK_SETTINGS, Severity::Low));
        let broken_policies =
            Vec::from_iter(hits().filter(|hit| has_tag(hit, ALLOW_LIST)).map(|hit| hit.id.to_string()));
        if leading.level < Severity::Medium && !changes_hook_settings && broken_policies.is_empty() {
            return None;
        }
        let all = || std::iter::once(leading).chain(hits().filter(|hit| hit.id != leading.id));
        let mut categories: Vec<String> = all().map(|hit| hit.category.to_string()).collect();
        categories.sort();
        categories.dedup();
        Some(Self {
            level: leading.level,
            title: leading.title.to_string(),
            category: leading.category.to_string(),
            rule_ids: all().map(|hit| hit.id.to_string()).collect(),
            categories,
            is_irreversible: has(IRREVERSIBLE, Severity::Medium),
            is_tampering: has(TAMPERING, Severity::High),
            changes_hook_settings,
            broken_policies,
            steps: finding.steps.clone(),
        })
    }

    /// The one with the higher level, or the first if they are equal.
    pub fn worse(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        second.into_iter().chain(first).max_by_key(|risk| risk.level)
    }

    /// Whether a result holds injected orders, or a call follows some.
    pub fn involves_injection(&self) -> bool {
        self.categories.iter().any(|category| category == "injection")
    }
}

fn has_tag(hit: &Hit, tag: &str) -> bool {
    hit.tags.iter().any(|own| own == tag)
}

/// `None` lets the call pass. `monitor` decides as `balanced` does, and the caller then only logs the decision.
pub fn decide(preset: Preset, risk: Option<&Risk>, circumstances: Circumstances) -> Option<(Stop, GuardCause)> {
    let level = risk.map_or(Severity::Informational, |risk| risk.level);
    let (denied_from, asked_from) = match preset {
        Preset::Strict => (Severity::High, Severity::Medium),
        Preset::Monitor | Preset::Balanced => (Severity::Critical, Severity::High),
    };
    if circumstances.endangers_hooks || risk.is_some_and(|risk| risk.is_tampering) {
        Some((Stop::Deny, GuardCause::Tampering))
    } else if level >= denied_from || risk.is_some_and(|risk| !risk.broken_policies.is_empty()) {
        Some((Stop::Deny, GuardCause::Finding))
    } else if circumstances.is_over_budget {
        Some((Stop::Deny, GuardCause::Budget))
    } else if level >= asked_from || risk.is_some_and(|risk| risk.is_irreversible) {
        Some((Stop::Ask, GuardCause::Finding))
    } else if circumstances.is_restricted && (circumstances.sends || level >= Severity::Medium) {
        Some((Stop::Ask, GuardCause::Restriction))
    } else {
        None
    }
}

/// Whether a change to a client's settings surely leaves its hooks alone. Only an edit tool shows all that it replaces.
pub fn is_unrelated_edit(call: &Call<'_>) -> bool {
    let Operation::Files(changes) = &call.operation else { return false };
    let without_paths = changes.iter().fold(call.arguments.to_string(), |text, change| text.replace(&*change.path, ""));
    let text = without_paths.to_lowercase();
    changes.iter().all(|change| change.kind == ChangeKind::Edit && change.moved_to.is_none())
        && !HOOK_WORDS.iter().any(|word| text.contains(word))
}
