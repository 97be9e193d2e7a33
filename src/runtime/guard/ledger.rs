//! Which clients are guarded, and which calls the guard saw. The watcher compares both with the transcripts.

use std::io;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::folder::{self, Area, Folder};
use crate::model::event::json_line;
use crate::model::record::{Call, Operation};
use crate::model::time::Time;
use crate::platform;
use crate::redact::Key;
use crate::runtime::pipeline::{bounded_id, canonical_json};

/// The record that a client is guarded: since when, and who installed the hooks.
#[derive(Serialize, Deserialize)]
pub struct Enrolment {
    pub since: Time,
    pub installer: Installer,
}

/// Who put the hooks into a client's settings.
#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Installer {
    /// The user did, and they start this program.
    User(PathBuf),
    /// They are in the managed settings.
    Administrator,
    Unknown,
}

/// `None` for a client that is not guarded.
pub fn enrolment(folder: &Folder, client: &str) -> Option<Enrolment> {
    folder::read_json(&folder.area(Area::Clients).join(client))
}

/// Notes that a client is guarded from now on, unless it already was.
pub fn enrol(folder: &Folder, client: &str, installer: Installer) -> io::Result<()> {
    let since = enrolment(folder, client).map_or_else(Time::now, |earlier| earlier.since);
    folder::write(&folder.area(Area::Clients).join(client), json_line(&Enrolment { since, installer }).as_bytes())
}

/// Notes that a client is no longer guarded.
pub fn withdraw(folder: &Folder, client: &str) -> io::Result<()> {
    match std::fs::remove_file(folder.area(Area::Clients).join(client)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

/// A digest of what a call does. A hook's input and the transcript give the same one, although their ids may differ.
pub fn call_digest(call: &Call<'_>, key: &Key) -> u64 {
    let arguments = || canonical_json(&call.arguments).unwrap_or_else(|| call.arguments.to_string());
    let extend = |digest: u64, text: &str| key.digest(&[&digest.to_le_bytes(), text.as_bytes()]);
    let kind = extend(0, call.operation.kind().name());
    match &call.operation {
        Operation::Files(changes) => changes.iter().fold(kind, |digest, change| {
            extend(extend(extend(digest, &change.path), &change.text), change.moved_to.as_deref().unwrap_or_default())
        }),
        // Some hooks join the server's name and the tool's, so that the place of the split is lost.
        Operation::Mcp { server, tool } => {
            let name: String = server.chars().chain(tool.chars()).filter(|c| c.is_alphanumeric()).collect();
            extend(extend(kind, &name.to_lowercase()), &arguments())
        }
        Operation::Search { pattern, path } => extend(extend(kind, pattern), path),
        Operation::Script { .. } | Operation::Other => extend(extend(kind, &call.tool), &arguments()),
        other => extend(kind, &other.target()),
    }
}

/// The ledger's key for a call. For a patch it covers less than [`call_digest`] does, because some transcripts make the
/// paths absolute and store the text in another form, and a mismatch would raise a false alert.
pub fn mark(call: &Call<'_>, key: &Key) -> u64 {
    let Operation::Files(changes) = &call.operation else { return call_digest(call, key) };
    let mut names: Vec<&[u8]> =
        changes.iter().filter_map(|change| change.path.rsplit(['/', '\\']).next()).map(str::as_bytes).collect();
    names.sort_unstable();
    key.digest(&names)
}

/// Notes that the guard was shown a call.
pub(super) fn add(folder: &Folder, client: &str, root: &str, mark: u64) -> io::Result<()> {
    folder::append(&folder.file_for(Area::Ledgers, &[client, bounded_id(root)]), &mark.to_le_bytes())
}

/// Whether the guard was shown a call with this mark in this session tree.
pub fn has(folder: &Folder, client: &str, root: &str, mark: u64) -> bool {
    let marks = platform::read_small_file(&folder.file_for(Area::Ledgers, &[client, bounded_id(root)]));
    marks.is_ok_and(|marks| memchr::memmem::find(&marks, &mark.to_le_bytes()).is_some())
}
