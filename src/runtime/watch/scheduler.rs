//! The timers of the watcher's recurring tasks.

use std::time::Duration;

use super::fs_events::Walk;
use crate::model::time::Time;
use crate::settings::WatchSettings;

/// How often a file that could not be read is tried again.
pub const RETRY_INTERVAL: Duration = Duration::from_secs(5);
const RELOAD_INTERVAL: Duration = Duration::from_secs(1);
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);
const MIN_WALK_INTERVAL: Duration = Duration::from_secs(2);
/// The time between two walks, as a multiple of the time that one takes. It bounds their share of a core.
const WALK_SPACING: u32 = 2000;
const WALK_SPACING_WITHOUT_NOTIFICATIONS: u32 = 500;

/// Something that the watcher does at intervals.
#[derive(Clone, Copy)]
pub enum Task {
    /// Check whether the settings or rules have changed.
    Reload,
    Heartbeat,
    /// Walk all stores, for what notifications missed.
    Walk,
    /// Look again at files that were unreadable or half written.
    Retry,
    /// Check the recently active files.
    Poll,
    /// Check that the reported calls are still in their transcripts.
    Audit,
    /// Drop the state of old sessions.
    Prune,
}

/// Goes by the wall clock, which unlike the monotonic one runs on while a laptop sleeps.
#[derive(Default)]
pub struct Scheduler {
    /// By task.
    last_run: [Time; Task::Prune as usize + 1],
    walk_interval: Duration,
}

impl Scheduler {
    /// Every task is due at once, except the heartbeat and the audit, which the start itself covers.
    pub fn start() -> Self {
        let mut scheduler = Self::default();
        scheduler.last_run[Task::Heartbeat as usize] = Time::now();
        scheduler.last_run[Task::Audit as usize] = Time::now();
        scheduler
    }

    /// If the task is due, this also starts its next interval.
    pub fn is_due(&mut self, task: Task, settings: &WatchSettings) -> bool {
        let interval = match task {
            Task::Reload => RELOAD_INTERVAL,
            Task::Heartbeat => Duration::from_secs(settings.heartbeat_seconds.max(1)),
            Task::Walk => self.walk_interval,
            Task::Retry => RETRY_INTERVAL,
            Task::Poll => Duration::from_secs(settings.poll_seconds.max(1)),
            Task::Audit => Duration::from_secs(settings.rescan_seconds.max(1)),
            Task::Prune => PRUNE_INTERVAL,
        };
        let (now, last_run) = (Time::now(), &mut self.last_run[task as usize]);
        // A clock that was set back must not stop the task.
        let is_due = now.since(*last_run) >= interval || now < *last_run;
        if is_due {
            *last_run = now;
        }
        is_due
    }

    /// For a task that has not finished its work.
    pub fn make_due(&mut self, task: Task) {
        self.last_run[task as usize] = Time::default();
    }

    /// Schedules the next walk by what this one cost.
    pub fn note_walk(&mut self, walk: &Walk, settings: &WatchSettings) {
        let spacing = if walk.notify_error.is_some() { WALK_SPACING_WITHOUT_NOTIFICATIONS } else { WALK_SPACING };
        self.last_run[Task::Walk as usize] = Time::now();
        self.walk_interval =
            (walk.duration * spacing).max(MIN_WALK_INTERVAL).min(Duration::from_secs(settings.rescan_seconds));
    }
}
