//! Notices changes on a thread of its own, through the system's notifications and by walking the stores.
//!
//! Notifications are only hints: some systems give none for a file that is held open, and they can overflow.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher as _;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher as _};

use super::stamp::Stamp;
use crate::source::{self, Format, Found, Problem};

/// With more changed paths than this, the rest are dropped and the stores are walked instead.
const MAX_CHANGED_PATHS: usize = 10_000;

/// A transcript as a walk found it.
pub struct FoundFile {
    pub path: PathBuf,
    pub format: &'static Format,
    pub stamp: Stamp,
}

/// The result of walking the stores.
#[derive(Default)]
pub struct Walk {
    pub found: Vec<FoundFile>,
    pub unreadable: Vec<(PathBuf, Problem)>,
    pub duration: Duration,
    /// Why some store has no notifications.
    pub notify_error: Option<String>,
}

/// What has happened since the watcher last asked.
#[derive(Default)]
pub struct ChangeBatch {
    /// Each path that may have changed, and whether it was created or moved there.
    pub paths: HashMap<PathBuf, bool>,
    /// Some notifications were lost, so a walk is needed.
    pub overflowed: bool,
    pub walk: Option<Walk>,
}

#[derive(Default)]
struct Mailbox {
    changes: Mutex<ChangeBatch>,
    arrived: Condvar,
}

impl Mailbox {
    fn lock(&self) -> MutexGuard<'_, ChangeBatch> {
        self.changes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn post(&self, add: impl FnOnce(&mut ChangeBatch)) {
        add(&mut self.lock());
        self.arrived.notify_one();
    }
}

/// The watcher's end of the thread that notices changes.
pub struct FsEvents {
    mailbox: Arc<Mailbox>,
    requests: Sender<Vec<PathBuf>>,
    is_walking: bool,
    /// The identity of each root at the last check, if it existed.
    root_identities: Vec<Option<u64>>,
}

impl FsEvents {
    pub fn start(with_notifications: bool, roots: &[PathBuf]) -> Self {
        let (mailbox, (requests, requested)) = (Arc::<Mailbox>::default(), mpsc::channel::<Vec<PathBuf>>());
        let inbox = Arc::clone(&mailbox);
        thread::spawn(move || {
            let (mut notifier, mut walker) = (with_notifications.then(|| Notifier::new(&inbox)), Walker::default());
            for roots in requested {
                // Watching starts before the walk, so that no change falls between the two.
                let notify_error = notifier.as_mut().and_then(|notifier| notifier.watch_roots(&roots).err());
                let walk = Walk { notify_error, ..walker.walk(&roots) };
                inbox.post(|changes| changes.walk = Some(walk));
            }
        });
        Self { mailbox, requests, is_walking: false, root_identities: identities(roots) }
    }

    /// Starts a walk. Its result comes in a later [`ChangeBatch`].
    pub fn request_walk(&mut self, roots: &[PathBuf]) {
        self.is_walking = true;
        let _ = self.requests.send(roots.to_vec());
    }

    pub fn is_walking(&self) -> bool {
        self.is_walking
    }

    /// Blocks until something has changed, or for `timeout`.
    pub fn wait(&mut self, timeout: Duration) -> ChangeBatch {
        let is_empty =
            |changes: &mut ChangeBatch| changes.paths.is_empty() && !changes.overflowed && changes.walk.is_none();
        let waited = self.mailbox.arrived.wait_timeout_while(self.mailbox.lock(), timeout, is_empty);
        let changes = std::mem::take(&mut *waited.unwrap_or_else(PoisonError::into_inner).0);
        self.is_walking &= changes.walk.is_none();
        changes
    }

    /// Whether a root was created, removed or replaced since the last check, as when a client is installed.
    pub fn roots_have_changed(&mut self, roots: &[PathBuf]) -> bool {
        std::mem::replace(&mut self.root_identities, identities(roots)) != self.root_identities
    }
}

fn identities(roots: &[PathBuf]) -> Vec<Option<u64>> {
    roots.iter().map(|root| Stamp::of(root, None).ok().map(Stamp::identity)).collect()
}

/// Finds the transcripts under some roots. It opens a file to identify it only once for each version of the file.
#[derive(Default)]
pub struct Walker {
    /// The format of each file that had to be opened, by a hash of its path and stamp.
    identified: HashMap<u64, Option<&'static Format>>,
    hasher: foldhash::fast::RandomState,
}

impl Walker {
    pub fn walk(&mut self, roots: &[PathBuf]) -> Walk {
        let existing = roots.iter().filter(|root| !root.try_exists().is_ok_and(|exists| !exists));
        self.walk_from(existing.map(|root| (root.as_path(), root.as_path())))
    }

