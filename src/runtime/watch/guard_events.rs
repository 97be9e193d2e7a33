//! Logs the guard's decisions, and alerts when a guarded client ran a risky call that the guard never saw.
//!
//! An event's file is deleted only long after it was logged, and the log takes each id once. So a crash at any moment
//! neither loses nor repeats a decision.

use std::collections::{HashSet, VecDeque};
use std::fs;
use std::time::Duration;

use clap::ValueEnum as _;
use serde::{Deserialize, Serialize};

use super::context::Context;
use crate::model::event::{Event, EventId, EventType};
use crate::model::record::{Body, Operation, OperationKind, Outcome};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::redact::{Key, Redacted};
use crate::runtime::guard::ledger::Installer;
use crate::runtime::guard::{Client, Folder, install, ledger, spool};
use crate::runtime::pipeline::{Observer as _, Step, record_event_id};
use crate::runtime::store::{Result, Store};
use crate::source::Home;

/// A folder's modification time is coarse, so a file added this soon after the last check may not have changed it.
const TIME_RESOLUTION: Duration = Duration::from_secs(2);
const MAX_AWAITED_CALLS: usize = 256;
const AWAITED_NOTE: &str = "guard_awaited_calls";

/// Brings the events in the guard's spool to the log.
#[derive(Default)]
pub struct SpoolReader {
    folder: Option<Folder>,
    looked_at: Time,
    /// The events that have gone into a batch in this run.
    taken: HashSet<EventId>,
}

/// The latest risky calls of guarded clients. A client may write a call before its hook runs,
/// so only the outcome shows that the hook will never come.
pub struct UnseenCalls {
    folder: Option<Folder>,
    awaited: VecDeque<AwaitedCall>,
    is_unsaved: bool,
}

#[derive(Serialize, Deserialize)]
struct AwaitedCall {
    /// The id of the event that will give its outcome.
    activity: EventId,
    mark: u64,
}

impl SpoolReader {
    pub fn new() -> Self {
        Self { folder: Folder::own(), ..Self::default() }
    }

    /// Adds the new events to the next commit, oldest first.
    pub fn collect(&mut self, context: &mut Context) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        if spool::changed_at(folder).is_none_or(|changed| changed.plus(TIME_RESOLUTION) < self.looked_at) {
            return Ok(());
        }
        self.looked_at = Time::now();
        let (mut events, files) = (Vec::new(), spool::list(folder));
        for (id, path) in &files {
            if self.taken.contains(id) && !spool::is_old(path) {
                continue;
            }
            let is_logged = context.store.was_emitted(id)?;
            if is_logged && spool::is_old(path) {
                // A file that stays is only looked at again.
                let _ = fs::remove_file(path);
            } else if !is_logged && !self.taken.contains(id) {
                events.push(spool::read(path).unwrap_or_else(|| damaged(*id)));
            }
        }
        self.taken = files.into_iter().map(|(id, _)| id).collect();
        events.sort_by_key(|event| event.timestamp);
        events.into_iter().for_each(|event| context.pending.event(context.pipeline.finish(event)));
        Ok(())
    }

    /// Notes which clients an administrator has guarded, and alerts if a client's hooks start a program that is gone.
    pub fn check_hooks(&self, context: &mut Context) {
        let Some(folder) = &self.folder else { return };
        for client in Client::value_variants() {
            let (id, is_managed) = (client.id(), install::is_managed(*client));
            // A note that cannot be written now is tried again with the next heartbeat.
            match ledger::enrolment(folder, id).map(|enrolment| enrolment.installer) {
                Some(Installer::User(program)) if !program.exists() => {
                    let message =
                        format_args!("the program that the hooks of {id} start is gone; install the guard again");
                    context.alert_once(spool::COMPONENT, "guard_missing", id, message);
                }
                Some(Installer::Administrator) if !is_managed => drop(ledger::withdraw(folder, id)),
                None | Some(Installer::Unknown) if is_managed => {
                    drop(ledger::enrol(folder, id, Installer::Administrator))
                }
                _ => {}
            }
        }
    }
}

