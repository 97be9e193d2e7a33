//! The guard's events wait here, one to a file, until a watcher logs them. A hook never writes the log itself.

use std::io;
use std::path::{Path, PathBuf};

use super::folder::{self, Area, Folder};
use crate::model::event::{Event, EventId, EventType};
use crate::model::time::Time;
use crate::redact::Redacted;
use crate::runtime::pipeline::bounded_id;

/// The `component` of the guard's events.
pub const COMPONENT: &str = "guard";

/// Leaves an event for the watcher. One with the same id is replaced.
pub fn add(folder: &Folder, event: &Event) -> io::Result<()> {
    folder::write(&folder.area(Area::Spool).join(event.event_id.to_string()), event.to_line().as_bytes())
}

/// The id and file of each event.
pub fn list(folder: &Folder) -> Vec<(EventId, PathBuf)> {
    let with_id = |path: PathBuf| Some((path.file_name()?.to_str()?.parse().ok()?, path));
    folder.list(Area::Spool).into_iter().filter_map(with_id).collect()
}

/// `None` if the file is damaged.
pub fn read(path: &Path) -> Option<Event> {
    folder::read_json(path)
}

/// When the spool last gained or lost a file.
pub fn changed_at(folder: &Folder) -> Option<Time> {
    folder.area(Area::Spool).metadata().and_then(|metadata| metadata.modified()).ok().map(Time::from)
}

/// Whether an event has waited long enough for every watcher of this user to have seen it.
pub fn is_old(path: &Path) -> bool {
    folder::age(path) > std::time::Duration::from_hours(24)
}

/// An alert about the guard itself. A lasting fault would raise one at every call, so its id holds for an hour.
pub fn alert(check: &str, client: &str, session_id: &str, message: Redacted) -> Event {
    let mut event = Event::operational(EventType::OperationalAlert, COMPONENT, check, message);
    let (session_id, hour) = (bounded_id(session_id), event.timestamp.format("%F %H"));
    event.event_id = EventId::derive(&[COMPONENT, check, client, session_id, &hour]);
    (event.client, event.session_id) = (client.to_owned(), session_id.to_owned());
    event
}
