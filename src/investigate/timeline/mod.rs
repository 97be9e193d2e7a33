//! Timelines: what happened in a session tree, in order and redacted.
//!
//! There is one [`Entry`] type and two ways to choose entries. [`TimelineCollector`] tells a whole session to a person.
//! [`context_of`] picks the few entries around a finding that fit a model's prompt. Both read the transcripts again,
//! so a scan keeps nothing in case a finding comes, and a secret that shows only later is masked in earlier text too.

mod context;
mod entry;
mod nesting;
mod story;

use serde::Serialize;

pub use context::{FindingContext, context_of};
pub use entry::{Entry, Kind};
pub use story::{Scope, StepSet, TimelineCollector};

/// Some of a session tree's entries, in the order in which they are shown.
#[derive(Debug, Default, Serialize)]
pub struct Timeline {
    pub entries: Vec<Entry>,
    /// How many entries were wanted but did not fit.
    pub left_out: u64,
}
