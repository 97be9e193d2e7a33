//! The background watcher. One thread reads in short slices of time and commits after each; another notices changes.
//!
//! | Module | Job |
//! | --- | --- |
//! | `main_loop` | Runs the others in turn |
//! | `fs_events`, `discovery`, `catalogue` | Find the transcripts that changed |
//! | `jobs`, `reading`, `state_cache` | Feed their new records to the pipeline |
//! | `committer`, `journal` | Commit the results, and append the events to the log |
//! | `crash_guard` | Finds the records that kill the process, so that they can be skipped |
//! | `health`, `tampering`, `reported_calls` | Alert on the watcher's own problems, and on transcripts that changed |
//! | `guard_events` | Logs the guard's decisions, and the risky calls that it never saw |
//! | `notifier` | Shows desktop notifications |
//! | `scheduler`, `reload`, `triage_worker` | Timers, changes of the settings, and requests to the triage model |

mod catalogue;
mod committer;
mod context;
mod crash_guard;
mod discovery;
mod fs_events;
mod guard_events;
mod health;
mod jobs;
mod journal;
mod linking;
mod main_loop;
mod notifier;
mod pending;
mod reading;
mod reload;
mod reported_calls;
mod scheduler;
mod stamp;
mod state_cache;
mod status;
mod tampering;
mod tree_files;
mod triage_worker;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use crate::model::event::Event;
use crate::model::time::Time;
use crate::output::log::{self, LogError};
use crate::platform::{self, Lock};
use crate::redact::Key;
use crate::runtime::pipeline::{self, Pipeline, Quarantine, SetupError};
use crate::runtime::store::{self, Store, StoreError};
use crate::settings::{Settings, SettingsSource};
pub use journal::head_note;
use main_loop::Watcher;
pub use status::Status;

/// A disk that damages every new database must not fill up with them.
const PAUSE_AFTER_REPEATED_DAMAGE: Duration = Duration::from_secs(60);
const PAUSE_AFTER_DELETION: Duration = Duration::from_millis(200);

/// Why the watcher cannot start or go on.
#[derive(Debug, thiserror::Error)]
pub enum WatchError {
    #[error("another watcher is already running on {}", .0.display())]
    AlreadyRunning(PathBuf),
    #[error("there is no home folder to keep the log and the state in; name them with --log and --state")]
    NoHome,
    /// [`run`] starts again after this.
    #[error("the state database or its lock was deleted")]
    StateRemoved,
    #[error(transparent)]
    Setup(#[from] SetupError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Log(#[from] LogError),
}

/// What the command line adds to the settings.
#[derive(Clone)]
pub struct Options {
    /// Where to load the settings from when they change.
    pub settings: SettingsSource,
    /// Why the watcher starts without the user's settings file, if it does.
    pub rejected_settings: Option<String>,
    /// Catch up and exit, instead of following the stores.
    pub once: bool,
    /// Events before this time are left out.
    pub since: Option<Time>,
    /// The machine that the transcripts came from.
    pub host: Option<String>,
    /// Set this to make the watcher exit.
    pub stop: Arc<AtomicBool>,
    /// Is called with each `scanner_error` and `operational_alert`.
    pub on_problem: fn(&Event),
}

impl Options {
    fn pipeline(&self, settings: Settings, key: &Key, quarantine: &Quarantine) -> Result<Pipeline, SetupError> {
        let (activity, host) = (settings.watch.activity, self.host.clone());
        Pipeline::new(
            settings,
            pipeline::Options {
                activity,
                host,
                key: Some(key.clone()),
                quarantine: Some(quarantine.clone()),
                ..Default::default()
            },
        )
    }

    fn should_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// The absolute paths of the log and the state database.
#[derive(Clone)]
pub struct Files {
    pub log: PathBuf,
    pub state: PathBuf,
}

impl Files {
    /// The paths that the settings name, else the default ones.
    pub fn new(settings: &Settings) -> Result<Self, WatchError> {
        let resolve = |named: &Option<PathBuf>, default: fn() -> Option<PathBuf>| {
            std::path::absolute(named.clone().or_else(default)?).ok()
        };
        let files =
            resolve(&settings.log.path, log::default_path).zip(resolve(&settings.watch.state, store::default_path));
        files.map(|(log, state)| Self { log, state }).ok_or(WatchError::NoHome)
    }

