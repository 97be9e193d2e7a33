//! What a person can overrule: one refused call, or a session's restriction.
//!
//! Each is a file that holds the event of the guard's decision. Moving or deleting a file either happens or does not,
//! so no lock is needed, and an allowance cannot be used twice.

use std::fs;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use super::folder::{self, Area, Folder};
use super::spool;
use crate::model::event::{Event, EventId, EventType};
use crate::model::record::DecidedBy;
use crate::model::time::Time;
use crate::redact::Redacted;

/// An allowance that is not used within this time lapses.
const ALLOWANCE_LIFETIME: Duration = Duration::from_hours(24);

/// Why a person's command had no effect.
#[derive(Debug, thiserror::Error)]
pub enum OverrideError {
    #[error("no refused call has this id; it stands in the reason that the guard gave")]
    NoSuchCall,
    #[error("no restricted session has this id; `telltale guard status` lists them")]
    NoSuchSession,
    #[error("several restricted sessions start with this id; give more of it")]
    Ambiguous,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Keeps a decision, so that a person can allow its call by `id`.
pub(super) fn note_refusal(folder: &Folder, id: &str, decision: &Event) -> io::Result<()> {
    folder::write(&folder.area(Area::Refused).join(id), decision.to_line().as_bytes())
}

/// Lets a refused call pass once. Gives the decision that is overruled.
pub fn allow(folder: &Folder, id: &str) -> Result<Event, OverrideError> {
    let id = Some(id).filter(|id| id.bytes().all(|byte| byte.is_ascii_hexdigit())).ok_or(OverrideError::NoSuchCall)?;
    let (refused, allowed) = (folder.area(Area::Refused).join(id), folder.area(Area::Allowed).join(id));
    let decision: Event =
        folder::read_json(&refused).or_else(|| folder::read_json(&allowed)).ok_or(OverrideError::NoSuchCall)?;
    folder::write(&allowed, decision.to_line().as_bytes())?;
    // A file that stays only means that the same call can be allowed again.
    let _ = fs::remove_file(refused);
    Ok(decision)
}

/// Uses up the allowance for a call. Gives the id of the decision that it overrules.
pub(super) fn take_allowance(folder: &Folder, id: &str) -> Option<EventId> {
    let path = folder.area(Area::Allowed).join(id);
    let (decision, age) = (folder::read_json::<Event>(&path)?, folder::age(&path));
    (fs::remove_file(path).is_ok() && age < ALLOWANCE_LIFETIME).then_some(decision.event_id)
}

fn restriction_file(folder: &Folder, client: &str, root: &str) -> PathBuf {
    folder.file_for(Area::Restricted, &[client, root])
}

pub(super) fn is_restricted(folder: &Folder, client: &str, root: &str) -> bool {
    restriction_file(folder, client, root).exists()
}

pub(super) fn restrict(folder: &Folder, client: &str, root: &str, decision: &Event) -> io::Result<()> {
    folder::write(&restriction_file(folder, client, root), decision.to_line().as_bytes())
}

/// The file and the decision of each restricted session, oldest first. The decision's session is the tree's root.
pub fn restrictions(folder: &Folder) -> Vec<(PathBuf, Event)> {
    let read = |path: PathBuf| folder::read_json(&path).map(|decision| (path, decision));
    let mut found: Vec<(PathBuf, Event)> = folder.list(Area::Restricted).into_iter().filter_map(read).collect();
    found.sort_by_key(|(_, decision)| decision.timestamp);
    found
}

/// Ends the restriction of the session with this id, or this start of an id. Gives the event that says so.
pub fn release(folder: &Folder, session: &str) -> Result<Event, OverrideError> {
    let mut found = restrictions(folder);
    let is_whole = found.iter().any(|(_, decision)| decision.session_id == session);
    found.retain(
        |(_, Event { session_id, .. })| {
            if is_whole { session_id == session } else { !session.is_empty() && session_id.starts_with(session) }
        },
    );
    let (path, decision) = match found.pop() {
        None => return Err(OverrideError::NoSuchSession),
        Some(_) if !found.is_empty() && !is_whole => return Err(OverrideError::Ambiguous),
        Some(only) => only,
    };
    // The id is derived, so that a second try after a crash logs no second event.
    let id = EventId::derive(&["released", &decision.event_id.to_string()]);
    let mut event = Event::new(EventType::Activity, id, Time::now(), &decision.client, &decision.session_id);
    event.context = decision.context;
    (event.context.observed_at, event.context.related_event_ids) = (Some(event.timestamp), vec![decision.event_id]);
    event.call.decided_by = Some(DecidedBy::User);
    event.operations.component = Some(spool::COMPONENT.to_owned());
    event.operations.check_name = Some("session_released".to_owned());
    event.operations.message = Some(Redacted::own_words("a person ended the session's restriction"));
    spool::add(folder, &event)?;
    fs::remove_file(path)?;
    Ok(event)
}
