//! Delivers the log, at least once. Each destination has a thread and a cursor of its own, so none holds up another.

mod control;
mod cursors;
mod health;
mod problems;
mod receiver;
mod rejected;
mod resend;
mod selection;
mod service;
mod worker;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::model::event::Event;
use crate::output::log::{self, Position};
use crate::platform::{self, Lock};
use crate::runtime::store::{self, Store, StoreError};
use crate::settings::{Destination, Settings};
use control::{Command, Control};
use cursors::Cursors;
pub use health::{DestinationStatus, ProbeError, destination_statuses, probe_all};
pub use problems::COMPONENT;
use problems::{ProblemKind, Problems};
use receiver::Receiver;
pub use resend::{Resent, discard_rejected, resend_rejected};
use worker::Worker;

/// How long a request under way may take to be answered once the shipper is dropped. After that it is repeated.
const GRACE: Duration = Duration::from_secs(2);
const EVERY_DESTINATION: &str = "*";

/// Sends one log to the destinations in the settings. Without any, it opens nothing and starts nothing.
pub struct Shipper {
    log: PathBuf,
    database: PathBuf,
    /// `None` until it is needed, and while another shipper has it.
    shared: Option<Arc<Shared>>,
    problems: Arc<Problems>,
    /// Every destination in the settings, usable or not.
    names: Vec<String>,
    unstarted: Vec<Receiver>,
    threads: BTreeMap<String, (Arc<Control>, JoinHandle<()>)>,
}

/// What the threads need. The lock lasts until the last of them has ended.
struct Shared {
    log: PathBuf,
    cursors: Cursors,
    _lock: Lock,
}

impl Shipper {
    /// Cursors go by the `log`'s absolute path. They are kept beside `state`, the watcher's database.
    pub fn new(log: &Path, state: &Path) -> Self {
        Self {
            log: log.to_owned(),
            database: database_path(state),
            shared: None,
            problems: Arc::default(),
            names: Vec::new(),
            unstarted: Vec::new(),
            threads: BTreeMap::new(),
        }
    }

    /// Takes the right to deliver, or says why it cannot be had.
    pub fn lock(&mut self) -> Result<(), String> {
        self.open_shared().map(drop)
    }

    /// Moves the cursors, so that the next event for each of `destinations` is the one numbered `sequence`.
    pub fn rewind(&mut self, destinations: &[Destination], sequence: u64) -> Result<(), String> {
        let files = log::files(&self.log).map_err(|error| error.to_string())?;
        let first = files.into_iter().rev().find_map(|file| file.first);
        let log_id = first.ok_or_else(|| format!("{} holds no events", self.log.display()))?.log_id;
        let mut is_reached = sequence <= 1;
        log::for_each_line_after(&self.log, Some((&log_id, sequence.saturating_sub(2))), |_, _| {
            is_reached = true;
            ControlFlow::Break(())
        })
        .map_err(|error| error.to_string())?;
        if !is_reached {
            return Err(format!("{} ends before sequence {sequence}", self.log.display()));
        }
        let (position, shared) =
            (Position { log_id, sequence: sequence.saturating_sub(1), offset: 0 }, self.open_shared()?);
        destinations
            .iter()
            .try_for_each(|destination| shared.cursors.set(destination.name(), &position))
            .map_err(|error| error.to_string())
    }

    /// Starts to deliver, in place of any earlier settings. A destination that cannot be used becomes an alert.
    pub fn configure(&mut self, settings: &Settings) {
        self.tell_all(Command::Stop);
        self.names = settings.destination.iter().map(|destination| destination.name().to_owned()).collect();
        self.unstarted.clear();
        for (destination, receiver) in receivers(settings) {
            match receiver {
                Ok(receiver) => self.unstarted.push(receiver),
                Err(problem) => self.problems.add(destination.name(), ProblemKind::NotStarted, &problem),
            }
        }
        if let Err(problem) = self.start() {
            for receiver in &self.unstarted {
                self.problems.add(receiver.name(), ProblemKind::NotStarted, &problem);
            }
        }
    }

    /// Says that the log has grown.
    pub fn wake(&mut self) {
        // Another shipper may have ended. The conflict with it has been reported already.
        let _ = self.start();
        for (control, _) in self.threads.values() {
            control.wake();
        }
    }

