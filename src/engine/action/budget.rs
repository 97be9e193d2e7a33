//! The one limit on the analysis of a call: a budget of bytes, which bounds both memory and time.
//!
//! Every [`Value`](super::Value) charges it when it is made, copied or extended, so no model of a program can forget
//! to. That is why the budget belongs to the thread and is not passed around. A charge that does not fit takes nothing,
//! and marks the call as cut short; the caller then goes on without the part that was too costly.

use std::cell::Cell;

/// Real commands stay under one megabyte, and real scripts under ten.
const BASE_BYTES: usize = 64 << 20;
/// A long command is copied a few times on its way to an action.
const BYTES_PER_INPUT_BYTE: usize = 8;
const MAX_BYTES: usize = 192 << 20;
/// What a command or an action costs, apart from its text.
pub const STEP: usize = 512;
/// What a value or an item of a list costs, apart from its text.
pub const ITEM: usize = 96;

thread_local! {
    static LEFT: Cell<usize> = const { Cell::new(0) };
    static IS_CUT: Cell<bool> = const { Cell::new(false) };
}

/// Gives this thread a new budget, for a call with so many bytes of input.
pub fn start(input_bytes: usize) {
    LEFT.set(MAX_BYTES.min(BASE_BYTES.saturating_add(input_bytes.saturating_mul(BYTES_PER_INPUT_BYTE))));
    IS_CUT.set(false);
}

/// Gives this thread a small new budget, to finish a call that used up its own.
pub fn start_small() {
    LEFT.set(BASE_BYTES / 16);
    IS_CUT.set(false);
}

/// Takes `bytes` from the budget. Returns false if they do not fit, and the caller must then skip that work.
#[inline]
#[must_use]
pub fn charge(bytes: usize) -> bool {
    let Some(left) = LEFT.get().checked_sub(bytes) else {
        cut();
        return false;
    };
    LEFT.set(left);
    true
}

/// Records that a limit kept part of the call from being analysed.
pub fn cut() {
    IS_CUT.set(true);
}

/// Whether anything was left out since this was last asked.
pub fn take_cut() -> bool {
    IS_CUT.replace(false)
}

/// Runs `work` while a quarter of the budget is kept back, so that it cannot starve what comes after it.
pub fn leaving_some<T>(work: impl FnOnce() -> T) -> T {
    let kept = LEFT.get() / 4;
    LEFT.set(LEFT.get() - kept);
    let result = work();
    LEFT.set(LEFT.get() + kept);
    result
}

/// The items, for as long as the budget lasts.
pub fn metered<I: IntoIterator>(items: I) -> impl Iterator<Item = I::Item> {
    items.into_iter().take_while(|_| charge(ITEM))
}

/// `text` with every `old` replaced. It is unchanged if the result would not fit.
pub fn replace(text: &str, old: &str, new: &str) -> String {
    let growth = || text.matches(old).count().saturating_mul(new.len());
    if !old.is_empty() && charge(text.len()) && charge(growth()) { text.replace(old, new) } else { text.to_owned() }
}
