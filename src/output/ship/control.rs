//! How a destination's thread is woken, and told to end.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// What the thread is to do, from the mildest to the strictest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Command {
    /// Keep delivering as the log grows.
    #[default]
    Follow,
    /// Catch up once more, then end.
    Finish,
    Stop,
}

/// Shared by the shipper and one thread.
#[derive(Default)]
pub struct Control {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    command: Command,
    woken: bool,
}

impl Control {
    /// Says that the log has grown.
    pub fn wake(&self) {
        self.state().woken = true;
        self.changed.notify_one();
    }

    /// A command never replaces a stricter one.
    pub fn send(&self, command: Command) {
        let mut state = self.state();
        state.command = state.command.max(command);
        self.changed.notify_one();
    }

    /// Blocks until the log has grown or the thread is to end.
    pub fn wait(&self) -> Command {
        let waited = self.changed.wait_while(self.state(), |state| !state.woken && state.command == Command::Follow);
        let mut state = waited.unwrap_or_else(PoisonError::into_inner);
        state.woken = false;
        state.command
    }

    /// Sleeps for `time`, even if the log grows. Returns true, and early, on a command that `interrupts`.
    pub fn pause(&self, time: Duration, interrupts: impl Fn(Command) -> bool) -> bool {
        let waited = self.changed.wait_timeout_while(self.state(), time, |state| !interrupts(state.command));
        interrupts(waited.unwrap_or_else(PoisonError::into_inner).0.command)
    }

    pub fn is_stopped(&self) -> bool {
        self.state().command == Command::Stop
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