/// Stands in the log for an event whose file cannot be read.
fn damaged(id: EventId) -> Event {
    let message = Redacted::own_words("one of the guard's events was damaged before it could be logged");
    Event {
        event_id: id,
        ..Event::operational(EventType::OperationalAlert, spool::COMPONENT, "guard_state_damaged", message)
    }
}

impl UnseenCalls {
    pub fn load(store: &Store) -> Result<Self> {
        Ok(Self { folder: Folder::own(), awaited: store.note(AWAITED_NOTE)?.unwrap_or_default(), is_unsaved: false })
    }

    /// Call it before the commit of the records that it has noted. After a crash in between, they are noted again.
    pub fn save(&mut self, store: &Store) {
        // Ignore a full disk here: the commit reports it, and this is tried again.
        self.is_unsaved = self.is_unsaved && store.set_note(AWAITED_NOTE, &self.awaited).is_err();
    }

    /// Notes a record if it is a risky call in one of this user's guarded clients.
    pub fn note(&mut self, step: &Step<'_>) {
        let (record, is_risky) =
            (step.record, step.findings.iter().any(|finding| finding.severity >= Severity::Medium));
        let (Body::Call(call), Some(folder)) = (&record.body, self.folder.as_ref().filter(|_| is_risky)) else {
            return;
        };
        // A script fires no hook. The calls in it do.
        let is_script = matches!(call.operation, Operation::Script { .. });
        let is_guarded = ledger::enrolment(folder, record.client).is_some_and(|guarded| guarded.since <= record.time);
        let is_own = || {
            Home::own()
                .is_some_and(|home| home.stores().iter().any(|(_, store)| step.source.file.path.starts_with(store)))
        };
        let key: Option<Key> = (is_guarded && !is_script && is_own()).then(|| folder.key().ok()).flatten();
        let activity = record_event_id(EventType::Activity, record, step.identity);
        if let Some(key) = key.filter(|_| self.awaited.iter().all(|awaited| awaited.activity != activity)) {
            self.awaited.push_back(AwaitedCall { activity, mark: ledger::mark(call, &key) });
            self.awaited.drain(..self.awaited.len().saturating_sub(MAX_AWAITED_CALLS));
            self.is_unsaved = true;
        }
    }

    /// An alert, if `event` says that a noted call ran and the guard never saw it.
    pub fn check(&self, event: &Event) -> Option<Event> {
        // The call stays in the list, in case a crash loses the commit of this alert.
        let (awaited, call) = (self.awaited.iter().find(|awaited| awaited.activity == event.event_id)?, &event.call);
        let has_run = match call.outcome? {
            Outcome::Ok => true,
            // Another tool may have failed on its arguments, before any hook.
            Outcome::Failed => call.operation.as_ref()?.kind == OperationKind::Shell,
            // A script's other calls may stand in a branch that was not taken. Typed text has no outcome of its own.
            Outcome::Unknown => call.tool_name.as_deref() == Some("write_stdin"),
            Outcome::Denied => false,
        };
        let root = event.context.root_session_id.as_ref().unwrap_or(&event.session_id);
        if !has_run || ledger::has(self.folder.as_ref()?, &event.client, root, awaited.mark) {
            return None;
        }
        let message = Redacted::own_words("a guarded client ran a risky call that the guard never saw");
        Some(Event {
            event_id: EventId::derive(&["guard_bypassed", &event.event_id.to_string()]),
            timestamp: event.timestamp,
            client: event.client.clone(),
            session_id: event.session_id.clone(),
            context: event.context.clone(),
            call: call.clone(),
            ..Event::operational(EventType::OperationalAlert, spool::COMPONENT, "guard_bypassed", message)
        })
    }
}
