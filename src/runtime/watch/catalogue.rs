//! The transcripts that the watcher knows, and how each stood when it was last looked at.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::fs_events::FoundFile;
use super::stamp::Stamp;
use crate::model::time::Time;
use crate::runtime::store::{self, FileRow, Store};
use crate::source::Format;

/// This many of the latest files are checked on a timer, if they changed within [`RECENT`].
const MAX_POLLED: usize = 48;
const RECENT: Duration = Duration::from_secs(24 * 3600);

/// A transcript as it was when it was last listed.
pub struct Entry {
    pub format: &'static Format,
    pub stamp: Stamp,
    /// What a database needs to list only the sessions that changed since.
    pub marker: String,
    /// Sources that were listed and are not yet read. The stamp is saved when none is left.
    pub unread: usize,
    /// Some of it could not be read, so its stamp is not saved.
    pub failed: bool,
}

/// Every known transcript, by path.
#[derive(Default)]
pub struct Catalogue {
    files: HashMap<PathBuf, Entry>,
    /// The files that are checked on a timer, and when each last changed.
    polled: HashMap<PathBuf, Time>,
}

impl Catalogue {
    /// The files that earlier runs read to their end.
    pub fn load(store: &Store) -> store::Result<Self> {
        let mut catalogue = Self::default();
        store.files(|FileRow { path, format, stamp, marker }| {
            if let Some((format, stamp)) = Format::named(&format).zip(serde_json::from_str(&stamp).ok()) {
                catalogue.insert(path, Entry { format, stamp, marker, unread: 0, failed: false });
            }
        })?;
        Ok(catalogue)
    }

    pub fn get(&self, path: &Path) -> Option<&Entry> {
        self.files.get(path)
    }

    pub fn get_mut(&mut self, path: &Path) -> Option<&mut Entry> {
        self.files.get_mut(path)
    }

    /// Adds or updates a file. One that is active is also polled from now on.
    pub fn insert(&mut self, path: PathBuf, entry: Entry) {
        if Time::now().since(entry.stamp.modified()) < RECENT || self.files.contains_key(&path) {
            self.polled.insert(path.clone(), entry.stamp.modified());
            if self.polled.len() > 2 * MAX_POLLED {
                let mut times: Vec<Time> = self.polled.values().copied().collect();
                times.sort_unstable();
                self.polled.retain(|polled, time| *time > times[MAX_POLLED] || *polled == path);
            }
        }
        self.files.insert(path, entry);
    }

    pub fn remove(&mut self, path: &Path) -> Option<Entry> {
        self.polled.remove(path);
        self.files.remove(path)
    }

    /// The row to save for a file that has been read to its end.
    pub fn row(&self, path: &Path) -> Option<FileRow> {
        let entry = self.get(path).filter(|entry| entry.unread == 0 && !entry.failed)?;
        let stamp = serde_json::to_string(&entry.stamp).ok()?;
        Some(FileRow {
            path: path.to_owned(),
            format: entry.format.name.to_owned(),
            stamp,
            marker: entry.marker.clone(),
        })
    }

    /// The recently active files that have changed or gone.
    pub fn poll(&mut self) -> Vec<PathBuf> {
        self.polled.retain(|_, modified| Time::now().since(*modified) < RECENT);
        let has_changed = |path: &&PathBuf| {
            self.get(path).is_some_and(|entry| Stamp::of(path, Some(entry.format)).ok() != Some(entry.stamp))
        };
        self.polled.keys().filter(has_changed).cloned().collect()
    }

    /// Whether the file is unchanged since it was last listed. An earlier version may have taken it for another format.
    pub fn is_current(&self, file: &FoundFile) -> bool {
        self.get(&file.path).is_some_and(|entry| entry.stamp == file.stamp && entry.format.name == file.format.name)
    }

    /// The files under `roots` that a walk did not find.
    pub fn missing(&self, found: &[FoundFile], roots: &[PathBuf]) -> Vec<PathBuf> {
        let found: HashSet<&std::ffi::OsStr> = found.iter().map(|file| file.path.as_os_str()).collect();
        self.files
            .keys()
            .filter(|path| !found.contains(path.as_os_str()) && roots.iter().any(|root| path.starts_with(root)))
            .cloned()
            .collect()
    }
}
