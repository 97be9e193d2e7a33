//! How a watcher is doing, seen from outside it.

mod recent;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::catalogue::Catalogue;
use super::fs_events::{Walk, Walker};
use super::{Files, WatchError, head_note};
use crate::model::event::Event;
use crate::model::time::Time;
use crate::output::log::{self, Head};
use crate::output::ship::{self, DestinationStatus};
use crate::platform::Lock;
use crate::redact::{Redacted, redact_path};
use crate::runtime::scan;
use crate::runtime::store::{Store, StoreError};
use crate::settings::Settings;
use recent::Recent;

/// What the latest watcher was started with.
#[derive(Serialize, Deserialize)]
pub(super) struct Run {
    pid: u32,
    started: Time,
    roots: Vec<String>,
    log: String,
    since: Option<Time>,
}

impl Run {
    /// The name under which it is saved.
    pub const NOTE: &str = "run";

    pub fn new(roots: &[PathBuf], log: &Path, since: Option<Time>) -> Self {
        let text = |path: &Path| path.to_string_lossy().into_owned();
        Self {
            pid: std::process::id(),
            started: Time::now(),
            roots: roots.iter().map(|root| text(root)).collect(),
            log: text(log),
            since,
        }
    }
}

/// What `telltale status` prints.
#[derive(Serialize)]
pub struct Status {
    pub running: bool,
    pub pid: Option<u32>,
    pub started: Option<Time>,
    pub state: String,
    pub log: String,
    pub stores: Vec<StoreStatus>,
    /// The folders and files in the stores that cannot be read, each with the cause.
    pub unreadable: Vec<Redacted>,
    pub lag: Lag,
    pub destinations: Vec<DestinationStatus>,
    #[serde(flatten)]
    pub recent: Recent,
    pub last_event: Option<Event>,
}

/// One watched folder or file.
#[derive(Serialize)]
pub struct StoreStatus {
    pub path: String,
    /// Transcripts by client.
    pub transcripts: BTreeMap<String, u64>,
}

/// What has changed since it was last read, and what is read but not yet in the log.
#[derive(Default, Serialize)]
pub struct Lag {
    pub files: u64,
    pub bytes: u64,
    pub unwritten_events: u64,
}

impl Status {
    /// Changes nothing. Paths that the settings do not name are those of the latest run.
    pub fn read(settings: &Settings) -> Result<Self, WatchError> {
        let Files { log, state } = Files::new(settings)?;
        let store = Store::open_to_read(&state)?;
        let run: Option<Run> = store.as_ref().map(|store| store.note(Run::NOTE)).transpose()?.flatten();
        let log = run.as_ref().filter(|_| settings.log.path.is_none()).map_or(log, |run| PathBuf::from(&run.log));
        let roots = match &run {
            Some(run) if settings.watch.paths.is_empty() => run.roots.iter().map(PathBuf::from).collect(),
            _ => scan::roots(&settings.watch.paths),
        };
        let running = store.is_some()
            && Lock::try_acquire(&state).map_err(|error| StoreError::Io(state.clone(), error))?.is_none();
        let catalogue = store.as_ref().map(Catalogue::load).transpose()?.unwrap_or_default();
        let mut lag = Lag { unwritten_events: store.as_ref().map_or(Ok(0), Store::waiting_count)?, ..Lag::default() };
        let since = run.as_ref().and_then(|run| run.since).unwrap_or_default();
        let mut unreadable = Vec::new();
        let look = |root: &PathBuf| {
            let Walk { found, unreadable: failed, .. } = Walker::default().walk(std::slice::from_ref(root));
            unreadable.extend(failed.iter().map(|(path, why)| redact_path(&format!("{}: {why}", path.display()))));
            for file in found.iter().filter(|file| !catalogue.is_current(file) && file.stamp.modified() >= since) {
                lag.files += 1;
                lag.bytes +=
                    file.stamp.size.saturating_sub(catalogue.get(&file.path).map_or(0, |entry| entry.stamp.size));
            }
            StoreStatus {
                path: root.to_string_lossy().into_owned(),
                transcripts: crate::source::count_by_client(found.iter().map(|file| file.format)),
            }
        };
        let stores = roots.iter().map(look).filter(|store| !store.transcripts.is_empty()).collect();
        let head: Option<Head> = store.as_ref().map(|store| store.note(&head_note(&log))).transpose()?.flatten();
        let last_event = last_event(&log, head.as_ref())?;
        let last = last_event.as_ref().and_then(|event| event.link.as_ref());
        Ok(Self {
            destinations: ship::destination_statuses(settings, &log, &state, last),
            recent: last.map(|last| Recent::read(&log, last)).transpose()?.unwrap_or_default(),
            running,
            pid: run.as_ref().filter(|_| running).map(|run| run.pid),
            started: run.as_ref().map(|run| run.started),
            state: state.to_string_lossy().into_owned(),
            last_event,
            log: log.to_string_lossy().into_owned(),
            stores,
            unreadable,
            lag,
        })
    }
}

fn last_event(log: &Path, head: Option<&Head>) -> Result<Option<Event>, WatchError> {
    let mut last = Vec::new();
    log::for_each_line_after(
        log,
        head.map(|head| (head.log_id.as_str(), head.sequence.saturating_sub(1))),
        |_, line| {
            line.clone_into(&mut last);
            ControlFlow::Continue(())
        },
    )?;
    Ok(serde_json::from_slice(&last).ok())
}