    /// Whether `path` is one of the two, a rotated log or a side file. They can lie in a watched folder.
    fn is_own(&self, path: &Path) -> bool {
        [&self.log, &self.state]
            .iter()
            .any(|own| path.as_os_str().as_encoded_bytes().starts_with(own.as_os_str().as_encoded_bytes()))
    }
}

/// How a watcher ended.
pub struct Ending {
    /// Some input could not be read, or some event could not be written.
    pub is_incomplete: bool,
}

/// What happened to the last database, for the alert with which a new one starts.
struct StateLoss {
    check: &'static str,
    message: String,
}

impl StateLoss {
    fn deleted() -> Self {
        Self { check: "state_deleted", message: "the state database was deleted; the history is read again".into() }
    }

    fn damaged(why: &str, aside: &Path) -> Self {
        let aside = aside.display();
        let message = format!("the state database was damaged ({why}) and is now {aside}; the history is read again");
        Self { check: "state_damaged", message }
    }
}

/// Runs the watcher until it has caught up or is told to stop. If it cannot start with the user's settings, and the
/// system has a settings file, it runs on that.
pub fn run(settings: Settings, mut options: Options) -> Result<Ending, WatchError> {
    let mut has_started = false;
    match run_with_restarts(settings, &mut options, &mut has_started) {
        Err(error) if !has_started && !matches!(error, WatchError::AlreadyRunning(_)) => {
            let system = options.settings.fall_back(&error).ok_or(error)?;
            options.rejected_settings = system.rejected;
            run_with_restarts(system.settings, &mut options, &mut has_started)
        }
        ended => ended,
    }
}

/// If the database is damaged or deleted, the watcher starts again with a new one. `has_started` says whether the last
/// start succeeded.
fn run_with_restarts(
    mut settings: Settings,
    options: &mut Options,
    has_started: &mut bool,
) -> Result<Ending, WatchError> {
    let files = Files::new(&settings)?;
    let has_run_before = Lock::path_for(&files.state).exists() && store::key_path(&files.state).exists();
    let mut lock = lock_state(&files.state)?;
    let mut loss = (has_run_before && !files.state.exists()).then(StateLoss::deleted);
    let mut was_damaged = false;
    loop {
        let started = Watcher::new(settings.clone(), options.clone(), files.clone());
        *has_started = started.is_ok();
        match started.and_then(|watcher| watcher.run(&lock, loss.take())) {
            Err(WatchError::Store(StoreError::Damaged(why))) if *has_started || !was_damaged => {
                loss = Some(StateLoss::damaged(&why, &Store::set_aside(&files.state)?));
                if std::mem::replace(&mut was_damaged, true) {
                    thread::sleep(PAUSE_AFTER_REPEATED_DAMAGE);
                }
            }
            Err(WatchError::StateRemoved) => {
                // Whatever deletes the folder must not be handed new files while it is at work.
                thread::sleep(PAUSE_AFTER_DELETION);
                if !lock.is_held() {
                    lock = lock_state(&files.state)?;
                }
                loss = (!files.state.exists()).then(StateLoss::deleted);
            }
            ended => return ended,
        }
        // The settings may have changed since the first start.
        if let Ok(loaded) = options.settings.load_or_fall_back() {
            (settings, options.rejected_settings) = (loaded.settings, loaded.rejected);
        }
    }
}

/// `status` holds the lock for an instant to see whether it is free, so a refusal is final only after a few tries.
fn lock_state(state: &Path) -> Result<Lock, WatchError> {
    let fail = |error| StoreError::Io(state.to_owned(), error);
    platform::create_private_parent(state).map_err(fail)?;
    for _ in 0..10 {
        if let Some(lock) = Lock::try_acquire(state).map_err(fail)? {
            return Ok(lock);
        }
        thread::sleep(Duration::from_millis(20));
    }
    Err(WatchError::AlreadyRunning(state.to_owned()))
}
