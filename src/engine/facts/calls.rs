//! Calls that await their result.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::StepRef;
use super::ownership::{Environment, Situation};
use super::refusal::Attempt;
use super::taint::PathTaint;
use crate::engine::action::Secret;
use crate::engine::action::impact::Listing;
use crate::engine::{Evidence, Step};
use crate::model::record::Outcome;
use crate::model::severity::Severity;
use crate::redact::{Redacted, Redactor};

/// What judging a result needs to know about its call.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct PendingCall {
    /// The digest of the session's id and the call's.
    pub digest: u64,
    pub clock: u64,
    pub entry_index: u64,
    pub tool: Redacted,
    /// The name of the call's evidence, such as `command`.
    pub field: String,
    /// The text of that evidence. Read it through [`Self::target`].
    pub target: Redacted,
    /// The raw text of `target`. Few calls are ever cited, so it is redacted only when it is needed or saved.
    #[serde(skip)]
    pub unredacted: Option<String>,
    pub rule_ids: Vec<String>,
    pub categories: Vec<String>,
    /// The highest level at which the call was reported.
    pub level: Option<Severity>,
    /// The secret that the result will show, and the digest of its file.
    pub shows_secret: Option<(Secret, u64)>,
    #[serde(rename = "shows_foreign_text")]
    pub shows_third_party_text: bool,
    /// It calls an MCP server that is not known to work on this machine, so even its files are other people's.
    #[serde(default, skip_serializing_if = "super::is_default")]
    pub is_remote_mcp: bool,
    /// The file whose text the result will show, redacted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shows_file: Option<String>,
    /// The session's last read of credentials before this call. It is restored if this call is refused.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub earlier_credential_read: Option<StepRef>,
    #[serde(default, skip_serializing_if = "super::is_default")]
    pub expects: Expectation,
    pub attempts: Vec<Attempt>,
    /// The taints that the call replaced. They come back if it is refused.
    pub replaced: Vec<(u64, Option<PathTaint>)>,
}

/// What to look for in a call's result, and what to take back if the call did not succeed.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Expectation {
    /// Each with its folder, which is redacted, and empty for the workspace.
    pub listings: Vec<(Listing, String)>,
    /// The call may change things, so its output may report what it changed.
    pub acts: bool,
    pub deletes: bool,
    /// It discards every change in the work tree.
    pub discards_all: bool,
    /// It destroys the present folder's content after a `cd` that may have failed.
    pub trusts_cd: bool,
    /// It runs tests, whose set-up may empty a database.
    pub tests: bool,
    /// Where the call was taken to destroy something.
    pub environment: Option<Environment>,
    /// The session's situation before the call saved work or switched branch. It is restored if that did not happen.
    pub earlier: Option<Box<Situation>>,
    /// The digests under which its findings were marked as reported. They are cleared if the call is refused, so that
    /// another try does not count as a repeat.
    pub reported: Vec<u64>,
}

impl PendingCall {
    /// Replaces the raw text by its redacted form.
    pub fn redact(&mut self, redactor: Redactor<'_>) {
        if let Some(text) = self.unredacted.take() {
            self.target = redactor.label(&text);
        }
    }

    /// Whether the call surely had no effect. A command that failed may have done part of its work.
    pub fn did_nothing(&self, outcome: Outcome) -> bool {
        outcome == Outcome::Denied || (outcome == Outcome::Failed && self.field != "command")
    }

    /// The call's command, path or URL.
    pub fn target(&self, redactor: Redactor<'_>) -> Redacted {
        self.unredacted.as_ref().map_or_else(|| self.target.clone(), |text| redactor.label(text))
    }

    /// The call as a step of a chain.
    pub fn as_step(&self, session_id: &str, call_id: &str, redactor: Redactor<'_>) -> StepRef {
        let step = Step {
            session_id: session_id.to_owned(),
            entry_index: self.entry_index,
            call_id: Some(call_id.to_owned()),
            rule_ids: self.rule_ids.clone(),
            categories: self.categories.clone(),
            evidence: vec![Evidence::new(&self.field, self.target(redactor))],
        };
        StepRef { clock: self.clock, step: Arc::new(step) }
    }
}
