//! The guard's folder. It holds plain files and no database, because opening one would slow every call.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;

use crate::model::event::EventId;
use crate::model::time::Time;
use crate::platform;
use crate::redact::{Key, public_digest};
use crate::runtime::store;
use crate::settings::state_folder;

/// The folder `guard` in the state folder.
#[derive(Clone, Debug)]
pub struct Folder(PathBuf);

/// One kind of file. Each has a subfolder of its own.
#[derive(Clone, Copy)]
pub enum Area {
    /// The facts of each session tree.
    Sessions,
    /// The root session of each subagent.
    Roots,
    /// The calls that the guard saw in each session tree.
    Ledgers,
    /// Events that wait for the watcher.
    Spool,
    /// The calls that a person may allow, and those that were allowed.
    Refused,
    Allowed,
    Restricted,
    /// The clients that are guarded.
    Clients,
    /// What `uninstall` needs to restore a settings file.
    Receipts,
    /// What all sessions share.
    Shared,
}

impl Folder {
    /// The guard's folder inside this state folder.
    pub fn within(state_folder: &Path) -> Self {
        Self(state_folder.join("guard"))
    }

    /// The folder of the user who runs Telltale.
    pub fn own() -> Option<Self> {
        state_folder().map(|folder| Self::within(&folder))
    }

    /// The subfolder of an area, which may not exist yet.
    pub fn area(&self, area: Area) -> PathBuf {
        self.0.join(match area {
            Area::Sessions => "sessions",
            Area::Roots => "roots",
            Area::Ledgers => "ledgers",
            Area::Spool => "spool",
            Area::Refused => "refused",
            Area::Allowed => "allowed",
            Area::Restricted => "restricted",
            Area::Clients => "clients",
            Area::Receipts => "receipts",
            Area::Shared => "shared",
        })
    }

    /// The file for some ids. Its name is their digest, because an id comes from outside and may hold any character.
    pub fn file_for(&self, area: Area, ids: &[&str]) -> PathBuf {
        self.area(area).join(format!("{:016x}", public_digest(ids)))
    }

    /// The finished files of an area, in no particular order.
    pub fn list(&self, area: Area) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.area(area)).into_iter().flatten().flatten();
        entries
            .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
            .map(|entry| entry.path())
            .collect()
    }

    /// The key of the default state database, so that the guard's fingerprints match the watcher's.
    pub fn key(&self) -> store::Result<Key> {
        store::load_or_create_key(&self.0.with_file_name("state.db"))
    }

    /// Deletes what belongs to sessions that have been still for `kept`.
    pub fn prune(&self, kept: Duration) {
        for area in [Area::Sessions, Area::Roots, Area::Ledgers, Area::Refused, Area::Allowed] {
            for path in self.list(area).iter().filter(|path| age(path) > kept) {
                // What cannot be deleted now is tried again with the next session.
                let _ = fs::remove_file(path);
            }
        }
    }
}

/// The time since a file last changed. Zero if that is unknown.
pub fn age(path: &Path) -> Duration {
    let modified = path.metadata().and_then(|metadata| metadata.modified());
    modified.map_or(Duration::ZERO, |time| Time::now().since(time.into()))
}

/// Opens a private file, and creates its folders if it must.
pub fn open(options: &mut OpenOptions, path: &Path) -> io::Result<File> {
    match platform::open_regular_with(options, path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            platform::create_private_parent(path)?;
            platform::open_regular_with(options, path)
        }
        opened => opened,
    }
}

/// Adds to a file in one write, so that parallel hooks do not mix their bytes.
pub fn append(path: &Path, bytes: &[u8]) -> io::Result<()> {
    open(platform::private_file().append(true), path)?.write_all(bytes)
}

/// Writes a file so that a reader finds all of it or nothing.
pub fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_file_name(format!(".{}", EventId::random()));
    let written = append(&draft, bytes).and_then(|()| fs::rename(&draft, path));
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written
}

/// `None` if the file is missing or damaged.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&platform::read_small_file(path).ok()?).ok()
}
