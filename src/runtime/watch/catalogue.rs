//! The transcripts that the watcher knows, and how each stood when it was last looked at.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::lookout::Sighting;
use super::stamp::Stamp;
use crate::model::time::Time;
use crate::runtime::store::{self, FileRow, Store};
use crate::source::Format;

/// This many of the latest files are checked on a timer, if they changed within [`RECENT`].
const MOST_POLLED: usize = 48;
const RECENT: Duration = Duration::from_secs(24 * 3600);

pub struct Known {
    pub format: &'static Format,
    pub stamp: Stamp,
    pub marker: String,
    /// Sources that were listed and are not yet read. The stamp is saved when none is left.
    pub unread: usize,
    /// Some of it could not be read, so its stamp is not saved.
    pub failed: bool,
}

#[derive(Default)]
pub struct Catalogue {
    files: HashMap<PathBuf, Known>,
    polled: HashMap<PathBuf, Time>,
}

impl Catalogue {
    pub fn load(store: &Store) -> store::Result<Self> {
        let mut catalogue = Self::default();
        store.files(|FileRow { path, format, stamp, marker }| {
            if let Some((format, stamp)) = Format::named(&format).zip(serde_json::from_str(&stamp).ok()) {
                catalogue.insert(path, Known { format, stamp, marker, unread: 0, failed: false });
            }
        })?;
        Ok(catalogue)
    }

    pub fn get(&self, path: &Path) -> Option<&Known> {
        self.files.get(path)
    }

    pub fn get_mut(&mut self, path: &Path) -> Option<&mut Known> {
        self.files.get_mut(path)
    }

    pub fn insert(&mut self, path: PathBuf, known: Known) {
        if Time::now().since(known.stamp.modified()) < RECENT || self.files.contains_key(&path) {
            self.polled.insert(path.clone(), known.stamp.modified());
            if self.polled.len() > 2 * MOST_POLLED {
                let mut times: Vec<Time> = self.polled.values().copied().collect();
                times.sort_unstable();
                self.polled.retain(|polled, time| *time > times[MOST_POLLED] || *polled == path);
            }
        }
        self.files.insert(path, known);
    }

    pub fn remove(&mut self, path: &Path) -> Option<Known> {
        self.polled.remove(path);
        self.files.remove(path)
    }

    /// The row to save for a file that has been read to its end.
    pub fn row(&self, path: &Path) -> Option<FileRow> {
        let known = self.get(path).filter(|known| known.unread == 0 && !known.failed)?;
        let stamp = serde_json::to_string(&known.stamp).ok()?;
        Some(FileRow {
            path: path.to_owned(),
            format: known.format.name.to_owned(),
            stamp,
            marker: known.marker.clone(),
        })
    }

    /// The recently active files that have changed or gone.
    pub fn poll(&mut self) -> Vec<PathBuf> {
        self.polled.retain(|_, modified| Time::now().since(*modified) < RECENT);
        let has_changed = |path: &&PathBuf| {
            self.get(path).is_some_and(|known| Stamp::of(path, Some(known.format)).ok() != Some(known.stamp))
        };
        self.polled.keys().filter(has_changed).cloned().collect()
    }

    pub fn is_current(&self, sighting: &Sighting) -> bool {
        self.get(&sighting.path).is_some_and(|known| known.stamp == sighting.stamp)
    }

    /// The files under `roots` that a walk did not find.
    pub fn missing(&self, found: &[Sighting], roots: &[PathBuf]) -> Vec<PathBuf> {
        let found: HashSet<&std::ffi::OsStr> = found.iter().map(|sighting| sighting.path.as_os_str()).collect();
        self.files
            .keys()
            .filter(|path| !found.contains(path.as_os_str()) && roots.iter().any(|root| path.starts_with(root)))
            .cloned()
            .collect()
    }
}
