//! The types that every stage shares: records, events, severity and time.

pub mod event;
pub mod normalized;
pub mod record;
pub mod severity;
pub mod time;
pub mod votes;