    /// Says that retention deleted the log's lines through `sequence`. It is an alert for each destination that had
    /// not come so far.
    pub fn note_removed(&self, log_id: &str, sequence: u64) {
        if self.names.is_empty() {
            return;
        }
        let others = self.shared.is_none().then(|| Cursors::open_to_read(&self.database, &self.log).ok()?).flatten();
        let cursors = self.shared.as_ref().map(|shared| &shared.cursors).or(others.as_ref());
        for name in &self.names {
            let cursor = cursors.and_then(|cursors| cursors.get(name).ok()?);
            let sent = cursor.filter(|cursor| cursor.log_id == log_id).map_or(0, |cursor| cursor.sequence);
            if sent < sequence {
                let message = format!("sent through sequence {sent}, but rotation deleted the log through {sequence}");
                self.problems.add(name, ProblemKind::RotatedAway, &message);
            }
        }
    }

    /// The alerts that are due: at most one an hour of each kind for each destination.
    pub fn take_alerts(&self) -> Vec<Event> {
        self.problems.take(false)
    }

    /// Waits until each destination has caught up or is found to be out of reach, and gives every alert left.
    pub fn finish(&mut self) -> Vec<Event> {
        self.tell_all(Command::Finish);
        for (name, (_, thread)) in std::mem::take(&mut self.threads) {
            if thread.join().is_err() {
                self.problems.add(&name, ProblemKind::Failing, "its thread panicked");
            }
        }
        self.problems.take(true)
    }

    fn start(&mut self) -> Result<(), String> {
        if self.unstarted.is_empty() {
            return Ok(());
        }
        let shared = self.open_shared()?;
        for receiver in self.unstarted.drain(..) {
            let (name, control) = (receiver.name().to_owned(), Arc::new(Control::default()));
            let worker = Worker::new(receiver, shared.clone(), self.problems.clone(), control.clone());
            let earlier = self.threads.remove(&name);
            control.wake();
            let thread = thread::spawn(move || {
                // The earlier settings' thread may still await an answer, and move the cursor.
                let _ = earlier.map(|(_, thread)| thread.join());
                worker.run();
            });
            self.threads.insert(name, (control, thread));
        }
        Ok(())
    }

    fn open_shared(&mut self) -> Result<Arc<Shared>, String> {
        if let Some(shared) = &self.shared {
            return Ok(shared.clone());
        }
        let (path, name) = (&self.database, self.database.display());
        let lock = platform::create_private_parent(path).and_then(|()| Lock::try_acquire(path));
        let lock = lock.map_err(|error| format!("{name}: {error}"))?;
        let lock = lock.ok_or_else(|| format!("{name} is in use by another telltale process, such as a watcher"))?;
        let shared = Shared {
            log: self.log.clone(),
            cursors: self.open_cursors().map_err(|error| error.to_string())?,
            _lock: lock,
        };
        Ok(self.shared.insert(Arc::new(shared)).clone())
    }

    fn open_cursors(&self) -> store::Result<Cursors> {
        match Cursors::open(&self.database, &self.log) {
            Err(StoreError::Damaged(why)) => {
                let aside = Store::set_aside(&self.database)?;
                let message =
                    format!("the cursors were damaged ({why}), so the log is sent again; see {}", aside.display());
                self.problems.add(EVERY_DESTINATION, ProblemKind::CursorsDamaged, &message);
                Cursors::open(&self.database, &self.log)
            }
            opened => opened,
        }
    }

    fn tell_all(&self, command: Command) {
        for (control, _) in self.threads.values() {
            control.send(command);
        }
    }
}

impl Drop for Shipper {
    fn drop(&mut self) {
        self.tell_all(Command::Stop);
        let start = Instant::now();
        while start.elapsed() < GRACE && !self.threads.values().all(|(_, thread)| thread.is_finished()) {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

fn database_path(state: &Path) -> PathBuf {
    state.with_file_name("delivery.db")
}

/// Takes the destinations that cannot be used out of `settings`, and says what is wrong with each.
pub fn remove_unusable(settings: &mut Settings) -> Vec<String> {
    let (mut usable, mut problems) = (Vec::new(), Vec::new());
    for (destination, receiver) in receivers(settings) {
        match receiver.and_then(|receiver| receiver.check_secrets()) {
            Ok(()) => usable.push(destination.clone()),
            Err(problem) => problems.push(format!("destination `{}`: {problem}", destination.name())),
        }
    }
    settings.destination = usable;
    problems
}

/// Of two destinations with one name the first is used, so a user's file cannot displace the system's.
fn receivers(settings: &Settings) -> impl Iterator<Item = (&Destination, Result<Receiver, String>)> {
    settings.destination.iter().enumerate().map(move |(at, destination)| {
        if settings.destination[..at].iter().any(|earlier| earlier.name() == destination.name()) {
            return (destination, Err("another destination has this name; give each its own `name`".to_owned()));
        }
        (destination, Receiver::new(destination, settings))
    })
}
