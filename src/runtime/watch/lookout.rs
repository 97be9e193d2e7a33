//! Notices change, on a thread of its own: through the system's notifications, which are hints, and by walking.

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

/// More hints than this are dropped for one walk.
const MOST_HINTS: usize = 10_000;

/// A transcript as a walk found it.
pub struct Sighting {
    pub path: PathBuf,
    pub format: &'static Format,
    pub stamp: Stamp,
}

#[derive(Default)]
pub struct Walk {
    pub found: Vec<Sighting>,
    pub unreadable: Vec<(PathBuf, Problem)>,
    pub took: Duration,
    /// Why some store has no notifications.
    pub unwatched: Option<String>,
}

/// What has happened since it was last asked.
#[derive(Default)]
pub struct News {
    /// Each path, and whether it was created or moved there.
    pub hints: HashMap<PathBuf, bool>,
    pub hints_were_lost: bool,
    pub walk: Option<Walk>,
}

#[derive(Default)]
struct Mailbox {
    news: Mutex<News>,
    arrived: Condvar,
}

impl Mailbox {
    fn lock(&self) -> MutexGuard<'_, News> {
        self.news.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn post(&self, add: impl FnOnce(&mut News)) {
        add(&mut self.lock());
        self.arrived.notify_one();
    }
}

pub struct Lookout {
    mailbox: Arc<Mailbox>,
    requests: Sender<Vec<PathBuf>>,
}

impl Lookout {
    pub fn start(with_notifications: bool) -> Self {
        let (mailbox, (requests, requested)) = (Arc::<Mailbox>::default(), mpsc::channel::<Vec<PathBuf>>());
        let inbox = Arc::clone(&mailbox);
        thread::spawn(move || {
            let (mut notifier, mut walker) = (with_notifications.then(|| Notifier::new(&inbox)), Walker::default());
            for roots in requested {
                // Watching starts before the walk, so that no change falls between the two.
                let unwatched = notifier.as_mut().and_then(|notifier| notifier.cover(&roots).err());
                let walk = Walk { unwatched, ..walker.walk(&roots) };
                inbox.post(|news| news.walk = Some(walk));
            }
        });
        Self { mailbox, requests }
    }

    pub fn request_walk(&self, roots: &[PathBuf]) {
        let _ = self.requests.send(roots.to_vec());
    }

    pub fn wait(&self, patience: Duration) -> News {
        let is_quiet = |news: &mut News| news.hints.is_empty() && !news.hints_were_lost && news.walk.is_none();
        let waited = self.mailbox.arrived.wait_timeout_while(self.mailbox.lock(), patience, is_quiet);
        std::mem::take(&mut waited.unwrap_or_else(PoisonError::into_inner).0)
    }
}

#[derive(Default)]
pub struct Walker {
    /// What the content of each file without a telling place was found to be, by a hash of its path and stamp.
    identified: HashMap<u64, Option<&'static Format>>,
    hasher: foldhash::fast::RandomState,
}

impl Walker {
    pub fn walk(&mut self, roots: &[PathBuf]) -> Walk {
        let (began, mut walk, earlier) = (Instant::now(), Walk::default(), std::mem::take(&mut self.identified));
        for root in roots.iter().filter(|root| !root.try_exists().is_ok_and(|exists| !exists)) {
            source::walk(root, &mut |found| {
                let transcript = match found {
                    Found::Transcript(file) => Some((file.path, file.format)),
                    Found::Unsure(path) => self.identify(&path, &earlier).map(|format| (path, format)),
                    Found::Unreadable(path, problem) => return walk.unreadable.push((path, problem)),
                    Found::Other => None,
                };
                walk.found.extend(transcript.and_then(|(path, format)| {
                    Some(Sighting { stamp: Stamp::of(&path, Some(format)).ok()?, path, format })
                }));
            });
        }
        Walk { took: began.elapsed(), ..walk }
    }

    fn identify(&mut self, path: &Path, earlier: &HashMap<u64, Option<&'static Format>>) -> Option<&'static Format> {
        let stamp = Stamp::of(path, None).ok()?;
        let key = self.hasher.hash_one((path, stamp));
        let format = earlier.get(&key).copied().unwrap_or_else(|| Some(source::identify(path).ok()??.format));
        self.identified.insert(key, format);
        format
    }
}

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
            Ok(event) => mailbox.post(|news| {
                news.hints_were_lost |= event.need_rescan() || news.hints.len() >= MOST_HINTS;
                let is_new =
                    matches!(event.kind, EventKind::Create(_) | EventKind::Modify(notify::event::ModifyKind::Name(_)));
                event
                    .paths
                    .into_iter()
                    .take(MOST_HINTS.saturating_sub(news.hints.len()))
                    .for_each(|path| *news.hints.entry(path).or_default() |= is_new);
            }),
            Err(error) if matches!(error.kind, notify::ErrorKind::MaxFilesWatch) => {
                *failed.lock().unwrap_or_else(PoisonError::into_inner) = Some(error.to_string());
                mailbox.post(|news| news.hints_were_lost = true);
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

    fn cover(&mut self, roots: &[PathBuf]) -> Result<(), String> {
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
        gone.iter().filter(|(folder, _)| !folder.exists()).for_each(|(folder, _)| drop(watcher.unwatch(folder)));
        failure.map_or(Ok(()), Err)
    }
}
