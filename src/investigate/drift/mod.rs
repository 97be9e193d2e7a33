//! Learns what a user's sessions usually do, and says how far one departs from that. Free of I/O.
//!
//! A session is compared with the sessions that started before it, so the order of learning makes no difference.

mod baseline;
mod footprint;
mod score;

pub use baseline::{Baselines, Lesson, Standpoint};
pub use footprint::Footprint;
pub use score::Drift;
