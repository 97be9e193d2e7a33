//! What the watcher does on a timer.

use std::hash::BuildHasher as _;
use std::path::PathBuf;
use std::time::Duration;

use walkdir::WalkDir;

use super::Watcher;
use super::lookout::Walk;
use super::stamp::Stamp;
use crate::model::time::Time;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::scan;
use crate::runtime::store::Result;

const RETRY_EVERY: Duration = Duration::from_secs(5);
const CHECK_SETTINGS_EVERY: Duration = Duration::from_secs(1);
const PRUNE_EVERY: Duration = Duration::from_secs(3600);
const PRUNED_AT_ONCE: usize = 256;
const SHORTEST_WALK_INTERVAL: Duration = Duration::from_secs(2);
/// Walks take one part in this many of the time: with notifications, and without.
const WALK_THRIFT: [u32; 2] = [2000, 500];

/// A recurring time by the wall clock, which unlike the monotonic one goes on while a laptop sleeps.
#[derive(Default)]
struct Timer {
    last: Time,
}

impl Timer {
    fn is_due(&mut self, every: Duration) -> bool {
        let now = Time::now();
        // A clock that was set back must not stop it.
        let is_due = now.since(self.last) >= every || now < self.last;
        self.last = if is_due { now } else { self.last };
        is_due
    }
}

#[derive(Default)]
pub struct Schedule {
    poll: Timer,
    retry: Timer,
    settings: Timer,
    heartbeat: Timer,
    prune: Timer,
    walk: Timer,
    walk_interval: Duration,
    settings_stamp: u64,
    root_identities: Vec<Option<u64>>,
    /// More idle sessions or old memory wait than were dealt with at once.
    pub has_more: bool,
}

impl Watcher {
    pub(super) fn start_schedule(&mut self) {
        self.schedule.heartbeat.last = Time::now();
        self.schedule.settings_stamp = self.settings_stamp();
        self.schedule.root_identities = self.root_identities();
    }

    pub(super) fn note_walk(&mut self, walk: &Walk) {
        let longest = Duration::from_secs(self.pipeline.settings.watch.rescan_seconds);
        self.schedule.walk.last = Time::now();
        self.schedule.walk_interval =
            (walk.took * WALK_THRIFT[usize::from(walk.unwatched.is_some())]).max(SHORTEST_WALK_INTERVAL).min(longest);
        if let Some(why) = &walk.unwatched {
            self.alert_once(
                "watcher",
                "notifications_unavailable",
                "",
                format_args!("{why}; changes are found by polling, which is slower"),
            );
        }
    }

    pub(super) fn do_what_is_due(&mut self) -> Result<()> {
        let watch = &self.pipeline.settings.watch;
        let [poll, heartbeat] =
            [watch.poll_seconds, watch.heartbeat_seconds].map(|seconds| Duration::from_secs(seconds.max(1)));
        if self.schedule.settings.is_due(CHECK_SETTINGS_EVERY) {
            self.reload_if_changed();
        }
        if self.schedule.heartbeat.is_due(heartbeat) {
            self.report_health("heartbeat", "the watcher is running");
        }
        self.wants_walk |= self.schedule.walk.is_due(self.schedule.walk_interval);
        let mut changed: Vec<PathBuf> =
            if self.schedule.retry.is_due(RETRY_EVERY) { self.retries.drain().collect() } else { Vec::new() };
        if self.schedule.poll.is_due(poll) || self.schedule.has_more {
            changed.extend(self.catalogue.poll());
            // A client that is installed later brings its store.
            let identities = self.root_identities();
            self.wants_walk |=
                std::mem::replace(&mut self.schedule.root_identities, identities) != self.schedule.root_identities;
            // After a sleep, what is unread may show that a session is not idle at all.
            self.schedule.has_more =
                changed.is_empty() && self.is_caught_up() && (self.close_idle(false)? || self.prune()?);
        }
        self.take_hints(changed.into_iter().map(|path| (path, false)))
    }

    /// Says whether more waits.
    pub(super) fn prune(&mut self) -> Result<bool> {
        if !self.pending.batch.is_empty() || !self.schedule.prune.is_due(PRUNE_EVERY) {
            return Ok(false);
        }
        let kept = Duration::from_secs(self.pipeline.settings.watch.memory_days.saturating_mul(24 * 3600));
        let pruned = self.store.prune(Time::now().minus(kept), PRUNED_AT_ONCE)?;
        if pruned > 0 {
            self.states.clear();
        }
        if pruned == PRUNED_AT_ONCE {
            self.schedule.prune = Timer::default();
        }
        Ok(pruned == PRUNED_AT_ONCE)
    }

    fn root_identities(&self) -> Vec<Option<u64>> {
        self.roots.iter().map(|root| Stamp::of(root, None).ok().map(Stamp::identity)).collect()
    }

    /// Changes when a settings file, a rule file or the key file does.
    fn settings_stamp(&self) -> u64 {
        let settings = &self.pipeline.settings;
        let rule_folders = settings.detect.rules.iter().chain(&self.awaited_rules);
        let rules = rule_folders.flat_map(|folder| {
            WalkDir::new(folder).follow_links(true).into_iter().flatten().map(walkdir::DirEntry::into_path)
        });
        let files =
            self.options.settings.files().map(PathBuf::from).chain(settings.privacy.key_file.clone()).chain(rules);
        let stamps = files
            .filter(|path| !self.files.is_own(path) && !path.is_dir())
            .map(|path| foldhash::fast::FixedState::default().hash_one((Stamp::of(&path, None).ok(), &path)));
        stamps.fold(0, u64::wrapping_add)
    }

    /// A broken edit leaves the old settings and rules in force.
    fn reload_if_changed(&mut self) {
        let stamp = self.settings_stamp();
        if std::mem::replace(&mut self.schedule.settings_stamp, stamp) == stamp {
            return;
        }
        let loaded = self.options.settings.load().map_err(|error| error.to_string()).and_then(|loaded| {
            self.awaited_rules.clone_from(&loaded.settings.detect.rules);
            let options = self.options.for_pipeline(&loaded.settings, &self.key);
            Pipeline::new(loaded.settings, options).map_err(|error| error.to_string())
        });
        let was_broken = std::mem::replace(&mut self.settings_are_broken, loaded.is_err());
        match loaded {
            Ok(pipeline) => {
                let hashes = |pipeline: &Pipeline| {
                    (
                        pipeline.settings.hash.clone(),
                        pipeline.detector.rules().hash(),
                        pipeline.privacy.fingerprint_key.clone(),
                    )
                };
                if was_broken || hashes(&pipeline) != hashes(&self.pipeline) {
                    self.adopt(pipeline);
                }
            }
            Err(error) => self.alert(
                "settings",
                "reload_failed",
                format_args!("the old settings and rules stay in force: {error}"),
            ),
        }
    }

    fn adopt(&mut self, pipeline: Pipeline) {
        self.pipeline = pipeline.into();
        self.desk.start_afresh();
        self.journal.log.configure(&self.pipeline.settings.log);
        self.shipper.configure(&self.pipeline.settings);
        (self.roots, self.wants_walk) = (scan::roots(&self.pipeline.settings.watch.paths), true);
        self.report_health("settings_reloaded", "settings and rules were reloaded");
    }
}
