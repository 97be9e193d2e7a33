//! Keeps one record from killing the watcher at every start.
//!
//! The reading thread keeps the mark of what it is working on in an atomic, which costs next to nothing. The mark is
//! written to a file beside the database only when that work is to blame for what happens next:
//!
//! - the thread aborts, because an allocation failed or its stack overflowed;
//! - the work has taken much memory or time. The system kills for that without warning, so a monitor thread writes the
//!   mark beforehand, and clears it when the work ends.
//!
//! A mark that is in the file at the next start is a strike, and two strikes put the record in quarantine. A kill at
//! any other moment leaves no mark, so no number of those makes the watcher skip an ordinary record.

use std::fs::File;
use std::io::{self, Read as _, Seek as _, Write as _};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crate::platform::{self, AbortHook};
use crate::runtime::pipeline::{Mark, Quarantine};
use crate::runtime::store::{Result, Store, StoreError};

const STRIKES_TO_SKIP: u8 = 2;
/// Beyond this the oldest is forgotten. If its record is ever read again, it is found out again.
const MAX_REMEMBERED_MARKS: usize = 4096;
const STRIKES_NOTE: &str = "crashes";
const MONITOR_INTERVAL: Duration = Duration::from_millis(10);
/// Work is suspect once it has raised the process's peak memory by this much, or has run for this long.
const SUSPECT_GROWTH_BYTES: u64 = 32 << 20;
const SUSPECT_DURATION: Duration = Duration::from_secs(20);

/// Watches the thread that created it.
pub struct CrashGuard {
    current: Arc<AtomicU64>,
    is_reading: Arc<AtomicBool>,
    monitor: Thread,
    _abort_hook: AbortHook,
}

impl CrashGuard {
    /// Counts a strike if the last watcher died of a record, and gives the records that must be skipped.
    pub fn start(state: &Path, store: &Store) -> Result<(Self, Quarantine)> {
        let path = mark_path(state);
        let fail = |error| StoreError::Io(path.clone(), error);
        let file = platform::open_regular_with(platform::private_file().read(true).write(true), &path).map_err(fail)?;
        let mut strikes: Vec<(Mark, u8)> = store.note(STRIKES_NOTE)?.unwrap_or_default();
        let blamed = read_mark(&file).unwrap_or(0);
        if blamed != 0 {
            let earlier = strikes.extract_if(.., |(mark, _)| *mark == blamed).next().map_or(0, |(_, count)| count);
            strikes.push((blamed, earlier.saturating_add(1)));
            strikes.drain(..strikes.len().saturating_sub(MAX_REMEMBERED_MARKS));
            tracing::debug!(strikes = earlier.saturating_add(1), "a record killed the last watcher");
            // Ignore a full disk here: the next commit reports it.
            let _ = store.set_note(STRIKES_NOTE, &strikes);
        }
        write_mark(&file, 0);

        let (file, current, is_reading) = (Arc::new(file), Arc::<AtomicU64>::default(), Arc::<AtomicBool>::default());
        let _abort_hook = AbortHook::install(Arc::clone(&file), Arc::clone(&current)).map_err(fail)?;
        let (mark, flag) = (Arc::clone(&current), Arc::downgrade(&is_reading));
        let monitor = thread::spawn(move || {
            let mut monitor = Monitor::new(platform::peak_memory());
            while let Some(is_reading) = flag.upgrade().map(|flag| flag.load(Ordering::Acquire)) {
                if let Some(blamed) =
                    monitor.check(mark.load(Ordering::Relaxed), platform::peak_memory(), Instant::now())
                {
                    write_mark(&file, blamed);
                }
                if is_reading { thread::sleep(MONITOR_INTERVAL) } else { thread::park() }
            }
        });
        let skipped = strikes.iter().filter(|(_, count)| *count >= STRIKES_TO_SKIP).map(|(mark, _)| *mark);
        let guard = Self { current, is_reading, monitor: monitor.thread().clone(), _abort_hook };
        Ok((guard, Quarantine(skipped.collect())))
    }

    /// Runs `read` with the monitor awake. It sleeps otherwise, so that an idle watcher costs nothing.
    pub fn monitor<T>(&self, read: impl FnOnce() -> T) -> T {
        self.is_reading.store(true, Ordering::Release);
        self.monitor.unpark();
        let result = read();
        self.working_on(0);
        self.is_reading.store(false, Ordering::Release);
        result
    }

