//! How a destination's thread is woken, and told to end.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Order {
    #[default]
    Follow,
    /// Catch up once more, then end.
    Finish,
    Stop,
}

#[derive(Default)]
pub struct Signal {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    order: Order,
    nudged: bool,
}

impl Signal {
    pub fn nudge(&self) {
        self.state().nudged = true;
        self.changed.notify_one();
    }

    /// A milder order does not undo a sterner one.
    pub fn give(&self, order: Order) {
        let mut state = self.state();
        state.order = state.order.max(order);
        self.changed.notify_one();
    }

    /// Sleeps, at no cost, until a nudge or an order to end.
    pub fn wait(&self) -> Order {
        let woken = self.changed.wait_while(self.state(), |state| !state.nudged && state.order == Order::Follow);
        let mut state = woken.unwrap_or_else(PoisonError::into_inner);
        state.nudged = false;
        state.order
    }

    /// Sleeps through nudges. Returns true, and early, once the order is one that `interrupts`.
    pub fn pause(&self, time: Duration, interrupts: impl Fn(Order) -> bool) -> bool {
        let woken = self.changed.wait_timeout_while(self.state(), time, |state| !interrupts(state.order));
        interrupts(woken.unwrap_or_else(PoisonError::into_inner).0.order)
    }

    pub fn is_stopped(&self) -> bool {
        self.state().order == Order::Stop
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
