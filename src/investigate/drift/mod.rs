//! Drift: learns what a user's sessions usually do, and scores how far a new session departs from that.
//!
//! A session is compared with the sessions that started before it, so the order of reading makes no difference.
//! The pipeline calls [`observe_call`] for each call and [`report_session`] for each summary. The watcher keeps its
//! [`Baselines`] current with [`Baselines::update`], and saves them through [`storage`].

mod baseline;
mod features;
mod learning;
mod score;
mod session;
pub mod storage;

pub use baseline::Baselines;
pub use learning::{SampleChange, baseline_key};
pub use session::{SessionDrift, observe_call, report_session};