    /// Walks from each start, which comes after the root that it lies under.
    pub fn walk_from<'a>(&mut self, starts: impl IntoIterator<Item = (&'a Path, &'a Path)>) -> Walk {
        let (began, mut walk, earlier) = (Instant::now(), Walk::default(), std::mem::take(&mut self.identified));
        for (root, start) in starts {
            source::walk_from(root, start, &mut |found| {
                let transcript = match found {
                    Found::Transcript(file) => Some((file.path, file.format)),
                    Found::Unsure(path) => self.identify(&path, &earlier).map(|format| (path, format)),
                    Found::Unreadable(path, problem) => return walk.unreadable.push((path, problem)),
                    Found::Other => None,
                };
                if let Some((path, format)) = transcript
                    && let Ok(stamp) = Stamp::of(&path, Some(format))
                {
                    walk.found.push(FoundFile { path, format, stamp });
                }
            });
        }
        Walk { duration: began.elapsed(), ..walk }
    }

    fn identify(&mut self, path: &Path, earlier: &HashMap<u64, Option<&'static Format>>) -> Option<&'static Format> {
        let stamp = Stamp::of(path, None).ok()?;
        let key = self.hasher.hash_one((path, stamp));
        let format = earlier.get(&key).copied().unwrap_or_else(|| Some(source::identify(path).ok()??.format));
        self.identified.insert(key, format);
        format
    }
}

/// Subscribes to the system's notifications.
struct Notifier {
    watcher: Result<RecommendedWatcher, String>,
    /// By path and identity: a folder that was deleted and made again needs a new watch.
    watched: HashSet<(PathBuf, u64)>,
    failure: Arc<Mutex<Option<String>>>,
}

impl Notifier {
    fn new(mailbox: &Arc<Mailbox>) -> Self {
        let (mailbox, failure) = (Arc::clone(mailbox), Arc::<Mutex<Option<String>>>::default());
        let failed = Arc::clone(&failure);
        let handle = move |event: notify::Result<notify::Event>| match event {
            Ok(event) if event.kind.is_access() => {}
            Ok(event) => mailbox.post(|changes| {
                changes.overflowed |= event.need_rescan() || changes.paths.len() >= MAX_CHANGED_PATHS;
                let is_new =
                    matches!(event.kind, EventKind::Create(_) | EventKind::Modify(notify::event::ModifyKind::Name(_)));
                for path in event.paths.into_iter().take(MAX_CHANGED_PATHS.saturating_sub(changes.paths.len())) {
                    *changes.paths.entry(path).or_default() |= is_new;
                }
            }),
            Err(error) if matches!(error.kind, notify::ErrorKind::MaxFilesWatch) => {
                *failed.lock().unwrap_or_else(PoisonError::into_inner) = Some(error.to_string());
                mailbox.post(|changes| changes.overflowed = true);
            }
            Err(_) => {}
        };
        let config =
            notify::Config::default().with_follow_symlinks(false).with_event_kinds(notify::EventKindMask::CORE);
        Self {
            watcher: RecommendedWatcher::new(handle, config).map_err(|error| error.to_string()),
            watched: HashSet::new(),
            failure,
        }
    }

    fn watch_roots(&mut self, roots: &[PathBuf]) -> Result<(), String> {
        let watcher = self.watcher.as_mut().map_err(|error| error.clone())?;
        let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner).clone();
        for root in roots {
            // A file is replaced, and a database has side files, so it is the folder that is watched.
            let (folder, mode) = match root.parent() {
                Some(folder) if root.is_file() => (folder, RecursiveMode::NonRecursive),
                _ => (root.as_path(), RecursiveMode::Recursive),
            };
            let is_covered = mode == RecursiveMode::NonRecursive && roots.iter().any(|other| folder.starts_with(other));
            if let Ok(stamp) = Stamp::of(folder, None)
                && !is_covered
                && self.watched.insert((folder.to_owned(), stamp.identity()))
                && let Err(error) = watcher.watch(folder, mode)
            {
                failure = Some(error.to_string());
                self.failure.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&failure);
            }
        }
        let gone: Vec<_> = self
            .watched
            .extract_if(|(folder, identity)| !Stamp::of(folder, None).is_ok_and(|stamp| stamp.identity() == *identity))
            .collect();
        for (folder, _) in gone.iter().filter(|(folder, _)| !folder.exists()) {
            let _ = watcher.unwatch(folder);
        }
        failure.map_or(Ok(()), Err)
    }
}