    pub fn working_on(&self, mark: Mark) {
        self.current.store(mark, Ordering::Relaxed);
    }
}

impl Drop for CrashGuard {
    fn drop(&mut self) {
        // The monitor ends when it finds the flag gone.
        self.is_reading = Arc::default();
        self.monitor.unpark();
    }
}

fn mark_path(state: &Path) -> PathBuf {
    state.with_added_extension("crash")
}

fn read_mark(mut file: &File) -> io::Result<Mark> {
    let mut bytes = [0; size_of::<Mark>()];
    file.read_exact(&mut bytes)?;
    Ok(Mark::from_le_bytes(bytes))
}

/// Without a mark the record is only tried once more, so a failure is ignored.
fn write_mark(mut file: &File, mark: Mark) {
    let _ = file.rewind().and_then(|()| file.write_all(&mark.to_le_bytes()));
}

/// Decides from samples whether the current work is suspect.
struct Monitor {
    mark: Mark,
    since: Instant,
    /// The peak memory at the last sample before this work began, and at the last sample of all.
    peak_before: u64,
    last_peak: u64,
    blamed: Mark,
}

impl Monitor {
    fn new(peak: u64) -> Self {
        Self { mark: 0, since: Instant::now(), peak_before: peak, last_peak: peak, blamed: 0 }
    }

    /// Gives what the file must hold, if that has changed.
    fn check(&mut self, mark: Mark, peak: u64, now: Instant) -> Option<Mark> {
        let is_same_work = mark == self.mark;
        if !is_same_work {
            (self.mark, self.since, self.peak_before) = (mark, now, self.last_peak);
        }
        self.last_peak = peak;
        let is_costly =
            peak.saturating_sub(self.peak_before) >= SUSPECT_GROWTH_BYTES || now - self.since >= SUSPECT_DURATION;
        let blamed = if is_same_work && is_costly { mark } else { 0 };
        (std::mem::replace(&mut self.blamed, blamed) != blamed).then_some(blamed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_work_that_takes_much_memory_or_time_is_blamed_and_only_while_it_lasts() {
        let (mut monitor, start) = (Monitor::new(0), Instant::now());
        let mut check =
            |mark, megabytes: u64, seconds| monitor.check(mark, megabytes << 20, start + Duration::from_secs(seconds));
        assert_eq!([check(1, 10, 0), check(1, 20, 5), check(2, 90, 5), check(3, 90, 5), check(3, 90, 6)], [None; 5]);
        assert_eq!([check(3, 130, 6), check(3, 900, 7), check(4, 900, 7)], [Some(3), None, Some(0)]);
        assert_eq!([check(4, 900, 8), check(4, 900, 30), check(0, 900, 30)], [None, Some(4), Some(0)]);
    }

    #[cfg(unix)]
    #[test]
    fn a_mark_is_quarantined_after_two_stack_overflows_and_not_after_one() {
        const STATE: &str = "TELLTALE_TEST_OVERFLOW_STATE";
        const MARK: Mark = 7;
        fn overflow(depth: u64) -> u64 {
            if std::hint::black_box(depth) == u64::MAX { 0 } else { std::hint::black_box(overflow(depth + 1)) + 1 }
        }
        let start = |state: &Path| CrashGuard::start(state, &Store::open(state).unwrap()).unwrap();
        // The test runs itself again, as the process that dies.
        if let Some(state) = std::env::var_os(STATE) {
            nix::sys::resource::setrlimit(nix::sys::resource::Resource::RLIMIT_CORE, 0, 0).unwrap();
            let (guard, _) = start(state.as_ref());
            guard.working_on(MARK);
            overflow(0);
        }
        let folder = tempfile::tempdir().unwrap();
        let state = folder.path().join("state.db");
        for is_skipped in [false, true] {
            let mut child = std::process::Command::new(std::env::current_exe().unwrap());
            let died = child.arg("after_two_stack_overflows").env(STATE, &state).output().unwrap();
            assert_eq!((died.status.code(), start(&state).1.0.contains(&MARK)), (None, is_skipped));
        }
    }
}
