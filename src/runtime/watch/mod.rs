//! The background watcher. One thread reads in short stretches and commits after each; another notices change.

mod alerts;
mod catalogue;
mod jobs;
mod journal;
mod lookout;
mod noticing;
mod pending;
mod reading;
mod reviewing;
mod running;
mod schedule;
mod stamp;
mod states;
mod status;

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::Duration;

use crate::investigate::drift::Baselines;
use crate::model::event::Event;
use crate::model::time::Time;
use crate::output::log::{self, Log, LogError};
use crate::output::ship::Shipper;
use crate::platform;
use crate::redact::Key;
use crate::runtime::pipeline::{self, Pipeline, SetupError};
use crate::runtime::scan::{self, Filter};
use crate::runtime::store::{self, Store, StoreError};
use crate::settings::{Settings, SettingsSource};
use crate::source::Source;
use journal::Journal;
pub use journal::head_note;
pub use status::Status;

#[derive(Debug, thiserror::Error)]
pub enum WatchError {
    #[error("another watcher is already running on {}", .0.display())]
    AlreadyRunning(PathBuf),
    #[error("there is no home folder to keep the log and the state in; name them with --log and --state")]
    NoHome,
    #[error(transparent)]
    Setup(#[from] SetupError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Log(#[from] LogError),
}

#[derive(Clone)]
pub struct Options {
    pub settings: SettingsSource,
    /// Catch up and end.
    pub once: bool,
    pub since: Option<Time>,
    pub host: Option<String>,
    /// Set to make the watcher end.
    pub stop: Arc<AtomicBool>,
    /// Is told each `scanner_error` and `operational_alert`.
    pub on_trouble: fn(&Event),
}

impl Options {
    fn for_pipeline(&self, settings: &Settings, key: &Key) -> pipeline::Options {
        pipeline::Options { activity: settings.watch.activity, host: self.host.clone(), key: Some(key.clone()) }
    }
}

/// Where the log and the state database are.
#[derive(Clone)]
pub struct Files {
    pub log: PathBuf,
    pub state: PathBuf,
}

impl Files {
    pub fn new(settings: &Settings) -> Result<Self, WatchError> {
        let resolve = |named: &Option<PathBuf>, usual: fn() -> Option<PathBuf>| {
            std::path::absolute(named.clone().or_else(usual)?).ok()
        };
        let files =
            resolve(&settings.log.path, log::default_path).zip(resolve(&settings.watch.state, store::default_path));
        files.map(|(log, state)| Self { log, state }).ok_or(WatchError::NoHome)
    }

    /// The two, with their rotations and side files, can lie in a watched folder.
    fn is_own(&self, path: &Path) -> bool {
        [&self.log, &self.state]
            .iter()
            .any(|own| path.as_os_str().as_encoded_bytes().starts_with(own.as_os_str().as_encoded_bytes()))
    }
}

struct Watcher {
    options: Options,
    /// False for `--once`.
    follows: bool,
    files: Files,
    roots: Vec<PathBuf>,
    key: Key,
    pipeline: Arc<Pipeline>,
    baselines: Baselines,
    desk: reviewing::Desk,
    store: Store,
    journal: Journal,
    shipper: Shipper,
    pending: pending::Pending,
    states: states::Cache,
    catalogue: catalogue::Catalogue,
    jobs: jobs::Jobs,
    /// History that waits to be listed, and the sources of what has been.
    unlisted: Vec<lookout::Sighting>,
    listed: Vec<Source>,
    /// Files whose cursors no longer count.
    rewritten: HashSet<PathBuf>,
    retries: HashSet<PathBuf>,
    wants_walk: bool,
    is_walking: bool,
    schedule: schedule::Schedule,
    concerns: alerts::Concerns,
    settings_are_broken: bool,
    /// The rule folders of the latest settings, even broken ones, in which a repair may come.
    awaited_rules: Vec<PathBuf>,
    source_counts: BTreeMap<String, u64>,
    suppressed: u64,
    had_input_errors: bool,
}

/// How a watcher ended.
pub struct Ending {
    /// Some input could not be read, or some event not be written.
    pub is_incomplete: bool,
}

pub fn run(settings: Settings, options: Options) -> Result<Ending, WatchError> {
    let files = Files::new(&settings)?;
    let _lock = lock(&files.state)?;
    let (mut damage, mut is_first) = (None, true);
    loop {
        // Settings may have been reloaded before the damage was met.
        let settings = (!std::mem::take(&mut is_first))
            .then(|| options.settings.load().ok())
            .flatten()
            .map_or_else(|| settings.clone(), |loaded| loaded.settings);
        let was_damaged = damage.is_some();
        let started = Watcher::new(settings, options.clone(), files.clone());
        let is_running = started.is_ok();
        match started.and_then(|watcher| watcher.run(damage.take())) {
            Err(WatchError::Store(StoreError::Damaged(why))) if is_running || !was_damaged => {
                let aside = Store::set_aside(&files.state)?;
                damage = Some(format!(
                    "the state database was damaged ({why}) and is now {}; the history is read again",
                    aside.display()
                ));
                // A disk that damages every new database must not fill up with them.
                thread::sleep(Duration::from_secs(if was_damaged { 60 } else { 0 }));
            }
            ended => return ended,
        }
    }
}

/// `status` holds the lock for an instant to see whether it is free, so a refusal is final only after a few tries.
fn lock(state: &Path) -> Result<std::fs::File, WatchError> {
    let fail = |error| StoreError::Io(state.to_owned(), error);
    platform::create_private_parent(state).map_err(fail)?;
    for _ in 0..10 {
        if let Some(lock) = platform::try_lock(state).map_err(fail)? {
            return Ok(lock);
        }
        thread::sleep(Duration::from_millis(20));
    }
    Err(WatchError::AlreadyRunning(state.to_owned()))
}

impl Watcher {
    fn new(settings: Settings, options: Options, files: Files) -> Result<Self, WatchError> {
        let store = Store::open(&files.state)?;
        let key = store::load_or_create_key(&files.state)?;
        let pipeline = Pipeline::new(settings.clone(), options.for_pipeline(&settings, &key))?;
        // What was remembered under another key can no longer be recognised.
        let key_check = key.fingerprint(b"key check");
        if store.note::<String>("key")?.as_ref() != Some(&key_check) {
            store.start_over()?;
            store.set_note("key", &key_check)?;
        }
        Ok(Self {
            follows: !options.once,
            roots: scan::roots(&settings.watch.paths),
            journal: Journal::new(Log::open(&files.log, &settings.log)?),
            shipper: Shipper::new(&files.log, &files.state),
            pending: pending::Pending {
                filter: Filter { since: options.since, ..Filter::default() },
                ..Default::default()
            },
            catalogue: catalogue::Catalogue::load(&store)?,
            options,
            files,
            key,
            pipeline: Arc::new(pipeline),
            baselines: store.baselines()?,
            desk: Default::default(),
            store,
            states: Default::default(),
            jobs: Default::default(),
            unlisted: Vec::new(),
            listed: Vec::new(),
            rewritten: HashSet::new(),
            retries: HashSet::new(),
            wants_walk: true,
            is_walking: false,
            schedule: Default::default(),
            concerns: Default::default(),
            settings_are_broken: false,
            awaited_rules: Vec::new(),
            source_counts: BTreeMap::new(),
            suppressed: 0,
            had_input_errors: false,
        })
    }
}
