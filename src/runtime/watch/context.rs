//! What every part of the watcher works with, and how each raises an alert.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use super::health::Health;
use super::pending::Pending;
use super::{Files, Options};
use crate::model::event::{Event, EventType};
use crate::redact::redact_alone;
use crate::runtime::pipeline::{Observer as _, Pipeline};
use crate::runtime::store::Store;
use crate::source::{self, Problem, Transcript};

/// The state that the watcher's parts share.
pub struct Context {
    pub options: Options,
    pub files: Files,
    /// Replaced when the settings are reloaded. The triage thread may still hold the old one.
    pub pipeline: Arc<Pipeline>,
    pub store: Store,
    pub pending: Pending,
    pub health: Health,
}

impl Context {
    /// False for `--once`.
    pub fn follows(&self) -> bool {
        !self.options.once
    }

    /// Logs an event about the watcher itself, with this machine's host and user.
    pub fn emit_own(&mut self, event: Event) {
        self.pending.event(self.pipeline.of_this_machine(event));
    }

    /// Logs an `operational_alert`. The message is redacted.
    pub fn alert(&mut self, component: &str, check: &'static str, message: impl Display) {
        let message = redact_alone(&message.to_string());
        self.emit_own(Event::operational(EventType::OperationalAlert, component, check, message));
    }

    /// The same, unless this check has lately raised an alert about `subject`.
    pub fn alert_once(&mut self, component: &str, check: &'static str, subject: &str, message: impl Display) {
        if self.health.should_alert(check, subject) {
            self.alert(component, check, message);
        }
    }

    /// Logs that the user's settings file is left out. The watcher is degraded until that file works again.
    pub fn alert_rejected_settings(&mut self, why: &str) {
        self.health.settings_are_broken = true;
        self.alert("settings", "user_settings_ignored", why);
    }

    /// Logs `store_unreadable`, unless it was lately logged for this path.
    pub fn alert_unreadable(&mut self, path: &Path, why: impl Display) {
        const CHECK: &str = "store_unreadable";
        if self.health.should_alert(CHECK, path.display()) {
            self.emit_own(self.pipeline.about_file(EventType::OperationalAlert, CHECK, path, None, why));
        }
    }

    /// Logs a `scanner_error` about a path, which is `file` if it is a known transcript.
    pub fn scanner_error(&mut self, path: &Path, file: Option<&Transcript>, problem: &Problem) {
        self.pending.event(self.pipeline.scanner_error(path, file.map(|file| (file, "")), problem));
    }

    /// Logs the error and the alert for a path that cannot be read, unless it is a database that is locked for a moment.
    pub fn report_unreadable(&mut self, path: &Path, file: Option<&Transcript>, problem: &Problem) {
        self.pending.reset_error_flags();
        self.scanner_error(path, file, problem);
        if self.pending.saw_unreadable_input || !self.pending.saw_transient_error {
            self.alert_unreadable(path, problem);
        }
    }

    /// Logs a `health` event.
    pub fn report_health(&mut self, check: &str, message: &str) {
        let (status, source_counts) = (self.health.status(), self.health.source_counts.clone());
        let agents = source::unsupported_agents(&self.pipeline.settings.watch.paths);
        let names: Vec<String> = agents.iter().map(|agent| agent.name.to_owned()).collect();
        let mut message = match names.is_empty() {
            true => message.to_owned(),
            false => format!("{message}; it cannot read these installed agents: {}", names.join(", ")),
        };
        if let count @ 1.. = self.pipeline.engine.rules().skipped().len() {
            message += &format!("; rules skipped because they cannot work: {count}");
        }
        let mut event = self.pipeline.health("watcher", check, message, status, source_counts);
        event.operations.unsupported_agents = Some(names).filter(|names| !names.is_empty());
        event.summary.suppressed_count = Some(self.health.suppressed);
        self.emit_own(event);
    }
}
